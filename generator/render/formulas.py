"""Equations in index notation, for the docstrings and comments of kernels."""

import textwrap
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import product
from math import prod

from generator.algebra.expression import Expression
from generator.algebra.indices import BATCH, FIT, Index, spaces_of
from generator.algebra.tensors import Factor, Symbol, Term, indices_of, renamed
from generator.lowering.fitting import fitting_indices
from generator.lowering.graph import Node, block_symmetries, is_input, node_of
from generator.lowering.layout import Axes, letters_for
from generator.lowering.spin import INTEGRALS
from generator.lowering.steps import Content
from generator.theory.equation import EnergyWeights, Equation
from generator.theory.symbols import RESULT_NAME

_WIDTH = 94
_GLUE = "\N{NO-BREAK SPACE}"  # keeps a term on one line

Terms = Iterable[tuple[Fraction, Term]]


def signed(coefficient: Fraction, magnitude: str, factors: list[str]) -> str:
    shown = [] if abs(coefficient) == 1 else [magnitude]
    return " ".join(["+" if coefficient > 0 else "-", *shown, *factors])


def energy_sum(weights: EnergyWeights, spaces: str) -> str:
    letters = letters_for([Index(space, n) for n, space in enumerate(spaces)])
    terms = [(weights[index.space], f"e_{letter}") for index, letter in letters.items()]
    terms.sort(key=lambda term: -term[0])
    return " ".join(signed(w, str(abs(w)), [e]) for w, e in terms).removeprefix("+ ")


def _written(name: str, indices: Axes, letters: dict[Index, str]) -> str:
    word = "".join(letters[index] for index in indices if index.space != BATCH)
    if name == INTEGRALS:
        return f"({word[:2]}|{word[2:]})"
    return f"{name[0] if is_input(name) else name}[{word}]".removesuffix("[]")


def _lines(name: str, expression: Expression, prefix: str = "", width: int = _WIDTH) -> list[str]:
    terms = []
    for coefficient, term in expression:
        if FIT not in spaces_of(indices_of(term)):
            pairs = zip(fitting_indices(term), term, strict=True)
            term = tuple(symbol(*leading, *indices) for leading, (symbol, indices) in pairs)
        letters = letters_for(indices_of(term))
        left = _written(name, term[0].indices, letters)
        words = [_written(getattr(s, "source", s.name), axes, letters) for s, axes in term[1:]]
        terms.append((len(words), signed(coefficient, str(abs(coefficient)), words)))
    right = " ".join(text.replace(" ", _GLUE) for _, text in sorted(terms, key=lambda t: t[0]))
    text = f"{left} = {prefix}{right.removeprefix('+' + _GLUE)}"
    lines = textwrap.wrap(text, width, subsequent_indent="    ", break_on_hyphens=False)
    return [line.replace(_GLUE, " ") for line in lines]


def equation_lines(stem: str, equation: Equation, with_block: bool) -> list[str]:
    """One block of an equation."""
    _, (result, *_) = next(iter(equation.expression))
    spaces = spaces_of(result.indices)
    projected = len(block_symmetries(result.symbol, spaces)) > 1
    return _lines(
        f"{stem}_{spaces}" if with_block else stem, equation.expression, "P: " * projected
    )


@cache
def _placeholder(rank: int) -> Symbol:
    return Symbol(RESULT_NAME, rank)


def _expanded(terms: Terms, outer: Axes) -> Expression:
    """A sum of products of nodes, multiplied out down to the leaves."""
    total = Expression()
    for coefficient, term in terms:
        for choice in product(*(_leaves(factor, n) for n, factor in enumerate(term, start=1))):
            weights, factors = zip(*choice, strict=True)
            total.add(
                coefficient * prod(weights), sum(factors, (_placeholder(len(outer))(*outer),))
            )
    return total


@cache
def _node_expanded(node: Node) -> Expression:
    return _expanded(node.terms, node.outer)


def _leaves(factor: Factor, position: int) -> Terms:
    """The position keeps the summed indices of a product's factors apart."""
    if node_of(factor).source:
        yield Fraction(1), (factor,)
        return
    for coefficient, (result, *leaves) in _node_expanded(node_of(factor)):
        names = {i: Index(i.space, i.number + 1000 * position) for i in indices_of(leaves)}
        names |= dict(zip(result.indices, factor.indices, strict=True))
        yield coefficient, renamed(leaves, names)


def definition_lines(name: str, content: Content, width: int) -> list[str]:
    """What an intermediate holds, in the tensors that the kernel's equations are written in."""
    terms = ((coefficient, (factor,)) for coefficient, factor in content.parts)
    return _lines(name, _expanded(terms, content.axes), width=width)
