"""Saves products that factoring alone cannot: those that mix two operands on either side.

Where the terms of a sum are bilinear in two left and two right operands, and the result receives
two independent combinations of them, two products are enough: the two rank-one members of the
combinations' pencil. For closed-shell ring terms they are the singlet and triplet couplings.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, permutations, product
from typing import NamedTuple

import sympy

from generator.algebra.indices import Index, spaces_of
from generator.algebra.tensors import Factor, Symbol
from generator.lowering.graph import Graph, Scaled, merged, node_of, summands


class Binary(NamedTuple):
    coefficient: Fraction
    left: Factor
    right: Factor


class _Aligned(NamedTuple):
    """A product in the index names of its cluster's first member."""

    left: list[Scaled]
    right: list[Scaled]
    destination: tuple[Index, ...]  # the result's indices, in those names


def _atoms(factor: Factor) -> list[Scaled]:
    if not node_of(factor).is_sum:
        return [(Fraction(1), factor)]
    return [(a * b, atom) for a, part in summands(factor) for b, atom in _atoms(part)]


def _tensors(factor: Factor) -> set[Symbol]:
    return {atom.symbol for _, atom in _atoms(factor)}


def _index_groups(left: Factor, right: Factor) -> list[list[Index]]:
    shared = [index for index in left.indices if index in right.indices]
    return [shared, *([i for i in side.indices if i not in shared] for side in (left, right))]


def _alignments(term: Binary, model: Binary, result: Factor) -> Iterator[_Aligned]:
    targets = _index_groups(model.left, model.right)
    for left, right in ((term.left, term.right), (term.right, term.left)):
        choices = [
            [order for order in permutations(group) if spaces_of(order) == spaces_of(target)]
            for group, target in zip(_index_groups(left, right), targets, strict=True)
        ]
        for orders in product(*choices):
            names = dict(zip(chain(*orders), chain(*targets), strict=True))
            destination, sign = min(result.renamed(names).images())
            scaled = [(sign * term.coefficient * c, atom) for c, atom in _atoms(left)]
            yield _Aligned(merged(scaled, names), merged(_atoms(right), names), destination)


def _cluster(model: Binary, terms: list[Binary], result: Factor) -> dict[Binary, _Aligned]:
    """The products of the same shape as `model` that are linked to it by common tensors."""
    members: dict[Binary, _Aligned] = {}
    lefts = {atom for _, atom in merged(_atoms(model.left), {})}
    rights = {atom for _, atom in merged(_atoms(model.right), {})}

    def novelty(aligned: _Aligned) -> int:
        new_left = {atom for _, atom in aligned.left} - lefts
        new_right = {atom for _, atom in aligned.right} - rights
        foreign = {atom.symbol for atom in new_left} - {atom.symbol for atom in lefts}
        return len(new_left) + len(new_right) + len(foreign)

    tensors = _tensors(model.left) | _tensors(model.right)
    for term in terms:
        if tensors & (_tensors(term.left) | _tensors(term.right)):
            aligned = min(_alignments(term, model, result), key=novelty, default=None)
            if aligned:
                members[term] = aligned
                lefts |= {atom for _, atom in aligned.left}
                rights |= {atom for _, atom in aligned.right}
    return members


def _rank_one_basis(combinations: list[sympy.Matrix]) -> list[sympy.Matrix]:
    """Two rank-one matrices that span the same space as the combinations, if there are any."""
    _, columns = sympy.Matrix.hstack(*combinations).rref()
    side_by_side = sympy.Matrix.hstack(*(matrix.vec() for matrix in combinations))
    _, independent = side_by_side.rref()
    _, kept_columns = sympy.Matrix.vstack(*combinations).rref()
    if not len(columns) == len(kept_columns) == len(independent) == 2:
        return []
    _, kept_rows = sympy.Matrix.hstack(*combinations).T.rref()
    first, second = (combinations[n] for n in independent)
    x, y = sympy.symbols("x y")
    determinant = (x * first + y * second).extract(list(kept_rows), list(kept_columns)).det()
    _, roots = sympy.factor_list(determinant, x, y)
    if len(roots) != 2:
        return []
    return [root.coeff(y) * first - root.coeff(x) * second for root, _ in roots]


def _fraction(value: sympy.Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def _two_products(graph: Graph, members: list[_Aligned], result: Factor) -> list[Binary]:
    lefts = list(dict.fromkeys(atom for member in members for _, atom in member.left))
    rights = list(dict.fromkeys(atom for member in members for _, atom in member.right))
    combinations: dict[tuple[Index, ...], sympy.Matrix] = {}
    for member in members:
        matrix = combinations.setdefault(member.destination, sympy.zeros(len(lefts), len(rights)))
        for (a, left), (b, right) in product(member.left, member.right):
            matrix[lefts.index(left), rights.index(right)] += sympy.Rational(a * b)
    basis = _rank_one_basis(list(combinations.values()))
    products = []
    for position, matrix in enumerate(basis):
        row, column = next(iter(matrix.todok()))
        [(a, left)] = graph.sum(zip(map(_fraction, matrix[:, column]), lefts, strict=True))
        [(b, right)] = graph.sum(zip(map(_fraction, matrix[row, :]), rights, strict=True))
        spanning = sympy.Matrix.hstack(*(member.vec() for member in basis))
        for destination, combination in combinations.items():
            weight = spanning.solve_least_squares(combination.vec())[position] / matrix[row, column]
            names = dict(zip(destination, result.indices, strict=True))
            if weight:
                coefficient = a * b * _fraction(weight)
                products.append(Binary(coefficient, left.renamed(names), right.renamed(names)))
    return products


def recoupled(graph: Graph, terms: list[Binary], result: Factor) -> list[Binary]:
    """The same sum, up to the result's symmetry, in fewer distinct products where possible."""
    pending, done = list(terms), []
    while pending:
        model = pending[0]
        # Only where every dimension of the matrix product is a pair do the extra sums pay.
        costly = all(len(group) >= 2 for group in _index_groups(model.left, model.right))
        members = _cluster(model, pending, result) if costly else {}
        fewer = _two_products(graph, list(members.values()), result) if len(members) > 2 else []
        done += fewer or [model]
        pending = [term for term in pending[1:] if not (fewer and term in members)]
    return done
