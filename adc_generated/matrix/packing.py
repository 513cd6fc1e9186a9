"""An orthonormal basis for one block of configurations, from its overlap matrix S alone.

Kernels work on unpacked tensors, in which a configuration has several entries. S only mixes the
entries that differ by a permutation, so it is orthonormalised on one small example of each pattern
of equal indices, and the result is tiled. That removes the redundancy of antisymmetric blocks, and
for RHF gives every doublet once and no quartet.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, permutations, product

import numpy as np
from scipy import sparse

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.tensors.kernel import Block
from adc_generated.tensors.layout import fused_places
from adc_generated.tensors.tensor import outer_sum
from adc_generated.tensors.threads import spread

_NEGLIGIBLE = 1e-10
_LONG_ROW = 4000  # longer vectors are multiplied one by one, which spares two transposed copies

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
    """For each pattern: its basis, its dual basis, and the flat entries of each instance."""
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
            yield basis, dual, np.stack(offsets, axis=1).astype(np.intp, copy=False)


def _tiled(vector: Array, entries: IntArray, columns: int) -> sparse.csr_array:
    used = np.flatnonzero(np.abs(vector) > _NEGLIGIBLE)
    integer = _index_type(max(columns, entries.size))
    starts = len(used) * np.arange(len(entries) + 1, dtype=integer)
    values, positions = np.tile(vector[used], len(entries)), entries[:, used].astype(integer)
    return sparse.csr_array((values, positions.ravel(), starts), shape=(len(entries), columns))


def _times(matrix: sparse.sparray, rows: Array) -> Array:
    if len(rows) and rows.shape[1] < _LONG_ROW:
        return np.ascontiguousarray((matrix @ rows.T).T)
    result = np.empty((len(rows), matrix.shape[0]))
    spread(lambda row: np.copyto(result[row], matrix @ rows[row]), range(len(rows)))
    return result


class Packing:
    """The configurations of one irrep. Unpacked, they are rows over the block's fused axes."""

    def __init__(
        self,
        shape: Entry,
        bases: list[sparse.csr_array],
        duals: list[sparse.csr_array],
        entries: list[IntArray],
        members: list[IntArray],
    ) -> None:
        self.shape = shape
        self._basis, self._dual = (sparse.vstack(parts, format="csr") for parts in (bases, duals))
        self._basis_columns, self._dual_columns = self._basis.T, self._dual.T
        self.size: int = self._basis.shape[0]
        self.entries = np.concatenate(entries)  # for each, one flat entry of the dense block
        self.members = np.concatenate(members)  # its place among those of all irreps

    def unpack(self, rows: Array, dual: bool = False) -> Array:
        """The tensors x of packed vectors, or with `dual`, S x."""
        return _times(self._dual_columns if dual else self._basis_columns, rows)

    def pack(self, rows: Array, dual: bool = False) -> Array:
        """The packed vectors of tensors x, or with `dual`, of tensors S x."""
        return _times(self._basis if dual else self._dual, rows)

    def average(self, diagonal: Array) -> Array:
        """The packed diagonal of an operator that is diagonal on the unpacked tensor."""
        return self._basis.multiply(self._dual) @ diagonal.ravel()


def packings(
    block: Block,
    irreps: list[IntArray],
    order: int,
    keep: Callable[[tuple[IntArray, ...]], BoolArray] | None,
) -> list[Packing]:
    """One for each irrep. `keep` chooses configurations, given the orbital on each axis."""
    shape, (products, places) = tuple(map(len, irreps)), fused_places(irreps, order)
    widths, integer = np.bincount(products, minlength=order), _index_type(len(places))
    nothing = np.empty(0, integer)
    parts: list[tuple[list, list, list, list]] = [
        ([sparse.csr_array((0, n))], [sparse.csr_array((0, n))], [nothing], [nothing])
        for n in widths
    ]
    count = 0
    for basis, dual, orbits in _orbits(block, shape) if len(places) else ():
        kept = orbits[keep(np.unravel_index(orbits[:, 0], shape))] if keep else orbits
        kinds = products[kept[:, 0]]
        for h, (bases, duals, entries, members) in enumerate(parts):
            chosen = np.flatnonzero(kinds == h)
            columns = places[kept[chosen]]
            bases += [_tiled(vector, columns, widths[h]) for vector in basis]
            duals += [_tiled(vector, columns, widths[h]) for vector in dual]
            leading = (np.abs(basis) > _NEGLIGIBLE).argmax(axis=1)
            entries += [kept[chosen, n].astype(integer) for n in leading]
            members += [(count + n * len(kept) + chosen).astype(integer) for n in range(len(basis))]
        count += len(basis) * len(kept)
    return [Packing(shape, *parts.pop(0)) for _ in range(order)]


def _index_type(largest: int) -> type[np.signedinteger]:
    return np.int32 if largest < 2**31 else np.int64


def packed_size(block: Block, entries: int, restricted: bool) -> int:
    """About how many configurations so many entries of the unpacked block make."""
    sets = math.prod(math.factorial(block.spaces.count(space)) for space in set(block.spaces))
    return entries // (math.factorial(len(block.spaces) // 2) if restricted else sets)


def packing_numbers(block: Block, entries: int, restricted: bool) -> int:
    """Two sparse matrices; an entry takes a number and a half, and the orbits' length counts."""
    return entries * (3 + 2 * len(block.metric) if restricted else 5)
