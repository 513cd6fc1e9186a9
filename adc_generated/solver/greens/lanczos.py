"""G from one Lanczos recurrence per orbital, which serves all frequencies and stores no basis.

It cannot be preconditioned, so it suits a dense spectrum whose whole width is moderate.
"""

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.solver.greens.systems import Attempt, ShiftedSystems, Solved
from adc_generated.solver.subspace import row_norms

# The model levels and small temporaries.
_FIXED = 3
_LARGEST_BATCH = 64


def expected_products(systems: ShiftedSystems, indices: IntArray) -> float:
    """The cost if eigenvalues fill the whole range of the model levels; gaps make it less."""
    levels, points = systems.model.levels, systems.points[indices]
    half_width = np.ptp(levels) / 2 + points[0].imag
    rate = np.arccosh((points - (levels.min() + levels.max()) / 2) / half_width).real.min()
    steps = max(1.0, -np.log(_tolerance(systems)) / rate)
    return len(systems.sources) * min(steps, 4 * systems.sector.size)


def attempt(systems: ShiftedSystems, pending: IntArray, max_products: int) -> Attempt:
    """Sum G term by term, from the LDL^T factors of z minus each tridiagonal matrix."""
    sources, tol = systems.sources, _tolerance(systems)
    count = len(sources)
    width = min((systems.max_vectors - 3 * count - _FIXED) // 3, _LARGEST_BATCH)
    beta = row_norms(sources)
    current = sources / np.where(beta > 0, beta, 1.0)[:, None]
    previous = np.zeros_like(current)

    # All of these are indexed by frequency and orbital.
    residuals = np.tile(beta.astype(complex), (len(pending), 1))
    ratios = np.zeros_like(residuals)
    values = np.zeros((len(pending), count, count) if systems.full else residuals.shape, complex)
    projections = np.zeros_like(values)
    products = reported = 0
    while True:
        unsolved = np.abs(residuals) > tol
        left = unsolved.any(axis=1)
        if not left.all() or products >= max_products:
            done = values[~left]
            if systems.full:
                done = (done + done.transpose(0, 2, 1)) / 2
            yield Solved(pending[~left], done, products - reported)
            reported = products
            pending, residuals, ratios = pending[left], residuals[left], ratios[left]
            values, projections = values[left], projections[left]
            if not len(pending) or products >= max_products:
                return pending

        active = np.flatnonzero(unsolved.any(axis=0))
        for start in range(0, len(active), width):
            rows = active[start : start + width]
            vectors = current[rows]
            images = systems.sector.apply(vectors)
            for image, row in zip(images, rows, strict=True):
                image -= beta[row] * previous[row]
            alpha = np.einsum("pn,pn->p", images, vectors)
            images -= alpha[:, None] * vectors

            pivots = systems.points[pending, None] - alpha - beta[rows] * ratios[:, rows]
            weights = residuals[:, rows] / pivots
            if systems.full:
                projected = ratios[:, rows, None] * projections[:, rows] + vectors @ sources.T
                projections[:, rows] = projected
                values[:, rows] += weights[:, :, None] * projected
            else:
                values[:, rows] += weights * residuals[:, rows]

            beta[rows] = norms = row_norms(images)
            ratios[:, rows] = norms / pivots
            residuals[:, rows] = weights * norms
            images /= np.where(norms > 0, norms, 1.0)[:, None]
            previous[rows], current[rows] = vectors, images
            del vectors, images, image
        products += len(active)


def _tolerance(systems: ShiftedSystems) -> float:
    # Off the diagonal the error is linear in the residual, not quadratic.
    return systems.tol**2 if systems.full else systems.tol
