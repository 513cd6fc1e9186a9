"""The default Green's function solver: it picks the way of sharing work that suits the problem."""

from collections.abc import Iterator

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.solver.greens import cg, lanczos, reduced, schur
from adc_generated.solver.greens.systems import Attempt, Batch, Problem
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


def sweep(problem: Problem) -> Iterator[Batch]:
    if len(problem.sources) <= schur.orbitals_at_once(problem.sector, problem.max_vectors):
        yield from schur.sweep(problem)
        return
    pending = yield from _in_reduced_spaces(problem)
    if len(pending) > 1:
        pending = yield from _by_lanczos_if_cheaper(problem, pending)
    if len(pending):
        yield from cg.sweep(problem, pending)


def _in_reduced_spaces(problem: Problem) -> Attempt:
    """Try all points in one space, then in ever narrower windows while that is worthwhile."""
    rows = reduced.capacity(problem)
    pending = np.arange(len(problem.points))
    width = len(pending) if rows else 0
    while len(pending) and width:
        left = yield from reduced.attempt(problem, pending[:width])
        pending = np.concatenate([left, pending[width:]])
        if len(left):
            width = len(left) // 2 if 2 * len(left) > width else len(left)
            cost = _ROW_COST * rows * len(pending) / max(width, 1)
            if cost > lanczos.expected_products(problem, pending):
                break
    return pending


def _by_lanczos_if_cheaper(problem: Problem, pending: IntArray) -> Attempt:
    """Price conjugate gradients at one point, and never let Lanczos spend more than they would."""
    middle = len(pending) // 2
    (trial,) = cg.sweep(problem, pending[middle : middle + 1])
    if trial.converged:
        pending = np.delete(pending, middle)
        yield trial
    else:
        yield Batch(trial.indices[:0], trial.values[:0], trial.products)
    budget = trial.products * len(pending)
    if lanczos.expected_products(problem, pending) > 2 * budget:
        return pending
    return (yield from lanczos.attempt(problem, pending, budget))
