"""What a job costs, and which options would make it fit or finish sooner."""

import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from adc_generated.base.errors import InputError, MemoryBudgetError
from adc_generated.cli.console import duration, note, without_notes
from adc_generated.cli.job import Job, changed, make_job, stored_integrals
from adc_generated.cli.symmetry import note_missed_group
from adc_generated.cli.system import make_system
from adc_generated.driver.workload import NUMBERS_PER_MB
from adc_generated.integrals.fitted_fock import FockFactors
from adc_generated.reference.symmetrize import missed_group

SLOW = 600  # seconds
_SLOWEST_RATE = 5e9  # a job that is quick even at this rate spares the measurement
_AMPLE = 1e12  # MB
_IN_PRODUCTS = 0.4  # the share of the ADC step's time that runs at the rate of large products
# In the time of one operation of a matrix product: an exact integral that is stored, or computed in
# every cycle; a three-centre integral; and a cycle's work on a stored factor, and on n^3.
_STORED, _DIRECT, _THREE_CENTRE, _FACTOR, _CUBE = 8000, 22_000, 4000, 200, 150
_CYCLES = 15
_SINGLE_SPEED_UP = 1.7

Change = tuple[str, dict[str, Any]]  # the flags, and the options that they set


def advised_job(options: Namespace, content: Any, ranks: int, budget: float) -> Job:
    system = make_system(options, content)
    if options.basis and options.point_group != "C1":
        note_missed_group(system.mol)
    try:
        job = make_job(options, system, ranks, budget)
    except MemoryBudgetError as error:
        table = _alternatives(options, content, system.mol, ranks, budget)
        raise MemoryBudgetError(f"{error}{table}") from None
    if sum(_work(job)) > SLOW * _SLOWEST_RATE and (total := sum(seconds(job))) > SLOW:
        table = _alternatives(options, content, system.mol, ranks, budget)
        note(f"this will take roughly {duration(total)}.{table}")
    return job


def describe_plan(job: Job) -> str:
    summary = f"Memory budget {job.budget:.0f} MB"
    if job.ranks > 1:
        summary += f" on each of {job.ranks} ranks"
    if job.kept_integrals >= 1:
        summary += f", of which {job.kept_integrals:.0f} MB hold the SCF's integrals"
    scf, adc = map(duration, seconds(job))
    estimate = (
        f"Time, roughly: {scf} for the SCF and {adc} for ADC, at the {_rate() / 1e9:.0f} GFLOP/s "
        "measured now.\nIt may be off by a factor of 3, or more for small or open-shell jobs."
    )
    return "\n\n".join([f"{summary}.", *map(str, job.plans), estimate])


def seconds(job: Job) -> tuple[float, float]:
    """Of the SCF and of the ADC step."""
    scf, adc = _work(job)
    return scf / _rate(), adc / _rate()


def _work(job: Job) -> tuple[float, float]:
    """Those times, counted in operations of a large matrix product."""
    system, size = job.system, float(job.system.mol.nao)
    steps = [step for plan in job.plans for step in (plan, getattr(plan, "first", None)) if step]
    adc = sum(step.operations for step in steps) / _IN_PRODUCTS / job.ranks
    adc /= _SINGLE_SPEED_UP if job.options.precision == "single" else 1
    cycles = _CYCLES * (1 if job.reference == "rhf" else 8)  # both spins, and their stability
    if system.solution is not None:
        return 0.0, adc
    if not system.scf_auxbasis:
        is_stored = stored_integrals(system.mol) < job.budget
        return size**4 / 8 * (_STORED if is_stored else _DIRECT * cycles / _CYCLES), adc
    factors = FockFactors(system.mol, system.scf_auxbasis, job.budget)
    order, rows = factors.fit.members.shape
    building = rows * (_THREE_CENTRE * size**2 / 2 + 4 * size**3 * (order > 1))
    building += 2 * factors.size * max(factors.fit.axis)
    cycle = factors.size * (_FACTOR + 6 * max(system.mol.nelec) / order) + _CUBE * size**3
    return building + cycles * cycle, adc


@cache
def _rate() -> float:
    """Operations per second in a matrix product."""
    square, times = np.ones((800, 800)), []
    for _ in range(4):
        start = time.perf_counter()
        square @ square
        times.append(time.perf_counter() - start)
    return 2 * len(square) ** 3 / min(times)


def _changes(options: Namespace, mol: Any) -> Iterator[Change]:
    """From the most harmless to the least."""
    if not options.symmetrize and missed_group(mol):
        yield "--symmetrize", {"symmetrize": True}
    if mol.natm and options.auxbasis is None:
        yield "--density-fit", {"auxbasis": "auto"}
    if mol.natm and options.fit_scf is None:
        yield "--fit-scf", {"fit_scf": "auto", "auxbasis": options.auxbasis or "auto"}
    if mol.natm and options.frozen is None:
        yield "--frozen auto", {"frozen": "auto"}
    if options.precision != "single":
        yield "--precision single", {"precision": "single"}
    if options.method != "adc2" and options.command != "spectrum" and not options.fno:
        yield "--fno", {"fno": True}
    if options.method != "adc2":
        lower = "adc3" if options.method == "adc4" else "adc2"
        yield f"--method {lower}", {"method": lower, "fno": options.fno and lower != "adc2"}


def _alternatives(options: Namespace, content: Any, mol: Any, ranks: int, budget: float) -> str:
    """Each row adds one option that saves memory or time to those above it."""

    def cost(options: Namespace) -> tuple[float, float]:
        system = make_system(options, content)
        try:
            job = make_job(options, system, ranks, budget)
        except MemoryBudgetError:
            job = make_job(options, system, ranks, _AMPLE)
        steps = [step for plan in job.plans for step in (plan, getattr(plan, "first", plan))]
        return max(step.least for step in steps) / NUMBERS_PER_MB, sum(seconds(job))

    rows = []
    with without_notes(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = cost(options)
        for flags, values in _changes(options, mol):
            trial = changed(options, **values, given=options.given | {flags.split()[0]: ""})
            try:
                after = cost(trial)
            except InputError:  # which this input or another flag rules out
                continue
            if after[0] < 0.99 * before[0] or after[1] < 0.9 * before[1]:
                options, before = trial, after
                memory, verdict = f"{np.ceil(after[0]):,.0f} MB", after[0] <= budget
                outcome = f"roughly {duration(after[1])}" if verdict else "still too much"
                rows.append(f"\n  {flags:<18} at least {memory:>11}, {outcome}")
    return " With these options, each added to those above it:" + "".join(rows) if rows else ""
