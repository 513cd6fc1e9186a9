"""G by conjugate-orthogonal conjugate gradients, one frequency after another."""

from collections.abc import Iterator

import numpy as np

from adc_generated.base.arrays import ComplexArray, IntArray
from adc_generated.solver.greens.systems import ShiftedSystems, Solved
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import row_norms

# Real vectors per orbital: its row of T, and the complex solution and residual.
_HELD = 5
# Real vectors per orbital being iterated: directions, products and temporaries.
_WORKING = 12
# The model levels and the complex preconditioner, with its temporaries.
_FIXED = 6
_LARGEST_BATCH = 64
_MAX_ITERATIONS = 5000


def least_vectors(orbital_count: int) -> int:
    return _HELD * orbital_count + _WORKING + _FIXED


def wanted_vectors(orbital_count: int) -> int:
    return _HELD * orbital_count + _WORKING * min(orbital_count, _LARGEST_BATCH) + _FIXED


def orbitals_at_once(sector: Sector, max_vectors: int) -> int:
    spare = max_vectors - _FIXED
    return max(spare // (_HELD + _WORKING), (spare - _WORKING * _LARGEST_BATCH) // _HELD)


def sweep(systems: ShiftedSystems, indices: IntArray | None = None) -> Iterator[Solved]:
    """Solve at each complex frequency in turn, starting from the solution at the last."""
    if indices is None:
        indices = np.arange(len(systems.points))
    sources, points = systems.sources, systems.points[indices]
    room = (systems.max_vectors - _FIXED - _HELD * len(sources)) // _WORKING
    width = min(room, _LARGEST_BATCH)
    solutions = np.zeros(sources.shape, dtype=complex)
    residuals = sources.astype(complex)
    for index, point in enumerate(points):
        products, converged = 0, True
        for start in range(0, len(sources), width):
            rows = slice(start, start + width)
            if index:
                # The residual at the new frequency follows from the old without a product.
                residuals[rows] -= (point - points[index - 1]) * solutions[rows]
            spent, solved = _iterate(systems, point, solutions[rows], residuals[rows])
            products += spent
            converged &= solved
        values = _variational_estimate(systems, solutions, residuals)
        yield Solved(indices[index : index + 1], values[None], products, converged)


def _dots(left: np.ndarray, right: np.ndarray) -> ComplexArray:
    """Row by row, without conjugation: z - M is symmetric, not Hermitian."""
    return np.matmul(left[:, None, :], right[:, :, None])[:, 0, 0]


def _variational_estimate(
    systems: ShiftedSystems, solutions: ComplexArray, residuals: ComplexArray
) -> ComplexArray:
    """b x + x r, whose error is quadratic in the residual."""
    if not systems.full:
        return np.einsum("pn,pn->p", systems.sources, solutions) + _dots(solutions, residuals)
    values = np.array(
        [systems.sources @ x.real + 1j * (systems.sources @ x.imag) for x in solutions]
    )
    values += residuals @ solutions.T
    return (values + values.T) / 2


def _iterate(
    systems: ShiftedSystems, point: complex, solutions: ComplexArray, residuals: ComplexArray
) -> tuple[int, bool]:
    """Improve solutions and residuals in place; return the products and whether all converged."""
    model = systems.model
    inverse = 1 / (point - model.levels)
    active = np.arange(len(solutions))
    residual = residuals.copy()
    direction = np.zeros_like(residual)
    last_rho = np.ones(len(active), dtype=complex)
    products = 0
    for _ in range(_MAX_ITERATIONS):
        going = row_norms(residual.view(float)) > systems.tol
        if not going.all():
            residuals[active] = residual
            active, last_rho = active[going], last_rho[going]
            residual, direction = residual[going], direction[going]
        if not len(active):
            return products, True
        work = residual.copy()
        model.to_eigenbasis(work)
        work *= inverse
        model.from_eigenbasis(work)
        rho = _dots(residual, work)
        direction *= (rho / last_rho)[:, None]
        direction += work
        last_rho = rho

        images = systems.sector.apply(np.concatenate([direction.real, direction.imag]))
        products += len(images)
        np.multiply(direction, point, out=work)
        work.real -= images[: len(active)]
        work.imag -= images[len(active) :]
        del images
        curvature = _dots(direction, work)
        if not np.all(np.abs(rho * curvature) > 0):
            break
        step = (rho / curvature)[:, None]
        work *= step
        residual -= work
        solutions[active] += np.multiply(direction, step, out=work)
    residuals[active] = residual
    return products, False
