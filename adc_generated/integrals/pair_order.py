"""The order of a space's orbitals, and of their pairs p >= q, in which the ladder takes them."""

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.integrals.pairs import gather, transposed
from adc_generated.tensors.layout import Axis, counts, fused_places, irreps_of, places


def levels_of(axis: Axis) -> IntArray:
    """A level has at most one orbital of each irrep, and the last has one of all.

    The sum of a level's orbitals goes through a transformation at the cost of one orbital, and
    symmetry tells afterwards to which of them each integral belongs.
    """
    irreps = irreps_of(axis)
    return places(irreps) + max(axis) - np.take(axis, irreps)


def by_level(axis: Axis) -> IntArray:
    return np.argsort(levels_of(axis), kind="stable")


class PairOrder:
    """Orbitals in the order given, by their irreps. Lists are by the irrep of the pairs."""

    def __init__(self, irreps: IntArray, order: int) -> None:
        self.irreps, self.axis, self.size = irreps, counts(irreps, order), len(irreps)
        self.places = places(self.irreps)
        self.members = [np.flatnonzero(self.irreps == h) for h in range(order)]
        # Row p: how many orbitals of each irrep there are up to p.
        self.through = np.cumsum(self.irreps[:, None] == np.arange(order), axis=0)

        larger, smaller = np.tril_indices(self.size)
        irreps = self.irreps[larger] ^ self.irreps[smaller]
        self.packed = [np.flatnonzero(irreps == h) for h in range(order)]  # among all pairs
        self.larger = [larger[chosen] for chosen in self.packed]
        self.smaller = [smaller[chosen] for chosen in self.packed]
        self.table = np.empty((self.size, self.size), np.intp)  # a pair's place in its irrep
        self.table[larger, smaller] = self.table[smaller, larger] = places(irreps)
        # Where the pairs with a larger index of 0, 1, ... and beyond begin.
        self.starts = [np.searchsorted(p, np.arange(self.size + 1)).tolist() for p in self.larger]
        # Where each pair, and its transpose, lies on a tensor's two fused axes.
        square = fused_places([self.irreps] * 2, order)[1].reshape(self.size, self.size)
        self.lower = [square[pair] for pair in zip(self.larger, self.smaller, strict=True)]
        self.upper = [square[pair] for pair in zip(self.smaller, self.larger, strict=True)]

    @classmethod
    def of_levels(cls, axis: Axis) -> "PairOrder":
        return cls(irreps_of(axis)[by_level(axis)], len(axis))

    def unpacking(self, irrep: int) -> IntArray:
        """For each entry of a square, its place among the pairs followed by their transposes."""
        lower, upper = self.lower[irrep], self.upper[irrep]
        positions = np.empty(len(lower) + np.count_nonzero(lower != upper), np.intp)
        positions[upper] = np.arange(len(lower), 2 * len(lower))
        positions[lower] = np.arange(len(lower))
        return positions

    def split(self, slab: Array, a: int) -> list[Array]:
        """From (ac|bd) by c and by the packed pair bd, the allowed matrices of bd by c."""
        if len(self.axis) == 1 and len(slab) == a + 1:
            return [transposed(slab)]
        return [
            transposed(gather(slab[self.members[h][: self.through[a, h]]], packed[: starts[a + 1]]))
            for irrep, (packed, starts) in enumerate(zip(self.packed, self.starts, strict=True))
            for h in [irrep ^ self.irreps[a]]
        ]
