"""Frozen natural orbitals: ADC(2) in all orbitals, ADC(2) in the kept ones, and then the method.

States are compared by their 1h or 1p parts, which all three steps can give in the same orbitals.
"""

import gc
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.driver.analysis import Labels, symmetry_labels
from adc_generated.driver.assembly import workload_of
from adc_generated.driver.blocking import irrep_number
from adc_generated.driver.checkpoint import Checkpoint
from adc_generated.driver.eigenpairs import eigenpairs, main_parts
from adc_generated.driver.fno_options import LARGEST_SHIFT, SPARE_STATES, second_order, thresholds
from adc_generated.driver.job import Job
from adc_generated.driver.natural_orbitals import in_orbitals, leading_virtuals
from adc_generated.driver.options import RunOptions
from adc_generated.driver.plan import make_plan
from adc_generated.matrix.ground_state import release_memory
from adc_generated.matrix.properties import state_properties
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.orbitals import SpinOrbitals
from adc_generated.solver.davidson import Required, Roots
from adc_generated.tensors.kernel import Method

logger = logging.getLogger(__name__)

_WINDOW = 0.1  # hartree; spare states further above the last one asked for choose no orbitals
_MAY_CROSS = 0.01  # hartree; a spare state this near is watched, as a correction can lower it
_NEW_LEVEL, _DEGENERATE = 1e-4, 1e-5  # hartree
_TIGHT_TOL, _TIGHT_SINGLE_TOL = 1e-7, 1e-4  # where the density must not split degenerate levels
_LEAST_DOUBLES_FOR_SINGLE = 1 << 22  # amplitudes; with fewer, there is little time to save
_MAIN_LINE = 0.5  # the least weight of the 1h or 1p class
_PAIRED, _UNSEEN = 0.25, 0.1  # squared overlaps of 1h or 1p parts


@dataclass(frozen=True)
class _Choice:
    """All that the two ADC(2) steps leave. The arrays of states have a row for each."""

    rotations: list[Array]
    parts: Array
    shifts: Array  # all orbitals minus the kept ones; NaN where that has no meaning
    converged: BoolArray
    mp2_shift: float
    nroots: int  # those asked for, and any that a correction could move below them
    products: int


def corrected_eigenpairs(
    job: Job[RunOptions],
) -> tuple[Job[RunOptions], list[SpinMatrix], Roots, dict[str, Any]]:
    """The job in the kept orbitals, its matrices, the corrected roots, and fields of `States`."""
    workload_of(job)  # refuses what the method cannot do, before ADC(2) has run
    step, matrices, roots, choice = _in_enough_orbitals(job)
    weights = (main_parts(matrices, roots) @ choice.parts.T) ** 2 * np.isfinite(choice.shifts)
    totals = weights.sum(axis=1)
    corrections = (
        weights @ np.nan_to_num(choice.shifts) / np.where(totals > _PAIRED, totals, np.nan)
    )
    energies = roots.energies + np.nan_to_num(corrections)
    order, rest = np.split(np.argsort(energies, kind="stable"), [job.options.nroots])
    converged = (roots.converged & (weights @ ~choice.converged < _UNSEEN))[order]
    # The last root answers for the search, and for the orbitals.
    converged[-1] &= roots.converged[-1] and choice.converged.all()
    is_cut = np.any(energies[rest] - energies[order[-1]] < _DEGENERATE) or (
        roots.cuts_degenerate_level and roots.energies[-1] - roots.energies[order[-1]] < _DEGENERATE
    )
    roots, products = (
        replace(roots, energies=energies).take(order),
        roots.products + choice.products,
    )
    roots = replace(
        roots, converged=converged, products=products, cuts_degenerate_level=bool(is_cut)
    )
    fields = {
        "fno_corrections": corrections[order],
        "natural_virtuals": tuple(rotation.shape[::-1] for rotation in choice.rotations),
        "correlation_energy": matrices[0].correlation_energy() + choice.mp2_shift,
    }
    return step, matrices, roots, fields


