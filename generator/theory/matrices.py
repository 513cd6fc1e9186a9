"""M, S and T from the commutator expressions of the effective Liouvillean theory."""

from generator.algebra.expression import Expression
from generator.algebra.indices import OCCUPIED, VIRTUAL, Index
from generator.algebra.operators import (
    ZERO,
    Operator,
    annihilate,
    anticommutator,
    commutator,
    create,
    expectation,
    normal_product,
)
from generator.algebra.tensors import Symbol, take
from generator.theory.equation import EnergyWeights, Equation, energy_weights
from generator.theory.expansion import ZEROTH_ORDER, Expansion
from generator.theory.methods import Kind
from generator.theory.symbols import (
    MATRIX_RESULT,
    RESULT_NAME,
    excitation,
    set_orderings,
    tensor,
    vector,
)

VECTOR, BRA = "x", "y"
ORBITAL_VECTOR = tensor("u", 1, 0)


def state(kind: Kind, number: int, name: str = VECTOR) -> Operator:
    """The sum over one class of x h+, where h+ makes an ionized or attached configuration."""
    return excitation(vector(name, kind, number))


def _component(kind: Kind, row: int, operator: Operator) -> Equation:
    """<[h, operator]_+> for the configurations h+ of one class."""
    result = vector(RESULT_NAME, kind, row)
    value = expectation(anticommutator(excitation(result).adjoint(), operator))
    return Equation(result, set_orderings(result) * value)


def overlap(kind: Kind, row: int, column: int) -> Equation:
    """S x = <[h, h+]_+> x."""
    return _component(kind, row, state(kind, column))


def liouvillean(theory: Expansion, kind: Kind, row: int, column: int, order: int) -> Equation:
    """One order of one block of M x = <[h, [H, h+]]_+> x."""
    return _component(kind, row, commutator(theory.hamiltonian(order), state(kind, column)))


def zeroth_order(kind: Kind, number: int) -> EnergyWeights:
    """The zeroth-order M of one class, which is diagonal."""
    equation = _component(kind, number, commutator(ZEROTH_ORDER, state(kind, number)))
    return energy_weights(equation, vector(VECTOR, kind, number))


def primary_block(theory: Expansion, kind: Kind, order: int) -> Equation:
    """One order of the class 1 block of M, as a matrix."""
    equation = liouvillean(theory, kind, 1, 1, order)
    return as_matrix(equation.expression, equation.result, vector(VECTOR, kind, 1))


def as_matrix(form: Expression, left: Symbol, right: Symbol) -> Equation:
    """The symmetric matrix of a form in two vectors."""
    matrix = Expression()
    for coefficient, term in form:
        row, others = take(term, left)
        column, others = take(others, right)
        matrix.add(coefficient, (MATRIX_RESULT(*row.indices, *column.indices), *others))
    return Equation(MATRIX_RESULT, matrix)


def moments(theory: Expansion, kind: Kind, row: int, order: int) -> Equation:
    """One order of one class of u T = u <[h, a]_+>, for a vector u over all orbitals."""
    elementary = annihilate if kind == "ip" else create
    probe = ZERO
    for p in (Index(OCCUPIED, 0), Index(VIRTUAL, 0)):
        probe += normal_product(1, [ORBITAL_VECTOR(p)], [elementary(p)])
    return _component(kind, row, theory.transformed(probe)(order))


def rows_of(singles: Equation, kind: Kind) -> Equation:
    """An equation for R[ia], with a vector u on the index that class 1 has."""
    result, terms = vector(RESULT_NAME, kind, 1), Expression()
    for coefficient, term in singles.expression:
        (_, indices), others = take(term, singles.result)
        own, other = indices if kind == "ip" else indices[::-1]
        terms.add(coefficient, (result(other), ORBITAL_VECTOR(own), *others))
    return Equation(result, terms)
