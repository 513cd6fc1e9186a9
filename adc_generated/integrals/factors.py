"""The three-index factors of fitted integrals, over the active orbitals."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Literal

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.base.threads import matmul, pooled, spread_sum
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.fit import Block
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.pairs import batches, gather, pair_count, pair_table
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.transform import last_pair
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.layout import Axis, Layout, Range, cuts, dense_entries, within
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import let_go, scratch_array
from adc_generated.tensors.tensor import Tensor

LARGEST_PIECE = 1 << 23  # numbers; larger temporaries are no faster
_CACHED = 1 << 18
_WORTH_UNPACKING = 100  # fitting functions in an irrep

# Where the factors of two virtual orbitals are. The others are always in memory.
Place = Literal["memory", "scratch", "nowhere"]


def halves_slabs(functions: Axis, place: Place, spins: int) -> bool:
    """Whether (ia|bc) is made for b >= c alone, and then unpacked."""
    return spins == 1 and place == "memory" and sum(functions) > _WORTH_UNPACKING * len(functions)


class Factors:
    def __init__(self, spaces: Spaces, fit: BlockedFit) -> None:
        self._spaces, self._fit, self.axis = spaces, fit, fit.axis
        self._tensors: dict[str, Tensor] = {}
        self.place: Place = "nowhere"
        self._piece = LARGEST_PIECE

    def prepare(self, place: Place, workspace: Workspace, ranks: Ranks) -> None:
        """Make those that any rank lacks, and drop those that are in the wrong place."""
        self._piece = max(1, min(workspace.numbers // 3, LARGEST_PIECE))
        if place != self.place:
            self._tensors = {p: t for p, t in self._tensors.items() if p.lower() != "vv"}
            vars(self).pop("packed", None)
        self.place = place
        wanted = [(o + o, o + v, *[v + v] * (place != "nowhere")) for o, v in self._spaces.spins]
        known = set.intersection(*ranks.gather(set(self._tensors)))
        missing = [[pair for pair in pairs if pair not in known] for pairs in wanted]
        if any(missing):
            self._tensors |= self._transformed(missing, ranks)

    def __getitem__(self, pair: str) -> Tensor:
        stored = self._tensors.get(pair)
        return self._tensors[pair[::-1]].transpose((0, 2, 1)) if stored is None else stored

    def pieces(self, pair: str, chosen: Range | None = None) -> Iterator[tuple[Range, Tensor]]:
        """These fitting functions, in parts where a product would copy or map their factors."""
        factor, chosen = self[pair], chosen or ((0,) * len(self.axis), self.axis)
        is_direct = len(self.axis) == 1 and not self._is_spilled(pair)
        parts = 1 if is_direct else -(-factor.part(0, *chosen).size // (2 * self._piece))
        for cut in cuts(chosen[1], max(1, min(parts, sum(chosen[1])))):
            yield cut, factor.part(0, *within(chosen, cut))
            let_go(*factor.matrices)

    def _is_spilled(self, pair: str) -> bool:
        return self.place == "scratch" and "o" not in pair.lower()

    def _zeros(self, pair: str, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return (scratch_array if self._is_spilled(pair) else np.zeros)(shape, dtype)

    def _own_rows(self, ranks: Ranks) -> range:
        return ranks.share(self._fit.members.shape[1])

    def _blocks(self, ranks: Ranks) -> Iterator[Block]:
        """This rank's atomic integrals. PySCF reads ahead, so three blocks can be alive."""
        most = max(1, self._piece // pair_count(len(self._spaces.overlap)))
        return self._fit.blocks(most, self._own_rows(ranks))

    def _rows(self, irrep: int, start: int, stop: int) -> tuple[BoolArray, slice]:
        """Which of these rows of the blocks serve an irrep, and their places in it."""
        is_member = self._fit.members[irrep]
        first, chosen = np.count_nonzero(is_member[:start]), is_member[start:stop]
        return chosen, slice(first, first + np.count_nonzero(chosen))

    @pooled()
    def _transformed(self, groups: Sequence[Sequence[str]], ranks: Ranks) -> dict[str, Tensor]:
        """The pairs of a group come from one transformation, whose rows the ranks divide."""
        spaces, factors, entries, sides = self._spaces, {}, {}, []
        for group in groups:
            # The first index goes first, so that it costs little if it is always occupied.
            first, second = (list(dict.fromkeys(pair[n] for pair in group)) for n in (0, 1))
            sides.append(
                [np.hstack([spaces.orbitals[s] for s in side]) for side in (second, first)]
            )
            left, right = (np.repeat(s, list(map(spaces.count, s))) for s in (second, first))
            places = np.arange(len(left) * len(right)).reshape(len(left), len(right))
            for pair in group:
                layout = Layout((self.axis, *spaces.axes(pair)), 1, 0, spaces.group_order)
                matrices = [self._zeros(pair, s, np.dtype(float)) for s in layout.shapes()]
                factors[pair] = Tensor(layout, matrices)
                corner = places[np.ix_(left == pair[1], right == pair[0])]
                corner = corner if pair[0] == pair[1] else corner.T
                entries[pair] = [corner.take(each) for each in dense_entries(spaces.axes(pair))]

        def file(group: Sequence[str], first: int, part: slice, squares: Array) -> None:
            flat = squares.reshape(len(squares), -1)
            for h in range(spaces.group_order):
                chosen, target = self._rows(h, first + part.start, first + part.stop)
                rows = flat if chosen.all() else flat[chosen]
                for pair in group if len(rows) else ():
                    rows.take(entries[pair][h], 1, factors[pair].matrices[h][target], "wrap")

        own = self._own_rows(ranks)
        for start, block in self._blocks(ranks):
            for group, orbitals in zip(groups, sides, strict=True):
                last_pair(block, orbitals[0], orbitals[1], partial(file, group, start))
            let_go(*(matrix for factor in factors.values() for matrix in factor.matrices))
        for h, root in enumerate(self._fit.orthogonalisers()):
            rows = self._rows(h, own.start, own.stop)[1]
            for pair, factor in factors.items():
                factor.matrices[h] = self._joined(pair, root, factor.matrices[h], rows, ranks)
        return factors

    def _joined(self, pair: str, root: Array, matrix: Array, rows: slice, ranks: Ranks) -> Array:
        """The orthogonalised factors, from the rows that each rank has filled."""
        dtype = self._spaces.dtype
        result = matrix if dtype == matrix.dtype else self._zeros(pair, matrix.shape, dtype)
        if len(root) or result is not matrix or ranks.size > 1:
            for part in batches(matrix.shape[1], self._piece // max(1, len(matrix))):
                own = matmul(root[:, rows], matrix[rows, part]) if len(root) else matrix[:, part]
                result[:, part] = ranks.sum(own)
                del own
                let_go(matrix, result)
        return result

    @cached_property
    def packed(self) -> list[Array]:
        """Those of the ladder: for each irrep, packed pairs by fitting functions."""
        pair = 2 * self._spaces.common_virtuals()
        factor = self._tensors.get(pair) or self._transformed([[pair]], Ranks())[pair]
        lower, result = PairOrder.of_levels(self._spaces.axis[pair[0]]).lower, []
        for matrix, pairs in zip(factor.matrices, lower, strict=True):
            result.append(self._zeros(pair, (len(pairs), len(matrix)), matrix.dtype))
            for part in batches(len(pairs), self._piece // max(1, 4 * len(matrix))):
                result[-1][part] = gather(matrix, pairs[part]).T
                let_go(matrix, result[-1])
        return result

    def packed_products(self, irrep: int, start: int, stop: int) -> Array:
        """The integrals of all packed pairs before `stop` with those from `start` on."""
        packed = self.packed[irrep]
        if self.place != "scratch":
            return matmul(packed[:stop], packed[start:stop].T)
        own, result = packed[start:stop].T.copy(), np.empty((stop, stop - start), packed.dtype)
        for part in batches(stop, self._piece // max(1, len(own))):
            result[part] = matmul(packed[part], own)
            let_go(packed)
        return result

    @property
    def has_packed_virtuals(self) -> bool:
        """Whether the ladder has made factors that `by_packed_pairs` gains by."""
        return "packed" in vars(self) and halves_slabs(
            self.axis, self.place, len(self._spaces.spins)
        )

    @cached_property
    def _unpacking(self) -> list[IntArray]:
        """For each irrep, the packed place of every pair of virtual orbitals."""
        pairs = PairOrder.of_levels(self._spaces.axis["v"])
        return [pairs.unpacking(h) % len(lower) for h, lower in enumerate(pairs.lower)]

    def by_packed_pairs(self, first: Tensor) -> Tensor:
        """The sum over Q of first[Q,a] times the factor [Q,b,c], from its triangle b >= c."""
        layout, matrices = self._spaces.layout("vvv", 1, first.irrep), []
        for h in range(len(self.axis)):
            of_pairs = h ^ first.irrep
            triangle = matmul(first.matrix(1, of_pairs).T, self.packed[of_pairs].T)
            matrices.append(gather(triangle, self._unpacking[of_pairs]))
        return Tensor(layout, matrices, scale=first.scale)

    def streamed(self, space: str, half: Tensor, ranks: Ranks) -> Tensor:
        """The sum over Q and c of half[Q,i,c] times the factor [Q,c,a], which is never made.

        `half` is taken to the fitting functions and atomic orbitals instead.
        """
        half, orbitals = half.stored(1), self._spaces.orbitals[space]
        # The orthogonaliser magnifies rounding errors, so 32 bits would not do.
        matrices = [matrix.astype(float) for matrix in half.matrices]
        for root, matrix in zip(self._fit.orthogonalisers(), matrices, strict=True):
            for part in batches(matrix.shape[1], self._piece // len(root)) if len(root) else ():
                matrix[:, part] = matmul(root.T, matrix[:, part])
        count, (size, virtuals) = sum(half.axes[1]), orbitals.shape
        entries, table = dense_entries(half.axes[1:]), pair_table(size)

        def add(first: int, block: Array, part: slice, total: Array) -> None:
            rows = np.zeros((part.stop - part.start, count * virtuals))
            for h, matrix in enumerate(matrices):
                chosen, source = self._rows(h, first + part.start, first + part.stop)
                rows[np.ix_(chosen, entries[h ^ half.irrep])] = matrix[source]
            atomic = matmul(rows.reshape(len(rows) * count, virtuals), orbitals.T)
            atomic = atomic.reshape(len(rows), count, size).transpose(1, 0, 2)
            squares = gather(block[part], table).reshape(len(rows) * size, size)
            total += matmul(atomic.reshape(count, len(squares)), squares)

        total = np.zeros((count, size))
        for first, block in self._blocks(ranks):
            parts = batches(len(block), _CACHED // (2 * size**2))
            total += spread_sum(partial(add, first, block), parts, total.shape)
        result = Tensor.zeros(Layout(half.axes[1:], 1, half.irrep, len(self.axis)))
        result.fill(ranks.sum(total) @ orbitals)
        return half.scale * result
