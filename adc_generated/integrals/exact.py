"""Exact integrals: the blocks with an occupied index are transformed once, and (vv|vv) never is
as a whole."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import MOST_WORKERS, matmul, pooled, spread, spread_sum
from adc_generated.integrals.base import Integrals, Orbital
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.pairs import (
    batches,
    gather,
    packed_densities,
    pair_count,
    pair_table,
    sandwich,
)
from adc_generated.integrals.slabs import Recipe, Slabs, StoredSlabs, halve_corner
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.transform import (
    last_pair,
    shared_first_index,
    transformed_slabs,
    wanted_workspace,
)
from adc_generated.integrals.virtual_block import separated, superposed
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.layout import Layout, irreps_of, places
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import Store
from adc_generated.tensors.tensor import Tensor

_SAMPLED_VIRTUALS = 16
_SMALL_LEVEL = 1 << 18  # numbers
_FEW_DENSITIES = 3  # for more, making slabs costs less than reading the integrals for each

_EQUAL_ORDERS = [
    (*first, *second)
    for one, other in product([(0, 1), (1, 0)], [(2, 3), (3, 2)])
    for first, second in ((one, other), (other, one))
]


class ExactIntegrals(Integrals):
    def __init__(
        self, spaces: Spaces, ranks: Ranks, source: Slabs, room: int, workspace: Workspace
    ) -> None:
        super().__init__(spaces, ranks)
        self._source, self.store, self._workers = source, Store(room), workspace.workers
        self._blocks = {
            name: Tensor.zeros(spaces.layout(name), spaces.dtype)
            for (o, v), (p, w) in product(spaces.spins, repeat=2)
            for name in (o + o + p + p, o + o + p + w, o + o + w + w, o + v + p + w)
        }
        self._pair_coulomb: dict[str, Array] = {}
        levels = [(o, v, n) for o, v in spaces.spins for n in range(max(spaces.axis[o]))]
        own = {(o, n) for o, _ in spaces.spins for _, n in self.own_orbitals(o)}
        mine = [k for k, (o, _, n) in enumerate(levels) if (o, n) in own]
        sums = [spaces.orbitals[o] @ (places(irreps_of(spaces.axis[o])) == n) for o, _, n in levels]
        with pooled():
            firsts = shared_first_index(source, np.array(sums).T, mine, ranks, workspace)
            # Threads share the work on one level, unless that is too little.
            is_small = source.size**3 < _SMALL_LEVEL
            is_small &= wanted_workspace(source.size, len(levels)) <= workspace.numbers
            items = zip(mine, list(firsts) if is_small else firsts, strict=True)
            spread(lambda item: self._finish(*levels[item[0]], item[1]), items, 1 + is_small)
        for block in self._blocks.values():
            for matrix in block.matrices:
                ranks.sum(matrix)

    def _finish(self, o: str, v: str, place: int, first: Array) -> None:
        """Transform the other three indices of (i p|q r), and file the blocks.

        `first` is the sum over the orbitals i that have this place in their irrep.
        """
        spaces, orbitals = self.spaces, self.spaces.orbitals
        members = [(h, n) for h, n in self.own_orbitals(o) if n == place]
        second = matmul(np.hstack([orbitals[o], orbitals[v]]).T, first)

        def transformed(rows: Array, left: Array, right: Array) -> Array:
            squares = np.empty((len(rows), left.shape[1], right.shape[1]))
            last_pair(rows, left, right, squares.__setitem__)
            return squares

        for p, w in spaces.spins:
            active, n = np.hstack([orbitals[p], orbitals[w]]), spaces.count(p)
            holes = transformed(second[: spaces.count(o)], active, active)
            particles = transformed(second[spaces.count(o) :], active, orbitals[w])
            for i in members:
                self._blocks[o + o + p + p][i].fill(holes[:, :n, :n])
                self._blocks[o + o + p + w][i].fill(holes[:, :n, n:])
                self._blocks[o + o + w + w][i].fill(holes[:, n:, n:])
                self._blocks[o + v + p + w][i].fill(particles[:, :n])
                layout = spaces.layout(v + w + w, 2, i[0])
                Tensor.from_flat(layout, slab := np.empty(layout.size, spaces.dtype)).fill(
                    particles[:, n:]
                )
                self.store.put((o + v + w + w, i), slab)
            del holes, particles, slab

    def block(self, spaces: str) -> Tensor:
        stored = {"".join(spaces[axis] for axis in order): order for order in _EQUAL_ORDERS[::-1]}
        name = spaces if spaces in self._blocks else next(s for s in stored if s in self._blocks)
        return self._blocks[name].transpose(np.argsort(stored[name]).tolist())

    def make_room(self, room: int) -> None:
        self.store.shrink(room)

    def own_orbitals(self, space: str) -> list[Orbital]:
        """Orbitals of one place are transformed together, so a rank takes few places, of which
        the early ones have more irreps than the late ones."""
        axis = self.spaces.axis[space]
        order = sorted(range(max(axis)), key=lambda n: min(n, max(axis) - 1 - n))
        every = [(h, n) for n in order for h, count in enumerate(axis) if n < count]
        return [every[k] for k in self.ranks.share(len(every))]

    def ovvv_slab(self, spaces: str, occupied: Orbital) -> Tensor:
        layout = self.spaces.layout(spaces[1:], 2, occupied[0])
        return Tensor.from_flat(layout, self.store[spaces, occupied])

    def ladder_source(
        self, atomic: bool, workspace: Workspace, pairs: PairOrder, wanted: Sequence[int]
    ) -> Iterator[Callable[[], list[Array]]]:
        if atomic:
            slabs = zip(self._source.slabs(wanted), wanted, strict=True)
            return (lambda slab=slab, a=a: pairs.split(slab(), a) for slab, a in slabs)
        orbitals = self.spaces.orbitals[self.spaces.common_virtuals()]
        made = transformed_slabs(self._source, orbitals, pairs, wanted, workspace)
        return (partial(made.pop, a) for a in wanted)

    def _potentials(self, packed: Array, workers: int) -> Array:
        """The matrix of atomic pairs by pairs times each row."""
        is_few = len(packed) <= _FEW_DENSITIES and self.ranks.size == 1
        if is_few and isinstance(self._source, StoredSlabs):
            return self._source.potentials(packed)

        def add(item: tuple[int, Recipe], total: Array) -> None:
            m, recipe = item
            slab, own = halve_corner(recipe()), slice(pair_count(m), pair_count(m + 1))
            total[:, own] += matmul(packed[:, : own.stop], slab.T)
            total[:, : own.stop] += matmul(packed[:, own], slab)

        mine = self.ranks.balanced_share([(m + 1) ** 3 for m in range(self._source.size)])
        items = zip(mine, self._source.slabs(mine), strict=True)
        return self.ranks.sum(spread_sum(add, items, packed.shape, workers))

    def coulomb(self, target: str, source: str, densities: Tensor, workspace: Workspace) -> Tensor:
        spaces, size, densities = self.spaces, self._source.size, densities.stored(1)
        inner, outer = spaces.orbitals[source].T, spaces.orbitals[target]
        squares = superposed(densities.matrices, spaces.axes(2 * source))
        result = np.empty((len(squares), spaces.count(target), spaces.count(target)))
        for batch in batches(len(squares), workspace.numbers // ((4 + MOST_WORKERS) * size**2)):
            packed = packed_densities(sandwich(inner, squares[batch], inner))
            potentials = self._potentials(packed, workspace.workers)
            result[batch] = sandwich(outer, gather(potentials, pair_table(size)), outer)
        rows, axes = densities.axes[0], spaces.axes(2 * target)
        layout = Layout((rows, *axes), 1, 0, spaces.group_order)
        return Tensor(layout, separated(result, list(rows), axes), scale=densities.scale)

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        spaces = self.spaces
        if kind == "exchange":
            matrices = self.block((first + second) * 2).stored().matrices
            return spaces.dense_pairs(first + second, [matrix.diagonal() for matrix in matrices])
        if "o" in (first + second).lower():
            matrix = self.block(2 * first + 2 * second).matrix(2, 0)
            return matrix[np.ix_(spaces.diagonal(first), spaces.diagonal(second))]
        if not self._pair_coulomb:
            self._pair_coulomb = self._virtual_pair_coulomb()
        return self._pair_coulomb[first + second]

    def _virtual_pair_coulomb(self) -> dict[str, Array]:
        """(aa|bb), exact if a or b is among a sample of mostly low orbitals, else interpolated.

        Only the diagonal's estimate needs it, and all of it would cost as much as ten products.
        """
        ours, spaces = self.spaces, [v for _, v in self.spaces.spins]
        virtual = np.hstack([ours.orbitals[space] for space in spaces])
        rows, columns = np.tril_indices(self._source.size)
        densities = virtual[rows]
        densities *= virtual[columns]
        densities *= (2 - (rows == columns))[:, None]
        first = ours.count("v") or ours.count("V")
        sample = np.unique(np.geomspace(1, first, _SAMPLED_VIRTUALS).astype(int) - 1)
        irreps = ours.irreps["v" if ours.count("v") else "V"]
        sample = np.argsort(np.argsort(irreps, kind="stable"))[sample]
        with pooled():
            known = self._potentials(densities.T[sample], self._workers) @ densities
        whole = known.T @ np.linalg.pinv(known[:, sample], 1e-6, hermitian=True) @ known
        parts = dict(
            zip(spaces, (slice(ours.count("v")), slice(ours.count("v"), None)), strict=False)
        )
        return {a + b: whole[parts[a], parts[b]] for a in spaces for b in spaces}
