"""The tensor that kernels compute with. It holds only the blocks that point-group symmetry allows.

Transposing, scaling and slicing give views, which cost nothing until they are read.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.threads import shares, spread
from adc_generated.tensors.layout import (
    Axes,
    Axis,
    Layout,
    Window,
    counts,
    dense_entries,
    fused,
)

_CACHED_NUMBERS = 1 << 16  # a temporary of this size stays in the processor's cache
_WORTH_SPREADING = 1 << 20
_SMALLEST_SPREAD_BLOCK = 1 << 14  # on average; with smaller ones, threads only wait for each other


@dataclass(frozen=True)
class Denominator:
    """The outer sum of one vector for each axis."""

    terms: Sequence[Array]


class Tensor:
    __slots__ = ("layout", "matrices", "scale", "window")
    __array_ufunc__ = None  # so that a NumPy number times a tensor is a tensor

    def __init__(
        self, layout: Layout, matrices: list[Array], window: Window | None = None, scale: float = 1
    ) -> None:
        self.layout, self.matrices, self.scale = layout, matrices, scale
        self.window = window or Window(tuple(range(len(layout.axes))), layout.axes)

    @classmethod
    def from_flat(cls, layout: Layout, flat: Array) -> "Tensor":
        matrices, start = [], 0
        for shape in layout.shapes():
            matrices.append(flat[start : (start := start + shape[0] * shape[1])].reshape(shape))
        return cls(layout, matrices)

    @classmethod
    def zeros(cls, layout: Layout, dtype: DTypeLike = float) -> "Tensor":
        return cls(layout, [np.zeros(shape, dtype) for shape in layout.shapes()])

    @classmethod
    def from_dense(
        cls, array: Array, labels: Sequence[IntArray] = (), order: int = 1, irrep: int = 0
    ) -> "Tensor":
        """One irrep's part of an array, given the irrep of each index of each axis."""
        axes = tuple(counts(irreps, order) for irreps in labels) or tuple(zip(array.shape))
        tensor = cls.zeros(Layout(axes, len(axes) // 2, irrep, order))
        tensor.fill(array, labels)
        return tensor

    def fill(self, array: Array, labels: Sequence[IntArray] = ()) -> None:
        """Take the values of a dense array. Without `labels` its axes are sorted by irrep."""
        for block, place in self._in_dense(labels):
            block[...] = array[place]

    def dense(self, labels: Sequence[IntArray] = ()) -> Array:
        array = np.zeros([sum(axis) for axis in self.axes])
        for block, place in self._in_dense(labels):
            array[place] = self.scale * block
        return array

    def _in_dense(self, labels: Sequence[IntArray]) -> Iterator[tuple[Array, Any]]:
        order = self.layout.group_order
        keys = self.layout.blocks(self.window, self.matrices[0].itemsize).irreps.tolist()
        places: Iterator[Any]
        if labels and order > 1:
            members = [[np.flatnonzero(irreps == h) for h in range(order)] for irreps in labels]
            places = (np.ix_(*map(list.__getitem__, members, key)) for key in keys)
        else:
            ends = [list(starmap(slice, pairwise(accumulate((0, *axis))))) for axis in self.axes]
            places = (tuple(map(list.__getitem__, ends, key)) for key in keys)
        return zip(self.blocks(), places, strict=True)

    @property
    def axes(self) -> Axes:
        return tuple(self.window.axes[n] for n in self.window.order)

    @property
    def irrep(self) -> int:
        """That of the axes shown."""
        order, axes, _ = self.window
        hidden = (axis.index(1) for n, axis in enumerate(axes) if n not in order)
        return reduce(int.__xor__, hidden, self.layout.irrep)

    @property
    def dtype(self) -> np.dtype:
        return self.matrices[0].dtype

    @property
    def size(self) -> int:
        return self.like().size

    def like(self, split: int | None = None) -> Layout:
        """The layout in which this view would be stored as it is shown."""
        split = len(self.window.order) // 2 if split is None else split
        return Layout(self.axes, split, self.irrep, self.layout.group_order)

    def transpose(self, order: Sequence[int]) -> "Tensor":
        shown, axes, starts = self.window
        return self._view(Window(tuple(shown[n] for n in order), axes, starts))

    def part(self, axis: int, starts: Axis, lengths: Axis) -> "Tensor":
        """A range of each irrep along one axis."""
        order, axes, old = self.window
        if lengths == axes[order[axis]] and not any(starts):
            return self
        old, n = old or ((0,) * len(starts),) * len(axes), order[axis]
        moved = tuple(a + b for a, b in zip(old[n], starts, strict=True))
        axes, old = (*axes[:n], lengths, *axes[n + 1 :]), (*old[:n], moved, *old[n + 1 :])
        return self._view(Window(order, axes, old))

    def __getitem__(self, index: tuple[int, int]) -> "Tensor":
        """The first axis at one irrep and one place within it."""
        unit = tuple(int(h == index[0]) for h in range(self.layout.group_order))
        order, axes, starts = self.part(0, tuple(index[1] * n for n in unit), unit).window
        return self._view(Window(order[1:], axes, starts))

    def __setitem__(self, index: tuple[int, int], other: "Tensor") -> None:
        self[index].write(other)

    def _view(self, window: Window) -> "Tensor":
        return Tensor(self.layout, self.matrices, window, self.scale)

    def blocks(self, only: tuple[int, int] | None = None) -> list[Array]:
        """Unscaled views; with `only`, of those whose first so many axes have that irrep."""
        matrices, kind = self.matrices, self.dtype
        assert all(matrix.flags.c_contiguous for matrix in matrices)  # as the strides assume
        known = self.layout.blocks(self.window, kind.itemsize)
        blocks = known.within(*only) if only else known.every
        return [np.ndarray(shape, kind, matrices[h], at, steps) for h, shape, at, steps in blocks]

    def matrix(self, split: int, irrep: int) -> Array:
        """Unscaled, with the first axes, in one irrep, as its rows. A copy only if it must be."""
        layout, (order, _, starts) = self.layout, self.window
        natural = tuple(range(len(layout.axes)))
        if starts is None and order == natural and split == layout.split:
            return self.matrices[irrep]
        is_turned = order[split:] + order[:split] == natural and split + layout.split == len(order)
        if starts is None and is_turned:
            return self.matrices[irrep ^ layout.irrep].T
        wanted = self.like(split)
        shape = wanted.shapes()[irrep]
        if layout.group_order == 1 and all(shape) and _is_matrix(block := self.blocks()[0], split):
            return block.reshape(shape)
        matrix = np.empty(shape, self.dtype)
        only = split, irrep
        targets = Tensor(wanted, [matrix] * layout.group_order).blocks(only)
        _for_blocks(np.copyto, targets, self.blocks(only))
        return matrix

    def stored(self, split: int | None = None) -> "Tensor":
        """The same values, laid out as they are shown; shared with this one if they are already."""
        layout, (order, _, starts) = self.like(split), self.window
        if starts is None and order == tuple(range(len(self.layout.axes))):
            if layout == self.layout:
                return self
            if layout.group_order == 1:
                matrix = self.matrices[0].reshape(layout.shapes()[0])
                return Tensor(layout, [matrix], scale=self.scale)
        return self.copy(split)

    def plain(self) -> "Tensor":
        """`stored`, with no scale, so that its matrices are its values."""
        return self.stored() if self.scale == 1 else self.copy()

    def copy(self, split: int | None = None) -> "Tensor":
        layout = self.like(split)
        result = Tensor(layout, [np.empty(shape, self.dtype) for shape in layout.shapes()])
        result.write(self)
        return result

    def write(self, other: "Tensor") -> None:
        scale = other.scale / self.scale
        write = np.copyto if scale == 1 else lambda out, part: np.multiply(part, scale, out=out)
        _for_blocks(write, *self._beside(other))

    def _check_match(self, other: "Tensor") -> None:
        if (self.axes, self.irrep) != (other.axes, other.irrep):
            raise ValueError(f"tensors of shapes {self.axes} and {other.axes} do not match")

    def _beside(self, other: "Tensor") -> tuple[list[Array], list[Array]]:
        """Parts of two tensors that match."""
        self._check_match(other)
        if self.window == other.window and self.layout == other.layout and not self.window.starts:
            return self.matrices, other.matrices
        return self.blocks(), other.blocks()

    def __iadd__(self, other: "Tensor") -> "Tensor":
        add = partial(_add_scaled, scale=other.scale / self.scale)
        _for_blocks(partial(_in_pieces, add), *self._beside(other))
        return self

    def __isub__(self, other: "Tensor") -> "Tensor":
        return self.__iadd__(-other)

    def __add__(self, other: "Tensor") -> "Tensor":
        layout = self.like()
        result = Tensor(layout, [np.empty(shape, self.dtype) for shape in layout.shapes()])
        self._check_match(other)

        def add(out: Array, first: Array, second: Array) -> None:
            np.multiply(first, self.scale, out=out)
            _add_scaled(out, second, other.scale)

        _for_blocks(partial(_in_pieces, add), result.blocks(), self.blocks(), other.blocks())
        return result

    def __sub__(self, other: "Tensor") -> "Tensor":
        return self + -other

    def __mul__(self, factor: float) -> "Tensor":
        return Tensor(self.layout, self.matrices, self.window, self.scale * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "Tensor":
        return self * -1

    def __imul__(self, factor: float) -> "Tensor":
        _for_blocks(lambda out, _: np.multiply(out, factor, out=out), *self._beside(self))
        return self

    def __itruediv__(self, denominator: Denominator) -> "Tensor":
        axes, split, irrep, _ = self.layout
        terms = [denominator.terms[self.window.order.index(n)] for n in range(len(axes))]
        unit = fused((), self.layout.group_order)  # either group of axes can be empty

        def sums(group: slice) -> list[Array]:
            dense = outer_sum([np.zeros(1), *terms[group]]).astype(self.dtype)
            return [dense.take(entries) for entries in dense_entries((unit, *axes[group]))]

        rows, columns = sums(slice(split)), sums(slice(split, None))
        for h, matrix in enumerate(self.matrices):
            step = max(1, _CACHED_NUMBERS // max(1, matrix.shape[1]))
            for start in range(0, len(matrix), step):
                part = slice(start, start + step)
                matrix[part] /= rows[h][part, None] + columns[h ^ irrep]
        return self

    def __float__(self) -> float:
        return self.scale * float(self.matrix(0, 0).sum())


def outer_sum(terms: Sequence[Array]) -> Array:
    return reduce(np.add.outer, terms)


def _is_matrix(block: Array, split: int) -> bool:
    """Whether the axes before `split`, and those after it, merge without a copy."""
    axes = list(zip(block.shape, block.strides, strict=True))
    groups = ([axis for axis in group if axis[0] > 1] for group in (axes[:split], axes[split:]))
    return all(outer == n * inner for group in groups for (_, outer), (n, inner) in pairwise(group))


def _for_blocks(
    operation: Callable[..., object], targets: list[Array], *sources: list[Array]
) -> None:
    matched = list(zip(targets, *sources, strict=True))
    numbers = sum(target.size for target in targets)
    if numbers < max(_WORTH_SPREADING, _SMALLEST_SPREAD_BLOCK * len(matched)):
        for arrays in matched:
            operation(*arrays)
        return
    if len(matched) == 1:
        [target] = targets
        # A short first axis, such as that of a batch, would share the work out unevenly.
        axis = int(target.ndim > 1 and len(target) < 16 and len(target) < target.shape[1])
        parts = [(slice(None),) * axis + (part,) for part in shares(target.shape[axis])]
        matched = [tuple(array[part] for array in matched[0]) for part in parts]
    spread(lambda arrays: operation(*arrays), matched)


def _in_pieces(operation: Callable[..., object], target: Array, *sources: Array) -> None:
    """So that the target, and any temporary, stay in the cache from one step to the next."""
    if target.size <= _CACHED_NUMBERS:
        operation(target, *sources)
    elif len(target) == 1:
        _in_pieces(operation, target[0], *(source[0] for source in sources))
    else:
        step = max(1, _CACHED_NUMBERS * len(target) // target.size)
        for start in range(0, len(target), step):
            _in_pieces(operation, *(array[start : start + step] for array in (target, *sources)))


def _add_scaled(target: Array, source: Array, scale: float) -> None:
    if scale == 1:
        target += source
    elif scale == -1:
        target -= source
    else:
        target += scale * source
