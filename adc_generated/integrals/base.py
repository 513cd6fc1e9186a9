"""What exact and fitted integrals have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import spread, spread_sum
from adc_generated.integrals.ladder import Recipe
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.pairs import batches
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.contraction import as_matrix, contract, precision_of
from adc_generated.tensors.layout import Axis, Layout, Range, fused, within
from adc_generated.tensors.operations import spaces_of
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.sliced import (
    SLICING,
    Sliced,
    Slicing,
    Tiles,
    is_large,
    occupied_axes,
)
from adc_generated.tensors.tensor import Tensor

_WORTH_SPREADING = 1 << 24  # multiplications for each slab
# With so many slabs in so few numbers, a loop over them takes longer than the arithmetic.
_MANY_SLABS, _SMALL_BLOCK = 12, 1 << 18

Orbital = tuple[int, int]  # its irrep, and its place in that


class Integrals(ABC):
    """(pq|rs) by blocks, such as "ovOV". Dense arrays are sorted by irrep."""

    def __init__(self, spaces: Spaces, ranks: Ranks) -> None:
        self.spaces, self.ranks = spaces, ranks

    @abstractmethod
    def block(self, spaces: str) -> Tensor:
        """A block with at most two virtual indices; it may be a view."""

    def sliced_block(self, spaces: str, slicing: Slicing) -> Tensor:
        return Sliced.of(self.block(spaces), spaces)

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
        slicing, (integral, other, made) = SLICING.get(), subscripts.replace("->", ",").split(",")
        if not (slicing and (isinstance(operand, Sliced) or is_large(spaces_of(made)))):
            return self._contract_whole(spaces, rows, subscripts, operand, workspace)
        layout = self._shapes(spaces, rows, subscripts, operand)[1]
        dtype = precision_of(len(made), self.spaces.dtype)

        def part(cut: Range, operand: Tensor) -> Tensor:
            return self._contract_whole(spaces, within(rows, cut), subscripts, operand, workspace)

        if not isinstance(operand, Sliced):
            tiles = Tiles(slicing, layout, dtype, occupied_axes(spaces_of(made)))
            for cut in slicing.cuts(rows[1]):
                tiles.put({0: cut}, part(cut, operand), all_have_it=True)
            return tiles.tensor()
        if integral[0] not in other:
            if operand.size * operand.dtype.itemsize <= 4 * workspace.numbers:  # half of it
                whole = operand.read(sum(letter in made for letter in other))
                result = self._contract_whole(spaces, rows, subscripts, whole, workspace)
                del whole
            else:
                result = self._slabs_by_slices(
                    spaces, rows, subscripts, operand, workspace, slicing
                )
            return slicing.keep(Sliced.of(result, spaces_of(made)))
        total = Tensor.zeros(layout, dtype)
        for cut in slicing.cuts(rows[1]):
            total += part(cut, operand.part(0, *cut).read())
        return total

    def _own_rows(self, space: str, rows: Range) -> list[tuple[Orbital, Orbital]]:
        """This rank's orbitals among `rows`: where each is in its space, and among those."""
        starts, lengths = rows
        mine = (((h, n), (h, n - starts[h])) for h, n in self.own_orbitals(space))
        return [(orbital, (h, n)) for orbital, (h, n) in mine if 0 <= n < lengths[h]]

    def _slabs_by_slices(
        self,
        spaces: str,
        rows: Range,
        subscripts: str,
        operand: Sliced,
        workspace: Workspace,
        slicing: Slicing,
    ) -> Tensor:
        """The operand passes by as many slabs as the workspace holds. The result is whole."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        layout, mine = (
            self._shapes(spaces, rows, subscripts, operand)[1],
            self._own_rows(spaces[0], rows),
        )
        result = Tensor.from_flat(layout, flat := np.zeros(layout.size, self.spaces.dtype))
        slab_size = max(1, *fused(self.spaces.axes(spaces[1:]), layout.group_order))
        for group in batches(max(self.ranks.gather(len(mine))), workspace.numbers // slab_size):
            slabs = [
                (i, *as_matrix(self.ovvv_slab(spaces, orbital), integral[1:], other))
                for orbital, i in mine[group]
            ]
            for cut in slicing.cuts(operand.axes[0]):
                part = operand.part(0, *cut).read(sum(letter in made for letter in other))
                for i, slab, word in slabs:
                    product = contract(f"{other},{word}->{made[1:]}", part, slab)
                    result[i].part(made.index(other[0]) - 1, *cut).write(product)
            slabs.clear()
        self.ranks.sum(flat)
        return result

    def _contract_whole(
        self, spaces: str, rows: Range, subscripts: str, operand: Tensor, workspace: Workspace
    ) -> Tensor:
        integral, other, made = subscripts.replace("->", ",").split(",")
        numbers = self.spaces.layout(spaces).size
        if numbers <= _SMALL_BLOCK and sum(rows[1]) >= _MANY_SLABS:
            block = self.whole_ovvv(spaces).part(0, *rows)
            return contract(f"{other},{integral}->{made}", operand, block).plain()
        axes, layout = self._shapes(spaces, rows, subscripts, operand)
        summed, dtype = integral[0] in other, precision_of(len(made), self.spaces.dtype)
        per_slab = f"{other[summed:]},{integral[1:]}->{made[not summed :]}"
        mine = self._own_rows(spaces[0], rows)
        # Reading a slab costs as much as multiplying some 16 rows by it.
        work = math.prod(map(sum, axes.values())) / layout.group_order**2
        work += 16 * numbers
        workers = workspace.workers if work > _WORTH_SPREADING * sum(rows[1]) else 1

        def add(item: tuple[Orbital, Orbital], total: Array) -> None:
            (orbital, i), result = item, Tensor.from_flat(layout, total)
            part, factor = (result, operand[i]) if summed else (result[i], operand)
            part += contract(per_slab, factor, self.ovvv_slab(spaces, orbital))

        if summed:
            affordable = 1 + workspace.numbers // (1 + 2 * layout.size)
            flat = spread_sum(add, mine, (layout.size,), min(workers, affordable), dtype)
        else:
            operand = operand.stored(sum(letter in made for letter in other))
            flat = np.zeros(layout.size, dtype)
            spread(lambda item: add(item, flat), mine, workers)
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
