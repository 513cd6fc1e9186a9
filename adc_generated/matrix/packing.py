"""An orthonormal basis for one block of configurations, from its overlap matrix S alone.

Kernels work on unpacked tensors, in which a configuration has several entries. S only mixes the
entries that differ by a permutation, so it is orthonormalised on one small example of each pattern
of equal indices, which serves every instance of it. That removes the redundancy of antisymmetric
blocks, and for RHF gives every doublet once and no quartet.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations, permutations, product
from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.base.threads import spread
from adc_generated.integrals.pairs import batches
from adc_generated.tensors.kernel import Block
from adc_generated.tensors.layout import fused_places
from adc_generated.tensors.tensor import outer_sum

_NEGLIGIBLE = 1e-10
_CACHED = 1 << 16  # numbers in the rows that are handled at once

Entry = tuple[int, ...]


def _patterns(length: int) -> Iterator[Entry]:
    """The ways for sorted indices to coincide: (0, 0, 1) has the first two equal."""
    for steps in product((1, 0), repeat=length - 1):
        yield tuple(np.cumsum((0, *steps)).tolist())


def _orthonormal(block: Block, entries: Sequence[Entry]) -> tuple[Array, Array]:
    """Gram-Schmidt under S: the basis vectors as rows, and S times each."""
    overlap = np.zeros((len(entries), len(entries)))
    for (row, entry), (weight, axes) in product(enumerate(entries), block.metric):
        overlap[row, entries.index(tuple(entry[axes.index(n)] for n in range(len(axes))))] += weight
    # Starting inside the range of S gives each vector the symmetry that the kernels assume.
    basis = np.zeros((0, len(entries)))
    for start in np.linalg.pinv(overlap, _NEGLIGIBLE, hermitian=True) @ overlap:
        vector = start - (basis @ overlap @ start) @ basis
        if (norm := vector @ overlap @ vector) > _NEGLIGIBLE:
            basis = np.vstack([basis, vector / math.sqrt(norm)])
    return basis, basis @ overlap


def _orbits(block: Block, shape: Entry) -> Iterator[tuple[Array, Array, IntArray]]:
    """For each pattern: its basis, its dual basis, and a column of entries for each instance."""
    groups = [
        [axis for axis, space in enumerate(block.spaces) if space == name]
        for name in dict.fromkeys(block.spaces)
    ]
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    places = np.argsort(list(chain(*groups)))
    for patterns in product(*(_patterns(len(axes)) for axes in groups)):
        orders = list(product(*(sorted(set(permutations(pattern))) for pattern in patterns)))
        entries = [tuple(np.concatenate(order)[places].tolist()) for order in orders]
        basis, dual = _orthonormal(block, entries)
        values = []
        for axes, pattern in zip(groups, patterns, strict=True):
            distinct = chain.from_iterable(combinations(range(shape[axes[0]]), pattern[-1] + 1))
            values.append(np.fromiter(distinct, np.intp).reshape(-1, pattern[-1] + 1))
        if len(basis):
            offsets = [
                outer_sum(
                    [
                        chosen[:, list(labels)] @ [strides[axis] for axis in axes]
                        for chosen, labels, axes in zip(values, order, groups, strict=True)
                    ]
                ).ravel()
                for order in orders
            ]
            yield basis, dual, np.stack(offsets).astype(np.intp, copy=False)


class _Pattern(NamedTuple):
    basis: Array
    dual: Array
    places: IntArray  # on the block's fused axes: a column for each instance


class Packing:
    """The configurations of one irrep. Unpacked, they are rows over the block's fused axes."""

    def __init__(
        self,
        shape: Entry,
        width: int,
        patterns: list[_Pattern],
        entries: IntArray,
        members: IntArray,
    ) -> None:
        self.shape, self.size, self._patterns = shape, len(entries), patterns
        self.entries = entries  # for each configuration, one flat entry of the dense block
        self.members = members  # its place among those of all irreps
        # Where each unpacked entry stands among those of all patterns; after them comes a zero.
        self._used = sum(pattern.places.size for pattern in patterns)
        self._sources, start = np.full(width, self._used), 0
        for _, _, places in patterns:
            self._sources[places.ravel()] = np.arange(start, start := start + places.size)

    def unpack(self, rows: Array, dual: bool = False) -> Array:
        """The tensors x of packed vectors, or with `dual`, S x."""
        result = np.empty((len(rows), len(self._sources)))

        def unpack(part: slice) -> None:
            values, start, first = np.empty((len(rows[part]), self._used + 1)), 0, 0
            for pattern in self._patterns:
                matrix, (length, count) = pattern[dual], pattern.places.shape
                given = rows[part, first : (first := first + len(matrix) * count)]
                made = values[:, start : (start := start + length * count)]
                np.matmul(
                    matrix.T,
                    given.reshape(len(given), -1, count),
                    out=made.reshape(-1, length, count),
                )
            values[:, -1] = 0
            values.take(self._sources, 1, result[part], "wrap")

        self._for_rows(unpack, len(rows))
        return result

    def pack(self, rows: Array, dual: bool = False) -> Array:
        """The packed vectors of tensors x, or with `dual`, of tensors S x."""
        return self._gathered(rows, [p.basis if dual else p.dual for p in self._patterns])

    def average(self, diagonal: Array) -> Array:
        """The packed diagonal of an operator that is diagonal on the unpacked tensor."""
        return self._gathered(diagonal, [basis * dual for basis, dual, _ in self._patterns])[0]

    def _gathered(self, rows: Array, matrices: list[Array]) -> Array:
        result = np.empty((len(rows), self.size))

        def pack(part: slice) -> None:
            start = 0
            for matrix, (_, _, places) in zip(matrices, self._patterns, strict=True):
                made = result[part, start : (start := start + len(matrix) * places.shape[1])]
                given = rows[part].take(places, 1, mode="wrap")
                np.matmul(matrix, given, out=made.reshape(len(made), len(matrix), -1))

        self._for_rows(pack, len(rows))
        return result

    def _for_rows(self, task: Callable[[slice], None], count: int) -> None:
        parts = batches(count, _CACHED // max(1, len(self._sources)))
        spread(task, parts, most=len(parts))


def packings(
    block: Block,
    irreps: list[IntArray],
    order: int,
    keep: Callable[[tuple[IntArray, ...]], BoolArray] | None,
) -> list[Packing]:
    """One for each irrep. `keep` chooses configurations, given the orbital on each axis."""
    shape, (products, places) = tuple(map(len, irreps)), fused_places(irreps, order)
    integer, count = np.int32 if len(places) < 2**31 else np.int64, 0
    parts: list[tuple[list, list, list]] = [([], [[]], [[]]) for _ in range(order)]
    for basis, dual, orbits in _orbits(block, shape) if len(places) else ():
        kept = orbits[:, keep(np.unravel_index(orbits[0], shape))] if keep else orbits
        kinds, leading = products[kept[0]], (np.abs(basis) > _NEGLIGIBLE).argmax(axis=1)
        for h in np.unique(kinds):
            (patterns, entries, members), chosen = parts[h], np.flatnonzero(kinds == h)
            patterns.append(_Pattern(basis, dual, places[kept.take(chosen, 1)]))
            entries += [kept[n, chosen] for n in leading]
            members += [count + n * len(kinds) + chosen for n in range(len(basis))]
        count += len(basis) * len(kinds)
    join = partial(np.concatenate, dtype=integer, casting="unsafe")
    return [
        Packing(shape, width, patterns, join(entries), join(members))
        for width in np.bincount(products, minlength=order)
        for patterns, entries, members in [parts.pop(0)]
    ]


def packed_size(block: Block, entries: int, restricted: bool) -> int:
    """About how many configurations so many entries of the unpacked block make."""
    sets = math.prod(math.factorial(block.spaces.count(space)) for space in set(block.spaces))
    return entries // (math.factorial(len(block.spaces) // 2) if restricted else sets)


def packing_numbers(block: Block, entries: int, restricted: bool) -> int:
    """Two indices for each entry, and two short ones for each configuration."""
    return 2 * entries + packed_size(block, entries, restricted)
