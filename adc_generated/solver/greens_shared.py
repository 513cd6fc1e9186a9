"""The default Green's function solver: it picks the way of sharing work that suits the problem."""

from collections.abc import Iterator

import numpy as np

from adc_generated.solver import greens_cg, greens_lanczos, greens_reduced, greens_schur
from adc_generated.solver.arrays import IntArray
from adc_generated.solver.greens_problem import Attempt, Batch, Problem
from adc_generated.solver.sector import Sector

# A row of the reduced space costs about this many products, its linear algebra included.
_ROW_COST = 3


def wanted_vectors(orbital_count: int) -> int:
    return greens_reduced.wanted_vectors(orbital_count)


def orbitals_at_once(sector: Sector, max_vectors: int) -> int:
    for method in (greens_schur, greens_reduced):
        if (count := method.orbitals_at_once(sector, max_vectors)) > 0:
            return count
    return greens_cg.orbitals_at_once(sector, max_vectors)


def sweep(problem: Problem) -> Iterator[Batch]:
    if len(problem.sources) <= greens_schur.orbitals_at_once(problem.sector, problem.max_vectors):
        yield from greens_schur.sweep(problem)
        return
    pending = yield from _in_reduced_spaces(problem)
    if len(pending) > 1:
        pending = yield from _by_lanczos_if_cheaper(problem, pending)
    if len(pending):
        yield from greens_cg.sweep(problem, pending)


def _in_reduced_spaces(problem: Problem) -> Attempt:
    """Try all points in one space, then in ever narrower windows while that is worthwhile."""
    rows = greens_reduced.capacity(problem)
    pending = np.arange(len(problem.points))
    width = len(pending) if rows else 0
    while len(pending) and width:
        left = yield from greens_reduced.attempt(problem, pending[:width])
        pending = np.concatenate([left, pending[width:]])
        if len(left):
            width = len(left) // 2 if 2 * len(left) > width else len(left)
            cost = _ROW_COST * rows * len(pending) / max(width, 1)
            if cost > greens_lanczos.expected_products(problem, pending):
                break
    return pending


def _by_lanczos_if_cheaper(problem: Problem, pending: IntArray) -> Attempt:
    """Price conjugate gradients at one point, and never let Lanczos spend more than they would."""
    middle = len(pending) // 2
    (trial,) = greens_cg.sweep(problem, pending[middle : middle + 1])
    if trial.converged:
        pending = np.delete(pending, middle)
        yield trial
    else:
        yield Batch(trial.indices[:0], trial.values[:0], trial.products)
    budget = trial.products * len(pending)
    if greens_lanczos.expected_products(problem, pending) > 2 * budget:
        return pending
    return (yield from greens_lanczos.attempt(problem, pending, budget))
