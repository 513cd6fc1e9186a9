"""Fitted integrals: three-index factors are held, and blocks are made from them."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np

from adc_generated.base.arrays import Array, BoolArray
from adc_generated.integrals.base import Integrals, Orbital, Range
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.ladder import Recipe
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.pairs import batches, pair_count
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.transform import last_pair
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.layout import Layout, dense_entries, fused
from adc_generated.tensors.operations import contract, einsum, precision_of
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.tensor import Tensor
from adc_generated.tensors.threads import matmul, pooled

LARGEST_PIECE = 1 << 23  # numbers; larger temporaries are no faster


class FittedIntegrals(Integrals):
    def __init__(self, spaces: Spaces, ranks: Ranks, fit: BlockedFit, workspace: Workspace) -> None:
        super().__init__(spaces, ranks)
        self._fit, self._workspace = fit, workspace
        self._factors = self._transformed(spaces.spins)
        self._blocks: dict[str, Tensor] = {}
        self._room = 0

    @pooled()
    def _transformed(self, groups: Sequence[Sequence[str]]) -> dict[str, Tensor]:
        """The factors of each pair of spaces within each group."""
        spaces, fit = self.spaces, self._fit
        factors, entries = {}, {}
        for group in groups:
            counts = list(map(spaces.count, group))
            squares = np.arange(sum(counts) ** 2).reshape(sum(counts), -1)
            parts = dict(zip(group, (slice(counts[0]), slice(counts[0], None)), strict=False))
            for pair in (p + q for p, q in product(group, repeat=2) if p <= q):
                axes, corner = spaces.axes(pair), squares[parts[pair[0]], parts[pair[1]]]
                factors[pair] = Tensor.zeros(Layout((fit.axis, *axes), 1, 0, spaces.group_order))
                entries[pair] = [corner.take(within) for within in dense_entries(axes)]

        def file(
            group: Sequence[str], members: BoolArray, first: int, part: slice, squares: Array
        ) -> None:
            flat = squares.reshape(len(squares), -1)
            for h, is_member in enumerate(members):
                start = np.count_nonzero(is_member[: first + part.start])
                chosen = is_member[first + part.start : first + part.stop]
                rows = flat if chosen.all() else flat[chosen]
                for pair in (pair for pair in factors if pair[0] in group and len(rows)):
                    target = factors[pair].matrices[h][start : start + len(rows)]
                    rows.take(entries[pair][h], 1, target, "wrap")

        piece, first = min(self._workspace.numbers // 3, LARGEST_PIECE), 0
        # PySCF reads ahead from disk, so three blocks can be alive.
        for block in fit.blocks(max(1, piece // pair_count(len(spaces.overlap)))):
            for group in groups:
                active = np.hstack([spaces.orbitals[space] for space in group])
                last_pair(block, active, active, partial(file, group, fit.members, first))
            first += len(block)
        for h, root in enumerate(fit.orthogonalisers()):
            for matrix in (factor.matrices[h] for factor in factors.values() if len(root)):
                for part in batches(matrix.shape[1], piece // len(root)):
                    matrix[:, part] = matmul(root, matrix[:, part])
        for factor in factors.values():
            for h, matrix in enumerate(factor.matrices):
                factor.matrices[h] = matrix.astype(spaces.dtype, copy=False)
        return factors

    def _factor(self, pair: str) -> Tensor:
        stored = self._factors.get(pair)
        return self._factors[pair[::-1]].transpose((0, 2, 1)) if stored is None else stored

    def make_room(self, room: int) -> None:
        self._blocks, self._room = {}, room

    def block(self, spaces: str) -> Tensor:
        if spaces in self._blocks:
            return self._blocks[spaces]
        block = einsum("Qpq,Qrs->pqrs", self._factor(spaces[:2]), self._factor(spaces[2:]))
        if (numbers := block.size * block.dtype.itemsize // 8) <= self._room:
            self._blocks[spaces], self._room = block, self._room - numbers
        return block

    def own_orbitals(self, space: str) -> list[Orbital]:
        every = [(h, n) for h, count in enumerate(self.spaces.axis[space]) for n in range(count)]
        return every[self.ranks.rank :: self.ranks.size]

    def ovvv_slab(self, spaces: str, occupied: Orbital) -> Tensor:
        first = self._factors[spaces[:2]].transpose((1, 0, 2))[occupied]
        return contract("Qa,Qbc->abc", first, self._factors[spaces[2:]])

    def contract_ovvv(
        self, spaces: str, rows: Range, subscripts: str, operand: Tensor, workspace: Workspace
    ) -> Tensor:
        """Through one factor after the other, where that is cheaper than making the integrals."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        axes, layout = self._shapes(spaces, rows, subscripts, operand)

        def volume(letters: str) -> int:
            return math.prod(sum(axes[letter]) for letter in set(letters))

        def between(pair: str) -> str:
            return "".join(x for x in pair + other if (x in pair) != (x in other))

        def cost(order: tuple[str, str]) -> int:
            return volume(order[0] + other) + volume(order[1] + between(order[0]))

        first, second = min((integral[:2], integral[2:]), (integral[2:], integral[:2]), key=cost)
        functions, order = sum(self._fit.axis), layout.group_order
        by_slabs = functions * volume(integral) + volume(integral + other)
        words = (between(first), first, second)
        each = 2 * max(1, *(max(fused(tuple(map(axes.__getitem__, w)), order)) for w in words))
        if functions * cost((first, second)) > by_slabs or each * order > workspace.numbers:
            return super().contract_ovvv(spaces, rows, subscripts, operand, workspace)

        factors = {
            integral[:2]: self._factors[spaces[:2]].part(1, *rows),
            integral[2:]: self._factors[spaces[2:]],
        }
        # Laid out once, not for each batch of fitting functions.
        summed, free = ("".join(x for x in other if (x in first) == y) for y in (True, False))
        if not other.startswith(summed):
            operand, other = einsum(f"{other}->{free}{summed}", operand), free + summed
        operand = operand.stored(len(summed if other.startswith(summed) else free))
        flat, halfway = (
            np.zeros(layout.size, precision_of(len(made), self.spaces.dtype)),
            "Q" + between(first),
        )
        result, mine = Tensor.from_flat(layout, flat), list(map(self.ranks.share, self._fit.axis))
        parts = -(-sum(map(len, mine)) * 2 * each // min(workspace.numbers, 2 * LARGEST_PIECE))
        for part in range(min(parts, most := max(map(len, mine)))):
            cuts = [
                [r.start + len(r) * n // min(parts, most) for r in mine] for n in (part, part + 1)
            ]
            chosen = tuple(cuts[0]), tuple(np.subtract(cuts[1], cuts[0]).tolist())
            one, two = (
                _summed_last(pair, factors[pair].part(0, *chosen), pair == integral[2:], summed)
                for pair, summed in ((first, other), (second, halfway))
            )
            half = contract(f"{one[0]},{other}->{halfway}", one[1], operand)
            result += contract(f"{two[0]},{halfway}->{made}", two[1], half)
        self.ranks.sum(flat)
        return result

    @cached_property
    def _packed_factors(self) -> list[Array]:
        """Those of the ladder: for each irrep, packed pairs by fitting functions."""
        space = self.spaces.common_virtuals()
        factor = self._factors.get(2 * space) or self._transformed([space])[2 * space]
        lower = PairOrder.of_levels(self.spaces.axis[space]).lower
        return [matrix.T[pairs] for matrix, pairs in zip(factor.matrices, lower, strict=True)]

    def ladder_source(
        self, atomic: bool, workspace: Workspace, pairs: PairOrder, wanted: Sequence[int]
    ) -> Iterator[Recipe]:
        by_irrep = list(zip(self._packed_factors, pairs.starts, strict=True))

        def make(a: int) -> list[Array]:
            return [matmul(b[: s[a + 1]], b[s[a] : s[a + 1]].T) for b, s in by_irrep]

        return (partial(make, a) for a in wanted)

    def coulomb(self, target: str, source: str, densities: Tensor, workspace: Workspace) -> Tensor:
        fitted = contract("ncd,Qcd->nQ", densities, self._factors[2 * source])
        return contract("nQ,Qab->nab", fitted, self._factors[2 * target])

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        if kind == "exchange":
            factor = self._factor(first + second).stored(1)
            squares = [np.einsum("Qp,Qp->p", matrix, matrix) for matrix in factor.matrices]
            return self.spaces.dense_pairs(first + second, squares)
        left, right = (
            self._factors[2 * space].matrices[0][:, self.spaces.diagonal(space)]
            for space in (first, second)
        )
        return left.T @ right


def _summed_last(pair: str, factor: Tensor, symmetric: bool, summed: str) -> tuple[str, Tensor]:
    """Name a symmetric factor's axes so that the product needs no transposed copy of it."""
    ends = pair[::-1] if symmetric and (pair[1] in summed) == ("Q" in summed) else pair
    return "Q" + ends, factor
