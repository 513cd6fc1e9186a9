"""Whether an MPI launcher started this process, and its share of the node if so.

This runs before NumPy loads, which is when thread pools take their size.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from adc_generated.base.errors import InputError

# How many processes MPICH or Intel MPI, Open MPI, MVAPICH and srun started: in all, and on a node.
_SIZES = {
    "PMI_SIZE": "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_LOCAL_SIZE",
    "SLURM_STEP_NUM_TASKS": "SLURM_STEP_TASKS_PER_NODE",
}
# Launchers that may give only a rank, and the sizes that would be theirs.
_RANKS = {"PMI_RANK": ["PMI_SIZE"], "PMIX_RANK": ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"]}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ALONE = "or give --no-mpi to run each process on its own"


@dataclass(frozen=True)
class Launch:
    comm: Any = None
    ranks_on_node: int = 1
    scf_threads: int | None = None  # what the first rank may use while the others wait for it

    @property
    def is_first(self) -> bool:
        return self.comm is None or self.comm.Get_rank() == 0


def is_launched(words: Sequence[str]) -> bool:
    """Whether this process may be one rank of several. A size of 1 may be inherited."""
    unsized = any(rank in os.environ and not _largest(sizes) for rank, sizes in _RANKS.items())
    return "--no-mpi" not in words and (unsized or _largest(_SIZES) > 1)


def alone() -> Launch:
    """Separate runs under one launcher still share the node's memory."""
    return Launch(ranks_on_node=max(1, _largest(_SIZES.values())))


def join() -> Launch:
    """Start MPI, and divide the node's cores unless the user has."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"started by an MPI launcher, but mpi4py cannot be loaded "
            f"({str(error).splitlines()[0]}); install 'adc-generated[mpi]', {_ALONE}"
        ) from None
    comm = MPI.COMM_WORLD
    if comm.Get_size() == 1 and (expected := _largest(_SIZES)) > 1:
        raise InputError(
            f"{expected} processes were started, but MPI does not connect them; use the launcher "
            f"of the MPI library that mpi4py loads (for srun, --mpi=pmi2 or --mpi=pmix), {_ALONE}"
        )
    node: Any = comm.Split_type(MPI.COMM_TYPE_SHARED)
    mine = _cores()
    neighbours = node.allgather(mine)
    node.Free()
    if any(os.environ.get(name) for name in _THREADS):
        return Launch(comm, len(neighbours))
    rivals = sum(1 for cores in neighbours if cores & mine)
    os.environ.update(dict.fromkeys(_THREADS, str(max(1, len(mine) // rivals))))
    return Launch(comm, len(neighbours), len(mine))


def _cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _largest(names: Iterable[str]) -> int:
    """Slurm lists the tasks of its nodes as in 4(x2),3."""
    listed = ",".join(os.environ.get(name, "") for name in names)
    return max(map(int, re.findall(r"(?:^|,)([0-9]+)", listed)), default=0)
