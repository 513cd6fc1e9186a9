"""The particle ladder: Y[a,b] = sum over c and d of (ac|bd) X[c,d].

The symmetric and antisymmetric parts of X do not mix, and each meets a symmetric matrix of packed
pairs, (ac|bd) + (ad|bc) or (ac|bd) - (ad|bc). Only the lower triangles of the two are made: a
quarter of (vv|vv). They come in panels of rows, which are held, spilled, rebuilt, or left to
another rank.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.integrals.pairs import (
    batches,
    gather,
    pair_count,
    pair_table,
    sandwich,
    transposed,
    triangle_positions,
)
from adc_generated.integrals.slabs import Recipe, Slabs
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import Store
from adc_generated.tensors.threads import matmul, spread, spread_sum

_PANEL_ROWS = 384  # enough for an efficient matrix product
_FEWEST_PANELS = 16  # for each rank, so that the shares are even
_CACHED = 1 << 17

Bases = tuple[Array, Array] | None  # the orbitals of c and d in the ladder's basis, if it differs


class LadderSource(NamedTuple):
    slabs: Slabs
    labels: IntArray  # each orbital's parities under the molecule's mirrors, as bits


class LadderPlan(NamedTuple):
    atomic: bool  # over atomic orbitals, which needs no transformation
    size: int  # on one rank; 0 if it is used once, and so not kept
    room: int
    spills: bool  # panels beyond the room are otherwise rebuilt


def panel_ranges(size: int, ranks: int) -> list[range]:
    """Consecutive slabs whose pairs make up one panel."""
    most = min(_PANEL_ROWS, pair_count(size) // (_FEWEST_PANELS * ranks))
    panels, start = [], 0
    for stop in range(1, size + 1):
        if stop == size or pair_count(stop + 1) - pair_count(start) > most:
            panels.append(range(start, stop))
            start = stop
    return panels


def panel_numbers(size: int, ranks: int) -> list[int]:
    """The size of each panel, if the molecule has no mirror."""
    ends = [(pair_count(p.start), pair_count(p.stop)) for p in panel_ranges(size, ranks)]
    return [2 * (stop - start) * stop for start, stop in ends]


def numbers_per_row(size: int) -> int:
    """The workspace that each X takes while it passes through on one thread."""
    return 5 * pair_count(size)


class _PairOrder:
    """Pairs sorted by their parity under the mirrors: a ladder only joins pairs of one parity."""

    def __init__(self, labels: IntArray) -> None:
        size = len(labels)
        larger, smaller = np.tril_indices(size)
        parities = labels[larger] ^ labels[smaller]
        order = np.argsort(parities, kind="stable")
        self.larger, self.smaller = larger[order], smaller[order]
        self.lower, self.upper = (positions[order] for positions in triangle_positions(size))
        self.table = np.argsort(order)[pair_table(size)]
        # For each parity, where its pairs with a larger index of 0, 1, ... and beyond begin.
        keys = parities[order] * (size + 1) + self.larger
        self.starts = {
            int(parity): np.searchsorted(keys, parity * (size + 1) + np.arange(size + 1)).tolist()
            for parity in np.unique(parities)
        }

    def blocks(self, panel: range) -> Iterator[tuple[int, slice, slice]]:
        """The parity, rows and columns of each block of a panel."""
        for parity, starts in self.starts.items():
            rows = slice(starts[panel.start], starts[panel.stop])
            yield parity, rows, slice(starts[0], rows.stop)

    def numbers(self, panel: range) -> int:
        return sum(2 * _length(rows) * _length(columns) for _, rows, columns in self.blocks(panel))

    def split(self, panel: range, flat: Array) -> Iterator[tuple[int, slice, slice, Array]]:
        """`blocks`, each with its part of the panel's numbers."""
        for parity, rows, columns in self.blocks(panel):
            shape = (2, _length(rows), _length(columns))
            block, flat = flat[: math.prod(shape)], flat[math.prod(shape) :]
            yield parity, rows, columns, block.reshape(shape)


def _length(part: slice) -> int:
    return part.stop - part.start


