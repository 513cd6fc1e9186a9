"""Costly products of spatial tensors that are computed once, wherever the equations hold them.

Each row of the tables only names a product. Its leading term is replaced by the name less its other
terms, which is an identity, so a row can change what an equation costs but not what it gives.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import permutations, product

from generator.algebra.expression import Expression
from generator.algebra.indices import BATCH, Index, spaces_of
from generator.algebra.tensors import Factor, Symbol, Term
from generator.lowering.cost import operations
from generator.lowering.graph import Graph, is_input
from generator.lowering.shared_ladder import DOUBLES
from generator.lowering.spin import Blocks, spatial
from generator.theory.equation import Equation
from generator.theory.symbols import REPULSION, RESULT_NAME

Names = dict[str, Index]  # by letter
Combination = dict[str, int]  # {"t iajb": 2, "t ibja": -1} is 2 t2_1[iajb] - t2_1[ibja]


@dataclass(frozen=True, eq=False)
class Product:
    """name[letters] = left * right"""

    name: str
    summary: str
    letters: str
    left: Combination
    right: Combination

    @cached_property
    def symbol(self) -> Symbol:
        is_square = next(iter(self.left))[0] == next(iter(self.right))[0]
        swaps = (((0, 1, 2, 3), 1), ((2, 3, 0, 1), 1)) if is_square else ()
        return Symbol(self.name, len(self.letters), symmetries=swaps)

    def terms(self, names: Names, restricted: bool) -> list[tuple[Fraction, Term]]:
        return [
            (Fraction(a * b), (_factor(left, names, restricted), _factor(right, names, restricted)))
            for (left, a), (right, b) in product(self.left.items(), self.right.items())
        ]

    def matches(self, left: Factor, right: Factor, restricted: bool) -> Iterator[tuple[int, Names]]:
        """The ways in which two factors are the leading term, with their signs."""
        words = [next(iter(side)) for side in (self.left, self.right)]
        if [left.symbol, right.symbol] != [_symbol(word, restricted) for word in words]:
            return
        for (first, a), (second, b) in product(left.images(), right.images()):
            indices = first + second
            pairs = set(zip(words[0][2:] + words[1][2:], indices, strict=True))
            spins = [index.space.isupper() for index in indices]
            if (
                len(pairs) == len(dict(pairs)) == len(set(indices))
                and all(index.space.lower() == _space(letter) for letter, index in pairs)
                and spins[::2] == spins[1::2]
            ):
                yield a * b, dict(pairs)


_TILDE_DOUBLES = {"t jbkc": 2, "t jckb": -1}

OVVV = Product(
    "ovvv_t2_1",
    "(ov|vv) on both particles of the first-order doubles.",
    "ikja",
    {"g kbac": 1},
    {"t ibjc": 1},
)
RINGS = (
    Product(
        "singlet_ring_t2_1",
        "The singlet-coupled ring of the integrals and the first-order doubles.",
        "iajb",
        {"g iakc": 2, "g ikac": -1},
        _TILDE_DOUBLES,
    ),
    Product(
        "triplet_ring_t2_1",
        "The triplet-coupled ring of the integrals and the first-order doubles.",
        "iajb",
        {"g ikac": 1},
        {"t jckb": 1},
    ),
)
# A matrix times its own transpose costs half. These stay inside the kernel that needs them.
SQUARES = (
    Product("singlet_square", "", "iajb", {"t iakc": 2, "t icka": -1}, _TILDE_DOUBLES),
    Product("triplet_square", "", "iajb", {"t icka": 1}, {"t jckb": 1}),
)
SHARED = {shared.name: shared for shared in (OVVV, *RINGS)}


def _space(letter: str) -> str:
    return "o" if letter >= "i" else "v"


def _symbol(word: str, restricted: bool) -> Symbol:
    if word[0] == "g":
        return spatial(REPULSION)
    return spatial(DOUBLES) if restricted else DOUBLES


def _factor(word: str, names: Names, restricted: bool) -> Factor:
    return _symbol(word, restricted)(*(names[letter] for letter in word[2:]))


def _names(beta: str = "") -> Names:
    return {x: Index(_space(x).upper() if x in beta else _space(x), ord(x)) for x in "ijkabc"}


def definition(shared: Product, restricted: bool) -> Blocks:
    """Every spin block, with its alpha column first as for amplitudes."""
    blocks = {}
    result = Symbol(RESULT_NAME, len(shared.letters))
    words = [word[2:] for word in (*shared.left, *shared.right)]
    first, second = shared.letters[:2], shared.letters[2:]
    for beta_columns in [""] if restricted else ["", second, first, first + second]:
        columns = [word[n : n + 2] for word in words for n in (0, 2)]
        names = _names("".join(c for c in columns if set(c) & set(beta_columns)))
        outer = [names[x] for x in (second + first if beta_columns == first else shared.letters)]
        terms = [(c, (result(*outer), *term)) for c, term in shared.terms(names, restricted)]
        blocks[spaces_of(outer)] = Equation(result, Expression(terms))
    return blocks


def _operations(term: Term, vectors: int) -> int:
    batch = (Index(BATCH, -1),)
    return operations([f.indices + batch * is_input(f.symbol.name) for f in term], vectors)


def _rewritten(
    term: Term, shared: Product, restricted: bool, vectors: int
) -> list[tuple[Fraction, Term]]:
    """The term with the product's name in it, if its cheapest evaluation has that product."""
    for m, n in permutations(range(1, len(term)), 2):
        for sign, names in shared.matches(term[m], term[n], restricted):
            others = tuple(factor for k, factor in enumerate(term) if k not in (m, n))
            named = (*others, shared.symbol(*(names[letter] for letter in shared.letters)))
            cost = _operations(named[1:], vectors) + _operations((term[m], term[n]), vectors)
            if cost <= _operations(term[1:], vectors):
                (lead, _), *rest = shared.terms(names, restricted)
                return [(sign / lead, named), *((-sign * c / lead, others + t) for c, t in rest)]
    return [(Fraction(1), term)]


def with_products(
    blocks: Blocks, family: tuple[Product, ...], restricted: bool, vectors: int = 1
) -> Blocks:
    """Name a family's products in each block where that leaves no terms over."""
    result = {}
    for spaces, equation in blocks.items():
        terms = equation.expression
        for shared in family:
            terms = Expression(
                (coefficient * weight, part)
                for coefficient, term in terms
                for weight, part in _rewritten(term, shared, restricted, vectors)
            )
        is_shorter = len(terms) <= len(equation.expression)
        result[spaces] = Equation(equation.result, terms) if is_shorter else equation
    return result


def define_squares(graph: Graph) -> None:
    """Make the graph compute the squares where an equation names them."""
    names = _names()
    for square in SQUARES:
        sides = []
        for side in (square.left, square.right):
            factors = [(Fraction(c), _factor(word, names, True)) for word, c in side.items()]
            sides += graph.sum(
                (c, graph.leaf(s.name, s, spaces_of(axes))(*axes)) for c, (s, axes) in factors
            )
        (a, left), (b, right) = sides
        [(sign, made)] = graph.product(left, right)
        outer = tuple(names[letter] for letter in square.letters)
        graph.define(square.name, outer, a * b * sign, made)
