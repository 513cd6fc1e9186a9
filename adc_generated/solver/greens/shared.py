"""The default Green's function solver: it picks the way of sharing work that suits the case."""

from collections.abc import Iterator

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.solver.greens import cg, lanczos, reduced, schur
from adc_generated.solver.greens.systems import Attempt, ShiftedSystems, Solved
from adc_generated.solver.sector import Sector

# A row of the reduced space costs about this many products, its linear algebra included.
_ROW_COST = 3


def wanted_vectors(orbital_count: int) -> int:
    return reduced.wanted_vectors(orbital_count)


def orbitals_at_once(sector: Sector, max_vectors: int) -> int:
    for method in (schur, reduced):
        if (count := method.orbitals_at_once(sector, max_vectors)) > 0:
            return count
    return cg.orbitals_at_once(sector, max_vectors)


def sweep(systems: ShiftedSystems) -> Iterator[Solved]:
    if len(systems.sources) <= schur.orbitals_at_once(systems.sector, systems.max_vectors):
        yield from schur.sweep(systems)
        return
    pending = yield from _in_reduced_spaces(systems)
    if len(pending) > 1:
        pending = yield from _by_lanczos_if_cheaper(systems, pending)
    if len(pending):
        yield from cg.sweep(systems, pending)


def _in_reduced_spaces(systems: ShiftedSystems) -> Attempt:
    """Try all points in one space, then in ever narrower windows while that is worthwhile."""
    rows = reduced.capacity(systems)
    pending = np.arange(len(systems.points))
    width = len(pending) if rows else 0
    while len(pending) and width:
        left = yield from reduced.attempt(systems, pending[:width])
        pending = np.concatenate([left, pending[width:]])
        if len(left):
            width = len(left) // 2 if 2 * len(left) > width else len(left)
            cost = _ROW_COST * rows * len(pending) / max(width, 1)
            if cost > lanczos.expected_products(systems, pending):
                break
    return pending


def _by_lanczos_if_cheaper(systems: ShiftedSystems, pending: IntArray) -> Attempt:
    """Price conjugate gradients at one point, and never let Lanczos spend more than they would."""
    middle = len(pending) // 2
    (trial,) = cg.sweep(systems, pending[middle : middle + 1])
    if trial.converged:
        pending = np.delete(pending, middle)
        yield trial
    else:
        yield Solved(trial.indices[:0], trial.values[:0], trial.products)
    budget = trial.products * len(pending)
    if lanczos.expected_products(systems, pending) > 2 * budget:
        return pending
    return (yield from lanczos.attempt(systems, pending, budget))
