"""Exact integrals: the blocks with an occupied index are transformed once, and (vv|vv) never is
as a whole."""

from functools import partial
from itertools import product

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.base import Integrals
from adc_generated.integrals.pairs import (
    batches,
    gather,
    packed_densities,
    pair_count,
    pair_table,
    sandwich,
)
from adc_generated.integrals.slabs import Recipe, Slabs, halve_corner
from adc_generated.integrals.transform import TransformedSlabs, last_pair, shared_first_index
from adc_generated.integrals.workspace import Workspace
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import Store
from adc_generated.tensors.threads import MOST_WORKERS, matmul, pooled, spread_sum

_SAMPLED_VIRTUALS = 32

_EQUAL_ORDERS = [
    (*first, *second)
    for one, other in product([(0, 1), (1, 0)], [(2, 3), (3, 2)])
    for first, second in ((one, other), (other, one))
]


class ExactIntegrals(Integrals):
    def __init__(
        self, reference: Reference, ranks: Ranks, source: Slabs, store: Store, workspace: Workspace
    ) -> None:
        super().__init__(reference, ranks)
        self._source, self.store = source, store
        self._blocks = {
            spaces: np.zeros([self.count(space) for space in spaces])
            for (o, v), (p, w) in product(self.spins, repeat=2)
            for spaces in (o + o + p + p, o + o + p + w, o + o + w + w, o + v + p + w)
        }
        self._workers = workspace.workers
        self._pair_coulomb: dict[str, Array] = {}
        holes = [(spin, i) for spin in self.spins for i in range(self.count(spin[0]))]
        mine = [n for n, ((o, _), i) in enumerate(holes) if i in ranks.share(self.count(o))]
        orbitals = np.hstack([self.orbitals[o] for o, _ in self.spins])
        with pooled():
            firsts = shared_first_index(source, orbitals, mine, ranks, workspace)
            for n, first in zip(mine, firsts, strict=True):
                self._finish(*holes[n], first)
        for block in self._blocks.values():
            ranks.sum(block)

    def _finish(self, spin: tuple[str, str], i: int, first: Array) -> None:
        """Transform the other three indices of (i p|q r), and file the blocks."""
        o, v = spin
        holes = self.count(o)
        second = matmul(np.hstack([self.orbitals[o], self.orbitals[v]]).T, first)

        def file_holes(p: str, w: str, j: slice, squares: Array) -> None:
            n = self.count(p)
            self._blocks[o + o + p + p][i, j] = squares[:, :n, :n]
            self._blocks[o + o + p + w][i, j] = squares[:, :n, n:]
            self._blocks[o + o + w + w][i, j] = squares[:, n:, n:]

        def file_particles(p: str, w: str, slab: Array, a: slice, squares: Array) -> None:
            self._blocks[o + v + p + w][i, a] = squares[:, : self.count(p)]
            slab[a] = squares[:, self.count(p) :]

        for p, w in self.spins:
            active = np.hstack([self.orbitals[p], self.orbitals[w]])
            last_pair(second[:holes], active, active, partial(file_holes, p, w))
            slab = np.empty((self.count(v), self.count(w), self.count(w)))
            last_pair(second[holes:], active, self.orbitals[w], partial(file_particles, p, w, slab))
            self.store.put((o + v + w + w, i), slab)

    def block(self, spaces: str) -> Array:
        stored = {"".join(spaces[axis] for axis in order): order for order in _EQUAL_ORDERS[::-1]}
        name = spaces if spaces in self._blocks else next(s for s in stored if s in self._blocks)
        return self._blocks[name].transpose(np.argsort(stored[name]))

    def ovvv_slab(self, spaces: str, occupied: int) -> Array:
        return self.store[spaces, occupied]

    def _ladder_slabs(self, atomic: bool, workspace: Workspace) -> Slabs:
        if atomic:
            return self._source
        return TransformedSlabs(self._source, self.orbitals["v"], workspace)

    def _potentials(self, packed: Array, workers: int) -> Array:
        """The matrix of atomic pairs by pairs times each row."""

        def add(item: tuple[int, Recipe], total: Array) -> None:
            m, recipe = item
            slab, own = halve_corner(recipe()), slice(pair_count(m), pair_count(m + 1))
            total[:, own] += matmul(packed[:, : own.stop], slab.T)
            total[:, : own.stop] += matmul(packed[:, own], slab)

        mine = self.ranks.balanced_share([(m + 1) ** 3 for m in range(self._source.size)])
        items = zip(mine, self._source.slabs(mine), strict=True)
        return self.ranks.sum(spread_sum(add, items, packed.shape, workers))

    def coulomb(self, target: str, source: str, densities: Array, workspace: Workspace) -> Array:
        size = self._source.size
        inner, outer = self.orbitals[source].T, self.orbitals[target]
        result = np.empty((len(densities), self.count(target), self.count(target)))
        for batch in batches(len(densities), workspace.numbers // ((4 + MOST_WORKERS) * size**2)):
            packed = packed_densities(sandwich(inner, densities[batch], inner))
            potentials = self._potentials(packed, workspace.workers)
            result[batch] = sandwich(outer, gather(potentials, pair_table(size)), outer)
        return result

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        if kind == "exchange":
            return np.einsum("pqpq->pq", self.block((first + second) * 2))
        if "o" in (first + second).lower():
            return np.einsum("ppqq->pq", self.block(2 * first + 2 * second))
        if not self._pair_coulomb:
            self._pair_coulomb = self._virtual_pair_coulomb()
        return self._pair_coulomb[first + second]

    def _virtual_pair_coulomb(self) -> dict[str, Array]:
        """(aa|bb), exact if a or b is among a sample of mostly low orbitals, else interpolated.

        Only the diagonal's estimate needs it, and all of it would cost as much as ten products.
        """
        spaces = [v for _, v in self.spins]
        virtual = np.hstack([self.orbitals[space] for space in spaces])
        rows, columns = np.tril_indices(self._source.size)
        densities = virtual[rows]
        densities *= virtual[columns]
        densities *= (2 - (rows == columns))[:, None]
        first = self.count("v") or self.count("V")
        sample = np.unique(np.geomspace(1, first, _SAMPLED_VIRTUALS).astype(int) - 1)
        with pooled():
            known = self._potentials(densities.T[sample], self._workers) @ densities
        whole = known.T @ np.linalg.pinv(known[:, sample], 1e-6, hermitian=True) @ known
        parts = dict(
            zip(spaces, (slice(self.count("v")), slice(self.count("v"), None)), strict=False)
        )
        return {a + b: whole[parts[a], parts[b]] for a in spaces for b in spaces}
