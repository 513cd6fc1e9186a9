"""Wick's theorem for two normal-ordered strings, enumerated as diagrams.

Relative to the reference determinant, every elementary operator creates or annihilates a
quasiparticle: a hole or a particle. A normal-ordered string is kept as one more factor of its
term, antisymmetric in its creators and in its annihilators.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import comb, factorial
from typing import NamedTuple

from generator.algebra.indices import OCCUPIED, VIRTUAL, Index, parity
from generator.algebra.tensors import Factor, Symbol, Term, indices_of, renamed

Pairs = list[tuple[Index, Index]]


class Shape(NamedTuple):
    """How many quasiparticles of each kind a string creates and annihilates."""

    holes_created: int
    particles_created: int
    holes_annihilated: int
    particles_annihilated: int

    def adjoint(self) -> "Shape":
        return Shape(self[2], self[3], self[0], self[1])


SCALAR = Shape(0, 0, 0, 0)


@cache
def _string_symbol(creators: int, annihilators: int) -> Symbol:
    slots = tuple(range(creators + annihilators))
    # The brace sorts last, so the string is the last factor of a canonical term.
    return Symbol("{}", len(slots), (slots[:creators], slots[creators:]))


def string(creators: Sequence[Index], annihilators: Sequence[Index]) -> Factor:
    """Quasiparticle creators followed by annihilators, each in the order given."""
    return _string_symbol(len(creators), len(annihilators))(*creators, *annihilators)


def string_parts(factor: Factor) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
    count = len(factor.symbol.antisymmetric[0])
    return factor.indices[:count], factor.indices[count:]


def shape_of(factor: Factor) -> Shape:
    return Shape(
        *(
            sum(index.space == space for index in part)
            for part in string_parts(factor)
            for space in (OCCUPIED, VIRTUAL)
        )
    )


def _bundles(term: Term, indices: Sequence[Index], space: str) -> list[list[Index]]:
    """Group the string's indices in one space by the antisymmetric tensor slots they come from."""
    origin: dict[Index, object] = {}
    for position, (symbol, tensor_indices) in enumerate(term[:-1]):
        for slots in symbol.antisymmetric:
            origin.update({tensor_indices[slot]: (position, slots) for slot in slots})
    bundles: dict[object, list[Index]] = {}
    for index in indices:
        if index.space == space:
            bundles.setdefault(origin.get(index, index), []).append(index)
    return list(bundles.values())


def _diagrams(
    left: list[list[Index]], right: list[list[Index]], lines: int, link: int = 0
) -> Iterator[tuple[Pairs, int]]:
    """One pairing for each way to share `lines` among the pairs of bundles, with its weight."""
    if lines == 0:
        yield [], 1
    elif link < len(left) * len(right):
        row, column = divmod(link, len(right))
        ends, starts = left[row], right[column]
        for count in range(min(lines, len(ends), len(starts)) + 1):
            weight = comb(len(ends), count) * comb(len(starts), count) * factorial(count)
            pairs = list(zip(ends[:count], starts[:count], strict=True))
            rest_left = [*left[:row], ends[count:], *left[row + 1 :]]
            rest_right = [*right[:column], starts[count:], *right[column + 1 :]]
            for more, more_weight in _diagrams(rest_left, rest_right, lines - count, link + 1):
                yield pairs + more, weight * more_weight


def contractions(left: Term, right: Term, holes: int, particles: int) -> Iterator[tuple[int, Term]]:
    """The terms of left * right with exactly so many hole and particle lines between the two."""
    offset = 1 + max((index.number for index in indices_of(left)), default=0)
    right = renamed(right, {i: Index(i.space, i.number + offset) for i in indices_of(right)})
    left_creators, left_annihilators = string_parts(left[-1])
    right_creators, right_annihilators = string_parts(right[-1])
    position = {index: n for n, index in enumerate(left[-1].indices + right[-1].indices)}
    by_space = (
        _diagrams(
            _bundles(left, left_annihilators, space), _bundles(right, right_creators, space), lines
        )
        for space, lines in ((OCCUPIED, holes), (VIRTUAL, particles))
    )
    for (hole_pairs, hole_weight), (particle_pairs, particle_weight) in product(*by_space):
        pairs = hole_pairs + particle_pairs
        joined = [index for pair in pairs for index in pair]
        creators = [i for i in left_creators + right_creators if i not in joined]
        annihilators = [i for i in left_annihilators + right_annihilators if i not in joined]
        sign = parity([position[index] for index in joined + creators + annihilators])
        tensors = left[:-1] + renamed(right[:-1], {start: end for end, start in pairs})
        yield sign * hole_weight * particle_weight, (*tensors, string(creators, annihilators))
