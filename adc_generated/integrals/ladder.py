"""The particle ladder: Y[a,b] = sum over c and d of (ac|bd) X[c,d].

The symmetric and antisymmetric parts of X do not mix, nor do pairs of different irreps. Each part
meets a symmetric matrix of packed pairs, (ac|bd) + (ad|bc) or (ac|bd) - (ad|bc), of which only the
lower triangle is made. That comes in panels of rows, which are held, spilled, rebuilt, or left to
another rank.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.threads import matmul, spread, spread_sum
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.pairs import batches, gather, pair_count
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import Store

_PANEL_ROWS, _PANEL_ROWS_IN_AN_IRREP = 384, 96  # enough for an efficient matrix product
_FEWEST_PANELS = 16  # for each of several ranks, so that the shares are even
_FEWEST_PANELS_ALONE = 6
_WORTH_SPREADING = 1 << 25  # multiplications
_CACHED = 1 << 17

# Makes (bd|ac) of one orbital a, with b, c, d <= a: for each irrep, a matrix of the pair bd by c.
Recipe = Callable[[], list[Array]]
Source = Callable[[Workspace, PairOrder, Sequence[int]], Iterator[Recipe]]  # ascending orbitals


class LadderPlan(NamedTuple):
    atomic: IntArray | None  # for a ladder over atomic orbitals, their `Basis.irreps`
    size: int  # on one rank; 0 if it is used once, and so not kept
    room: int
    spills: bool  # panels beyond the room are otherwise rebuilt


def panels(pairs: PairOrder, ranks: int) -> dict[range, int]:
    """The consecutive orbitals whose pairs make up each panel, and its size."""
    most = max(_PANEL_ROWS, _PANEL_ROWS_IN_AN_IRREP * len(pairs.axis))
    fewest = _FEWEST_PANELS * ranks if ranks > 1 else _FEWEST_PANELS_ALONE
    most = min(most, pair_count(pairs.size) // fewest)
    sizes, start = {}, 0
    for stop in range(1, pairs.size + 1):
        if stop == pairs.size or pair_count(stop + 1) - pair_count(start) > most:
            sizes[range(start, stop)] = sum(
                2 * (s[stop] - s[start]) * s[stop] for s in pairs.starts
            )
            start = stop
    return sizes


def _views(flat: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    parts = np.split(flat, np.cumsum(list(map(math.prod, shapes)))[:-1])
    return list(map(np.reshape, parts, shapes))


class Ladder:
    def __init__(
        self,
        pairs: PairOrder,
        source: Source,
        plan: LadderPlan,
        ranks: Ranks,
        dtype: np.dtype,
    ) -> None:
        self._pairs, self._source, self._ranks = pairs, source, ranks
        self._store, self._spills, self._dtype = Store(plan.room), plan.spills, dtype
        sizes = list(panels(pairs, ranks.size).items())
        self._mine = dict(sizes[n] for n in ranks.balanced_share([size for _, size in sizes]))

    def apply(self, rows: list[Array], antisymmetric: bool, workspace: Workspace) -> list[Array]:
        """Y of each X, given as rows of fused axes cd, irrep by irrep. `rows` is emptied."""
        shapes = [(2, len(x), len(p)) for x, p in zip(rows, self._pairs.lower, strict=True)]
        packed = np.empty(sum(map(math.prod, shapes)), self._dtype)
        for irrep, part in enumerate(_views(packed, shapes)):
            self._pack(irrep, rows.pop(0), part)
        del part
        parts = (1,) if antisymmetric else (0, 1)
        packed = self._ranks.sum(self._multiply(packed, shapes, parts, workspace))
        return list(map(self._unpack, range(len(shapes)), _views(packed, shapes)))

    def _pack(self, irrep: int, squares: Array, packed: Array) -> None:
        lower, upper = self._pairs.lower[irrep], self._pairs.upper[irrep]
        weights = np.where(lower == upper, 0.25, 0.5)

        def pack(piece: slice) -> None:
            _symmetric_parts(squares[piece], lower, upper, packed[:, piece])
            packed[:, piece] *= weights

        spread(pack, _pieces(squares))

    def _unpack(self, irrep: int, packed: Array) -> Array:
        positions = self._pairs.unpacking(irrep)
        squares = np.empty((packed.shape[1], len(positions)), packed.dtype)

        def unpack(piece: slice) -> None:
            even, odd = packed[:, piece]
            np.hstack([even + odd, even - odd]).take(positions, 1, squares[piece], "wrap")

        spread(unpack, _pieces(squares))
        return squares

    def _multiply(
        self,
        packed: Array,
        shapes: Sequence[tuple[int, ...]],
        parts: Sequence[int],
        workspace: Workspace,
    ) -> Array:
        operands = _views(packed, shapes)

        def multiply(item: tuple[range, list[Recipe]], total: Array) -> None:
            blocks = self._blocks(item[0], self._panel(*item))
            for x, y, block in zip(operands, _views(total, shapes), blocks, strict=True):
                _, count, stop = block.shape
                for part in parts if x.size and count else ():
                    y[part, :, stop - count : stop] += matmul(x[part, :, :stop], block[part].T)
                    y[part, :, :stop] += matmul(x[part, :, stop - count : stop], block[part])

        missing = [panel for panel in self._mine if panel not in self._store]
        recipes = self._source(workspace, self._pairs, [a for panel in missing for a in panel])
        items = (
            (panel, list(islice(recipes, len(panel) * (panel in missing)))) for panel in self._mine
        )
        # Each thread needs a result and a temporary of its own; one thread splits its products.
        affordable = (8 * workspace.numbers - packed.nbytes) // max(1, 3 * packed.nbytes // 2)
        is_short = not missing and sum(x.size * x.shape[2] for x in operands) < _WORTH_SPREADING
        workers = 1 if is_short else min(workspace.workers, affordable)
        return spread_sum(multiply, items, packed.shape, workers, self._dtype)

    def _blocks(self, panel: range, flat: Array) -> list[Array]:
        ends = [(starts[panel.start], starts[panel.stop]) for starts in self._pairs.starts]
        return _views(flat, [(2, stop - start, stop) for start, stop in ends])

    def _panel(self, panel: range, recipes: list[Recipe]) -> Array:
        if not recipes:
            return self._store[panel]
        built = np.zeros(self._mine[panel], self._dtype)
        blocks = self._blocks(panel, built)
        for a, recipe in zip(panel, recipes, strict=True):
            integrals = recipe()
            for irrep, (starts, block) in enumerate(zip(self._pairs.starts, blocks, strict=True)):
                first, start, stop = starts[panel.start], starts[a], starts[a + 1]
                if stop > start:
                    self._fill(block[:, start - first : stop - first, :stop], integrals, a, irrep)
        self._store.put(panel, built, self._spills)
        return built

    def _fill(self, target: Array, integrals: list[Array], a: int, irrep: int) -> None:
        """The rows ab of one orbital a and one irrep of pairs."""
        pairs, (_, count, stop) = self._pairs, target.shape
        others, through = pairs.smaller[irrep][stop - count : stop], pairs.through[a]
        # (bd|ac) is first gathered by b, and then by the irrep of d, by d, and by c.
        partners = through[np.arange(len(through)) ^ irrep]
        ends = np.cumsum(through * partners)
        offsets = (ends - through * partners)[pairs.irreps] + pairs.places * partners[pairs.irreps]
        c, d = pairs.larger[irrep][:stop], pairs.smaller[irrep][:stop]
        direct, exchanged = offsets[d] + pairs.places[c], offsets[c] + pairs.places[d]
        of_b = pairs.irreps[a] ^ irrep
        for part in batches(count, _CACHED // ends[-1]):
            table = pairs.table[others[part]]
            pieces = [
                integrals[of_b ^ h]
                .take(table[:, members[:n]], 0, mode="wrap")
                .reshape(len(table), -1)
                for h, (members, n) in enumerate(zip(pairs.members, through, strict=True))
                if n and partners[h]
            ]
            by_d_and_c = np.hstack(pieces) if len(pieces) > 1 else pieces[0]
            _symmetric_parts(by_d_and_c, direct, exchanged, target[:, part])
        target[:, :, stop - count :] *= 0.5  # this block is its own mirror image


def _pieces(rows: Array) -> list[slice]:
    return batches(len(rows), 2 * _CACHED // max(1, rows.shape[1]))


def _symmetric_parts(rows: Array, first: IntArray, second: IntArray, out: Array) -> None:
    one, other = gather(rows, first), gather(rows, second)
    np.add(one, other, out=out[0])
    np.subtract(one, other, out=out[1])
