"""G from one real reduced space that serves all frequencies and orbitals.

The space grows by the preconditioned residuals of the worst pairs of frequency and orbital. Its
Ritz pairs give G as a sum over poles, with an error quadratic in the residuals.
"""

import logging

import numpy as np

from adc_generated.solver.arrays import Array, ComplexArray, IntArray
from adc_generated.solver.greens_problem import Attempt, Batch, Problem
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Subspace

logger = logging.getLogger(__name__)

# Residual norms are estimated from this many random projections.
_SKETCH = 32
# The most vectors in one product.
_BLOCK = 64
# The model levels and the temporaries of one correction.
_FIXED = 10
# Beyond this many rows, diagonalising the projection costs more than a fresh start.
_LARGEST_SPACE = 4000
# The rows that one orbital needs, roughly, for a space to be worth starting.
_ROWS_PER_ORBITAL = 16
# The fraction by which the space grows between two diagonalisations.
_GROWTH = 0.25
# Square matrices of the space's dimension alive while it is diagonalised, LAPACK's included.
_SQUARES = 6
_POINTS_AT_ONCE = 128


def wanted_vectors(orbital_count: int) -> int:
    return orbital_count + _SKETCH + _BLOCK + _FIXED + 3 * _LARGEST_SPACE


def orbitals_at_once(sector: Sector, max_vectors: int) -> int:
    """How many orbitals fit; zero or less if this solver cannot be used."""
    spare = min(max_vectors - _SKETCH - _BLOCK - _FIXED, 2 * _LARGEST_SPACE)
    return spare // (1 + 2 * _ROWS_PER_ORBITAL)


def capacity(problem: Problem) -> int:
    """The rows that the space may have, or zero if they would be too few."""
    count, size = problem.sources.shape
    spare = max(0, problem.max_vectors - count - _SKETCH - _BLOCK - _FIXED)
    # The positive root of 2 rows + _SQUARES rows**2 / size = spare.
    rows = int(spare / (1 + np.sqrt(1 + _SQUARES * spare / size)))
    rows = min(rows, _LARGEST_SPACE, size)
    return rows if rows >= min(size, 4 * count) else 0


