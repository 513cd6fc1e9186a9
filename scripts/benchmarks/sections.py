"""What the benchmark measures. Every job runs in a process of its own, one at a time."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]
Rows = Iterator[tuple[str, Callable[[], Record]]]  # the name of each row, and what measures it

SCRIPTS = Path(__file__).resolve().parents[1]
SYSTEMS = ("h50", "o2", "water", "uracil")
QUICK_SYSTEMS = ("h50",)
CHAIN_LENGTHS = (30, 50, 70, 90, 110)
PEER_THREADING = {"default": {}, "one BLAS thread": {"OPENBLAS_NUM_THREADS": "1"}}
REPEAT_BELOW = 3.0  # seconds; such jobs, ours or PySCF's, count with the best of three runs
CLUSTER_RUNS = 5


def _worker(
    module: str, arguments: Sequence[str], variables: Mapping[str, str], ranks: int = 0
) -> Record:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    output = subprocess.run(
        [*launcher, sys.executable, "-m", f"benchmarks.{module}", *arguments],
        cwd=SCRIPTS,
        env={**os.environ, **variables},
        stdout=subprocess.PIPE,
        check=True,
    ).stdout
    record: Record = json.loads(output.splitlines()[-1])
    if not record.get("converged", True):
        raise RuntimeError(f"{module} {' '.join(arguments)} did not converge")
    return record


def _best(module: str, arguments: Sequence[str], variables: Mapping[str, str]) -> Record:
    runs = [_worker(module, arguments, variables)]
    if runs[0]["seconds"] < REPEAT_BELOW:
        runs += [_worker(module, arguments, variables) for _ in range(2)]
    return min(runs, key=lambda record: record["seconds"])


def ours(*job: str, **options: Any) -> Callable[[], Record]:
    return lambda: _best("ours", [*job, json.dumps(options)], {})


def peer(*job: str) -> Callable[[], Record]:
    def measure() -> Record:
        runs = {name: _best("peer", job, variables) for name, variables in PEER_THREADING.items()}
        fastest = min(runs, key=lambda name: runs[name]["seconds"])
        return runs[fastest] | {"seconds_by_threading": {n: r["seconds"] for n, r in runs.items()}}

    return measure


def states(quick: bool) -> Rows:
    for name in QUICK_SYSTEMS if quick else SYSTEMS:
        for method in ("adc2", "adc3"):
            for kind in ("ip", "ea"):
                for side in (ours, peer):
                    yield f"{name} {kind} {method} {side.__name__}", side(name, kind, method)


def spectrum(quick: bool) -> Rows:
    def measure() -> Record:
        job = ("water-tz", "spectrum", "adc3")
        runs = {solver: ours(*job, solver=solver)() for solver in ("shared", "cg")}
        exact = np.array(_worker("ours", [*job, json.dumps({"tol": 1e-6})], {})["density"])
        for run in runs.values():
            run["error"] = float(np.abs(run.pop("density") - exact).max() / exact.max())
        return runs

    yield "water-tz", measure


def memory(quick: bool) -> Rows:
    budgets = ((3000, False), (1800, False), ("least", False), (900, True))
    for budget, direct in () if quick else budgets:
        name = f"{budget} {'direct' if direct else 'stored'}"
        yield name, ours("water", "ea", "adc3", max_memory=budget, direct=direct)


def scaling(quick: bool) -> Rows:
    for method in ("adc2", "adc3"):
        for length in CHAIN_LENGTHS[: 2 if quick else None]:
            yield f"{method} {length}", ours(f"h{length}", "gap", method, nroots=1)


def fourth_order(quick: bool) -> Rows:
    for kind in ("ip", "ea"):
        yield kind, ours("water-dz", kind, "adc4")


def cluster(quick: bool) -> Rows:
    def measure(job: str) -> Record:
        """One rank and two take turns, so that the machine's drift slows both alike."""
        single = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        runs = [_worker("cluster", [job], single, n) for _ in range(CLUSTER_RUNS) for n in (1, 2)]
        return {
            name: series[0] | {"seconds": [round(run["seconds"], 2) for run in series]}
            for name, series in (("one", runs[::2]), ("two", runs[1::2]))
        }

    for job in () if quick else ("ladder", "large-ladder", "spectrum", "spectrum-c1"):
        yield job, partial(measure, job)


SECTIONS = {
    section.__name__: section
    for section in (states, spectrum, memory, scaling, fourth_order, cluster)
}