def _in_enough_orbitals(
    job: Job[RunOptions], reach: int = 1
) -> tuple[Job[RunOptions], list[SpinMatrix], Roots, _Choice]:
    choice, start = _remembered_choice(job, reach)
    step = in_orbitals(job, choice.rotations)
    spared = _with(step, nroots=choice.nroots)
    if start and not _has_room(spared, start):
        start = None
    # No root can be moved further past another than the corrections differ.
    margin = np.ptp(np.append(np.nan_to_num(choice.shifts), 0)) + _NEW_LEVEL
    required = None if job.options.main_lines else Required(job.options.nroots, margin)
    matrices, roots = eigenpairs(spared, required, start)
    del start
    is_broken = np.sum(main_parts(matrices, roots) ** 2, axis=1).min() <= _MAIN_LINE
    has_spare_line = job.options.main_lines and choice.nroots > job.options.nroots
    if has_spare_line and job.ranks.broadcast(is_broken):  # energy alone does not rank such lines
        del matrices
        matrices, roots = eigenpairs(step)
    parts = main_parts(matrices, roots)[: job.options.nroots]
    is_unseen = np.sum((parts @ choice.parts.T) ** 2, axis=1) < _UNSEEN
    is_main = np.sum(parts**2, axis=1) > _MAIN_LINE
    if reach > 1 or not job.ranks.broadcast(np.any(is_main & is_unseen)):
        return step, matrices, roots, choice
    logger.info("a main line was not among the ADC(2) states; choosing from more of them")
    del matrices, roots
    _free_integrals()
    return _in_enough_orbitals(job, reach=4)


def _has_room(job: Job[RunOptions], vectors: list[Array]) -> bool:
    plan = make_plan(workload_of(job))
    return sum(rows.size for rows in vectors) <= plan.budget - plan.peak


def _with(job: Job[RunOptions], **options: Any) -> Job[RunOptions]:
    return replace(job, options=replace(job.options, **options))


def _free_integrals() -> None:
    release_memory()
    gc.collect()


def _remembered_choice(job: Job[RunOptions], reach: int) -> tuple[_Choice, list[Array] | None]:
    """A resumed call must have the very orbitals to which the stored amplitudes refer."""
    options = job.options
    least = ", ".join(map(str, thresholds(job.method, job.reference.kind, options)))
    asked = (options.nroots, options.main_lines, options.irrep, least, options.precision)
    groups = f"{job.blocking.symmetry.group.name} {job.blocking.digest}"
    name = f"natural orbitals {job.method.kind} {asked} {reach} {groups}"
    if record := job.checkpoint.read(name):
        logger.info("natural orbitals from the checkpoint")
        rotations = [record.pop(str(n)) for n in range(len(job.reference.spins))]
        record |= {"nroots": int(record["nroots"]), "products": 0}
        return _Choice(rotations, **record), None
    choice, start = _choose(job, reach)
    choice = job.ranks.broadcast(choice)
    if choice.converged.all():
        record = vars(choice) | {str(n): part for n, part in enumerate(choice.rotations)}
        del record["rotations"]
        job.checkpoint.keep(name, record, at_once=True)
    return choice, start


def _choose(job: Job[RunOptions], reach: int) -> tuple[_Choice, list[Array] | None]:
    """With the ADC(2) vectors in the kept orbitals, if the method can start from them."""
    method, options = second_order(job.method, job.options, job.options.nroots)
    adc2 = replace(job, method=method, options=options, checkpoint=Checkpoint(None, job.ranks))
    first = adc2
    if any(np.mean(_gaps(spin) < _DEGENERATE) > 0.05 for spin in job.blocking.symmetry.spins):
        is_double = options.precision == "double"
        tol = _TIGHT_TOL if is_double else min(_TIGHT_SINGLE_TOL, job.options.tol)
        first = adc2 = _with(adc2, tol=tol, irrep=None)  # a level's members differ in their irreps
    elif workload_of(adc2).sizes.numbers("oovv") >= _LEAST_DOUBLES_FOR_SINGLE:
        first = _with(adc2, precision="single")  # no later step reuses its tensors
    matrices, roots, count, nroots = _whole_levels(first, job.options.irrep, reach)
    parts, mp2 = main_parts(matrices, roots), matrices[0].correlation_energy()
    candidates = _natural_virtuals(job, method, matrices, roots)
    roots, products = replace(roots, vectors=[]), roots.products
    for rotations in candidates:
        del matrices
        start = None
        _free_integrals()
        logger.info("natural virtual orbitals kept: %s", [part.shape[1] for part in rotations])
        step = _with(in_orbitals(adc2, rotations), properties=False)
        matrices, kept = _up_to_a_gap(step, count, _MAY_CROSS)
        shifts, converged = _shifts(roots, parts, kept, main_parts(matrices, kept))
        products += kept.products
        # Which of a broken main line's parts is found must not depend on the start.
        if adc2.options.irrep == job.options.irrep and not options.main_lines:
            start = kept.by_sector([sector for matrix in matrices for sector in matrix.sectors])
        del kept
        if not job.ranks.broadcast(np.any(np.abs(shifts) > LARGEST_SHIFT)):
            break
    mp2 -= matrices[0].correlation_energy()
    return _Choice(rotations, parts, shifts, converged, mp2, nroots, products), start


