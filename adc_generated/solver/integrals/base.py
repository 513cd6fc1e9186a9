"""What exact and fitted integrals have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from adc_generated.solver.arrays import Array
from adc_generated.solver.integrals.slabs import Slabs
from adc_generated.solver.orbitals import Reference
from adc_generated.solver.parallel import Ranks
from adc_generated.solver.tensor_ops import contract


class Integrals(ABC):
    """(pq|rs) by blocks. Spaces are o and v, in capitals for beta spin.

    `workspace` is how many numbers an operation may hold besides its operand and its result.
    """

    def __init__(self, reference: Reference, ranks: Ranks) -> None:
        self.ranks = ranks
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
    def ladder_slabs(self, atomic: bool, workspace: int) -> Slabs:
        """The integrals over atomic orbitals, or over the virtual orbitals of a closed shell."""

    @abstractmethod
    def coulomb(self, target: str, source: str, densities: Array, workspace: int) -> Array:
        """The sum over c and d of (ab|cd) densities[n,c,d]."""

    @abstractmethod
    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        """(pp|qq) for "coulomb", or (pq|pq) for "exchange", in which p is occupied."""

    def _ovvv_slabs(self, spaces: str, rows: range) -> Iterator[tuple[int, Array]]:
        for occupied in self.ranks.share(self.count(spaces[0])):
            if occupied in rows:
                yield occupied - rows.start, self.ovvv_slab(spaces, occupied)

    def whole_ovvv(self, spaces: str) -> Array:
        block = np.zeros([self.count(space) for space in spaces])
        for occupied, slab in self._ovvv_slabs(spaces, range(len(block))):
            block[occupied] = slab
        return self.ranks.sum(block)

    def contract_ovvv(
        self, spaces: str, rows: range, subscripts: str, operand: Array, workspace: int
    ) -> Array:
        """einsum with (ia|bc) for i in `rows`; i comes first in the operand or in the result."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        sizes = self._sizes(spaces, rows, subscripts, operand)
        result = np.zeros([sizes[letter] for letter in made])
        summed = integral[0] in other
        per_slab = f"{other[summed:]},{integral[1:]}->{made[not summed :]}"
        for position, slab in self._ovvv_slabs(spaces, rows):
            if summed:
                result += contract(per_slab, operand[position], slab)
            else:
                result[position] = contract(per_slab, operand, slab)
        return self.ranks.sum(result)

    def _sizes(self, spaces: str, rows: range, subscripts: str, operand: Array) -> dict[str, int]:
        integral, other, _ = subscripts.replace("->", ",").split(",")
        shape = (len(rows), *map(self.count, spaces[1:]), *operand.shape)
        return dict(zip(integral + other, shape, strict=True))
