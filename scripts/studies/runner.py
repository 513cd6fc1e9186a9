"""Choosing the tasks that are left, and computing them."""

import resource
import sys
import time
import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase

from pyscf import lib

from adc_generated import AdcWarning

from .store import Store
from .study import Row, Study


def selected_rows(study: Study, patterns: Sequence[str]) -> list[str]:
    if not patterns:
        return [name for name, row in study.rows.items() if row.by_default]
    matches = (name for pattern in patterns for name in study.rows if fnmatchcase(name, pattern))
    return list(dict.fromkeys(matches))


def selected_tasks(row: Row, wanted: Sequence[str]) -> list[str]:
    """`wanted` holds methods or names of tasks; none means all."""
    return [
        name for name, task in row.tasks.items() if not wanted or {name, task.method} & {*wanted}
    ]


def missing_tasks(store: Store, study: Study, row: str, tasks: Sequence[str]) -> list[str]:
    done = store.read(study.name).get(row, {})
    return [task for task in tasks if task not in done]


def compute_row(
    store: Store, study: Study, name: str, tasks: Sequence[str], max_memory: float, again: bool
) -> None:
    """Store each task as it finishes. Meant for a fresh process, whose peak memory is the row's."""
    with store.claim(study.name, name) as free:
        if not free:
            print(f"{study.name} {name}: left to the invocation that is computing it", flush=True)
            return
        tasks = tasks if again else missing_tasks(store, study, name, tasks)
        if not tasks:
            return
        row = study.rows[name]
        start = time.perf_counter()
        mf = row.system.mean_field(max_memory)
        scf_seconds = time.perf_counter() - start
        for task in tasks:
            start = time.perf_counter()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AdcWarning)
                record = row.tasks[task].compute(mf)
            record |= {
                "scf_energy_hartree": float(mf.e_tot),
                "seconds": round(time.perf_counter() - start, 2),
                "scf_seconds": round(scf_seconds, 2),
                "peak_mb": _peak_megabytes(),
                "threads": lib.num_threads(),
                "warnings": sorted({str(warning.message) for warning in caught}),
            }
            store.add(study.name, name, task, record)
            print(
                f"{study.name} {name} {task}: {record['energy_ev']} eV, {record['seconds']} s, "
                f"{record['peak_mb']} MB{'' if record['converged'] else ', NOT CONVERGED'}",
                flush=True,
            )


def _peak_megabytes() -> int:
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6)
