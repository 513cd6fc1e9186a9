"""(vv|vv) as kernels meet it: contracted with the last two axes of a tensor."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import product

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.integrals.base import Integrals
from adc_generated.integrals.ladder import Ladder, LadderPlan
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.pairs import sandwich
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.contraction import contract, precision_of
from adc_generated.tensors.layout import Axes, Layout, dense_entries, fused, fused_places, irreps_of
from adc_generated.tensors.sliced import SLICING, Sliced, Tiles, window_of
from adc_generated.tensors.tensor import Tensor

SQUARES_PER_ROW = 4  # the workspace that each X takes while it passes through on one thread


def superposed(rows: list[Array], axes: Axes) -> Array:
    """Dense squares, each the sum of a row of every irrep.

    An operator that has the symmetry acts on them all at once, at the cost of one.
    """
    shape = tuple(map(sum, axes))
    squares = np.zeros((max(map(len, rows)), shape[0] * shape[1]))
    for part, entries in zip(rows, dense_entries(axes), strict=True):
        squares[: len(part), entries if len(rows) > 1 else slice(None)] = part
    return squares.reshape(len(squares), *shape)


def separated(squares: Array, counts: list[int], axes: Axes) -> list[Array]:
    """The inverse of `superposed`, for so many rows of each irrep."""
    flat = squares.reshape(len(squares), squares.shape[1] * squares.shape[2])
    return [
        flat[:n].take(entries, 1) for n, entries in zip(counts, dense_entries(axes), strict=True)
    ]


class VirtualBlock:
    def __init__(self, integrals: Integrals, plan: LadderPlan) -> None:
        self._integrals, self._plan = integrals, plan
        self._spaces = integrals.spaces

    @cached_property
    def _pairs(self) -> PairOrder:
        spaces, atomic = self._spaces, self._plan.atomic
        if atomic is None:
            return PairOrder.of_levels(spaces.axis[spaces.common_virtuals()])
        return PairOrder(atomic, 1 << int(atomic.max()).bit_length())

    @cached_property
    def _ladder(self) -> Ladder:
        source = partial(self._integrals.ladder_source, self._plan.atomic is not None)
        return Ladder(self._pairs, source, self._plan, self._integrals.ranks, self._spaces.dtype)

    def ladder(
        self,
        spaces: str,
        operand: Tensor,
        workspace: Workspace,
        antisymmetric: bool = False,
        pair_symmetric: bool = False,
    ) -> Tensor:
        """With `pair_symmetric`, X[i,j,c,d] = X[j,i,d,c], and only half of the rows is computed."""
        of_rows = partial(self._of_rows, spaces, workspace, antisymmetric)
        if isinstance(operand, Sliced):
            return _by_tiles(of_rows, operand, self._room(workspace, operand), pair_symmetric)
        swapped = _swaps(operand.axes[:2]) if pair_symmetric else None
        return of_rows(operand.stored(len(operand.axes) - 2), swapped)

    def _room(self, workspace: Workspace, operand: Tensor) -> int:
        """In the operand's numbers. Over atomic orbitals they become of double precision."""
        itemsize = operand.dtype.itemsize if self._plan.atomic is None else 8
        return 8 * workspace.numbers // itemsize

    def _of_rows(
        self,
        spaces: str,
        workspace: Workspace,
        antisymmetric: bool,
        operand: Tensor,
        swapped: list[IntArray] | None,
    ) -> Tensor:
        """`swapped` gives for each row the one that is its transpose, or else itself."""
        result = Tensor.zeros(operand.layout, precision_of(len(operand.axes), self._spaces.dtype))
        rows = [np.arange(len(matrix) * bool(matrix.size)) for matrix in operand.matrices]
        order = self._spaces.group_order
        if swapped:
            turned = _swaps(operand.axes[-2:])
            rows = [chosen[swapped[h][chosen] <= chosen] for h, chosen in enumerate(rows)]
        by_columns = [h ^ operand.irrep for h in range(order)]
        counts = [len(rows[h]) for h in by_columns]
        squares = fused((self._pairs.axis,) * 2, len(self._pairs.axis))
        is_atomic = self._plan.atomic is not None
        numbers = max(counts) * sum(squares) if is_atomic else np.dot(counts, squares)
        parts = min(max(counts), -(-SQUARES_PER_ROW * numbers // self._room(workspace, operand)))
        for part in range(parts):
            chosen = {h: np.array_split(rows[h], parts)[part] for h in by_columns}
            batch = [operand.matrices[h][chosen[h]] for h in by_columns]
            batch = self._product(spaces, batch, antisymmetric, workspace)
            for h in by_columns:
                done = batch.pop(0)
                if swapped:
                    columns = turned[h ^ operand.irrep]
                    result.matrices[h][swapped[h][chosen[h]]] = done.take(columns, 1)
                result.matrices[h][chosen[h]] = done
            del done
        return operand.scale * result

    def _product(
        self, spaces: str, rows: list[Array], antisymmetric: bool, workspace: Workspace
    ) -> list[Array]:
        apply = partial(self._ladder.apply, antisymmetric=antisymmetric, workspace=workspace)
        ours = self._spaces
        if self._plan.atomic is not None:
            order, atomic = np.argsort(self._plan.atomic, kind="stable"), (self._pairs.axis,) * 2
            first, second = (ours.orbitals[space][order] for space in spaces)
            counts, axes = list(map(len, rows)), ours.axes(spaces)
            squares = sandwich(first.T, superposed(rows, axes), second.T)
            rows[:] = separated(squares, [len(squares)] * len(atomic[0]), atomic)
            del squares
            return separated(sandwich(first, superposed(apply(rows), atomic), second), counts, axes)
        if (common := ours.common_virtuals()) == "v":
            return apply(rows)
        return _in_basis(apply, rows, *(ours.overlaps(common + space) for space in spaces))

    def whole(self, spaces: str, workspace: Workspace) -> Tensor:
        """(ca|db), as the ladder of each unit X."""
        layout = self._spaces.layout(2 * spaces[::2])
        units = Tensor(
            layout, [np.eye(*shape, dtype=self._spaces.dtype) for shape in layout.shapes()]
        )
        block = self.ladder(spaces[::2], units, workspace)
        del units
        return block.transpose((0, 2, 1, 3))


def _by_tiles(
    ladder: Callable[[Tensor, list[IntArray] | None], Tensor],
    operand: Sliced,
    room: int,
    pair_symmetric: bool,
) -> Sliced:
    """Each pass reads or rebuilds all of (vv|vv), so it takes as many tiles as `room` holds."""
    slicing, shape = SLICING.get(), operand.like()
    assert slicing
    result = Tiles(slicing, shape, operand.dtype, operand.occupied)
    rows, columns = (list(enumerate(slicing.cuts(axis))) for axis in operand.axes[:2])
    wanted = [(i, j) for (m, i), (n, j) in product(rows, columns) if n <= m or not pair_symmetric]
    sizes = [window_of(operand, at).size for at in wanted]
    for batch in _fillings(sizes, room // (SQUARES_PER_ROW + 2)):
        tiles = [operand.part(0, *i).part(1, *j).read(2) for i, j in wanted[batch]]
        layouts = [tile.layout for tile in tiles]
        matrices = list(map(np.vstack, zip(*(tile.matrices for tile in tiles), strict=True)))
        del tiles
        axes = (tuple(map(len, matrices)), *shape.axes[2:])
        ends = np.cumsum([[count for count, _ in layout.shapes()] for layout in layouts], axis=0)
        swapped = [np.arange(count) for count in ends[-1]]
        for (i, j), layout, stops in zip(wanted[batch], layouts, ends, strict=True):
            for h, own in enumerate(_swaps(layout.axes[:2]) if pair_symmetric and i == j else ()):
                swapped[h][stops[h] - len(own) : stops[h]] = stops[h] - len(own) + own
        stack = Tensor(shape._replace(axes=axes, split=1), matrices)
        made = ladder(stack, swapped if pair_symmetric else None)
        by_tile = zip(*map(np.split, made.matrices, ends.T), strict=True)
        for (i, j), layout, parts in zip(wanted[batch], layouts, by_tile, strict=False):
            tile = Tensor(layout, list(parts), scale=made.scale)
            result.put({0: i, 1: j}, tile, all_have_it=True)
            if pair_symmetric and i != j:
                result.put({0: j, 1: i}, tile.transpose((1, 0, 3, 2)), all_have_it=True)
        del made, by_tile, matrices, parts, stack, tile
    return result.tensor()


def _fillings(sizes: list[int], room: int) -> Iterator[slice]:
    """Runs of items that fill the room, each with at least one."""
    start = 0
    while start < len(sizes):
        count = max(1, int(np.count_nonzero(np.cumsum(sizes[start:]) <= room)))
        yield slice(start, start := start + count)


def _in_basis(
    apply: Callable[[list[Array]], list[Array]], rows: list[Array], first: Tensor, second: Tensor
) -> list[Array]:
    """`apply` to rows taken into the ladder's basis, and back."""

    def turned(rows: list[Array], one: Tensor, other: Tensor) -> list[Array]:
        axes = (tuple(map(len, rows)), one.axes[1], other.axes[1])
        tensor = Tensor(Layout(axes, 1, 0, len(rows)), rows.copy())
        rows.clear()
        tensor = contract("zcd,qd->zcq", tensor, other)
        tensor = contract("zcq,pc->zpq", tensor, one)
        return tensor.stored(1).matrices

    back = first.transpose((1, 0)), second.transpose((1, 0))
    return turned(apply(turned(rows, first, second)), *back)


def _swaps(axes: Axes) -> list[IntArray]:
    """For each irrep of two equal fused axes, where the transpose of each pair lies."""
    size = sum(axes[0])
    places = fused_places([irreps_of(axes[0])] * 2, len(axes[0]))[1].reshape(size, size)
    return [places.T.take(entries) for entries in dense_entries(axes)]
