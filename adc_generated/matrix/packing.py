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
from adc_generated.tensors.operations import outer_sum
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
    integer = np.int32 if max(columns, entries.size) < 2**31 else np.int64
    starts = len(used) * np.arange(len(entries) + 1, dtype=integer)
    values, positions = np.tile(vector[used], len(entries)), entries[:, used].astype(integer)
    return sparse.csr_array((values, positions.ravel(), starts), shape=(len(entries), columns))


def _times(matrix: sparse.sparray, rows: Array) -> Array:
    if rows.shape[1] < _LONG_ROW:
        return np.ascontiguousarray((matrix @ rows.T).T)
    result = np.empty((len(rows), matrix.shape[0]))
    spread(lambda row: np.copyto(result[row], matrix @ rows[row]), range(len(rows)))
    return result


class Packing:
    """`keep` chooses configurations, given the orbital on each axis."""

    def __init__(
        self,
        block: Block,
        shape: Entry,
        keep: Callable[[tuple[IntArray, ...]], BoolArray] | None = None,
    ) -> None:
        self.block, self.shape = block, shape
        columns = math.prod(shape)
        bases, duals = [sparse.csr_array((0, columns))], [sparse.csr_array((0, columns))]
        for basis, dual, entries in _orbits(block, shape) if columns else ():
            kept = entries[keep(np.unravel_index(entries[:, 0], shape))] if keep else entries
            bases += [_tiled(vector, kept, columns) for vector in basis]
            duals += [_tiled(vector, kept, columns) for vector in dual]
        self._basis = sparse.vstack(bases, format="csr")
        del bases
        self._dual = sparse.vstack(duals, format="csr")
        self._basis_columns, self._dual_columns = self._basis.T, self._dual.T
        self.size: int = self._basis.shape[0]

    def unpack(self, rows: Array, dual: bool = False) -> Array:
        """The tensors x of packed vectors, or with `dual`, S x."""
        matrix = self._dual_columns if dual else self._basis_columns
        return _times(matrix, rows).reshape(len(rows), *self.shape)

    def pack(self, tensors: Array, dual: bool = False) -> Array:
        """The packed vectors of tensors x, or with `dual`, of tensors S x."""
        flat = tensors.reshape(len(tensors), math.prod(self.shape))
        return _times(self._basis if dual else self._dual, flat)

    def entries(self) -> IntArray:
        """One flat entry of the unpacked tensor for each basis vector."""
        return self._basis.indices[self._basis.indptr[:-1]]

    def average(self, diagonal: Array) -> Array:
        """The packed diagonal of an operator that is diagonal on the unpacked tensor."""
        return self._basis.multiply(self._dual) @ diagonal.ravel()
