"""Exact integrals: the blocks with an occupied index are transformed once, and (vv|vv) never is
as a whole."""

from itertools import product

import numpy as np

from adc_generated.solver.arrays import Array
from adc_generated.solver.integrals.base import Integrals
from adc_generated.solver.integrals.pairs import (
    batches,
    gather,
    pair_count,
    pair_table,
    sandwich,
    triangle_positions,
)
from adc_generated.solver.integrals.shelf import Shelf
from adc_generated.solver.integrals.slabs import Slabs, halve_corner
from adc_generated.solver.integrals.transform import TransformedSlabs, first_index, last_pair
from adc_generated.solver.orbitals import Reference
from adc_generated.solver.parallel import Ranks

_EQUAL_ORDERS = [
    (*first, *second)
    for one, other in product([(0, 1), (1, 0)], [(2, 3), (3, 2)])
    for first, second in ((one, other), (other, one))
]


class ExactIntegrals(Integrals):
    def __init__(
        self, reference: Reference, ranks: Ranks, source: Slabs, shelf: Shelf, workspace: int
    ) -> None:
        super().__init__(reference, ranks)
        self._source, self.shelf = source, shelf
        self._blocks = {
            spaces: np.zeros([self.count(space) for space in spaces])
            for (o, v), (p, w) in product(self.spins, repeat=2)
            for spaces in (o + o + p + p, o + o + p + w, o + o + w + w, o + v + p + w)
        }
        self._pair_coulomb: dict[str, Array] = {}
        mine = [(spin, i) for spin in self.spins for i in ranks.share(self.count(spin[0]))]
        orbitals = np.array([self.orbitals[spin[0]][:, i] for spin, i in mine])
        firsts = first_index(source, orbitals.reshape(len(mine), source.size).T, workspace)
        for (spin, occupied), first in zip(mine, firsts, strict=True):
            self._finish(spin, occupied, first)
        for block in self._blocks.values():
            ranks.sum(block)

    def _finish(self, spin: tuple[str, str], i: int, first: Array) -> None:
        """Transform the other three indices of (i p|q r), and file the blocks."""
        o, v = spin
        holes, particles = (self.orbitals[space].T @ first for space in spin)
        for p, w in self.spins:
            orbitals, n = np.hstack([self.orbitals[p], self.orbitals[w]]), self.count(p)
            for j, squares in last_pair(holes, orbitals):
                self._blocks[o + o + p + p][i, j] = squares[:, :n, :n]
                self._blocks[o + o + p + w][i, j] = squares[:, :n, n:]
                self._blocks[o + o + w + w][i, j] = squares[:, n:, n:]
            slab = np.empty((self.count(v), self.count(w), self.count(w)))
            for a, squares in last_pair(particles, orbitals):
                self._blocks[o + v + p + w][i, a] = squares[:, :n, n:]
                slab[a] = squares[:, n:, n:]
            self.shelf[o + v + w + w, i] = slab

    def block(self, spaces: str) -> Array:
        stored = {"".join(spaces[axis] for axis in order): order for order in _EQUAL_ORDERS[::-1]}
        name = spaces if spaces in self._blocks else next(s for s in stored if s in self._blocks)
        return self._blocks[name].transpose(np.argsort(stored[name]))

    def ovvv_slab(self, spaces: str, occupied: int) -> Array:
        return self.shelf[spaces, occupied]

    def ladder_slabs(self, atomic: bool, workspace: int) -> Slabs:
        if atomic:
            return self._source
        return TransformedSlabs(self._source, self.orbitals["v"], workspace)

    def _lower_slabs(self) -> "zip[tuple[int, Array]]":
        mine = self.ranks.balanced_share([(m + 1) ** 3 for m in range(self._source.size)])
        return zip(mine, map(halve_corner, self._source.slabs(mine)), strict=True)

    def coulomb(self, target: str, source: str, densities: Array, workspace: int) -> Array:
        size = self._source.size
        table, (lower, upper) = pair_table(size), triangle_positions(size)
        inner, outer = self.orbitals[source].T, self.orbitals[target]
        result = np.empty((len(densities), self.count(target), self.count(target)))
        for batch in batches(len(densities), workspace // (6 * size**2)):
            atomic = sandwich(inner, densities[batch], inner).reshape(-1, size**2)
            packed = gather(atomic, lower) + gather(atomic, upper)
            packed[:, table.diagonal()] *= 0.5
            potential = np.zeros_like(packed)
            for m, slab in self._lower_slabs():
                own = slice(pair_count(m), pair_count(m + 1))
                potential[:, own] += packed[:, : own.stop] @ slab.T
                potential[:, : own.stop] += packed[:, own] @ slab
            result[batch] = sandwich(outer, gather(self.ranks.sum(potential), table), outer)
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
        rows, columns = np.tril_indices(self._source.size)
        densities = {}
        for _, v in self.spins:
            densities[v] = self.orbitals[v][rows]
            densities[v] *= self.orbitals[v][columns]
            densities[v][rows != columns] *= 2
        halves = {
            a + b: np.zeros((self.count(a), self.count(b))) for a in densities for b in densities
        }
        for m, slab in self._lower_slabs():
            own = slice(pair_count(m), pair_count(m + 1))
            for b, ket in densities.items():
                potential = slab @ ket[: own.stop]
                for a, bra in densities.items():
                    halves[a + b] += bra[own].T @ potential
        return {key: self.ranks.sum(half + halves[key[::-1]].T) for key, half in halves.items()}
