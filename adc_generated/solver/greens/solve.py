"""The Green's function G(omega) = T (omega + i eta - M)^-1 T^T of one sector."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, ComplexArray, IntArray
from adc_generated.base.errors import InputError, MemoryBudgetError
from adc_generated.solver.greens import cg, shared
from adc_generated.solver.greens.systems import ShiftedSystems
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Model

logger = logging.getLogger(__name__)

# An element of G errs by at most tol**2 / eta, and a line of unit strength is 1 / eta high.
DEFAULT_TOL = 1e-4

_SOLVERS = {"shared": shared, "cg": cg}


@dataclass(frozen=True)
class GreensFunction:
    """G over the chosen orbitals; the first index of each array is the frequency."""

    diagonal: ComplexArray
    matrix: ComplexArray | None
    converged: BoolArray
    products: int


def vectors_needed(orbital_count: int, solver: str, full: bool = True) -> tuple[int, int]:
    """The least `max_vectors` that works, and the value beyond which more does not help.

    Without `full`, the orbitals can be treated a few at a time, in very little memory.
    """
    if not isinstance(solver, str) or solver not in _SOLVERS:
        raise InputError(f"unknown solver {solver!r}; choose 'shared' or 'cg'")
    least = cg.least_vectors(orbital_count if full else min(orbital_count, 1))
    return least, max(least, _SOLVERS[solver].wanted_vectors(orbital_count))


def solve(
    sector: Sector,
    omega: Array,
    eta: float,
    orbitals: Sequence[int],
    *,
    solver: Literal["shared", "cg"] = "shared",
    full: bool = False,
    tol: float = DEFAULT_TOL,
    max_vectors: int,
    on_finished: Callable[[IntArray, IntArray, ComplexArray], None] | None = None,
) -> GreensFunction:
    """Compute G at real frequencies `omega`, given in any order.

    Args:
        full: Whether to give the whole matrix over `orbitals` as well as its diagonal.
        tol: The residual norm, for each orbital, at which a frequency has converged.
        max_vectors: A cap on memory, in vectors of this sector.
        on_finished: Receives indices into `omega` and into `orbitals`, and the diagonal or, with
            `full`, the matrix there, as they converge. Unconverged ones are never reported.
    """
    count = len(orbitals)
    least, _ = vectors_needed(count, solver, full)
    if max_vectors < least:
        raise MemoryBudgetError(
            f"this spectrum needs memory for {least} vectors, and there is room for "
            f"{max_vectors}; raise max_memory or choose fewer orbitals"
        )
    omega = np.asarray(omega, dtype=float)
    diagonal = np.zeros((len(omega), count), dtype=complex)
    matrix = np.zeros((len(omega), count, count), dtype=complex) if full else None
    converged = np.ones(len(omega), dtype=bool)

    def report(indices: IntArray, group: IntArray) -> None:
        indices = indices[converged[indices]]
        if on_finished is not None and len(indices):
            values = diagonal[np.ix_(indices, group)] if matrix is None else matrix[indices]
            on_finished(indices, group, values)

    if not (sector.size and count and len(omega)):
        report(np.arange(len(omega)), np.arange(count))
        return GreensFunction(diagonal, matrix, converged, 0)

    method = _SOLVERS[solver]
    order = np.argsort(omega, kind="stable")
    points = np.asarray(omega[order] + 1j * eta, dtype=np.complex128)
    groups = 1 if full else -(-count // method.orbitals_at_once(sector, max_vectors))
    model = Model(sector)
    products = 0
    for group in np.array_split(np.arange(count), groups):
        sources = sector.moment_rows([orbitals[k] for k in group])
        systems = ShiftedSystems(sector, model, sources, points, full, tol, max_vectors)
        done = 0
        for solved in method.sweep(systems):
            indices = order[solved.indices]
            products += solved.products
            converged[indices] &= solved.converged
            if matrix is None:
                diagonal[np.ix_(indices, group)] = solved.values
            else:
                matrix[indices] = solved.values
                diagonal[indices] = np.diagonal(solved.values, axis1=1, axis2=2)
            report(indices, group)
            tenths = 10 * done // len(omega)
            done += len(indices)
            if 10 * done // len(omega) > tenths:
                logger.info(
                    "Green's function, orbitals %d to %d of %d: %d of %d frequencies, %d products",
                    *(group[0] + 1, group[-1] + 1, count, done, len(omega), products),
                )
        del sources, systems
    return GreensFunction(diagonal, matrix, converged, products)
