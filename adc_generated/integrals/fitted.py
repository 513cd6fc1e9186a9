"""Fitted integrals: three-index factors are kept, and blocks are made from them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.base import Integrals, Orbital
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.factors import LARGEST_PIECE, Factors
from adc_generated.integrals.ladder import Recipe
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.contraction import as_matrix, contract, precision_of, shared_contract
from adc_generated.tensors.layout import Layout, Range, cuts, fused, within
from adc_generated.tensors.operations import einsum
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.sliced import Ranges, Sliced, Slicing, whole, window_of
from adc_generated.tensors.tensor import Tensor


def between(pair: str, operand: str) -> str:
    """The letters, but for Q, that are left when one factor has met the operand."""
    return "".join(x for x in pair + operand if (x in pair) != (x in operand))


def can_stream(subscripts: str) -> bool:
    """Whether `Factors.streamed` can do this contraction with fit[Qab]."""
    return subscripts.lower() == "qba,qib->ia"


def gives_singles(subscripts: str) -> bool:
    """Whether a contraction with (ia|bc) leaves one index of the integral and one other."""
    integral, other, made = subscripts.replace("->", ",").split(",")
    return set(integral[:2]) < set(other) and len(made) == 2 and made[1] in integral[2:]


def needs_slabs(subscripts: str) -> bool:
    """Whether going through one factor after the other makes an intermediate too large."""
    integral, other, _ = subscripts.replace("->", ",").split(",")
    return all(len(between(pair, other)) > 2 for pair in (integral[:2], integral[2:]))


class FittedIntegrals(Integrals):
    def __init__(self, spaces: Spaces, ranks: Ranks, fit: BlockedFit) -> None:
        super().__init__(spaces, ranks)
        self.factors = Factors(spaces, fit)
        self.make_room(0)

    def make_room(self, room: int) -> None:
        self._blocks: dict[str, Tensor] = {}
        self._latest: dict[tuple[str, Ranges], Tensor] = {}
        self._room = room

    def block(self, spaces: str) -> Tensor:
        if spaces in self._blocks:
            return self._blocks[spaces]
        block = shared_contract("Qpq,Qrs->pqrs", self.factors[spaces[:2]], self.factors[spaces[2:]])
        if (numbers := block.size * block.dtype.itemsize // 8) <= self._room:
            self._blocks[spaces], self._room = block, self._room - numbers
        return block

    def sliced_block(self, spaces: str, slicing: Slicing) -> Tensor:
        make, layout = partial(self._window, spaces), self.spaces.layout(spaces)
        recipe = Sliced.made_by(make, layout, self.spaces.dtype, spaces)
        if not (slicing.remakes or spaces in self._blocks):
            self._blocks[spaces] = slicing.keep(recipe)
            self._latest.clear()
        return self._blocks.get(spaces, recipe)

    def _window(self, spaces: str, at: Ranges) -> Tensor:
        """The latest is kept, since a slice of (ia|jb) serves for its exchange partner too."""
        sizes = [math.prod(sum(lengths) for _, lengths in pair) for pair in (at[:2], at[2:])]
        if spaces.lower() == "ovov" and sizes[0] > sizes[1]:
            return self._window(spaces[2:] + spaces[:2], at[2:] + at[:2]).transpose((2, 3, 0, 1))
        if (spaces, at) not in self._latest:
            self._latest.clear()
            left = window_of(self.factors[spaces[:2]], whole((self.factors.axis,)) + at[:2])
            self._latest[spaces, at] = self._summed("Qpq,Qrs->pqrs", left, spaces[2:], at[2:])
        return self._latest[spaces, at]

    def _summed(self, subscripts: str, left: Tensor, pair: str, at: Ranges = ()) -> Tensor:
        """A product over the fitting functions, which are the first axis of both."""
        if self.factors.place != "scratch" or "o" in pair.lower():
            right = window_of(self.factors[pair], whole(left.axes[:1]) + at)
            return contract(subscripts, left, right)
        products = (
            contract(subscripts, left.part(0, *cut), window_of(part, whole(part.axes[:1]) + at))
            for cut, part in self.factors.pieces(pair)
        )
        total = next(products)
        for product in products:
            total += product
            del product
        return total

    def own_orbitals(self, space: str) -> list[Orbital]:
        every = [(h, n) for h, count in enumerate(self.spaces.axis[space]) for n in range(count)]
        return every[self.ranks.rank :: self.ranks.size]

    def ovvv_slab(self, spaces: str, occupied: Orbital) -> Tensor:
        first = self.factors[spaces[:2]].transpose((1, 0, 2))[occupied]
        if self.factors.has_packed_virtuals:
            return self.factors.by_packed_pairs(first)
        return self._summed("Qa,Qbc->abc", first, spaces[2:])

    def contract_ovvv(
        self, spaces: str, rows: Range, subscripts: str, operand: Tensor, workspace: Workspace
    ) -> Tensor:
        """If it can, this reads a sliced operand only once, and the virtual factors too."""
        if not (gives_singles(subscripts) and isinstance(operand, Sliced)):
            return super().contract_ovvv(spaces, rows, subscripts, operand, workspace)
        integral, other, made = subscripts.replace("->", ",").split(",")
        summed, first = integral[2:].replace(made[1], ""), self.factors[spaces[:2]].part(1, *rows)
        half = einsum(f"Q{integral[:2]},{other}->Q{made[0]}{summed}", first, operand)
        return self.contract_factor(spaces[2:], "Qba,Qib->ia", half)

    def contract_factor(self, pair: str, subscripts: str, operand: Tensor) -> Tensor:
        """einsum with the factor of two virtual orbitals, wherever that is."""
        if self.factors.place == "nowhere":
            assert can_stream(subscripts)
            return self.factors.streamed(pair[0], operand, self.ranks)
        word, other, made = subscripts.replace("->", ",").split(",")
        axes = dict(zip(word + other, self.factors[pair].axes + operand.axes, strict=True))
        layout = operand.like(1)._replace(axes=tuple(map(axes.__getitem__, made)))
        result = Tensor.zeros(layout, precision_of(len(made), self.spaces.dtype))
        for cut, factor in self.factors.pieces(pair):
            target = result.part(0, *cut) if "Q" in made else result
            part = operand if "Q" in made else operand.part(0, *cut)
            target += shared_contract(f"{other},{word}->{made}", part, factor)
        return result

    def _contract_whole(
        self, spaces: str, rows: Range, subscripts: str, operand: Tensor, workspace: Workspace
    ) -> Tensor:
        """Through one factor after the other, where that is cheaper than making the integrals."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        axes, layout = self._shapes(spaces, rows, subscripts, operand)

        def volume(letters: str) -> int:
            return math.prod(sum(axes[letter]) for letter in set(letters))

        def cost(order: tuple[str, str]) -> int:
            return volume(order[0] + other) + volume(order[1] + between(order[0], other))

        first, second = min((integral[:2], integral[2:]), (integral[2:], integral[:2]), key=cost)
        functions, order = sum(self.factors.axis), layout.group_order
        halfway = "Q" + between(first, other)
        each = 3 * max(1, *fused(tuple(map(axes.__getitem__, halfway[1:])), order))
        by_slabs = functions * volume(integral) + volume(integral + other)
        is_dear = functions * cost((first, second)) > by_slabs or each > workspace.numbers
        if needs_slabs(subscripts) and is_dear:
            return super()._contract_whole(spaces, rows, subscripts, operand, workspace)

        def products(pair: str, chosen: Range, word: str) -> Iterator[tuple[Range, str, Tensor]]:
            if pair == integral[:2]:
                for cut, factor in self.factors.pieces(spaces[:2], chosen):
                    yield cut, "Q" + pair, factor.part(1, *rows)
                return
            # The factor is symmetric, and is named so that the product needs no transposed copy.
            ends = pair[::-1] if (pair[1] in word) == ("Q" in word) else pair
            if set(pair) <= set(word):
                ends = "".join(x for x in word if x in pair)
            for cut, factor in self.factors.pieces(spaces[2:], chosen):
                yield cut, "Q" + ends, factor

        operand, other = as_matrix(operand, other, first)  # once, not for each piece
        flat = np.zeros(layout.size, precision_of(len(made), self.spaces.dtype))
        result, mine = (
            Tensor.from_flat(layout, flat),
            list(map(self.ranks.share, self.factors.axis)),
        )
        own: Range = tuple(r.start for r in mine), tuple(map(len, mine))
        parts = -(-sum(own[1]) * each // min(workspace.numbers // 2, 3 * LARGEST_PIECE))
        for chosen in (within(own, cut) for cut in cuts(own[1], min(parts, sum(own[1])))):
            shape = Layout(
                (chosen[1], *map(axes.__getitem__, halfway[1:])), 1, operand.irrep, order
            )
            half = Tensor.zeros(shape, precision_of(len(halfway), self.spaces.dtype))
            for cut, word, factor in products(first, chosen, other):
                half.part(0, *cut).write(contract(f"{word},{other}->{halfway}", factor, operand))
            for cut, word, factor in products(second, chosen, halfway):
                result += contract(f"{word},{halfway}->{made}", factor, half.part(0, *cut))
        self.ranks.sum(flat)
        return result

    def ladder_source(
        self, atomic: bool, workspace: Workspace, pairs: PairOrder, wanted: Sequence[int]
    ) -> Iterator[Recipe]:
        factors = self.factors
        by_irrep = list(zip(factors.packed, pairs.starts, strict=True))  # made on this thread

        def make(a: int) -> list[Array]:
            return [factors.packed_products(h, *s[a : a + 2]) for h, (_, s) in enumerate(by_irrep)]

        return (partial(make, a) for a in wanted)

    def coulomb(self, target: str, source: str, densities: Tensor, workspace: Workspace) -> Tensor:
        axes = self.factors.axis, densities.axes[0]
        fitted = Tensor.zeros(Layout(axes, 1, densities.irrep, self.spaces.group_order))
        for cut, factor in self.factors.pieces(2 * source):
            fitted.part(0, *cut).write(contract("ncd,Qcd->Qn", densities, factor))
        return self._summed("Qn,Qab->nab", fitted, 2 * target)

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        if kind == "exchange":
            factor = self.factors[first + second].stored(1)
            squares = [np.einsum("Qp,Qp->p", matrix, matrix) for matrix in factor.matrices]
            return self.spaces.dense_pairs(first + second, squares)

        def diagonals(space: str) -> Array:
            places = self.spaces.diagonal(space)
            pieces = self.factors.pieces(2 * space)
            return np.vstack([factor.matrix(1, 0)[:, places] for _, factor in pieces])

        return diagonals(first).T @ diagonals(second)
