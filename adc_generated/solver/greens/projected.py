"""The systems (z - M) x = b, solved within a reduced space.

Long vectors enter only through their sketches: a few random projections that keep their norms.
"""

from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, ComplexArray, IntArray


class Rows(NamedTuple):
    """What is known of each row of the space."""

    overlaps: Array  # with the sources
    sketches: Array
    image_sketches: Array


class PoleSum:
    """Through the eigenpairs of the projection, which serve any number of points."""

    def __init__(self, projection: Array, rows: Rows, source_sketches: Array) -> None:
        self.poles, self.ritz = np.linalg.eigh(projection)
        self.amplitudes, self.sketches, self.residuals = (self.ritz.T @ part for part in rows)
        self.residuals -= self.poles[:, None] * self.sketches
        self.outside = source_sketches - rows.overlaps.T @ rows.sketches

    def factors(self, points: ComplexArray) -> ComplexArray:
        return 1 / (points[:, None] - self.poles)

    def greens_function(self, points: ComplexArray, full: bool) -> ComplexArray:
        amplitudes, factors = self.amplitudes, self.factors(points)
        if not full:
            return factors @ amplitudes**2
        values = np.empty((len(points), *2 * amplitudes.shape[1:]), dtype=complex)
        for value, factor in zip(values, factors, strict=True):
            value[:] = _weighted(amplitudes, factor, amplitudes)
        return values

    def residual_norms(self, points: ComplexArray) -> Array:
        """Estimates for each point and source."""
        factors = self.factors(points)
        parts = np.vstack([factors.real, factors.imag])
        squares = np.empty((len(points), len(self.outside)))
        for source, amplitudes in enumerate(self.amplitudes.T):
            residuals = parts @ (amplitudes[:, None] * self.residuals)
            residuals[: len(points)] += self.outside[source]
            squares[:, source] = np.einsum("ws,ws->w", residuals, residuals).reshape(2, -1).sum(0)
        return np.sqrt(squares)

    def solutions(self, points: ComplexArray, sources: IntArray) -> ComplexArray:
        """The coefficients of x on the rows, for pairs of a point and a source."""
        return _times_real(self.amplitudes.T[sources] * self.factors(points), self.ritz.T)


class Bordered:
    """The same for a space that has grown a little, without diagonalising it again.

    The new rows enter through their Schur complement, which is solved point by point.
    """

    def __init__(self, inner: PoleSum, projection: Array, rows: Rows) -> None:
        old = len(inner.poles)
        self._inner, self._block = inner, projection[old:, old:]
        self._rows = Rows(*(part[old:] for part in rows))
        self._coupling = inner.ritz.T @ projection[:old, old:]
        self._columns = np.hstack([self._coupling, inner.amplitudes, inner.residuals])
        self._residuals = self._rows.image_sketches - self._coupling.T @ inner.sketches

    def _solve(self, point: complex) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """For each new row: its coefficients in x, its dressed overlaps, and its residual."""
        folded = _weighted(self._coupling, 1 / (point - self._inner.poles), self._columns)
        count, sources = self._rows.overlaps.shape
        block, overlaps, residuals = np.hsplit(folded, [count, count + sources])
        overlaps += self._rows.overlaps
        residuals += self._residuals - point * self._rows.sketches
        schur = point * np.eye(count) - self._block - block
        return np.asarray(np.linalg.solve(schur, overlaps), np.complex128), overlaps, residuals

    def greens_function(self, points: ComplexArray, full: bool) -> ComplexArray:
        values = self._inner.greens_function(points, full)
        for value, point in zip(values, points, strict=True):
            coefficients, overlaps, _ = self._solve(point)
            value += overlaps.T @ coefficients if full else np.sum(overlaps * coefficients, axis=0)
        return values

    def residual_norms(self, points: ComplexArray) -> Array:
        inner = self._inner
        norms = np.empty((len(points), len(inner.outside)))
        for norm, point, factor in zip(norms, points, inner.factors(points), strict=True):
            coefficients, _, residuals = self._solve(point)
            of_inner = inner.outside + _weighted(inner.residuals, factor, inner.amplitudes).T
            norm[:] = np.linalg.norm(of_inner + coefficients.T @ residuals, axis=1)
        return norms

    def solutions(self, points: ComplexArray, sources: IntArray) -> ComplexArray:
        inner = self._inner
        new = np.empty((len(points), len(self._block)), dtype=complex)
        for point in np.unique(points):
            new[points == point] = self._solve(point)[0].T[sources[points == point]]
        old = inner.amplitudes.T[sources] + _times_real(new, self._coupling.T)
        return np.hstack([_times_real(old * inner.factors(points), inner.ritz.T), new])


# Real products on each part take half the work of a complex product.
def _weighted(left: Array, weights: ComplexArray, right: Array) -> ComplexArray:
    """left.T @ diag(weights) @ right."""
    return (left.T * weights.real) @ right + 1j * ((left.T * weights.imag) @ right)


def _times_real(left: ComplexArray, right: Array) -> ComplexArray:
    real, imaginary = np.vsplit(np.vstack([left.real, left.imag]) @ right, 2)
    return real + 1j * imaginary