def attempt(problem: Problem, pending: IntArray) -> Attempt:
    """Yield points as they converge, until the space is full."""
    space = _ReducedSpace(problem)
    reported = 0
    while True:
        chunks = np.array_split(pending, 1 + len(pending) // _POINTS_AT_ONCE)
        norms = np.vstack([space.residual_norms(problem.points[chunk]) for chunk in chunks])
        done = norms.max(axis=1) <= problem.tol
        logger.info("Reduced space of %d: largest residual %.1e", space.products, norms.max())
        for chunk in np.array_split(pending[done], 1 + done.sum() // _POINTS_AT_ONCE):
            values = space.greens_function(problem.points[chunk])
            yield Batch(chunk, values, space.products - reported)
            reported = space.products
        pending, norms = pending[~done], norms[~done]
        if not len(pending) or not space.improve(problem.points[pending], norms):
            return pending


class _ReducedSpace:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._space = Subspace(problem.sector, capacity(problem), _BLOCK)
        self._sketch = np.random.default_rng(0).standard_normal((problem.sector.size, _SKETCH))
        self._sketch /= np.sqrt(_SKETCH)
        self._source_sketch = problem.sources @ self._sketch
        self._row_sketch = np.empty((0, _SKETCH))
        self._image_sketch = np.empty((0, _SKETCH))
        self._overlaps = np.empty((0, len(problem.sources)))
        self._update()

    @property
    def products(self) -> int:
        return self._space.products

    def _update(self) -> None:
        space = self._space
        rows, images = space.rows[len(self._overlaps) :], space.images[len(self._overlaps) :]
        self._row_sketch = np.vstack([self._row_sketch, rows @ self._sketch])
        self._image_sketch = np.vstack([self._image_sketch, images @ self._sketch])
        self._overlaps = np.vstack([self._overlaps, rows @ self._problem.sources.T])
        self._poles, self._ritz = np.linalg.eigh(space.projection)
        self._amplitudes = self._ritz.T @ self._overlaps

    def greens_function(self, points: ComplexArray) -> ComplexArray:
        amplitudes = self._amplitudes
        factors = 1 / (points[:, None] - self._poles)
        if not self._problem.full:
            return factors @ amplitudes**2
        values = np.empty((len(points), *2 * amplitudes.shape[1:]), dtype=complex)
        for value, factor in zip(values, factors, strict=True):
            value.real = (amplitudes.T * factor.real) @ amplitudes
            value.imag = (amplitudes.T * factor.imag) @ amplitudes
        return values

    def residual_norms(self, points: ComplexArray) -> Array:
        """Estimates for each frequency and orbital."""
        outside = self._source_sketch - self._overlaps.T @ self._row_sketch
        ritz_residuals = self._ritz.T @ self._image_sketch
        ritz_residuals -= self._poles[:, None] * (self._ritz.T @ self._row_sketch)
        factors = 1 / (points[:, None] - self._poles)
        parts = np.vstack([factors.real, factors.imag])
        squares = np.empty((len(points), len(outside)))
        for orbital, amplitudes in enumerate(self._amplitudes.T):
            residuals = parts @ (amplitudes[:, None] * ritz_residuals)
            residuals[: len(points)] += outside[orbital]
            squares[:, orbital] = np.einsum("ws,ws->w", residuals, residuals).reshape(2, -1).sum(0)
        return np.sqrt(squares)

    def improve(self, points: ComplexArray, norms: Array) -> bool:
        """Grow the space; return whether it could."""
        space, problem = self._space, self._problem
        if not len(space.vacant):
            return False
        count = max(len(problem.sources), 8, int(_GROWTH * len(space) / 2))
        count = min(count, max(1, len(space.vacant) // 2))
        frequencies, orbitals = _worst_pairs(points, norms, problem.tol, count)
        shifts = points[frequencies]
        factors = self._amplitudes.T[orbitals] / (shifts[:, None] - self._poles)
        solutions = _interleave(factors) @ self._ritz.T
        shifted = _interleave(factors * shifts[:, None]) @ self._ritz.T
        rows = space.vacant[: len(solutions)]
        work = rows if len(rows) == len(solutions) else np.empty((2, rows.shape[1]))
        space.combine(-shifted, solutions, work)
        for k, (shift, orbital) in enumerate(zip(shifts, orbitals, strict=True)):
            correction = work[2 * k] + problem.sources[orbital] + 1j * work[2 * k + 1]
            problem.model.to_eigenbasis(correction)
            correction /= shift - problem.model.levels
            problem.model.from_eigenbasis(correction)
            work[2 * k], work[2 * k + 1] = correction.imag, correction.real
        if work is not rows:
            rows[0] = work[0]
        if not space.grow(len(rows)):
            return False
        self._update()
        return True


def _interleave(rows: ComplexArray) -> Array:
    """The real and the imaginary part of each row, as consecutive rows."""
    return np.stack([rows.real, rows.imag], axis=1).reshape(2 * len(rows), -1)


def _worst_pairs(
    points: ComplexArray, norms: Array, tol: float, count: int
) -> tuple[IntArray, IntArray]:
    """Frequencies and orbitals with large residuals, spread out so that they differ."""
    scores = np.where(norms > tol, np.log(np.maximum(norms, tol) / tol) + 1, 0.0)
    pairs = []
    eta = points[0].imag
    for _ in range(count):
        frequency, orbital = np.unravel_index(np.argmax(scores), scores.shape)
        if scores[frequency, orbital] <= 0:
            break
        pairs.append((frequency, orbital))
        distance = (points.real - points[frequency].real) ** 2
        likeness = (2 * eta) ** 2 / (distance + (2 * eta) ** 2)
        scores[:, orbital] *= 0.5 * (1 - likeness)
        scores *= (1 - 0.2 * likeness)[:, None]
    frequencies, orbitals = np.array(pairs).T
    return frequencies, orbitals
