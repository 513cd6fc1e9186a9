"""Where the symmetry blocks of a tensor lie.

An axis lists its orbitals irrep by irrep, and the product of irreps is the exclusive or of their
numbers. A tensor's axes are split in two groups, and it is stored as one matrix for each irrep of
the first group. Without symmetry there is one irrep, and so one matrix: a plain array.
"""

from functools import lru_cache
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.arrays import IntArray

Axis = tuple[int, ...]  # the length in each irrep
Axes = tuple[Axis, ...]
Range = tuple[Axis, Axis]  # a part of an axis: its start and its length in each irrep

_MOST_CACHED_BLOCKS = 1024


def counts(irreps: IntArray, order: int) -> Axis:
    return tuple(np.bincount(irreps, minlength=order).tolist())


def irreps_of(axis: Axis) -> IntArray:
    return np.repeat(np.arange(len(axis)), axis)


def places(irreps: IntArray) -> IntArray:
    """For each item, how many before it have its irrep."""
    order = np.argsort(irreps, kind="stable")
    return np.argsort(order) - np.searchsorted(irreps[order], irreps)


def cuts(axis: Axis, parts: int) -> list[Range]:
    """An axis in so many runs of nearly equal length."""
    firsts, total = np.cumsum((0, *axis[:-1])), sum(axis)
    ends = [np.clip(total * n // max(1, parts) - firsts, 0, axis) for n in range(parts + 1)]
    return [(tuple(a.tolist()), tuple((b - a).tolist())) for a, b in pairwise(ends)]


def within(outer: Range, inner: Range) -> Range:
    """A range of a range, on the whole axis."""
    return tuple(map(add, outer[0], inner[0])), inner[1]


@lru_cache(1 << 14)
def overlap(first: Range, second: Range) -> Range:
    starts = tuple(map(max, first[0], second[0]))
    stops = map(min, *(map(add, *each) for each in (first, second)))
    return starts, tuple(max(0, stop - start) for start, stop in zip(starts, stops, strict=True))


def positions(axis: Axis, chosen: Range) -> IntArray:
    """Where a range lies on its axis."""
    firsts = np.cumsum((0, *axis[:-1])) + chosen[0]
    return np.concatenate(list(map(np.arange, firsts, firsts + chosen[1])))


@lru_cache(4096)
def fused(axes: Axes, order: int) -> Axis:
    """These axes as one."""
    if not axes:
        return (1,) + (0,) * (order - 1)
    rest = fused(axes[1:], order)
    return tuple(sum(n * rest[g ^ h] for g, n in enumerate(axes[0])) for h in range(order))


@lru_cache(16)
def _combinations(rank: int, order: int) -> tuple[IntArray, IntArray]:
    """Every combination of the irreps of so many axes, and its product."""
    irreps = np.indices((order,) * rank).reshape(rank, order**rank).T
    return irreps, np.bitwise_xor.reduce(irreps, axis=1)


@lru_cache(128)
def _group_geometry(axes: Axes, order: int) -> tuple[IntArray, IntArray]:
    """Where each block of some axes begins within its irrep of the fused axis, and its strides."""
    irreps, products = _combinations(len(axes), order)
    steps = np.ones((len(irreps), len(axes) + 1), np.intp)
    for n in reversed(range(len(axes))):
        steps[:, n] = steps[:, n + 1] * np.array(axes[n]).take(irreps[:, n])
    sizes = steps[:, :1] * (products[:, None] == np.arange(order))
    return sizes.cumsum(axis=0)[np.arange(len(products)), products] - steps[:, 0], steps[:, 1:]


def fused_places(labels: list[IntArray], order: int) -> tuple[IntArray, IntArray]:
    """The irrep and the place on the fused axis of each entry of a dense array, flattened.

    `labels` gives the irrep of each index of each of that array's axes.
    """
    axes = tuple(counts(irreps, order) for irreps in labels)
    block, within = np.zeros((), np.int32), np.zeros((), np.intp)
    for irreps, axis in zip(labels, axes, strict=True):
        block = np.add.outer(order * block, irreps.astype(np.int32))
        within = np.multiply.outer(within, np.take(axis, irreps))
        within += places(irreps)
    within += _group_geometry(axes, order)[0][block]
    products: Any = _combinations(len(axes), order)[1].astype(np.int8)
    return products[block.ravel()], within.ravel()


@lru_cache(32)
def dense_entries(axes: Axes) -> list[IntArray]:
    """For each irrep of the fused axis, its flat entries in the dense array."""
    irreps, place = fused_places(list(map(irreps_of, axes)), len(axes[0]))
    members = (np.flatnonzero(irreps == h) for h in range(len(axes[0])))
    return [entries[np.argsort(place[entries], kind="stable")] for entries in members]


# A strided part of one matrix: that matrix's irrep, its shape, and its start and strides in bytes.
Block = tuple[int, list[int], int, list[int]]


class Window(NamedTuple):
    """The part of a layout that a view shows. All but `order` are in the layout's own order."""

    order: tuple[int, ...]  # the axes shown; any other has a single index
    axes: Axes
    starts: Axes | None = None


class Layout(NamedTuple):
    axes: Axes
    split: int  # the number of axes that make up the rows
    irrep: int  # that of every element
    group_order: int

    def shapes(self) -> list[tuple[int, int]]:
        rows = fused(self.axes[: self.split], self.group_order)
        columns = fused(self.axes[self.split :], self.group_order)
        return [(count, columns[h ^ self.irrep]) for h, count in enumerate(rows)]

    @property
    def size(self) -> int:
        return fused(self.axes, self.group_order)[self.irrep]

    @property
    def has_few_blocks(self) -> bool:
        return bool(self.group_order ** (len(self.axes) - 1) <= _MOST_CACHED_BLOCKS)

    def blocks(self, window: Window, itemsize: int) -> "Blocks":
        if self.has_few_blocks:
            return _cached_blocks(self, window, itemsize)
        return Blocks(_Corner(self, window.order, window.axes, itemsize), window.starts)


class Blocks:
    """Those of a window that are not empty, and their irreps, in an order set by the axes shown."""

    def __init__(self, corner: "_Corner", moved_by: Axes | None) -> None:
        starts = corner.starts
        if moved_by:
            starts = starts + (np.take(moved_by, corner.entries) * corner.strides).sum(axis=1)
        columns = corner.matrices, corner.shapes, starts.tolist(), corner.steps
        self.every: list[Block] = list(zip(*columns, strict=True))
        self.irreps, self._members = corner.irreps, corner.members

    def within(self, split: int, irrep: int) -> list[Block]:
        """Those whose first so many axes have that irrep."""
        return list(map(self.every.__getitem__, self._members(split)[irrep]))


class _Corner:
    """The blocks of a window that starts where its tensor does. A loop only moves it."""

    def __init__(self, layout: Layout, shown: tuple[int, ...], sizes: Axes, itemsize: int) -> None:
        axes, split, irrep, order = layout
        allowed = _cached_allowed if layout.has_few_blocks else _allowed
        entries, keys = allowed(len(axes), split, order, irrep, shown)
        shapes = np.array(sizes, np.intp).take(entries)
        if not shapes.all():
            filled = np.flatnonzero(shapes.all(axis=1))
            entries, keys, shapes = (array.take(filled, 0) for array in (entries, keys, shapes))
        row_block, column_block, matrices = keys[:, 0], keys[:, 1], keys[:, 2]
        row = itemsize * np.array(fused(axes[split:], order)).take(matrices ^ irrep)
        row_starts, row_strides = _group_geometry(axes[:split], order)
        column_starts, column_strides = _group_geometry(axes[split:], order)
        self.starts = row * row_starts.take(row_block) + itemsize * column_starts.take(column_block)
        self.strides = np.empty_like(entries)
        np.multiply(row_strides.take(row_block, 0), row[:, None], out=self.strides[:, :split])
        np.multiply(column_strides.take(column_block, 0), itemsize, out=self.strides[:, split:])
        self.entries, self.irreps, self.matrices = entries, keys[:, 3:], matrices.tolist()
        self.shapes, self.steps = (a.take(shown, 1).tolist() for a in (shapes, self.strides))
        self._order, self._members = order, dict[int, list[list[int]]]()

    def members(self, split: int) -> list[list[int]]:
        """The numbers of the blocks, by the irrep of the first so many axes shown."""
        if split not in self._members:
            members: list[list[int]] = [[] for _ in range(self._order)]
            for n, h in enumerate(np.bitwise_xor.reduce(self.irreps[:, :split], axis=1).tolist()):
                members[h].append(n)
            self._members[split] = members
        return self._members[split]


_cached_corner = lru_cache(48)(_Corner)


@lru_cache(96)
def _cached_blocks(layout: Layout, window: Window, itemsize: int) -> Blocks:
    return Blocks(_cached_corner(layout, window.order, window.axes, itemsize), window.starts)


def _allowed(
    rank: int, split: int, order: int, irrep: int, shown: tuple[int, ...]
) -> tuple[IntArray, IntArray]:
    """For each block that symmetry allows, its entries in a table of axes by irreps; and its
    numbers among the blocks of rows and of columns, its matrix, and the irreps of the axes shown.
    """
    irreps, products = _combinations(max(0, rank - 1), order)
    irreps = np.column_stack([irreps, products ^ irrep]) if rank else irreps[products == irrep]
    listed = [*shown, *(n for n in range(rank) if n not in shown)]
    irreps = irreps[:, sorted(range(rank), key=listed.__getitem__)]
    blocks = np.divmod(irreps @ order ** np.arange(rank)[::-1], order ** (rank - split))
    matrices = np.bitwise_xor.reduce(irreps[:, :split], axis=1)
    keys = np.column_stack([*blocks, matrices, irreps.take(shown, 1)])
    return irreps + order * np.arange(rank), keys


_cached_allowed = lru_cache(64)(_allowed)