class Ladder:
    def __init__(
        self, source: LadderSource, plan: LadderPlan, ranks: Ranks, workspace: Workspace
    ) -> None:
        self._source, self._pairs = source.slabs, _PairOrder(source.labels)
        self.plan, self._ranks, self._workspace = plan, ranks, workspace
        self._store = Store(plan.room)
        self._size = self._source.size
        self._table = pair_table(self._size)
        panels = panel_ranges(self._size, ranks.size)
        self._mine = [
            panels[n] for n in ranks.balanced_share(list(map(self._pairs.numbers, panels)))
        ]

    def apply(
        self, operand: Array, bases: Bases, antisymmetric: bool, pair_symmetric: bool
    ) -> Array:
        """With `pair_symmetric`, X[i,j,c,d] = X[j,i,d,c], and only i >= j is computed."""
        result = np.zeros(operand.shape)
        squares, results = (array.reshape(-1, *operand.shape[-2:]) for array in (operand, result))
        rows = np.arange(len(squares))
        if pair_symmetric:
            rows, swapped = triangle_positions(len(operand))
        for batch in batches(len(rows), self._workspace.numbers // numbers_per_row(self._size)):
            packed = np.empty((2, _length(batch), pair_count(self._size)))
            self._pack(squares, rows[batch], bases, packed)
            packed = self._ranks.sum(self._multiply(packed, (1,) if antisymmetric else (0, 1)))
            mirrored = swapped[batch] if pair_symmetric else None
            self._unpack(packed, bases, results, rows[batch], mirrored)
            del packed
        return result

    def _pieces(self, count: int) -> list[slice]:
        return batches(count, min(count // 2 + 1, 2 * _CACHED // self._size**2))

    def _pack(self, squares: Array, rows: IntArray, bases: Bases, packed: Array) -> None:
        pairs = self._pairs
        weights = np.where(pairs.lower == pairs.upper, 0.25, 0.5)

        def pack(piece: slice) -> None:
            chosen = squares[rows[piece]]
            chosen = sandwich(bases[0].T, chosen, bases[1].T) if bases else chosen
            _symmetric_parts(chosen, pairs.lower, pairs.upper, packed[:, piece])
            packed[:, piece] *= weights

        spread(pack, self._pieces(len(rows)))

    def _unpack(
        self, packed: Array, bases: Bases, results: Array, rows: IntArray, swapped: IntArray | None
    ) -> None:
        positions = self._pairs.table + packed.shape[2] * ~np.tri(self._size, dtype=bool)

        def unpack(piece: slice) -> None:
            even, odd = packed[:, piece]
            squares = gather(np.hstack([even + odd, even - odd]), positions)
            squares = sandwich(bases[0], squares, bases[1]) if bases else squares
            if swapped is not None:
                results[swapped[piece]] = squares.transpose(0, 2, 1)
            results[rows[piece]] = squares

        spread(unpack, self._pieces(len(rows)))

    def _multiply(self, packed: Array, parts: tuple[int, ...]) -> Array:
        def multiply(item: tuple[range, list[Recipe]], result: Array) -> None:
            for _, rows, columns, block in self._pairs.split(item[0], self._panel(*item)):
                for part in parts:
                    result[part, :, rows] += matmul(packed[part, :, columns], block[part].T)
                    result[part, :, columns] += matmul(packed[part, :, rows], block[part])

        missing = [panel for panel in self._mine if panel not in self._store]
        recipes = self._source.slabs([m for panel in missing for m in panel])
        items = (
            (panel, list(islice(recipes, len(panel) * (panel in missing)))) for panel in self._mine
        )
        # Each thread needs a result and a temporary of its own; one thread splits its products.
        affordable = (self._workspace.numbers - packed.size) // (3 * packed.size // 2)
        workers = min(self._workspace.workers, affordable)
        return spread_sum(multiply, items, packed.shape, workers)

    def _panel(self, panel: range, recipes: list[Recipe]) -> Array:
        if not recipes:
            return self._store[panel]
        built = np.zeros(self._pairs.numbers(panel))
        for a, recipe in zip(panel, recipes, strict=True):
            by_pair = transposed(recipe())
            for parity, rows, columns, block in self._pairs.split(panel, built):
                start, stop = self._pairs.starts[parity][a : a + 2]
                target = block[:, start - rows.start : stop - rows.start, : stop - columns.start]
                self._fill(target, by_pair, slice(start, stop), slice(columns.start, stop))
        self._store.put(panel, built, self.plan.spills)
        return built

    def _fill(self, target: Array, by_pair: Array, rows: slice, columns: slice) -> None:
        """The rows ab of one slab a, given as (bd|ac) by the packed pair bd and by c."""
        n, others = by_pair.shape[1], self._pairs.smaller[rows]
        c, d = self._pairs.larger[columns], self._pairs.smaller[columns]
        direct, exchanged = d * n + c, c * n + d
        for part in batches(len(others), _CACHED // n**2):
            by_d_and_c = by_pair.take(self._table[others[part], :n], axis=0, mode="wrap")
            _symmetric_parts(by_d_and_c, direct, exchanged, target[:, part])
        target[:, :, len(c) - len(others) :] *= 0.5  # this block is its own mirror image


def _symmetric_parts(squares: Array, first: IntArray, second: IntArray, out: Array) -> None:
    flat = squares.reshape(len(squares), -1)
    one, other = gather(flat, first), gather(flat, second)
    np.add(one, other, out=out[0])
    np.subtract(one, other, out=out[1])
