"""Turns a sum of tensor products into a graph: orders contractions and factors sums.

Every way to cut a term in two is a candidate. Terms whose cuts have one side in common become
common * (sum of the other sides). The group that saves the most goes first, both sides are
optimised in turn, and the new term can be factored again.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from generator.algebra.canonical import labellings
from generator.algebra.expression import Expression
from generator.algebra.indices import BATCH, Index, numbered, spaces_of, virtual_count
from generator.algebra.tensors import (
    Factor,
    Symbol,
    Symmetry,
    Term,
    indices_of,
    open_indices,
    renamed,
)
from generator.lowering.cost import CostModel
from generator.lowering.fitting import fitting_indices
from generator.lowering.graph import (
    Graph,
    Scaled,
    block_symmetries,
    is_input,
    node_of,
    open_symmetries,
)
from generator.lowering.recoupling import Binary, recoupled
from generator.lowering.spin import INTEGRALS
from generator.theory.equation import Equation
from generator.theory.symbols import RESULT_NAME

BATCH_INDEX = Index(BATCH, -1)
_PRIVATE = 100  # numbers from here on cannot clash with those of a canonical term


class Cut(NamedTuple):
    """term = sign * common * rest, where `common` is canonical and starts with the result."""

    common: Term
    rest: Term
    sign: int
    symmetries: tuple[Symmetry, ...]  # of `common` in its open indices
    common_cost: int  # of the common side and the final contraction, paid once in a group
    rest_cost: int
    sum_cost: int  # of adding this rest to the others


class Optimiser:
    def __init__(self, graph: Graph, model: CostModel) -> None:
        self.graph, self.model = graph, model

    def build(
        self,
        terms: list[tuple[Fraction, Term]],
        outer: tuple[Index, ...],
        symmetries: tuple[Symmetry, ...] = (),
    ) -> list[Scaled]:
        """One node that equals the sum, once both are projected on the given symmetries."""
        result = Symbol(RESULT_NAME, len(outer), symmetries=symmetries)
        if len(terms) > 1:
            terms = [part for term in terms for part in _reopened(*term)]
        pool = Expression((coefficient, (result(*outer), *term)) for coefficient, term in terms)
        cuts: dict[Term, list[Cut]] = {}
        while True:
            cuts = {term: cuts.get(term) or list(self._cuts(term)) for _, term in pool}
            group = _best_group(cuts) or _best_lone_cut(cuts)
            if not group:
                return self._finish(pool, result(*outer))
            self._factor(pool, group)

    def _cuts(self, term: Term) -> Iterator[Cut]:
        result, *factors = term
        for count in range(1, len(factors)):
            for chosen in combinations(range(len(factors)), count):
                side = [factors[n] for n in chosen]
                rest = [factor for n, factor in enumerate(factors) if n not in chosen]
                common, ways = labellings([result, *side])
                names = {i: Index(i.space, i.number + _PRIVATE) for i in indices_of(rest)}
                rest_open = frozenset(open_indices(rest))
                final = self.model.contraction(frozenset(open_indices(side)), rest_open)
                yield Cut(
                    common,
                    renamed(rest, names | ways[0].names),
                    ways[0].sign,
                    open_symmetries(open_indices(common), ways),
                    self._cost(side) + final + self.model.write(frozenset(result.indices)),
                    self._cost(rest),
                    self.model.write(rest_open),
                )

    def _cost(self, factors: list[Factor]) -> int:
        return self.model.product(frozenset(factor.indices) for factor in factors)

    def _factor(self, pool: Expression, group: dict[Term, Cut]) -> None:
        rests = []
        for coefficient, term in list(pool):
            if term in group:
                rests.append((coefficient * group[term].sign, group[term].rest))
                pool.add(-coefficient, term)
        cut = next(iter(group.values()))
        result, *side = cut.common
        for a, left in self.build([(Fraction(1), tuple(side))], open_indices(side)):
            for b, right in self.build(rests, open_indices(cut.common), cut.symmetries):
                pool.add(a * b, (result, left, right))

    def _finish(self, pool: Expression, result: Factor) -> list[Scaled]:
        parts, products = [], []
        for coefficient, (placeholder, *factors) in pool:
            names = {i: Index(i.space, -2 - i.number - _PRIVATE * 2) for i in indices_of(factors)}
            names |= dict(zip(placeholder.indices, result.indices, strict=True))
            term = renamed(factors, names)
            if len(term) == 1:
                parts.append((coefficient, term[0]))
            else:
                products.append(Binary(coefficient, *term))
        for coefficient, left, right in recoupled(self.graph, products, result):
            parts += [(coefficient * sign, node) for sign, node in self.graph.product(left, right)]
        return self.graph.sum(parts)


def _reopened(coefficient: Fraction, term: Term) -> Iterator[tuple[Fraction, Term]]:
    """Spell out a term that is one finished product, or a sum of such, to factor it anew."""
    node = node_of(term[0])
    if len(term) > 1 or node.label or not any(part.is_product for part in (node, *node.children())):
        yield coefficient, term
        return
    for weight, factors in node.terms:
        names = {i: Index(i.space, -2 - i.number) for i in indices_of(factors)}
        names |= dict(zip(node.outer, term[0].indices, strict=True))
        part = (coefficient * weight, renamed(factors, names))
        yield from _reopened(*part) if node.is_sum else [part]


def _alone(cut: Cut) -> int:
    return cut.common_cost + cut.rest_cost


def _best_group(cuts: dict[Term, list[Cut]]) -> dict[Term, Cut]:
    """The terms whose common factor saves the most, if any does."""
    groups: dict[Term, dict[Term, tuple[int, Cut]]] = {}
    for term, options in cuts.items():
        best = min(map(_alone, options), default=0)
        for cut in options:
            gain = best - cut.rest_cost - cut.sum_cost
            if gain > 0:
                groups.setdefault(cut.common, {}).setdefault(term, (gain, cut))

    def saving(members: dict[Term, tuple[int, Cut]]) -> int:
        _, cut = next(iter(members.values()))
        return sum(gain for gain, _ in members.values()) - cut.common_cost

    paying = [members for members in groups.values() if len(members) > 1 and saving(members) > 0]
    return {term: cut for term, (_, cut) in max(paying, key=saving, default={}).items()}


def _best_lone_cut(cuts: dict[Term, list[Cut]]) -> dict[Term, Cut]:
    """The cheapest cut of a term that still has more than two factors besides the result."""
    return next(({t: min(options, key=_alone)} for t, options in cuts.items() if len(t) > 3), {})


def optimise(
    graph: Graph, equation: Equation, vectors: int | None = None, most_virtuals: int | None = None
) -> list[Scaled]:
    """Add one block of an equation to the graph; its projection is left to the caller.

    With `vectors`, the number that a run applies it to, the equation gets a batch axis.
    Intermediates with that axis then avoid having more than `most_virtuals` virtual indices.
    The result's indices are numbered by position.
    """
    batch = (BATCH_INDEX,) * (vectors is not None)
    terms, operands = [], []
    for coefficient, (result, *factors) in equation.expression:
        own, *fitting = fitting_indices((result, *factors))
        axes = batch + own + result.indices
        outer = numbered(spaces_of(axes))
        names = {i: Index(i.space, i.number + _PRIVATE) for i in indices_of(factors)}
        names |= dict(zip(axes, outer, strict=True))
        leaves = []
        for factor, leading in zip(factors, fitting, strict=True):
            scale, leaf = graph.tensor(factor, leading + batch * is_input(factor.symbol.name))
            coefficient *= scale
            leaves.append(leaf.renamed(names))
        terms.append((coefficient, tuple(leaves)))
        operands += [spaces_of(f.indices) for f in (result, *factors) if f.symbol.name != INTEGRALS]
    largest = max(2, *map(virtual_count, operands))
    model = CostModel(vectors or 1, largest, max(4, *map(len, operands)), most_virtuals or largest)
    symmetries = block_symmetries(equation.result, spaces_of(outer))
    return Optimiser(graph, model).build(terms, outer, symmetries)
