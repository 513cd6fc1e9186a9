"""Tensor symbols with their permutational symmetry, and products of them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

from generator.algebra.indices import Index, parity

# (order, sign) states that T[indices] = sign * T[indices taken in that order].
Symmetry = tuple[tuple[int, ...], int]


@dataclass(frozen=True, eq=False)
class Symbol:
    """A named tensor. Symbols compare by identity, and a product never holds two of one name.

    Antisymmetric slot sets are kept apart from other symmetries because they can be sorted,
    where a group has to be searched.
    """

    name: str
    rank: int
    antisymmetric: tuple[tuple[int, ...], ...] = ()
    symmetries: tuple[Symmetry, ...] = ()  # a whole group; empty means the identity alone

    @cached_property
    def searched_group(self) -> tuple[Symmetry, ...]:
        return self.symmetries or ((tuple(range(self.rank)), 1),)

    @cached_property
    def group(self) -> tuple[Symmetry, ...]:
        """Every symmetry, those of the antisymmetric sets included."""
        elements = []
        for order, sign in self.searched_group:
            for shuffles in product(*map(permutations, self.antisymmetric)):
                shuffled, total = list(order), sign
                for slots, shuffle in zip(self.antisymmetric, shuffles, strict=True):
                    total *= parity(shuffle)
                    for slot, source in zip(slots, shuffle, strict=True):
                        shuffled[slot] = order[source]
                elements.append((tuple(shuffled), total))
        return tuple(elements)

    def __call__(self, *indices: Index) -> "Factor":
        return Factor(self, indices)

    def __repr__(self) -> str:
        return self.name


class Factor(NamedTuple):
    symbol: Symbol
    indices: tuple[Index, ...]

    def renamed(self, names: Mapping[Index, Index]) -> "Factor":
        return Factor(self.symbol, tuple(names.get(index, index) for index in self.indices))

    def images(self) -> Iterator[tuple[tuple[Index, ...], int]]:
        """Each equivalent order of the indices, with its sign."""
        for order, sign in self.symbol.group:
            yield tuple(self.indices[slot] for slot in order), sign


# A product of tensors, summed over every index that appears twice.
Term = tuple[Factor, ...]


def renamed(term: Iterable[Factor], names: Mapping[Index, Index]) -> Term:
    return tuple(factor.renamed(names) for factor in term)


def indices_of(term: Iterable[Factor]) -> list[Index]:
    """The distinct indices, in order of appearance."""
    return list(dict.fromkeys(index for factor in term for index in factor.indices))


def open_indices(term: Iterable[Factor]) -> tuple[Index, ...]:
    counts = Counter(index for factor in term for index in factor.indices)
    return tuple(index for index, count in counts.items() if count == 1)


def take(term: Sequence[Factor], symbol: Symbol) -> tuple[Factor, Term]:
    """Split a term into its first factor with this symbol and the other factors."""
    position = next(n for n, factor in enumerate(term) if factor.symbol is symbol)
    return term[position], (*term[:position], *term[position + 1 :])
