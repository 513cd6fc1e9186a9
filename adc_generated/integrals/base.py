"""What exact and fitted integrals have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.ladder import Ladder, LadderPlan, LadderSource
from adc_generated.integrals.mirrors import parity_labels
from adc_generated.integrals.slabs import Slabs
from adc_generated.integrals.workspace import Workspace
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.operations import contract
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.threads import spread, spread_sum

_WORTH_SPREADING = 1 << 20  # multiplications for each slab


class Integrals(ABC):
    """(pq|rs) by blocks. Spaces are o and v, in capitals for beta spin."""

    def __init__(self, reference: Reference, ranks: Ranks) -> None:
        self.ranks, self._reference = ranks, reference
        self.orbitals: dict[str, Array] = {}
        self.spins = [("o", "v"), ("O", "V")][: len(reference.spins)]
        for spin, (occupied, virtual) in zip(reference.spins, self.spins, strict=True):
            self.orbitals |= {occupied: spin.occupied, virtual: spin.virtual}

    def count(self, space: str) -> int:
        return int(self.orbitals[space].shape[1])

    @abstractmethod
    def block(self, spaces: str) -> Array:
        """A block with at most two virtual indices; not always contiguous."""

    @abstractmethod
    def ovvv_slab(self, spaces: str, occupied: int) -> Array:
        """(ia|bc) for one of this rank's occupied orbitals."""

    @abstractmethod
    def _ladder_slabs(self, atomic: bool, workspace: Workspace) -> Slabs:
        """The integrals over atomic orbitals, or over the virtual orbitals of a closed shell."""

    @abstractmethod
    def coulomb(self, target: str, source: str, densities: Array, workspace: Workspace) -> Array:
        """The sum over c and d of (ab|cd) densities[n,c,d]."""

    @abstractmethod
    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        """(pp|qq) for "coulomb", or (pq|pq) for "exchange", in which p is occupied."""

    def ladder(self, plan: LadderPlan, workspace: Workspace) -> Callable[[], Ladder]:
        """It is built at its first use."""

        def build() -> Ladder:
            slabs, reference = self._ladder_slabs(plan.atomic, workspace), self._reference
            orbitals = None if plan.atomic else self.orbitals["v"]
            labels = parity_labels(reference.mol, reference.overlap, orbitals, slabs)
            source = LadderSource(slabs, self.ranks.broadcast(labels))
            return Ladder(source, plan, self.ranks, workspace)

        return cache(build)

    def whole_ovvv(self, spaces: str) -> Array:
        block = np.zeros([self.count(space) for space in spaces])
        for occupied in self.ranks.share(len(block)):
            block[occupied] = self.ovvv_slab(spaces, occupied)
        return self.ranks.sum(block)

    def contract_ovvv(
        self, spaces: str, rows: range, subscripts: str, operand: Array, workspace: Workspace
    ) -> Array:
        """einsum with (ia|bc) for i in `rows`; i comes first in the operand or in the result."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        sizes = self._sizes(spaces, rows, subscripts, operand)
        shape = tuple(sizes[letter] for letter in made)
        summed = integral[0] in other
        per_slab = f"{other[summed:]},{integral[1:]}->{made[not summed :]}"
        mine = [i for i in self.ranks.share(self.count(spaces[0])) if i in rows]
        # Reading a slab costs as much as multiplying some 16 rows by it.
        work = math.prod(sizes.values()) + 16 * math.prod(sizes[letter] for letter in integral)
        workers = workspace.workers if work > _WORTH_SPREADING * len(rows) else 1

        def add(i: int, total: Array) -> None:
            total += contract(per_slab, operand[i - rows.start], self.ovvv_slab(spaces, i))

        def fill(i: int) -> None:
            result[i - rows.start] = contract(per_slab, operand, self.ovvv_slab(spaces, i))

        if summed:
            affordable = 1 + workspace.numbers // (1 + 2 * math.prod(shape))
            result = spread_sum(add, mine, shape, min(workers, affordable))
        else:
            result = np.zeros(shape)
            spread(fill, mine, workers)
        return self.ranks.sum(result)

    def _sizes(self, spaces: str, rows: range, subscripts: str, operand: Array) -> dict[str, int]:
        integral, other, _ = subscripts.replace("->", ",").split(",")
        shape = (len(rows), *map(self.count, spaces[1:]), *operand.shape)
        return dict(zip(integral + other, shape, strict=True))
