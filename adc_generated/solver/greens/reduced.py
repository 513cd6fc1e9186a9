"""G from one real reduced space that serves all frequencies and orbitals.

The space grows by the preconditioned residuals of the worst pairs of frequency and orbital. Its
Ritz pairs give G as a sum over poles, with an error quadratic in the residuals. Their norms come
from sketches: a few random projections of the long vectors.
"""

import logging

import numpy as np

from adc_generated.base.arrays import Array, ComplexArray, IntArray
from adc_generated.solver.greens.systems import Attempt, ShiftedSystems, Solved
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
# One orbital's corrections at points closer than this many eta add little to each other.
_APART = 4
_POINTS_AT_ONCE = 128


def wanted_vectors(orbital_count: int) -> int:
    return orbital_count + _SKETCH + _BLOCK + _FIXED + 3 * _LARGEST_SPACE


def orbitals_at_once(sector: Sector, max_vectors: int) -> int:
    """How many orbitals fit; zero or less if this solver cannot be used."""
    spare = min(max_vectors - _SKETCH - _BLOCK - _FIXED, 2 * _LARGEST_SPACE)
    return spare // (1 + 2 * _ROWS_PER_ORBITAL)


def capacity(systems: ShiftedSystems) -> int:
    """The rows that the space may have, or zero if they would be too few."""
    count, size = systems.sources.shape
    spare = max(0, systems.max_vectors - count - _SKETCH - _BLOCK - _FIXED)
    # The positive root of 2 rows + _SQUARES rows**2 / size = spare.
    rows = int(spare / (1 + np.sqrt(1 + _SQUARES * spare / size)))
    rows = min(rows, _LARGEST_SPACE, size)
    return rows if rows >= min(size, 4 * count) else 0


def attempt(systems: ShiftedSystems, pending: IntArray) -> Attempt:
    """Yield points as they converge, until the space is full."""
    space = _ReducedSpace(systems)
    reported = 0
    while True:
        chunks = np.array_split(pending, 1 + len(pending) // _POINTS_AT_ONCE)
        norms = np.vstack([space.residual_norms(systems.points[c]) for c in chunks])
        done = norms.max(axis=1) <= systems.tol
        logger.info("Reduced space of %d: largest residual %.1e", space.products, norms.max())
        for chunk in np.array_split(pending[done], 1 + done.sum() // _POINTS_AT_ONCE):
            values = space.greens_function(systems.points[chunk])
            yield Solved(chunk, values, space.products - reported)
            reported = space.products
        pending, norms = pending[~done], norms[~done]
        if not len(pending) or not space.improve(systems.points[pending], norms):
            return pending


class _ReducedSpace:
    def __init__(self, systems: ShiftedSystems) -> None:
        self._systems = systems
        self._space = Subspace(systems.sector, capacity(systems), _BLOCK)
        self._sketch = np.random.default_rng(0).standard_normal((systems.sector.size, _SKETCH))
        self._sketch /= np.sqrt(_SKETCH)
        self._source_sketches = systems.sources @ self._sketch
        # For each row: its overlaps with the sources, its sketch, and its image's sketch.
        self._described = np.empty((0, len(systems.sources) + 2 * _SKETCH))
        self._diagonalize()

    @property
    def products(self) -> int:
        return self._space.products

    def _diagonalize(self) -> None:
        space, sources, old = self._space, self._systems.sources, len(self._described)
        rows, images = space.rows[old:], space.images[old:]
        new = np.hstack([rows @ sources.T, rows @ self._sketch, images @ self._sketch])
        self._described = np.vstack([self._described, new])
        self._ritz = np.empty((0, 0))  # makes room for the next
        self._poles, self._ritz = np.linalg.eigh(space.projection)
        parts = np.hsplit(self._ritz.T @ self._described, [-2 * _SKETCH, -_SKETCH])
        self._amplitudes, sketches, images = parts
        self._residuals = images - self._poles[:, None] * sketches
        self._outside = self._source_sketches - self._amplitudes.T @ sketches

    def _factors(self, points: ComplexArray) -> ComplexArray:
        return 1 / (points[:, None] - self._poles)

    def greens_function(self, points: ComplexArray) -> ComplexArray:
        amplitudes, factors = self._amplitudes, self._factors(points)
        if not self._systems.full:
            return factors @ amplitudes**2
        values = np.empty((len(points), *2 * amplitudes.shape[1:]), dtype=complex)
        # Real products on each part take half the work of a complex product.
        for value, factor in zip(values, factors, strict=True):
            value.real = (amplitudes.T * factor.real) @ amplitudes
            value.imag = (amplitudes.T * factor.imag) @ amplitudes
        return values

    def residual_norms(self, points: ComplexArray) -> Array:
        """Estimates for each point and source."""
        factors = self._factors(points)
        parts = np.vstack([factors.real, factors.imag])
        squares = np.empty((len(points), len(self._outside)))
        for source, amplitudes in enumerate(self._amplitudes.T):
            residuals = parts @ (amplitudes[:, None] * self._residuals)
            residuals[: len(points)] += self._outside[source]
            squares[:, source] = np.einsum("ws,ws->w", residuals, residuals).reshape(2, -1).sum(0)
        return np.sqrt(squares)

    def improve(self, points: ComplexArray, norms: Array) -> bool:
        """Grow the space; return whether it could."""
        space, systems = self._space, self._systems
        if not len(space.vacant):
            return False
        count = max(len(systems.sources), 8, int(_GROWTH * len(space) / 2))
        count = min(count, max(1, len(space.vacant) // 2))
        frequencies, orbitals = _worst_pairs(points, norms, systems.tol, count)
        shifts = points[frequencies]
        coefficients = self._amplitudes.T[orbitals] * self._factors(shifts)
        solutions = _interleave(coefficients) @ self._ritz.T
        shifted = _interleave(coefficients * shifts[:, None]) @ self._ritz.T
        rows = space.vacant[: len(solutions)]
        work = rows if len(rows) == len(solutions) else np.empty((2, rows.shape[1]))
        space.combine(-shifted, solutions, work)
        for k, (shift, orbital) in enumerate(zip(shifts, orbitals, strict=True)):
            correction = work[2 * k] + systems.sources[orbital] + 1j * work[2 * k + 1]
            systems.model.to_eigenbasis(correction)
            correction /= shift - systems.model.levels
            systems.model.from_eigenbasis(correction)
            work[2 * k], work[2 * k + 1] = correction.imag, correction.real
        if work is not rows:
            rows[0] = work[0]
        if not space.grow(len(rows)):
            return False
        self._diagonalize()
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
        scores[:, orbital] *= 0.5 * (1 - likeness) * (distance > (_APART * eta) ** 2)
        scores *= (1 - 0.2 * likeness)[:, None]
    frequencies, orbitals = np.array(pairs).T
    return frequencies, orbitals
