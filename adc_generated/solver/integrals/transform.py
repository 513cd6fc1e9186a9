"""From atomic to molecular orbitals, with NumPy's matrix product and a bounded workspace."""

from collections.abc import Iterator, Sequence

import numpy as np

from adc_generated.solver.arrays import Array
from adc_generated.solver.integrals.pairs import (
    batches,
    gather,
    pair_count,
    pair_table,
    sandwich,
    triangle_positions,
)
from adc_generated.solver.integrals.slabs import Slabs, halve_corner

_CACHED = 1 << 18  # numbers in a piece that should stay in the last-level cache
_MOST_SLABS_AT_ONCE = 16


def slab_numbers(size: int) -> int:
    return size * pair_count(size)


def wanted_workspace(size: int, orbitals: int) -> int:
    """What lets `first_index` treat so many orbitals in one pass over the integrals."""
    return (orbitals + min(orbitals, _MOST_SLABS_AT_ONCE)) * slab_numbers(size)


def first_index(source: Slabs, orbitals: Array, workspace: int) -> Iterator[Array]:
    """For each orbital i in turn, (i p|q r) with p and the packed pair qr still atomic."""
    room = max(2, workspace // slab_numbers(source.size))
    together = min(_MOST_SLABS_AT_ONCE, room // 2, orbitals.shape[1])
    for batch in batches(orbitals.shape[1], room - together):
        done = _first_index_pass(source, orbitals[:, batch], together)
        # Copies, so that no caller's reference keeps a whole batch alive into the next.
        yield from (part.copy() for part in done)
        del done


def _first_index_pass(source: Slabs, orbitals: Array, together: int) -> Array:
    size, count = orbitals.shape
    rows = np.ascontiguousarray(orbitals.T)
    table = pair_table(size)
    result = np.zeros((count, size, pair_count(size)))
    slabs = source.slabs(range(size))
    for group in batches(size, together):
        pairs = pair_count(group.stop)
        stack = np.zeros((group.stop - 1, group.stop - group.start, pairs))
        for m, slab in zip(range(group.start, group.stop), slabs, strict=False):
            halve_corner(slab)
            n, width = slab.shape
            # The transformed index is, in turn: p, one of the pair qr, and (below) m.
            result[:, m, :width] += rows[:, :n] @ slab
            by_pair = np.ascontiguousarray(slab.T)
            for part in batches(n, _CACHED // n**2):
                unpacked = by_pair.take(table[:n, part], axis=0, mode="wrap").reshape(n, -1)
                result[:, part, width - n : width] += (rows[:, :n] @ unpacked).reshape(count, -1, n)
            stack[:m, m - group.start, :width] = slab[:m]
        for p in range(len(stack)):
            result[:, p, :pairs] += rows[:, group] @ stack[p]
        del stack
    return result


def last_pair(packed: Array, orbitals: Array) -> Iterator[tuple[slice, Array]]:
    """Transform the packed atomic pair of each row; yields the rows in pieces, as squares."""
    size = len(orbitals)
    table = pair_table(size)
    for part in batches(len(packed), _CACHED // size**2):
        yield part, sandwich(orbitals, gather(packed[part], table), orbitals)


class TransformedSlabs:
    """The slabs of a set of molecular orbitals."""

    def __init__(self, source: Slabs, orbitals: Array, workspace: int) -> None:
        self.size = orbitals.shape[1]
        self._source, self._orbitals, self._workspace = source, orbitals, workspace

    def slabs(self, wanted: Sequence[int]) -> Iterator[Array]:
        firsts = first_index(self._source, self._orbitals[:, list(wanted)], self._workspace)
        for m, first in zip(wanted, firsts, strict=True):
            through = np.ascontiguousarray(self._orbitals[:, : m + 1])
            lower, _ = triangle_positions(m + 1)
            slab = np.empty((m + 1, len(lower)))
            for part, squares in last_pair(through.T @ first, through):
                slab[part] = gather(squares.reshape(len(squares), -1), lower)
            yield slab
