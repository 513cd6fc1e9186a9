"""Normal-ordered operators, with products and commutators that are evaluated on demand.

An operator knows which shapes it can hold, and derives a part only when asked for it. Asking a
nested commutator for one shape therefore prunes every level below it by excitation rank.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product as cartesian
from typing import NamedTuple

from generator.algebra.expression import Coefficient, Expression
from generator.algebra.indices import VIRTUAL, Index, parity
from generator.algebra.tensors import Factor
from generator.algebra.wick import SCALAR, Shape, contractions, shape_of, string, string_parts


class Elementary(NamedTuple):
    orbital: Index
    creates_electron: bool


def create(index: Index) -> Elementary:
    return Elementary(index, True)


def annihilate(index: Index) -> Elementary:
    return Elementary(index, False)


class Operator:
    def __init__(self, shapes: Iterable[Shape], derive: Callable[[Shape], Expression]) -> None:
        self.shapes = tuple(sorted(set(shapes)))
        self._derive = derive
        self._parts: dict[Shape, Expression] = {}

    def part(self, shape: Shape) -> Expression:
        """The terms of one shape, each ending in its string."""
        if shape not in self._parts:
            self._parts[shape] = self._derive(shape) if shape in self.shapes else Expression()
        return self._parts[shape]

    def restricted(self, keep: Callable[[Shape], bool]) -> "Operator":
        return Operator(filter(keep, self.shapes), self.part)

    def adjoint(self) -> "Operator":
        """The adjoint, for real tensors."""

        def derive(shape: Shape) -> Expression:
            reversed_terms = Expression()
            for coefficient, term in self.part(shape.adjoint()):
                creators, annihilators = string_parts(term[-1])
                reversed_terms.add(
                    coefficient, (*term[:-1], string(annihilators[::-1], creators[::-1]))
                )
            return reversed_terms

        return Operator((shape.adjoint() for shape in self.shapes), derive)

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.shapes + other.shapes, lambda s: self.part(s) + other.part(s))

    def __rmul__(self, scale: Coefficient) -> "Operator":
        return Operator(self.shapes, lambda shape: scale * self.part(shape))

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -1 * other

    def __matmul__(self, other: "Operator") -> "Operator":
        return _wick_product(self, other, fewest_lines=0)


ZERO = Operator((), lambda _: Expression())


def normal_product(
    coefficient: Coefficient, tensors: Sequence[Factor], operators: Sequence[Elementary]
) -> Operator:
    """coefficient * tensors * {operators}, summed over all indices."""
    creates = [op.creates_electron == (op.orbital.space == VIRTUAL) for op in operators]
    order = sorted(range(len(operators)), key=lambda position: not creates[position])
    indices = [operators[position].orbital for position in order]
    ordered = string(indices[: sum(creates)], indices[sum(creates) :])
    terms = Expression([(parity(order) * coefficient, (*tensors, ordered))])
    return Operator([shape_of(ordered)], lambda _: terms)


def _wick_product(left: Operator, right: Operator, fewest_lines: int) -> Operator:
    routes: dict[Shape, list[tuple[Shape, Shape, int, int]]] = {}
    for first, second in cartesian(left.shapes, right.shapes):
        most_holes = min(first.holes_annihilated, second.holes_created)
        most_particles = min(first.particles_annihilated, second.particles_created)
        for holes, particles in cartesian(range(most_holes + 1), range(most_particles + 1)):
            if holes + particles >= fewest_lines:
                lost = (holes, particles, holes, particles)
                shape = Shape(*(a + b - n for a, b, n in zip(first, second, lost, strict=True)))
                routes.setdefault(shape, []).append((first, second, holes, particles))

    def derive(shape: Shape) -> Expression:
        terms = Expression()
        for first, second, holes, particles in routes[shape]:
            for (a, left_term), (b, right_term) in cartesian(left.part(first), right.part(second)):
                for weight, term in contractions(left_term, right_term, holes, particles):
                    terms.add(a * b * weight, term)
        return terms

    return Operator(routes, derive)


def commutator(left: Operator, right: Operator) -> Operator:
    """[left, right], where either has an even number of elementary operators."""
    return _wick_product(left, right, 1) - _wick_product(right, left, 1)


def anticommutator(left: Operator, right: Operator) -> Operator:
    """[left, right]_+, where both have an odd number of elementary operators."""
    return _wick_product(left, right, 1) + _wick_product(right, left, 1)


def expectation(operator: Operator) -> Expression:
    """The value in the reference determinant."""
    return Expression((coefficient, term[:-1]) for coefficient, term in operator.part(SCALAR))
