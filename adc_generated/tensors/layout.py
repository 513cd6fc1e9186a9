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


def _block_irreps(axes: Axes, order: int) -> tuple[IntArray, IntArray, IntArray]:
    """For every combination of irreps: these, their product, and the block's shape."""
    irreps = np.indices((order,) * len(axes)).reshape(len(axes), order ** len(axes)).T
    shapes = np.array(axes, np.intp).reshape(-1, order)[np.arange(len(axes)), irreps]
    return irreps, np.bitwise_xor.reduce(irreps, axis=1), shapes


@lru_cache(512)
def _block_starts(axes: Axes, order: int) -> IntArray:
    """Where each block of a group of axes begins, within its irrep of the fused axis."""
    _, products, shapes = _block_irreps(axes, order)
    sizes = shapes.prod(axis=1)[:, None] * (products[:, None] == np.arange(order))
    return (sizes.cumsum(axis=0) - sizes)[np.arange(len(products)), products]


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
    within += _block_starts(axes, order)[block]
    products: Any = _block_irreps(axes, order)[1].astype(np.int8)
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

    def blocks(self, window: Window, itemsize: int) -> tuple[list[Block], IntArray]:
        """Those that are not empty, and their irreps, in an order set by the axes shown."""
        is_small = self.group_order ** (len(self.axes) - 1) <= _MOST_CACHED_BLOCKS
        if is_small:
            return _cached_blocks(self, window, itemsize)
        return _Corner(self, window.order, window.axes, itemsize).moved(window.starts)


class _Corner:
    """The blocks of a window that starts where its tensor does. A loop only moves it."""

    def __init__(self, layout: Layout, shown: tuple[int, ...], sizes: Axes, itemsize: int) -> None:
        axes, split, irrep, order = layout
        listed = [*shown, *(n for n in range(len(axes)) if n not in shown)]
        irreps = _allowed(len(axes), order, irrep)[:, np.argsort(listed)]
        self._entries = irreps + order * np.arange(len(axes))
        is_filled = self._lookup(sizes).all(axis=1)
        irreps, self._entries = irreps[is_filled], self._entries[is_filled]
        matrices = np.bitwise_xor.reduce(irreps[:, :split], axis=1)
        lengths, self._strides = self._lookup(axes), np.empty_like(irreps)
        self._starts = np.zeros(len(irreps), np.intp)
        row = itemsize * np.array(layout.shapes())[matrices, 1]
        for group, step in ((range(split), row), (range(split, len(axes)), itemsize)):
            block = irreps[:, group.start : group.stop] @ order ** np.arange(len(group))[::-1]
            self._starts += step * _block_starts(axes[group.start : group.stop], order)[block]
            for axis in reversed(group):
                self._strides[:, axis], step = step, step * lengths[:, axis]
        self._matrices, self._irreps = matrices.tolist(), irreps[:, shown]
        self._shapes = self._lookup(sizes)[:, shown].tolist()
        self._steps = self._strides[:, shown].tolist()

    def _lookup(self, table: Axes) -> IntArray:
        return np.array(table, np.intp).take(self._entries)

    def moved(self, by: Axes | None) -> tuple[list[Block], IntArray]:
        starts = self._starts + (self._lookup(by) * self._strides).sum(1) if by else self._starts
        columns = self._matrices, self._shapes, starts.tolist(), self._steps
        return list(zip(*columns, strict=True)), self._irreps


_cached_corner = lru_cache(48)(_Corner)


@lru_cache(96)
def _cached_blocks(layout: Layout, window: Window, itemsize: int) -> tuple[list[Block], IntArray]:
    return _cached_corner(layout, window.order, window.axes, itemsize).moved(window.starts)


@lru_cache(64)
def _allowed(rank: int, order: int, irrep: int) -> IntArray:
    irreps, products, _ = _block_irreps(((1,) * order,) * rank, order)
    return irreps[products == irrep]
