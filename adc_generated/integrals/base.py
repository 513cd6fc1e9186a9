"""What exact and fitted integrals have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.ladder import Recipe
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.layout import Axis, Layout
from adc_generated.tensors.operations import contract, precision_of
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.tensor import Tensor
from adc_generated.tensors.threads import spread, spread_sum

_WORTH_SPREADING = 1 << 20  # multiplications for each slab

Orbital = tuple[int, int]  # its irrep, and its place in that
Range = tuple[Axis, Axis]  # the start and the length in each irrep


class Integrals(ABC):
    """(pq|rs) by blocks, such as "ovOV". Dense arrays are sorted by irrep."""

    def __init__(self, spaces: Spaces, ranks: Ranks) -> None:
        self.spaces, self.ranks = spaces, ranks

    @abstractmethod
    def block(self, spaces: str) -> Tensor:
        """A block with at most two virtual indices; it may be a view."""

    @abstractmethod
    def make_room(self, room: int) -> None:
        """Hold no more than so many numbers of those that can be spilled or made again."""

    @abstractmethod
    def own_orbitals(self, space: str) -> list[Orbital]:
        """The occupied orbitals whose (ia|bc) this rank has."""

    @abstractmethod
    def ovvv_slab(self, spaces: str, occupied: Orbital) -> Tensor:
        """(ia|bc) for one of them."""

    @abstractmethod
    def ladder_source(
        self, atomic: bool, workspace: Workspace, pairs: PairOrder, wanted: Sequence[int]
    ) -> Iterator[Recipe]:
        """Over atomic orbitals, or else over `spaces.common_virtuals()`."""

    @abstractmethod
    def coulomb(self, target: str, source: str, densities: Tensor, workspace: Workspace) -> Tensor:
        """The sum over c and d of (ab|cd) densities[n,c,d]."""

    @abstractmethod
    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        """(pp|qq) for "coulomb", or (pq|pq) for "exchange", in which p is occupied."""

    def whole_ovvv(self, spaces: str) -> Tensor:
        layout = self.spaces.layout(spaces)
        flat = np.zeros(layout.size, self.spaces.dtype)
        block = Tensor.from_flat(layout, flat)
        for occupied in self.own_orbitals(spaces[0]):
            block[occupied] = self.ovvv_slab(spaces, occupied)
        self.ranks.sum(flat)
        return block

    def contract_ovvv(
        self, spaces: str, rows: Range, subscripts: str, operand: Tensor, workspace: Workspace
    ) -> Tensor:
        """einsum with (ia|bc) for i in `rows`; i comes first in the operand or in the result."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        axes, layout = self._shapes(spaces, rows, subscripts, operand)
        summed, dtype = integral[0] in other, precision_of(len(made), self.spaces.dtype)
        per_slab = f"{other[summed:]},{integral[1:]}->{made[not summed :]}"
        starts, lengths = rows
        mine = [(h, n) for h, n in self.own_orbitals(spaces[0]) if 0 <= n - starts[h] < lengths[h]]
        # Reading a slab costs as much as multiplying some 16 rows by it.
        work = math.prod(map(sum, axes.values())) / layout.group_order**2
        work += 16 * self.spaces.layout(spaces).size
        workers = workspace.workers if work > _WORTH_SPREADING * sum(lengths) else 1

        def add(orbital: Orbital, total: Array) -> None:
            i, result = (
                (orbital[0], orbital[1] - starts[orbital[0]]),
                Tensor.from_flat(layout, total),
            )
            part, factor = (result, operand[i]) if summed else (result[i], operand)
            part += contract(per_slab, factor, self.ovvv_slab(spaces, orbital))

        if summed:
            affordable = 1 + workspace.numbers // (1 + 2 * layout.size)
            flat = spread_sum(add, mine, (layout.size,), min(workers, affordable), dtype)
        else:
            operand = operand.stored(sum(letter in made for letter in other))
            flat = np.zeros(layout.size, dtype)
            spread(lambda orbital: add(orbital, flat), mine, workers)
        return Tensor.from_flat(layout, self.ranks.sum(flat))

    def _shapes(
        self, spaces: str, rows: Range, subscripts: str, operand: Tensor
    ) -> tuple[dict[str, Axis], Layout]:
        """The axis of each letter, and the layout of the result."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        lengths = (rows[1], *self.spaces.axes(spaces[1:]), *operand.axes)
        axes = dict(zip(integral + other, lengths, strict=True))
        order = self.spaces.group_order
        return axes, Layout(
            tuple(map(axes.__getitem__, made)), len(made) // 2, operand.irrep, order
        )
