"""(vv|vv) times the first-order doubles, which several kernels share.

Unlike the products of `sharing`, it is taken out in spin orbitals, and so keeps its antisymmetry.
"""

from fractions import Fraction

from generator.algebra.expression import Expression
from generator.algebra.indices import Index, numbered, spaces_of
from generator.algebra.tensors import Term
from generator.theory.equation import Equation
from generator.theory.symbols import REPULSION, RESULT_NAME, tensor

DOUBLES = tensor("t2_1", 2, 2)
LADDER = tensor("ladder_t2_1", 2, 2)


def ladder_definition() -> Equation:
    i, a, j, b, c, d = numbered("ovovvv")
    result = tensor(RESULT_NAME, 2, 2)
    term = (result(i, a, j, b), REPULSION(a, c, b, d), DOUBLES(i, c, j, d))
    return Equation(result, Expression([(Fraction(1, 2), term)]))


def _substituted(term: Term) -> tuple[int, Term]:
    def particles(indices: tuple[Index, ...]) -> tuple[Index, ...]:
        return indices[1::2]

    for integral in term:
        if integral.symbol is REPULSION and spaces_of(integral.indices) == "vvvv":
            for doubles in (factor for factor in term if factor.symbol is DOUBLES):
                for image, sign in integral.images():
                    if particles(image) == particles(doubles.indices):
                        i, _, j, _ = doubles.indices
                        others = [f for f in term if f is not integral and f is not doubles]
                        return 2 * sign, (*others, LADDER(i, image[0], j, image[2]))
    return 1, term


def with_shared_ladder(equation: Equation) -> Equation:
    terms = Expression()
    for coefficient, term in equation.expression:
        weight, substituted = _substituted(term)
        terms.add(weight * coefficient, substituted)
    return Equation(equation.result, terms)
