"""Whether an MPI launcher started this process, and its share of the node if so.

This runs before NumPy loads, which is when thread pools take their size.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from adc_generated.base.errors import InputError

# Of MPICH, Intel MPI and Slurm's PMI-2; of Open MPI; of MVAPICH; of launchers that use PMIx.
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK")
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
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
    """Whether this process is one rank of several."""
    alone = "--no-mpi" in words or _first_number(_SIZES) == 1
    return not alone and _first_number(_RANKS) is not None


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
    if comm.Get_size() == 1 and (expected := _first_number(_SIZES)):
        raise InputError(
            f"{expected} processes were started, but MPI does not connect them; use the launcher "
            f"of the MPI library that mpi4py loads, {_ALONE}"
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


def _first_number(names: Sequence[str]) -> int | None:
    environ = os.environ
    return next((int(environ[name]) for name in names if environ.get(name, "").isdecimal()), None)
