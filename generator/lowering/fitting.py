"""Fitted integrals as products of their factors: (pq|rs) = fit[Qpq] fit[Qrs].

Like the batch of vectors, the fitting index Q has no spin and is left out of the equations. It
joins the two factors of a term that have it, or else the one such factor to the result.
"""

from collections.abc import Iterable
from fractions import Fraction
from itertools import permutations

from generator.algebra.expression import Expression
from generator.algebra.indices import BATCH, FIT, Index, numbered, spaces_of, virtual_count
from generator.algebra.tensors import Term, take
from generator.lowering.cost import TYPICAL_BATCH, operations
from generator.lowering.graph import is_input
from generator.lowering.shared_ladder import DOUBLES
from generator.lowering.spin import INTEGRALS, Blocks, spatial
from generator.theory.equation import Equation
from generator.theory.symbols import FOCK, REPULSION, RESULT_NAME, tensor

FACTOR = tensor("fit", 1, 1, hermitian=True)
FACTOR_DOUBLES = tensor("fit_t2_1", 1, 1)
FIT_INDEX = Index(FIT, -1)

_FIRST_ORDER = {RESULT_NAME, REPULSION.name, FOCK.name, DOUBLES.name, "t1_1"}


def has_fitting_index(name: str) -> bool:
    return name in (FACTOR.name, FACTOR_DOUBLES.name)


def fitting_indices(term: Term) -> list[tuple[Index, ...]]:
    """What goes before the indices of each factor, of which the first is the result."""
    has_it = [has_fitting_index(factor.symbol.name) for factor in term[1:]]
    return [(FIT_INDEX,) * each for each in (sum(has_it) % 2, *has_it)]


def is_second_order(equations: Iterable[Equation]) -> bool:
    """Whether these need nothing beyond first-order amplitudes, and give no doubles.

    From third order on, blocks of integrals are held in any case.
    """
    return all(
        each.result.rank < 4
        and all(s.name in _FIRST_ORDER or is_input(s.name) for s in each.expression.symbols())
        for each in equations
    )


def factor_doubles_definition() -> Equation:
    i, a, j, b = numbered("ovov")
    result = tensor(RESULT_NAME, 1, 1)
    return Equation(result, Expression([(1, (result(i, a), FACTOR(j, b), DOUBLES(i, a, j, b)))]))


def _absorbed(term: Term) -> tuple[int, Term]:
    """With `FACTOR_DOUBLES` in place of a factor that closes a column of the doubles."""
    for factor, doubles in permutations(term, 2):
        if factor.symbol is FACTOR and doubles.symbol is DOUBLES:
            for indices, sign in doubles.images():
                if set(indices[2:]) == set(factor.indices):
                    others = (each for each in term if each not in (factor, doubles))
                    return sign, (*others, FACTOR_DOUBLES(*indices[:2]))
    return 1, term


def _through_factor_doubles(term: Term) -> list[tuple[int, Term]]:
    """The direct and the exchange part of a term, if either holds that product."""
    for integral in (factor for factor in term if factor.symbol is REPULSION):
        others, (p, r, q, s) = take(term, REPULSION)[1], integral.indices
        sign, direct = _absorbed((*others, FACTOR(p, r), FACTOR(q, s)))
        other_sign, exchange = _absorbed((*others, FACTOR(p, s), FACTOR(q, r)))
        if any(factor.symbol is FACTOR_DOUBLES for factor in direct + exchange):
            return [(sign, direct), (-other_sign, exchange)]
    return [(1, term)]


def with_factor_doubles(equation: Equation) -> Equation:
    """In spin orbitals, where that product sums over both spins."""
    terms = [
        (sign * coefficient, part)
        for coefficient, term in equation.expression
        for sign, part in _through_factor_doubles(term)
    ]
    return Equation(equation.result, Expression(terms))


def _operations(term: Term, vectors: int) -> int:
    batch, leading = (Index(BATCH, -1),), fitting_indices(term)
    pairs = zip(leading[1:], term[1:], strict=True)
    return operations([q + f.indices + batch * is_input(f.symbol.name) for q, f in pairs], vectors)


def _split(term: Term, restricted: bool, vectors: int) -> Term:
    """With its integral in factors, if that is cheaper than to make the block first."""
    factor = spatial(FACTOR) if restricted else FACTOR
    for integral in (each for each in term if each.symbol.name == INTEGRALS):
        factors = factor(*integral.indices[:2]), factor(*integral.indices[2:])
        split = (*(each for each in term if each is not integral), *factors)
        # A block with three virtual indices is not held, so each batch would have to make it.
        served = TYPICAL_BATCH if virtual_count(spaces_of(integral.indices)) > 2 else vectors
        whole = _operations(term, served) + _operations((integral, *factors), served)
        if _operations(split, served) < whole:
            return split
    return term


def factorised(blocks: Blocks, restricted: bool, vectors: int = 1) -> Blocks:
    def split(equation: Equation) -> Iterable[tuple[Fraction, Term]]:
        return ((c, _split(term, restricted, vectors)) for c, term in equation.expression)

    return {spaces: Equation(e.result, Expression(split(e))) for spaces, e in blocks.items()}
