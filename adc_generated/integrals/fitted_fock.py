"""Coulomb and exchange matrices for an SCF, from three-index factors blocked by symmetry.

The factors have the symmetry of the nuclei, whatever the density has. Each block of a density
between two irreps is factorised and treated alone, so one that breaks the symmetry only costs more.
"""

import shutil
from collections.abc import Iterator
from functools import partial
from operator import mul
from typing import Any

import numpy as np
from pyscf import df

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import MemoryBudgetError
from adc_generated.base.threads import matmul, pooled, spread_sum
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.fit import BasisFit
from adc_generated.integrals.pairs import batches, gather, pair_count
from adc_generated.integrals.transform import last_pair
from adc_generated.reference.point_group import PointGroup, all_groups
from adc_generated.tensors.layout import irreps_of
from adc_generated.tensors.store import scratch_array, scratch_folder

_IN_RANGE = 0.5  # a projector's singular values are zero, or at least one
_NEGLIGIBLE = 1e-12  # of a density's largest element
_HELD_SHARE = 0.7  # of the budget; larger factors go to a scratch file
_LARGEST_PIECE, _BATCH = 1 << 23, 1 << 19  # numbers

Part = tuple[int, int, Array, Array | float]  # irreps a >= b, and L and R of the block L R^T


class FockFactors:
    """`size`, in numbers, is known at once; the factors are made on first use."""

    def __init__(self, mol: Any, auxbasis: Any, max_memory: float) -> None:
        fit = BasisFit(mol, auxbasis)
        group = next(
            group
            for group in all_groups(mol)
            if all(g.on_shells(fit.auxmol) is not None for g in group.operations)
        )
        self._mol, self._group, self.fit = mol, group, BlockedFit(fit, mol, group)
        traces = [turn.trace() for turn in group.on_functions(mol)]
        self._axis = tuple(np.rint(group.characters @ traces / len(traces)).astype(int).tolist())
        irreps, (rows, columns) = irreps_of(self._axis), np.tril_indices(mol.nao)
        products = irreps[rows] ^ irreps[columns]
        # For each irrep, where its pairs p >= q lie in a square.
        self._pairs = [(rows * mol.nao + columns)[products == h] for h in range(len(traces))]
        self.size: int = sum(map(mul, self.fit.axis, map(len, self._pairs)))
        budget = int(max_memory * 1e6 / 8)
        self.is_held = self.size <= _HELD_SHARE * budget
        self._piece = min(_LARGEST_PIECE, budget // 12)
        self._factors: list[Array] = []

    def check_room(self) -> None:
        if not self.is_held and 8 * self.size > (free := shutil.disk_usage(scratch_folder()).free):
            raise MemoryBudgetError(
                f"The SCF's fitted integrals take {8e-6 * self.size:,.0f} MB, which is too much "
                f"for max_memory, and {scratch_folder()} has {1e-6 * free:,.0f} MB. Raise "
                "max_memory, or set PYSCF_TMPDIR."
            )

    def _storage(self) -> Array:
        if self.is_held:
            return np.empty(self.size)
        self.check_room()
        return scratch_array((self.size,))

    def _build(self) -> None:
        fit, size = self.fit, self._mol.nao
        basis = _adapted_functions(self._mol, self._group)
        self._duals = np.linalg.inv(basis)
        shapes = list(zip(fit.axis, map(len, self._pairs), strict=True))
        flats = np.split(self._storage(), np.cumsum([mul(*shape) for shape in shapes])[:-1])
        factors = list(map(np.reshape, flats, shapes))

        def file(first: int, part: slice, squares: Array) -> None:
            flat = squares.reshape(len(squares), -1)
            for factor, pairs, is_member in zip(factors, self._pairs, fit.members, strict=True):
                start = np.count_nonzero(is_member[: first + part.start])
                rows = flat[is_member[first + part.start : first + part.stop]]
                factor[start : start + len(rows)] = gather(rows, pairs)

        for first, block in fit.blocks(max(1, self._piece // pair_count(size))):
            if len(factors) == 1:
                factors[0][first : first + len(block)] = block
            else:
                last_pair(block, basis, basis, partial(file, first))
        for factor, root in zip(factors, fit.orthogonalisers(), strict=True):
            for part in batches(factor.shape[1], self._piece // len(root)) if len(root) else ():
                factor[:, part] = matmul(root, factor[:, part])

        places = np.zeros((size, size), np.intp)
        for pairs in self._pairs:
            places.put(pairs, np.arange(len(pairs)))
        self._places: IntArray = np.maximum(places, places.T)
        ends = np.cumsum(self._axis)
        self._spans = list(map(slice, ends - self._axis, ends))
        self._factors = factors

    @pooled()
    def coulomb_and_exchange(self, densities: Array) -> tuple[Array, Array]:
        """Of a stack of symmetric densities."""
        if not self._factors:
            self._build()
        duals, spans = self._duals, self._spans
        densities = duals @ densities @ duals.T
        weights = (densities * (2 - np.eye(len(duals)))).reshape(len(densities), -1)
        weights = [gather(weights, pairs) for pairs in self._pairs]
        parts = [list(self._parts(density)) for density in densities]

        def add(task: tuple[int, slice], total: Array) -> None:
            h, rows = task[0], self._factors[task[0]][task[1]]
            coulomb = total[0].reshape(len(densities), -1)
            coulomb[:, self._pairs[h]] += weights[h] @ rows.T @ rows
            blocks = [gather(rows, self._places[s, spans[a ^ h]]) for a, s in enumerate(spans)]

            def half(a: int, vectors: Array) -> Array:
                return (vectors.T @ blocks[a]).reshape(len(rows) * vectors.shape[1], -1)

            for exchange, its_parts in zip(total[1], parts, strict=True):
                for a, b, left, right in its_parts:
                    if (target := exchange[spans[a ^ h], spans[b ^ h]]).size:
                        first = half(a, left)
                        if isinstance(right, float):  # BLAS then computes only a triangle
                            target += right / 2 * (first.T @ first)
                        else:
                            target += first.T @ half(b, right)

        tasks = [
            (h, part)
            for h, factor in enumerate(self._factors)
            if factor.size
            for part in batches(len(factor), max(4, _BATCH // (2 * factor.shape[1])))
        ]
        halves = spread_sum(add, tasks, (2, *densities.shape))
        halves[0] *= 1 - np.eye(len(duals)) / 2
        coulomb, exchange = duals.T @ (halves + halves.swapaxes(2, 3)) @ duals
        return coulomb, exchange

    def _parts(self, density: Array) -> Iterator[Part]:
        """On the diagonal, R is L times a sign, and that sign stands for it."""
        least = _NEGLIGIBLE * np.abs(density).max()
        for a, b in np.transpose(np.tril_indices(len(self._spans))).tolist():
            block = density[self._spans[a], self._spans[b]]
            if np.abs(block).max(initial=0) <= least:
                continue
            if a == b:
                values, vectors = np.linalg.eigh(block)
                for sign in (1.0, -1.0):
                    if (kept := sign * values > least).any():
                        yield a, a, vectors[:, kept] * np.sqrt(sign * values[kept]), sign
            else:
                left, values, right = np.linalg.svd(block, full_matrices=False)
                yield a, b, (left * values)[:, values > least], right[values > least].T


def _adapted_functions(mol: Any, group: PointGroup) -> Array:
    """Combinations of the basis functions, sorted by irrep."""
    if len(group.operations) == 1:
        return np.eye(mol.nao)
    turns, columns = group.on_functions(mol), []
    for characters in group.characters:
        projector: Any = sum(map(mul, characters, turns)) / len(turns)
        weights, vectors = np.linalg.eigh((projector @ projector.T).toarray())
        columns.append(vectors[:, weights > _IN_RANGE])
    return np.hstack(columns)


class BlockedDF(df.DF):
    """The `with_df` of a PySCF mean field. `reset` frees the factors."""

    _factors: FockFactors | None = None

    def get_jk(self, dm: Any, hermi: int = 1, *_: Any, **__: Any) -> tuple[Array, Array]:
        assert hermi == 1, "only symmetric densities occur in a real SCF"
        self._factors = self._factors or FockFactors(self.mol, self.auxbasis, self.max_memory)
        stack = np.asarray(dm).reshape(-1, self.mol.nao, self.mol.nao)
        coulomb, exchange = self._factors.coulomb_and_exchange(stack)
        return coulomb.reshape(np.shape(dm)), exchange.reshape(np.shape(dm))

    def reset(self, mol: Any = None) -> Any:
        self._factors = None
        return super().reset(mol)
