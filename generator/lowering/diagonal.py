"""An estimate of the diagonal of M, for starting vectors and preconditioning."""

from fractions import Fraction
from typing import NamedTuple

from generator.algebra.indices import spaces_of, virtual_count
from generator.theory.equation import Equation


class PairTerm(NamedTuple):
    """coefficient * (pp|qq) or (pq|pq), for the orbitals p and q on two axes of a block."""

    coefficient: Fraction
    integral: str
    axes: tuple[int, ...]


def pair_terms(first_order: Equation) -> list[PairTerm]:
    """The first-order terms that take a configuration to itself.

    Exchange between two virtual orbitals is left out: it is small, and dear to compute.
    """
    sums: dict[tuple[str, tuple[int, ...]], Fraction] = {}
    for coefficient, (result, integral, vector) in first_order.expression:
        for indices, sign in vector.images():
            same = dict(zip(indices, result.indices, strict=True))
            if spaces_of(indices) != spaces_of(result.indices) or any(
                old != new and old in result.indices for old, new in same.items()
            ):
                continue
            p, q, r, _ = diagonal = integral.renamed(same).indices
            if p == q or virtual_count(spaces_of(diagonal)) < 4:
                axes = tuple(sorted(map(result.indices.index, (p, r) if p == q else (p, q))))
                key = ("coulomb" if p == q else "exchange", axes)
                sums[key] = sums.get(key, 0) + sign * coefficient
    return [PairTerm(weight, *key) for key, weight in sorted(sums.items()) if weight]
