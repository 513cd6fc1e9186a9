"""What the benchmark measures. Every job runs in a process of its own, one at a time."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.release import exported
from benchmarks.systems import ROOT, case

Record = dict[str, Any]
Rows = Iterator[tuple[str, Callable[[], Record]]]  # the name of each row, and what measures it

SYSTEMS = ("h50", "o2", "water", "uracil")
QUICK_SYSTEMS = ("h50",)
CHAIN_LENGTHS = (30, 50, 70, 90, 110)
# Each job of the symmetry section, with the largest Abelian group of its molecule.
SYMMETRY_JOBS = {
    "benzene ip adc3": "D2h",
    "naphthalene ip adc3": "D2h",
    "naphthalene ea adc3": "D2h",
    "anthracene ip adc3": "D2h",
    "pentacene ip adc2": "D2h",
    "uracil-cs ip adc3": "Cs",
    "uracil-cs ea adc3": "Cs",
    "uracil-c1 ip adc3": "C1",
}
QUICK_SYMMETRY_JOBS = {"water-valence ip adc3": "C2v"}
FNO_SYSTEMS, QUICK_FNO_SYSTEMS = ("ethanol", "uracil-c1-tz"), ("water-valence",)
# Each row's arguments of `adc`, beside LARGE_FLAGS.
LARGE_JOBS = {
    "uracil": "ip uracil.xyz --basis aug-cc-pvdz",
    "pentacene-dz": "ip pentacene.xyz --basis cc-pvdz",
    "pentacene-adc3": "ip pentacene.xyz --basis cc-pvtz --method adc3",
    "c60": "gap c60.xyz --basis cc-pvdz",
    "pentacene-c1-ip": "ip pentacene.xyz --basis cc-pvtz --point-group C1 --max-memory 4000",
    "pentacene-c1-ea": "ea pentacene.xyz --basis cc-pvtz --point-group C1 --max-memory 10000",
    "guanine": "ea guanine.xyz --basis aug-cc-pvtz --method adc3 --fno 2e-4 --point-group C1",
}
LARGE_FLAGS = "--roots 4 --frozen auto --fit-scf"
THIRD_OF_RELEASE = {"ip": 1788, "ea": 1537}  # MB; of the least that it accepts for anthracene
BESIDE_PEER = ("naphthalene ip adc3", "uracil-c1 ip adc3", *QUICK_SYMMETRY_JOBS)
PEERS = {"peer": {}, "peer-blas1": {"OPENBLAS_NUM_THREADS": "1"}}  # PySCF's two threadings
RUNS = {0.5: 7, 3.0: 3}  # a job below so many seconds, on any side, counts with the best of so many
CLUSTER_RUNS = {"slices": 1, "ladder": 3, "spectrum": 3}


def _worker(
    module: str, arguments: Sequence[str], variables: Mapping[str, str], ranks: int = 0
) -> Record:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    variables = {"PYTHONPATH": str(ROOT), **variables}
    output = subprocess.run(
        [*launcher, sys.executable, "-m", f"benchmarks.{module}", *arguments],
        cwd=ROOT / "scripts",
        env={**os.environ, **variables},
        stdout=subprocess.PIPE,
        check=True,
    ).stdout
    record: Record = json.loads(output.splitlines()[-1])
    if not record.get("converged", True):
        raise RuntimeError(f"{module} {' '.join(arguments)} did not converge")
    package = record.pop("package", None)
    if package and Path(package).parents[1] != Path(variables["PYTHONPATH"]):
        raise RuntimeError(f"the job ran on {package}, not in {variables['PYTHONPATH']}")
    return record


def _best(module: str, arguments: Sequence[str], variables: Mapping[str, str]) -> Record:
    case(arguments[0]).orbitals()  # here, so that no worker has an SCF behind it
    runs = [_worker(module, arguments, variables)]
    count = next((count for limit, count in RUNS.items() if runs[0]["seconds"] < limit), 1)
    runs += [_worker(module, arguments, variables) for _ in range(count - 1)]
    return min(runs, key=lambda record: record["seconds"])


def ours(*job: str, **options: Any) -> Callable[[], Record]:
    return lambda: _best("ours", [*job, json.dumps(options)], {})


def release(*job: str) -> Callable[[], Record]:
    return lambda: _best("ours", job, {"PYTHONPATH": str(exported())})


def peers(row: str, *job: str) -> Rows:
    for side, variables in PEERS.items():
        yield f"{row} {side}", partial(_best, "peer", job, variables)


def states(quick: bool) -> Rows:
    for name in QUICK_SYSTEMS if quick else SYSTEMS:
        for method in ("adc2", "adc3"):
            for kind in ("ip", "ea"):
                for side in (ours, release):
                    yield f"{name} {kind} {method} {side.__name__}", side(name, kind, method)
                yield from peers(f"{name} {kind} {method}", name, kind, method)


def symmetry(quick: bool) -> Rows:
    for job, group in (QUICK_SYMMETRY_JOBS if quick else SYMMETRY_JOBS).items():
        yield f"{job} ours", ours(*job.split())
        if group != "C1":
            yield f"{job} rotated", ours(*job.split(), rotated=True)
        yield f"{job} release", release(*job.split())
        if job in BESIDE_PEER:
            yield from peers(job, *job.split())


def large(quick: bool) -> Rows:
    for name, job in list(LARGE_JOBS.items())[: 1 if quick else None]:
        command, file, *flags = f"{job} {LARGE_FLAGS}".split()
        places = ROOT / "examples" / file, ROOT / "scripts" / "studies" / "geometries" / file
        path = str(next(filter(Path.exists, places)))
        yield name, partial(_worker, "command", [command, path, *flags], {})


def savings(quick: bool) -> Rows:
    for kind, budget in () if quick else THIRD_OF_RELEASE.items():
        job = partial(ours, "anthracene", kind, "adc3", point_group="C1")
        yield f"{kind} ample", job()
        yield f"{kind} tight", job(max_memory=budget)
        if kind == "ip":
            yield f"{kind} single", job(precision="single")


def natural_orbitals(quick: bool) -> Rows:
    for job in product(QUICK_FNO_SYSTEMS if quick else FNO_SYSTEMS, ("ip", "ea"), ["adc3"]):
        row, ours_in_fno = " ".join(job), cache(ours(*job, fno=True))
        yield f"{row} ours", ours(*job)
        yield f"{row} fno", ours_in_fno
        for side, variables in PEERS.items():
            yield f"{row} {side}", partial(_peer_in_as_many, ours_in_fno, job, variables)


def _peer_in_as_many(
    ours_in_fno: Callable[[], Record], job: Sequence[str], variables: Mapping[str, str]
) -> Record:
    return _best("peer_fno", [*job, str(ours_in_fno()["virtuals"][0])], variables)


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
    if not quick:
        yield from peers("3000", "water", "ea", "adc3", "3000")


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
        runs = [_worker("cluster", [job], single, n) for n in (1, 2) * CLUSTER_RUNS[job]]
        return {
            name: series[0] | {"seconds": [round(run["seconds"], 2) for run in series]}
            for name, series in (("one", runs[::2]), ("two", runs[1::2]))
        }

    for job in () if quick else CLUSTER_RUNS:
        yield job, partial(measure, job)


SECTIONS = {
    section.__name__: section
    for section in (
        states,
        symmetry,
        large,
        savings,
        natural_orbitals,
        spectrum,
        memory,
        scaling,
        fourth_order,
        cluster,
    )
}
