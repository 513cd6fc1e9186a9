"""Expectation values through effective operators, derived as M is."""

from itertools import product

from generator.algebra.expression import Expression
from generator.algebra.indices import numbered
from generator.algebra.operators import (
    ZERO,
    Operator,
    annihilate,
    create,
    expectation,
    normal_product,
)
from generator.algebra.wick import SCALAR
from generator.theory.equation import Equation
from generator.theory.expansion import Expansion, scalar_equation
from generator.theory.matrices import BRA, VECTOR, state
from generator.theory.methods import PROPERTY_ORDER, Kind
from generator.theory.symbols import (
    MATRIX_RESULT,
    SPIN_OVERLAP,
    UNSYMMETRIC_RESULT,
    all_blocks,
    many_body,
)

# With the placeholder as its integrals, the value of this operator is the density matrix.
ONE_PARTICLE = many_body(MATRIX_RESULT, all_blocks(2))


def _spin_flips() -> Operator:
    """{S- S+}: the two-particle part of S^2."""
    total = ZERO
    for p, q, r, s in map(numbered, all_blocks(4)):
        string = [create(q), annihilate(p), create(r), annihilate(s)]
        total += normal_product(1, [SPIN_OVERLAP(p, q), SPIN_OVERLAP(r, s)], string)
    return total


def _ground_value(theory: Expansion, operator: Operator) -> Expression:
    """What correlation adds to the reference's value."""
    series = theory.transformed(operator)
    return expectation(sum(map(series, range(PROPERTY_ORDER + 1)), ZERO))


def _state_value(
    theory: Expansion,
    operator: Operator,
    kind: Kind,
    classes: range,
    bra: str = VECTOR,
    order: int = PROPERTY_ORDER,
) -> Expression:
    """What ionization or attachment adds to the ground state's value."""
    series = theory.transformed(operator)
    total = Expression()
    for row, column in product(classes, repeat=2):
        highest = max(0, order + 2 - row - column)
        effective = sum(map(series, range(highest + 1)), ZERO).restricted(lambda s: s != SCALAR)
        total += expectation(state(kind, row, bra).adjoint() @ (effective @ state(kind, column)))
    return total


def ground_density(theory: Expansion) -> Equation:
    return Equation(MATRIX_RESULT, _ground_value(theory, ONE_PARTICLE))


def density_change(theory: Expansion, kind: Kind, classes: range) -> Equation:
    return Equation(MATRIX_RESULT, _state_value(theory, ONE_PARTICLE, kind, classes))


def third_order_ground_density(theory: Expansion) -> Equation:
    return Equation(MATRIX_RESULT, expectation(theory.transformed(ONE_PARTICLE)(3)))


def third_order_density_change(theory: Expansion, kind: Kind, classes: range) -> Equation:
    """What one more order in every block adds to `density_change`."""
    lower, higher = (_state_value(theory, ONE_PARTICLE, kind, classes, order=n) for n in (2, 3))
    return Equation(MATRIX_RESULT, higher + -1 * lower)


def transition_density(theory: Expansion, kind: Kind, classes: range) -> Equation:
    """<y| p+ q |x>, less <y|x> times the ground state's density."""
    operator = many_body(UNSYMMETRIC_RESULT, all_blocks(2))
    return Equation(UNSYMMETRIC_RESULT, _state_value(theory, operator, kind, classes, BRA))


def spin_flip_value(theory: Expansion, kind: Kind, classes: range) -> Equation:
    """<{S- S+}> in an ionized or attached state."""
    flips = _spin_flips()
    return scalar_equation(
        _ground_value(theory, flips) + _state_value(theory, flips, kind, classes)
    )
