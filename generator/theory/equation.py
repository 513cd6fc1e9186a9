"""Equations, as the theory hands them on."""

from dataclasses import dataclass
from fractions import Fraction

from generator.algebra.expression import Expression
from generator.algebra.indices import numbered
from generator.algebra.tensors import Symbol, renamed, take
from generator.theory.symbols import ORBITAL_ENERGY, excitation_spaces


@dataclass(frozen=True)
class Equation:
    """A tensor R, given as `expression` = the full contraction of R with the placeholder `result`.

    R is therefore the sum of the terms without their placeholder, projected on its symmetry.
    """

    result: Symbol
    expression: Expression

    def __add__(self, other: "Equation") -> "Equation":
        return Equation(self.result, self.expression + other.expression)


# The multiple of each hole's or particle's orbital energy that a diagonal operator adds up.
EnergyWeights = dict[str, Fraction]


def energy_weights(equation: Equation, operand: Symbol) -> EnergyWeights:
    """Read a zeroth-order equation, R = (sum of orbital energies) * operand, as that sum."""
    spaces = excitation_spaces(operand)
    indices = numbered(spaces)
    [(identity_sign, identity)] = Expression([(1, [equation.result(*indices), operand(*indices)])])
    weights: EnergyWeights = {}
    for coefficient, term in equation.expression:
        (_, (p, q)), others = take(term, ORBITAL_ENERGY)
        [(weight, diagonal)] = Expression([(coefficient, renamed(others, {q: p}))])
        if diagonal != identity:
            raise ValueError("the zeroth-order operator is not diagonal")
        weights[p.space] = weight * identity_sign / spaces.count(p.space)
    return weights
