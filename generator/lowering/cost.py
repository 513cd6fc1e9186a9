"""The cost model, in floating-point operations for a molecule of realistic shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, reduce
from math import prod
from operator import itemgetter

from opt_einsum.paths import optimal

from generator.algebra.indices import BATCH, Index, spaces_of, virtual_count
from generator.algebra.tensors import Term

ORBITAL_COUNTS = {"o": 20, "c": 2, "w": 18, "v": 150, "q": 500}
TYPICAL_BATCH = 4  # vectors in one call of a kernel
MOVE = 40  # reading or writing one number takes as long as this many operations
OVERSIZE = 100_000  # the same for a tensor larger than any that the equation starts from

Indices = frozenset[Index]


def element_count(spaces: str, vectors: int) -> int:
    return prod(vectors if space == BATCH else ORBITAL_COUNTS[space.lower()] for space in spaces)


@dataclass(frozen=True)
class CostModel:
    """Giving the batch axis the number of vectors in a whole run makes hoisting pay as it does."""

    vectors: int
    most_virtuals: int
    highest_rank: int
    most_batched_virtuals: int  # in a tensor that has the batch axis

    def size(self, indices: Iterable[Index]) -> int:
        return element_count(spaces_of(indices), self.vectors)

    def write(self, indices: Indices) -> int:
        spaces = spaces_of(indices).replace(BATCH, "")
        most = self.most_virtuals if len(spaces) == len(indices) else self.most_batched_virtuals
        oversize = virtual_count(spaces) > most or len(spaces) > self.highest_rank
        return (OVERSIZE if oversize else MOVE) * self.size(indices)

    def contraction(self, left: Indices, right: Indices) -> int:
        reads = MOVE * (self.size(left) + self.size(right))
        return 2 * self.size(left | right) + reads + self.write(left ^ right)

    def product(self, factors: Iterable[Indices]) -> int:
        """The cost of a product of any length, in opt_einsum's optimal order."""
        pairs = _optimal_pairs(tuple(factors), self.vectors)
        return sum(self.contraction(left, right) for left, right in pairs)


@cache
def _optimal_pairs(factors: tuple[Indices, ...], vectors: int) -> list[tuple[Indices, Indices]]:
    """The operands of each pairwise contraction, in the order that opt_einsum finds best."""
    if len(factors) == 1:
        return []
    outer = reduce(frozenset.__xor__, factors)
    sizes = {str(i): element_count(i.space, vectors) for factor in factors for i in factor}
    inputs = [frozenset(map(str, factor)) for factor in factors]
    operands, pairs = list(factors), []
    for pair in optimal(inputs, frozenset(map(str, outer)), sizes):
        left, right = (operands.pop(position) for position in sorted(pair, reverse=True))
        pairs.append((left, right))
        operands.append(left ^ right)
    return pairs


def operations(factors: Iterable[Iterable[Index]], vectors: int) -> int:
    """The multiplications of a product, in the best order."""
    pairs = _optimal_pairs(tuple(map(frozenset, factors)), vectors)
    return sum(element_count(spaces_of(left | right), vectors) for left, right in pairs)


def costliest_step(term: Term) -> tuple[int, Indices]:
    """The operation count and the indices of the step that sets a product's scaling."""
    factors = tuple(frozenset(factor.indices) for factor in term)
    loops = [left | right for left, right in _optimal_pairs(factors, 1)] or factors
    return max(((element_count(spaces_of(step), 1), step) for step in loops), key=itemgetter(0))
