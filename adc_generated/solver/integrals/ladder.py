"""The particle ladder: Y[a,b] = sum over c and d of (ac|bd) X[c,d].

The symmetric and antisymmetric parts of X do not mix, and each meets a symmetric matrix of packed
pairs, (ac|bd) + (ad|bc) or (ac|bd) - (ad|bc). Only the lower triangles of the two are made: a
quarter of (vv|vv). They come in panels of rows, which are held, spilled, rebuilt, or left to
another rank.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from adc_generated.solver.arrays import Array, IntArray
from adc_generated.solver.integrals.pairs import (
    batches,
    gather,
    pair_count,
    pair_table,
    sandwich,
    triangle_positions,
)
from adc_generated.solver.integrals.shelf import Shelf
from adc_generated.solver.integrals.slabs import Slabs
from adc_generated.solver.parallel import Ranks

_PANEL_ROWS = 384  # enough for an efficient matrix product
_FEWEST_PANELS = 16  # for each rank, so that the shares are even
_CACHED = 1 << 16

Bases = tuple[Array, Array] | None  # the orbitals of c and d in the ladder's basis, if it differs


def panel_ranges(size: int, ranks: int) -> list[range]:
    """Consecutive slabs whose pairs make up one panel."""
    most = min(_PANEL_ROWS, pair_count(size) // (_FEWEST_PANELS * ranks))
    panels, start = [], 0
    for stop in range(1, size + 1):
        if stop == size or pair_count(stop + 1) - pair_count(start) > most:
            panels.append(range(start, stop))
            start = stop
    return panels


def _panel_shape(panel: range) -> tuple[int, int, int]:
    return 2, pair_count(panel.stop) - pair_count(panel.start), pair_count(panel.stop)


def panel_numbers(size: int, ranks: int) -> list[int]:
    return [int(np.prod(_panel_shape(panel))) for panel in panel_ranges(size, ranks)]


def numbers_per_row(size: int) -> int:
    """The workspace that each X takes while it passes through."""
    return 5 * pair_count(size)


class Ladder:
    """`shelf` is None for a single use. Panels beyond its room are spilled, or else rebuilt."""

    def __init__(
        self, source: Slabs, shelf: Shelf | None, spill: bool, ranks: Ranks, workspace: int
    ) -> None:
        self._source, self.shelf, self._spill = source, shelf, spill
        self._ranks, self._workspace = ranks, workspace
        panels = panel_ranges(source.size, ranks.size)
        self._mine = [
            panels[n] for n in ranks.balanced_share(panel_numbers(source.size, ranks.size))
        ]
        self._table = pair_table(source.size)
        self._lower, self._upper = triangle_positions(source.size)

    def apply(
        self, operand: Array, bases: Bases, antisymmetric: bool, pair_symmetric: bool
    ) -> Array:
        """With `pair_symmetric`, X[i,j,c,d] = X[j,i,d,c], and only i >= j is computed."""
        result = np.zeros(operand.shape)
        squares, results = (array.reshape(-1, *operand.shape[-2:]) for array in (operand, result))
        rows, mirrors = np.arange(len(squares)), None
        if pair_symmetric:
            rows, mirrors = triangle_positions(len(operand))
        parts = (1,) if antisymmetric else (0, 1)
        pieces = max(1, 4 * _CACHED // self._source.size**2)
        for batch in batches(len(rows), self._workspace // numbers_per_row(self._source.size)):
            chosen = rows[batch]
            packed = np.zeros((2, len(chosen), len(self._lower)))
            for piece in batches(len(chosen), pieces):
                self._pack(squares[chosen[piece]], bases, packed[:, piece])
            packed = self._ranks.sum(self._multiply(packed, parts))
            for piece in batches(len(chosen), pieces):
                done = self._unpack(packed[:, piece], bases)
                if mirrors is not None:
                    results[mirrors[batch][piece]] = done.transpose(0, 2, 1)
                results[chosen[piece]] = done
            del packed
        return result

    def _pack(self, squares: Array, bases: Bases, out: Array) -> None:
        if bases:
            squares = sandwich(bases[0].T, squares, bases[1].T)
        _symmetric_parts(squares, self._lower, self._upper, out)
        out *= 0.5
        out[0][:, self._table.diagonal()] *= 0.5

    def _unpack(self, packed: Array, bases: Bases) -> Array:
        size = self._source.size
        positions = self._table + len(self._lower) * ~np.tri(size, dtype=bool)
        squares = gather(np.hstack([packed[0] + packed[1], packed[0] - packed[1]]), positions)
        return sandwich(bases[0], squares, bases[1]) if bases else squares

    def _multiply(self, packed: Array, parts: tuple[int, ...]) -> Array:
        result = np.zeros_like(packed)
        buffer = np.empty(packed[0].size)
        for panel in self._panels():
            _, height, stop = panel.shape
            own = slice(stop - height, stop)
            mirrored = buffer[: packed.shape[1] * stop].reshape(-1, stop)
            for part in parts:
                result[part, :, own] += packed[part, :, :stop] @ panel[part].T
                result[part, :, :stop] += np.matmul(packed[part, :, own], panel[part], out=mirrored)
        return result

    def _panels(self) -> Iterator[Array]:
        shelf = self.shelf
        missing = [panel for panel in self._mine if shelf is None or panel not in shelf]
        slabs = self._source.slabs([m for panel in missing for m in panel])
        for panel in self._mine:
            if shelf is not None and panel in shelf:
                yield shelf[panel]
                continue
            built = self._build(panel, islice(slabs, len(panel)))
            if shelf is not None and (self._spill or shelf.has_room_for(built)):
                shelf[panel] = built
            yield built

    def _build(self, panel: range, slabs: Iterator[Array]) -> Array:
        built = np.zeros(_panel_shape(panel))
        for a, slab in zip(panel, slabs, strict=True):
            n, width = slab.shape
            first = pair_count(a) - pair_count(panel.start)
            rows = built[:, first : first + n, :width]
            by_pair = np.ascontiguousarray(slab.T)
            lower, upper = triangle_positions(n)
            for b in batches(n, _CACHED // n**2):
                by_d_and_c = by_pair.take(self._table[b, :n], axis=0, mode="wrap")
                _symmetric_parts(by_d_and_c, upper, lower, rows[:, b])
            rows[:, :, -n:] *= 0.5  # this block is its own mirror image
        return built


def _symmetric_parts(squares: Array, first: IntArray, second: IntArray, out: Array) -> None:
    flat = squares.reshape(len(squares), -1)
    one, other = gather(flat, first), gather(flat, second)
    np.add(one, other, out=out[0])
    np.subtract(one, other, out=out[1])
