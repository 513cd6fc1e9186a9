"""The spin-orbital tensors of the theory, and the operators that they stand in front of.

Slots come in columns, one per electron line, as in chemists' notation: t[i,a,j,b] excites i to a
and j to b, and v[p,r,q,s] is <pq||rs>. A tensor that changes the electron count has one more slot,
at the end.
"""

from fractions import Fraction
from functools import cache
from itertools import product
from math import factorial, prod

from generator.algebra.indices import OCCUPIED, VIRTUAL, numbered
from generator.algebra.operators import ZERO, Operator, annihilate, create, normal_product
from generator.algebra.tensors import Symbol
from generator.theory.methods import Kind

RESULT_NAME = "R"  # the placeholder for an equation's left-hand side; sorts before other names


@cache
def tensor(name: str, firsts: int, seconds: int, hermitian: bool = False) -> Symbol:
    """A tensor antisymmetric in its columns' first slots, and in their second slots."""
    columns = min(firsts, seconds)
    first_slots = (*range(0, 2 * columns, 2), *[2 * columns] * (firsts - columns))
    second_slots = (*range(1, 2 * columns, 2), *[2 * columns] * (seconds - columns))
    slots = tuple(range(firsts + seconds))
    transposed = ((slots, 1), (tuple(slot ^ 1 for slot in slots), 1)) if hermitian else ()
    return Symbol(name, len(slots), (first_slots, second_slots), transposed)


ORBITAL_ENERGY = tensor("e", 1, 1, hermitian=True)  # the diagonal of the Fock matrix
FOCK = tensor("f", 1, 1, hermitian=True)  # its occupied-virtual block
REPULSION = tensor("v", 2, 2, hermitian=True)
SPIN_OVERLAP = Symbol("s", 2)  # of an alpha with a beta orbital
MATRIX_RESULT = tensor(RESULT_NAME, 1, 1, hermitian=True)
UNSYMMETRIC_RESULT = tensor(RESULT_NAME, 1, 1)
SCALAR_RESULT = tensor(RESULT_NAME, 0, 0)


def all_blocks(rank: int) -> list[str]:
    return ["".join(spaces) for spaces in product((OCCUPIED, VIRTUAL), repeat=rank)]


def set_orderings(symbol: Symbol) -> int:
    """How often an unrestricted sum counts each independent element."""
    return prod(factorial(len(slots)) for slots in symbol.antisymmetric)


def many_body(symbol: Symbol, blocks: list[str]) -> Operator:
    """The operator {p+ r q+ s ...} with these integrals, within the given blocks."""
    total = ZERO
    for block in blocks:
        indices = numbered(block)
        string = [annihilate(i) if i.number % 2 else create(i) for i in indices]
        total += normal_product(Fraction(1, set_orderings(symbol)), [symbol(*indices)], string)
    return total


def excitation_spaces(symbol: Symbol) -> str:
    holes = symbol.antisymmetric[0]
    return "".join(OCCUPIED if slot in holes else VIRTUAL for slot in range(symbol.rank))


def excitation(symbol: Symbol) -> Operator:
    """The operator that makes holes in the tensor's first slots and particles in its second."""
    indices = numbered(excitation_spaces(symbol))
    # Swapping within each column gives a+ i b+ j, the usual phase.
    ordered = sorted(indices, key=lambda index: index.number ^ 1)
    string = [create(i) if i.space == VIRTUAL else annihilate(i) for i in ordered]
    return normal_product(Fraction(1, set_orderings(symbol)), [symbol(*indices)], string)


def vector(name: str, kind: Kind, number: int) -> Symbol:
    """The coefficients of one class of ionized or attached configurations."""
    holes, particles = (number, number - 1) if kind == "ip" else (number - 1, number)
    return tensor(name if name == RESULT_NAME else f"{name}{number}", holes, particles)
