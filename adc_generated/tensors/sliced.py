"""Tensors that exist one slice of the occupied orbitals at a time.

A sliced tensor is a sum of terms, each of which can put any window of itself in memory.
Sums, transpositions and denominators only make new terms. At the bottom is a recipe, such as a
product of fitted factors, or tiles, which lie in memory, in a scratch file or on another rank.

Under MPI all ranks read together, though each may ask for a window of its own.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import product

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.tensors.layout import Axes, Axis, Layout, Range, cuts, overlap, positions, within
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import Store
from adc_generated.tensors.tensor import Denominator, Tensor

Ranges = tuple[Range, ...]  # a window: one for each axis
Put = Callable[[Tensor, Tensor], object]  # writes values to a target, or adds them
Term = Callable[[Put, Tensor, Ranges], object]


def is_large(spaces: str) -> bool:
    """Whether tensors with these axes are sliced. Vectors are not."""
    kinds = set(spaces.lower())
    return len(spaces) > 3 and "v" in kinds and bool(kinds & set("ocw")) and not kinds & set("zq")


def whole(axes: Axes) -> Ranges:
    return tuple(((0,) * len(axis), axis) for axis in axes)


def nothing_of(axis: Axis) -> Range:
    return ((0,) * len(axis),) * 2


def window_of(tensor: Tensor, ranges: Ranges) -> Tensor:
    for axis, chosen in enumerate(ranges):
        tensor = tensor.part(axis, *chosen)
    return tensor


def _relative(ranges: Ranges, origin: Ranges) -> Ranges:
    return tuple(
        (tuple(a - b if n else 0 for a, b, n in zip(starts, zeros, lengths, strict=True)), lengths)
        for (starts, lengths), (zeros, _) in zip(ranges, origin, strict=True)
    )


class Sliced(Tensor):
    """It is never changed: `+=` and the like give a new one. `occupied` lists such axes."""

    __slots__ = ("_dtype", "_shape", "_terms", "occupied", "tiles")

    def __init__(
        self,
        shape: Layout,
        dtype: np.dtype,
        occupied: Sequence[int],
        terms: Sequence[Term],
        tiles: "Tiles | None" = None,  # if it is just these, as they stand
    ) -> None:
        self._shape, self._dtype, self._terms = shape, dtype, terms
        self.occupied, self.tiles = sorted(occupied), tiles

    @classmethod
    def made_by(
        cls, make: Callable[[Ranges], Tensor], shape: Layout, dtype: np.dtype, spaces: str
    ) -> "Sliced":
        """`make` gives the values of a window."""
        return cls(shape, dtype, occupied_axes(spaces), [lambda put, out, at: put(out, make(at))])

    @classmethod
    def of(cls, tensor: Tensor, spaces: str) -> "Sliced":
        if isinstance(tensor, Sliced):
            return tensor
        return cls.made_by(lambda at: window_of(tensor, at), tensor.like(), tensor.dtype, spaces)

    @property
    def axes(self) -> Axes:
        return self._shape.axes

    @property
    def irrep(self) -> int:
        return self._shape.irrep

    @property
    def dtype(self) -> np.dtype:
        return self._dtype

    def like(self, split: int | None = None) -> Layout:
        return self._shape._replace(split=len(self.axes) // 2 if split is None else split)

    def read(self, split: int | None = None) -> Tensor:
        """All of it, in memory."""
        return self._read(whole(self.axes), split)

    def _read(self, ranges: Ranges, split: int | None = None) -> Tensor:
        axes = tuple(lengths for _, lengths in ranges)
        tensor = Tensor.zeros(self.like(split)._replace(axes=axes), self.dtype)
        for n, term in enumerate(self._terms):
            term(Tensor.__iadd__ if n else Tensor.write, tensor, ranges)
        return tensor

    def dense(self, labels: Sequence[IntArray] = ()) -> Array:
        return self.read().dense(labels)

    def _wrapped(
        self, wrap: Callable[[Term], Term], axes: Axes, occupied: Iterable[int]
    ) -> "Sliced":
        shape, terms = self._shape._replace(axes=axes), list(map(wrap, self._terms))
        return Sliced(shape, self.dtype, list(occupied), terms)

    def transpose(self, order: Sequence[int]) -> "Sliced":
        back = np.argsort(order).tolist()
        if back == sorted(back):
            return self

        def wrap(term: Term) -> Term:
            return lambda put, out, at: term(put, out.transpose(back), tuple(at[n] for n in back))

        axes = tuple(self.axes[n] for n in order)
        return self._wrapped(wrap, axes, (back[n] for n in self.occupied))

    def part(self, axis: int, starts: Axis, lengths: Axis) -> "Sliced":
        axis %= len(self.axes)

        def moved(at: Ranges) -> Ranges:
            return (*at[:axis], within((starts, lengths), at[axis]), *at[axis + 1 :])

        axes = (*self.axes[:axis], lengths, *self.axes[axis + 1 :])
        return self._wrapped(
            lambda term: lambda put, out, at: term(put, out, moved(at)), axes, self.occupied
        )

    def __mul__(self, factor: float) -> "Sliced":
        def wrap(term: Term) -> Term:
            return lambda put, out, at: term(put, out * (1 / factor), at)

        return self._wrapped(wrap, self.axes, self.occupied)

    __rmul__ = __imul__ = __mul__

    def __add__(self, other: Tensor) -> "Sliced":
        assert isinstance(other, Sliced)
        self._check_match(other)
        return Sliced(self._shape, self.dtype, self.occupied, [*self._terms, *other._terms])

    __iadd__ = __add__

    def __itruediv__(self, denominator: Denominator) -> "Sliced":
        def term(put: Put, out: Tensor, at: Ranges) -> None:
            values, indices = self._read(at), map(positions, self.axes, at)
            values /= Denominator(list(map(np.take, denominator.terms, indices)))
            put(out, values)

        return Sliced(self._shape, self.dtype, self.occupied, [term])

    def copy(self, split: int | None = None) -> "Sliced":
        return self

    stored = copy


def occupied_axes(spaces: str) -> list[int]:
    return [axis for axis, space in enumerate(spaces) if space not in "vV"]


@dataclass(frozen=True)
class Slicing:
    """How one call slices. `room`, in 8-byte numbers, is for all tiles of this rank together."""

    thickness: int
    room: int
    remakes: bool  # whether fitted integrals and first-order doubles stay recipes
    ranks: Ranks
    stores: "weakref.WeakSet[Store]"  # those of the tiles that are alive

    def cuts(self, axis: Axis) -> list[Range]:
        """As many for each rank, where there are orbitals enough."""
        size, count = self.ranks.size, sum(axis)
        return cuts(axis, min(count, size * -(-count // (size * self.thickness))))

    def own_cuts(self, axis: Axis, like: Axis | None = None) -> list[Range]:
        """This rank's, of as many as `like` has. An empty one keeps it in step with the first."""
        every, size = cuts(axis, len(self.cuts(like or axis))), self.ranks.size
        return (every + [nothing_of(axis)] * (-len(every) % size))[self.ranks.rank :: size]

    def keep(self, tensor: Sliced) -> Sliced:
        """The same values, made once and kept as tiles."""
        if tensor.tiles:
            return tensor
        tiles, axis = Tiles(self, tensor.like(), tensor.dtype, tensor.occupied), tensor.occupied[0]
        for cut in self.own_cuts(tensor.axes[axis]):
            tiles.put({axis: cut}, tensor.part(axis, *cut).read())
        return tiles.tensor()

    def make_room(self) -> None:
        """Spill those tiles of an earlier call for which this one has no room."""
        room = self.room
        for store in list(self.stores):
            store.shrink(room)
            room -= store.held