def _up_to_a_gap(job: Job[RunOptions], count: int, margin: float) -> tuple[list[SpinMatrix], Roots]:
    """So many roots, but for the last if it lies more than the margin above the others."""
    required = None if job.options.main_lines else Required(count - 1, margin)
    return eigenpairs(_with(job, nroots=count), required)


def _shifts(roots: Roots, parts: Array, kept: Roots, kept_parts: Array) -> tuple[Array, BoolArray]:
    """Each main line's energy minus its partner's in the kept orbitals; whether both converged."""
    weights = (parts @ kept_parts.T) ** 2
    shifts, converged = np.full(len(parts), np.nan), roots.converged.copy()
    for n, partner in zip(*linear_sum_assignment(weights, maximize=True), strict=True):
        level = np.abs(kept.energies - kept.energies[partner]) < _NEW_LEVEL
        is_whole = min(parts[n] @ parts[n], kept_parts[partner] @ kept_parts[partner]) > _MAIN_LINE
        if is_whole and weights[n, level].sum() > _PAIRED:
            shifts[n] = roots.energies[n] - kept.energies[partner]
            converged[n] &= kept.converged[partner]
    return shifts, converged


def _natural_virtuals(
    job: Job[RunOptions], adc2: Method, matrices: list[SpinMatrix], roots: Roots
) -> list[list[Array]]:
    """For each threshold."""
    found = state_properties(adc2.load_properties(job.reference.kind), matrices, roots)
    ground, levels = found["ground_density_matrix"], _levels(roots.energies)
    states = found["density_matrices"]
    changes = [np.sum(states[levels == n] - ground, axis=0) for n in np.unique(levels)]
    every = thresholds(adc2, job.reference.kind, job.options)
    return job.ranks.from_first(lambda: [leading_virtuals(job, ground, changes, t) for t in every])


def _levels(energies: Array) -> IntArray:
    return np.cumsum(np.diff(energies, prepend=-np.inf) > _NEW_LEVEL)


def _gaps(spin: SpinOrbitals) -> Array:
    energies = np.sort(np.append(spin.occupied_energies, spin.virtual_energies))
    return np.diff(energies, append=np.inf)


def _whole_levels(
    adc2: Job[RunOptions], irrep: str | None, reach: int
) -> tuple[list[SpinMatrix], Roots, int, int]:
    """The levels that choose the orbitals, how many roots hold them, and how many to solve for."""
    labels, nroots = Labels.of(adc2.blocking.symmetry), adc2.options.nroots
    name = (
        None if irrep is None else labels.names[irrep_number(adc2.blocking.symmetry.group, irrep)]
    )
    count, products = nroots + reach * SPARE_STATES, 0
    while True:
        matrices, roots = _up_to_a_gap(adc2, count, _NEW_LEVEL)
        products += roots.products
        energies = roots.energies
        levels = _levels(energies)
        own = np.arange(len(energies))
        if name:
            names = adc2.ranks.broadcast(symmetry_labels(labels, matrices, roots))
            own = np.flatnonzero([name in each.split("/") for each in names])
        if len(energies) < count - 1:  # there are no more
            break
        if len(energies) == count:  # the highest level may be cut
            own = own[levels[own] < levels[-1]]
        if len(own) >= nroots and own[nroots - 1] + SPARE_STATES < count:
            break
        count += max(SPARE_STATES, count // 2)
        del matrices, roots
    own = own[energies[own] <= energies[own[:nroots]].max(initial=-np.inf) + reach * _WINDOW]
    chosen = np.flatnonzero(np.isin(levels, levels[own]))
    if len(own) > nroots and energies[own[nroots]] - energies[own[nroots - 1]] < _MAY_CROSS:
        nroots = int(np.sum(levels[own] <= levels[own[nroots]]))
    return matrices, replace(roots.take(chosen), products=products), count, nroots
