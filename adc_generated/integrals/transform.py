"""From atomic to molecular orbitals, with NumPy's matrix product and a bounded workspace."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import matmul, spread
from adc_generated.integrals.pair_order import PairOrder, by_level, levels_of
from adc_generated.integrals.pairs import (
    batches,
    gather,
    pair_count,
    pair_table,
    sandwich,
    transposed,
    triangle_positions,
)
from adc_generated.integrals.slabs import Recipe, Slabs, halve_corner
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.ranks import Ranks

_CACHED = 1 << 18  # numbers in a piece that should stay in the last-level cache


def slab_numbers(size: int) -> int:
    return size * pair_count(size)


def _slabs_at_once(orbitals: int) -> int:
    """More slabs save passes over the result, but take fresh memory of their own."""
    return min(16, max(4, orbitals // 2 * 2))


def wanted_workspace(size: int, orbitals: int) -> int:
    """What lets `first_index` treat so many orbitals in one pass over the integrals."""
    return (orbitals + _slabs_at_once(orbitals)) * slab_numbers(size)


def first_index(source: Slabs, orbitals: Array, workspace: Workspace) -> Iterator[Array]:
    """For each orbital i in turn, (i p|q r) with p and the packed pair qr still atomic."""
    room = max(2, workspace.numbers // slab_numbers(source.size))
    together = min(_slabs_at_once(orbitals.shape[1]), room // 2)
    groups = batches(source.size, together)
    for batch in batches(orbitals.shape[1], room - together):
        done = _first_index_pass(source, orbitals[:, batch], groups, workspace.workers)
        yield from done[:-1]
        # A copy, so that the caller's reference does not keep a whole batch alive into the next.
        last, done = done[-1].copy(), np.empty(0)
        yield last


def shared_first_index(
    source: Slabs, orbitals: Array, mine: list[int], ranks: Ranks, workspace: Workspace
) -> Iterator[Array]:
    """`first_index` of this rank's orbitals, for all ranks to call together.

    A pass costs nearly as much for few orbitals as for all. So if the workspace holds all, the
    ranks divide the slabs of one pass.
    """
    count = orbitals.shape[1]
    if ranks.size == 1 or wanted_workspace(source.size, count) > workspace.numbers:
        return first_index(source, orbitals[:, mine], workspace)
    groups = batches(source.size, _slabs_at_once(count))
    share = ranks.balanced_share([group.stop**4 - group.start**4 for group in groups])
    done = _first_index_pass(source, orbitals, [groups[n] for n in share], workspace.workers)
    return map(ranks.sum(done).__getitem__, mine)


def _first_index_pass(source: Slabs, orbitals: Array, groups: list[slice], workers: int) -> Array:
    """What these groups of slabs (m p|q r) add, with p, one of qr, and m transformed in turn."""
    size, count = orbitals.shape
    rows = np.ascontiguousarray(orbitals.T)
    table = pair_table(size)
    result = np.zeros((count, size, pair_count(size)))
    together = max((group.stop - group.start for group in groups), default=0)
    buffer = np.empty(together * slab_numbers(size))

    def add_slab(stack: Array, item: tuple[int, int, Recipe]) -> None:
        position, m, recipe = item
        slab = halve_corner(recipe())
        n, width = slab.shape
        result[:, m, :width] += matmul(rows[:, :n], slab)
        own, pairs = result[:, :n, width - n : width], table[:n, :n].ravel()
        for part in batches(n, _CACHED // n**2):
            unpacked = transposed(slab[part]).take(pairs, axis=0, mode="wrap").reshape(n, -1)
            own[:, :, part] += matmul(rows[:, :n], unpacked).reshape(count, n, -1)
        stack[:m, position, :width] = slab[:m]
        stack[:m, position, width:] = stack[m:, position] = 0

    def add_stack(stack: Array, group: slice, part: slice) -> None:
        result[:, part, : stack.shape[2]] += matmul(rows[:, group], stack[part]).transpose(1, 0, 2)

    recipes = source.slabs([m for group in groups for m in range(size)[group]])
    for group in groups:
        members = range(group.start, group.stop)
        shape = (group.stop - 1, len(members), pair_count(group.stop))
        stack = buffer[: math.prod(shape)].reshape(shape)
        threads = workers if stack.size > _CACHED else 1
        items = zip(range(len(members)), members, recipes, strict=False)
        spread(partial(add_slab, stack), items, threads)
        parts = batches(len(stack), _CACHED // (2 * count * shape[2]))
        spread(partial(add_stack, stack, group), parts, threads)
    return result


def last_pair(
    packed: Array, left: Array, right: Array, file: Callable[[slice, Array], None]
) -> None:
    """Transform the packed atomic pair of each row; `file` gets the rows in pieces, as squares."""
    size = len(left)
    table = pair_table(size)

    def transform(part: slice) -> None:
        file(part, sandwich(left, gather(packed[part], table), right))

    spread(transform, batches(len(packed), _CACHED // (2 * size**2)))


def transformed_slabs(
    source: Slabs, orbitals: Array, pairs: PairOrder, wanted: Sequence[int], workspace: Workspace
) -> dict[int, list[Array]]:
    """What the ladder needs for these of `pairs`' orbitals, a level at a time."""
    order = by_level(pairs.axis)
    slabs: dict[int, list[Array]] = {}
    orbitals = orbitals[:, order]
    levels = [list(level) for _, level in groupby(wanted, levels_of(pairs.axis)[order].__getitem__)]
    sums = np.array([orbitals[:, level].sum(axis=1) for level in levels]).reshape(-1, source.size)
    for level, first in zip(levels, first_index(source, sums.T, workspace), strict=True):
        slab = _other_indices(first, np.ascontiguousarray(orbitals[:, : level[-1] + 1]))
        slabs |= {a: pairs.split(slab, a) for a in level}
    return slabs


def _other_indices(first: Array, orbitals: Array) -> Array:
    lower, _ = triangle_positions(orbitals.shape[1])
    slab = np.empty((orbitals.shape[1], len(lower)))

    def file(part: slice, squares: Array) -> None:
        slab[part] = gather(squares.reshape(len(squares), -1), lower)

    last_pair(matmul(orbitals.T, first), orbitals, orbitals, file)
    return slab
