"""The canonical form of a tensor product under index renaming and tensor symmetry.

Factors are placed one at a time, in order of name, and indices are numbered as they appear.
At each step only the arrangements that read lowest survive, so the search stays narrow.
The form is unique unless a tensor is contracted with itself, which normal order never does.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby, permutations, product
from typing import NamedTuple

from generator.algebra.indices import SPACE_RANK, Index, parity
from generator.algebra.tensors import Factor, Term

Numbering = dict[Index, int]
_UNNUMBERED = 1000


class Labelling(NamedTuple):
    """One way to reach the canonical form: original = sign * canonical, under these names."""

    names: dict[Index, Index]
    sign: int


class _Network:
    """What can be said of each index of a product without knowing its name."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = factors
        self.neighbours: dict[Index, str] = {}
        set_ends: dict[Index, list[tuple[int, int]]] = {}
        for position, (symbol, indices) in enumerate(factors):
            for index in indices:
                self.neighbours[index] = self.neighbours.get(index, "") + " " + symbol.name
            for slots in symbol.antisymmetric:
                for slot in slots:
                    set_ends.setdefault(indices[slot], []).append((position, slots[0]))
        # Lines that join the same two antisymmetric sets are interchangeable: a bundle.
        self.bundle = {
            index: (index.space, *ends) if len(ends) == 2 and ends[0] != ends[1] else (index,)
            for index, ends in set_ends.items()
        }

    def arrangements(
        self, position: int, numbers: Numbering
    ) -> Iterator[tuple[Sequence[Index], int]]:
        """The orders of a factor's indices that could read lowest."""
        symbol, indices = self.factors[position]
        sets = [slots for slots in symbol.antisymmetric if len(slots) > 1]
        for order, sign in symbol.searched_group:
            image = [indices[slot] for slot in order]
            if not sets:
                yield image, sign
                continue
            for shuffles in product(*(self._sorted(image, slots, numbers) for slots in sets)):
                arranged, total = image.copy(), sign
                for slots, shuffle in zip(sets, shuffles, strict=True):
                    total *= parity(shuffle)
                    for slot, source in zip(slots, shuffle, strict=True):
                        arranged[slot] = image[source]
                yield arranged, total

    def _sorted(
        self, image: list[Index], slots: tuple[int, ...], numbers: Numbering
    ) -> list[list[int]]:
        """The slots of one antisymmetric set in sorted order; ties give several orders."""
        bundles: dict[object, list[int]] = {}
        for slot in slots:
            index = image[slot]
            alone = index in numbers or len(self.bundle[index]) == 1
            bundles.setdefault(slot if alone else self.bundle[index], []).append(slot)

        def rank(bundle: list[int]) -> tuple[int, int, str, int]:
            index = image[bundle[0]]
            number = numbers.get(index, _UNNUMBERED)
            return SPACE_RANK[index.space], number, self.neighbours[index], len(bundle)

        ties = [list(tied) for _, tied in groupby(sorted(bundles.values(), key=rank), rank)]
        return [
            list(chain.from_iterable(chain.from_iterable(choice)))
            for choice in product(*map(permutations, ties))
        ]


def labellings(factors: Sequence[Factor]) -> tuple[Term, list[Labelling]]:
    """The canonical form, and every way to reach it. Open indices are renamed like the rest."""
    ordered = sorted(factors, key=lambda factor: factor.symbol.name)
    network = _Network(ordered)
    neighbours = network.neighbours
    states: list[tuple[Numbering, int, int]] = [({}, 0, 1)]  # numbers, placed factors, sign
    placed = []
    for symbol, _ in ordered:
        candidates = [n for n, factor in enumerate(ordered) if factor.symbol is symbol]
        lowest = None
        survivors: list[tuple[Numbering, int, int]] = []
        for numbers, used, sign in states:
            for position in candidates:
                if used >> position & 1:
                    continue
                for indices, image_sign in network.arrangements(position, numbers):
                    extended = numbers.copy()
                    reading = (
                        [SPACE_RANK[index.space] for index in indices],
                        [extended.setdefault(index, len(extended)) for index in indices],
                        [neighbours[index] for index in indices],
                    )
                    if lowest is None or reading < lowest:
                        lowest, survivors, chosen = reading, [], indices
                    if reading == lowest:
                        survivors.append((extended, used | 1 << position, sign * image_sign))
        states = survivors
        numbers = states[0][0]
        placed.append(Factor(symbol, tuple(Index(i.space, numbers[i]) for i in chosen)))
    return tuple(placed), [
        Labelling({index: Index(index.space, n) for index, n in numbers.items()}, sign)
        for numbers, _, sign in states
    ]


def canonical(term: Sequence[Factor]) -> tuple[Term, int]:
    """The canonical form of a fully contracted product, and its sign: 0 if it vanishes."""
    form, ways = labellings(term)
    sign = ways[0].sign
    return form, sign if all(way.sign == sign for way in ways) else 0
