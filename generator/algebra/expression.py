"""Sums of fully contracted tensor products with exact coefficients."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from generator.algebra.canonical import canonical
from generator.algebra.tensors import Factor, Symbol, Term

Coefficient = Fraction | int


class Expression:
    """A map from canonical term to rational, so that like terms merge on insertion.

    No index is free. An object with free indices is written as its contraction with a
    placeholder tensor, whose symmetry then takes part in the merging.
    """

    def __init__(self, terms: Iterable[tuple[Coefficient, Sequence[Factor]]] = ()) -> None:
        self._terms: dict[Term, Fraction] = {}
        for coefficient, factors in terms:
            self.add(coefficient, factors)

    def add(self, coefficient: Coefficient, factors: Sequence[Factor]) -> None:
        term, sign = canonical(factors)
        self._merge(term, Fraction(sign * coefficient))

    def _merge(self, term: Term, coefficient: Fraction) -> None:
        total = self._terms.get(term, 0) + coefficient
        if total:
            self._terms[term] = total
        else:
            self._terms.pop(term, None)

    def symbols(self) -> list[Symbol]:
        return list(dict.fromkeys(factor.symbol for term in self._terms for factor in term))

    def __iter__(self) -> Iterator[tuple[Fraction, Term]]:
        return ((coefficient, term) for term, coefficient in self._terms.items())

    def __len__(self) -> int:
        return len(self._terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._terms == other._terms

    def __add__(self, other: "Expression") -> "Expression":
        total = Expression()
        total._terms = self._terms.copy()
        for coefficient, term in other:
            total._merge(term, coefficient)
        return total

    def __rmul__(self, scale: Coefficient) -> "Expression":
        scaled = Expression()
        for coefficient, term in self:
            scaled._merge(term, scale * coefficient)
        return scaled

    def __repr__(self) -> str:
        return f"Expression({list(self)})"