SLICING: ContextVar[Slicing | None] = ContextVar("slicing", default=None)


@contextmanager
def in_slices(slicing: Slicing | None) -> Iterator[None]:
    """A block in which `einsum` slices its large results."""
    token = SLICING.set(slicing)
    try:
        yield
    finally:
        SLICING.reset(token)


class Tiles:
    """A tensor cut along two occupied axes, so that a slice along either is quick to gather."""

    def __init__(
        self, slicing: Slicing, shape: Layout, dtype: np.dtype, occupied: Sequence[int]
    ) -> None:
        self._shape, self._dtype, self._occupied = shape, dtype, occupied
        self._cuts = {axis: slicing.cuts(shape.axes[axis]) for axis in occupied[:2]}
        self._ranks, self._offered = slicing.ranks, 0
        self._own: dict[Ranges, Layout] = {}
        self._store = Store(slicing.room - sum(store.held for store in slicing.stores))
        slicing.stores.add(self._store)

    def put(self, where: dict[int, Range], values: Tensor, all_have_it: bool = False) -> None:
        """Keep a window, given by its range on some axes. Windows must not overlap."""
        ranges = tuple(where.get(n, every) for n, every in enumerate(whole(self._shape.axes)))
        for tile in product(*(self._cuts.get(n, [own]) for n, own in enumerate(ranges))):
            if (common := _common(tile, ranges)) is None:
                continue
            self._offered += all_have_it
            if not all_have_it or self._offered % self._ranks.size == self._ranks.rank:
                part = window_of(values, _relative(common, ranges))
                layout = self._own[common] = part.like()
                Tensor.from_flat(layout, flat := np.empty(layout.size, self._dtype)).write(part)
                self._store.put(common, flat)

    def tensor(self) -> Sliced:
        return Sliced(self._shape, self._dtype, self._occupied, [self._term], self)

    def own(self) -> Iterator[tuple[Ranges, Tensor]]:
        """This rank's tiles, and where they belong."""
        return self._parts(whole(self._shape.axes))

    def _parts(self, wanted: Ranges) -> Iterator[tuple[Ranges, Tensor]]:
        """This rank's parts of a window, and where in it they belong."""
        for ranges, layout in self._own.items():
            if layout.size and (common := _common(ranges, wanted)):
                tile = Tensor.from_flat(layout, self._store[ranges])
                yield _relative(common, wanted), window_of(tile, _relative(common, ranges))

    def _term(self, put: Put, target: Tensor, wanted: Ranges) -> None:
        for where, part in self._parts(wanted):
            put(window_of(target, where), part)
        if self._ranks.size > 1:
            requests = self._ranks.gather(wanted)
            others = {at for n, at in enumerate(requests) if n != self._ranks.rank}
            parts = {at: [(to, part.stored()) for to, part in self._parts(at)] for at in others}
            for received in self._ranks.swap([parts.get(at) for at in requests]):
                for where, part in received or ():
                    put(window_of(target, where), part)


def _common(first: Ranges, second: Ranges) -> Ranges | None:
    common = []
    for one, other in zip(first, second, strict=True):
        common.append(overlap(one, other))
        if not any(common[-1][1]):
            return None
    return tuple(common)
