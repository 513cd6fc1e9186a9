"""The static self-energy: what the Hamiltonian gives in a correlated one-particle density."""

from collections.abc import Callable

from generator.algebra.expression import Expression
from generator.algebra.indices import OCCUPIED, VIRTUAL, Index, spaces_of
from generator.algebra.operators import (
    Elementary,
    Operator,
    annihilate,
    anticommutator,
    commutator,
    create,
    normal_product,
)
from generator.algebra.wick import string_parts
from generator.theory.equation import Equation
from generator.theory.expansion import Expansion
from generator.theory.matrices import BRA, ORBITAL_VECTOR, VECTOR, as_matrix
from generator.theory.methods import Kind
from generator.theory.symbols import MATRIX_RESULT, tensor

DENSITY = tensor(VECTOR, 1, 1, hermitian=True)  # less the reference's
_ROW = tensor(BRA, 1, 0)


def _in_density(operator: Operator) -> Expression:
    """The value of an operator's one-particle part, where <{p+ q}> is the density."""
    value = Expression()
    for shape in (shape for shape in operator.shapes if sum(shape) == 2):
        for coefficient, (*tensors, string) in operator.part(shape):
            first = string.indices[0]
            creates_electron = (first in string_parts(string)[0]) == (first.space == VIRTUAL)
            sign = 1 if creates_electron else -1
            value.add(sign * coefficient, (*tensors, DENSITY(*string.indices)))
    return value


def _potential(theory: Expansion, h: Callable[[Index], Elementary], *blocks: str) -> Equation:
    """<[h_p+, [V, h_q]]_+> in the density, for p and q in these blocks."""
    total = Expression()
    for block in blocks:
        p, q = (Index(space, 0) for space in block)
        row = normal_product(1, [_ROW(p)], [h(p)]).adjoint()
        column = normal_product(1, [ORBITAL_VECTOR(q)], [h(q)])
        total += _in_density(anticommutator(row, commutator(theory.perturbation, column)))
    return as_matrix(total, _ROW, ORBITAL_VECTOR)


def primary_shift(theory: Expansion, kind: Kind) -> Equation:
    """What the density's Coulomb-exchange potential adds to the class 1 block of M."""
    if kind == "ip":
        return _potential(theory, annihilate, 2 * OCCUPIED)
    return _potential(theory, create, 2 * VIRTUAL)


def singles_residual(theory: Expansion, only_mixed: bool = False) -> Equation:
    """The potential's occupied-virtual block; with `only_mixed`, from that block of the density."""
    potential = _potential(theory, create, OCCUPIED + VIRTUAL, VIRTUAL + OCCUPIED)
    terms = (
        (coefficient, term)
        for coefficient, term in potential.expression
        for symbol, indices in term
        if symbol is DENSITY and not (only_mixed and len(set(spaces_of(indices))) == 1)
    )
    return Equation(MATRIX_RESULT, Expression(terms))
