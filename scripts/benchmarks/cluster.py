"""One timed job on all ranks: mpiexec -n N python -m benchmarks.cluster JOB."""

import json
import sys
import time
import warnings
from typing import Any
from unittest import mock

import numpy as np
from mpi4py import MPI
from studies.systems import System

from adc_generated import ea_adc3, ip_adc3
from adc_generated.tensors.store import Store
from benchmarks.systems import AMPLE_MEMORY_MB, Case, case


def ladder(mf: Any, **keywords: Any) -> tuple[Any, list[float]]:
    states = ea_adc3.run(mf, nroots=8, **keywords)
    return states, states.energies.tolist()


def slices(mf: Any, **keywords: Any) -> tuple[Any, list[float]]:
    states = ip_adc3.run(mf, nroots=4, auxbasis="auto", point_group="C1", **keywords)
    return states, states.energies.tolist()


def spectrum(mf: Any, **keywords: Any) -> tuple[Any, list[float]]:
    result = ip_adc3.spectrum(mf, np.linspace(0.3, 1.0, 281), eta=0.01, **keywords)
    return result, result.density[::28].tolist()


# No mirror plane holds all of ammonia's atoms, so none of its ladder vanishes.
AMMONIA = "N 0 0 0.116; H 0 0.939 -0.271; H 0.813 -0.470 -0.271; H -0.813 -0.470 -0.271"
ETHYLENE = """C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.232; H 0 -0.923 1.232
H 0 0.923 -1.232; H 0 -0.923 -1.232"""
JOBS = {
    "slices": (slices, case("anthracene")),
    "ladder": (ladder, Case("ammonia, cc-pVQZ, frozen core", System(AMMONIA, "cc-pvqz"))),
    "spectrum": (spectrum, Case("ethylene, cc-pVTZ, frozen core", System(ETHYLENE, "cc-pvtz"))),
}


def measure(name: str) -> dict[str, Any]:
    comm = MPI.COMM_WORLD
    job, molecule = JOBS[name]
    mf = molecule.mean_field()
    # (ov|vv), the ladder and each sliced tensor lie in a store.
    with mock.patch.object(Store, "__init__", autospec=True, side_effect=Store.__init__) as made:
        comm.Barrier()
        start = time.perf_counter()
        result, values = job(mf, frozen="auto", max_memory=AMPLE_MEMORY_MB, comm=comm)
        seconds = time.perf_counter() - start
    return {
        "system": molecule.title,
        "ranks": comm.Get_size(),
        "seconds": seconds,
        "products": result.sigma_products,
        "converged": bool(result.converged.all()),
        "values": values,
        "distributed_numbers": comm.allgather(sum(c.args[0].numbers for c in made.call_args_list)),
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "nroots=8 cuts through a degenerate level")
    figures = measure(sys.argv[1])
    if MPI.COMM_WORLD.Get_rank() == 0:
        print(json.dumps(figures))
