"""Spin integration for UHF and ROHF, and spin adaptation for RHF.

Unrestricted equations are written for the alpha channel, in which an alpha electron is removed
or added; the solver gets the beta channel by swapping the spins.

For RHF each tensor is the antisymmetrised product of a spatial tensor and one spin delta per
column, so a term becomes its Goldstone diagrams, with a factor 2 for each closed loop.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import permutations, product
from math import factorial, prod

from generator.algebra.expression import Expression
from generator.algebra.indices import Index, parity, spaces_of
from generator.algebra.tensors import Factor, Symbol, Term, indices_of, renamed
from generator.theory.equation import Equation
from generator.theory.symbols import REPULSION, SPIN_OVERLAP, set_orderings

INTEGRALS = "g"  # (pq|rs)

Blocks = dict[str, Equation]  # by the spaces of the result
Metric = list[tuple[Fraction, tuple[int, ...]]]  # a weighted sum of axis permutations


@cache
def spatial(symbol: Symbol) -> Symbol:
    """The spatial tensor behind a spin-orbital one: its columns can be swapped."""
    columns = symbol.rank // 2
    directions = (0, 1) if symbol.symmetries else (0,)
    symmetries = []
    for order in permutations(range(columns)):
        for flips in product(directions, repeat=columns):
            slots = [2 * c + (side ^ flips[c]) for c in order for side in (0, 1)]
            symmetries.append(((*slots, *range(2 * columns, symbol.rank)), 1))
    name = INTEGRALS if symbol is REPULSION else symbol.name
    return Symbol(name, symbol.rank, symmetries=tuple(symmetries))


def _exchanged_slots(symbol: Symbol) -> tuple[int, ...]:
    return max(symbol.antisymmetric, key=len)


def _direct_and_exchange(factor: Factor) -> Iterator[tuple[int, Factor]]:
    slots = _exchanged_slots(factor.symbol)
    for order in permutations(slots):
        indices = list(factor.indices)
        for slot, source in zip(slots, order, strict=True):
            indices[slot] = factor.indices[source]
        yield parity(order), spatial(factor.symbol)(*indices)


def _columns(factor: Factor) -> list[tuple[Index, Index]]:
    return list(zip(factor.indices[::2], factor.indices[1::2], strict=False))


def _conserves_spin(factor: Factor) -> bool:
    beta = [index.space.isupper() for index in factor.indices]
    if factor.symbol is SPIN_OVERLAP:
        return beta == [False, True]
    firsts, seconds = factor.symbol.antisymmetric
    return sum(beta[slot] for slot in firsts) == sum(beta[slot] for slot in seconds)


def _integrated(equation: Equation) -> Expression:
    summed = Expression()
    for coefficient, term in equation.expression:
        indices = indices_of(term)
        for spins in product(*((i, Index(i.space.upper(), i.number)) for i in indices)):
            assigned = renamed(term, dict(zip(indices, spins, strict=True)))
            if all(map(_conserves_spin, assigned)):
                summed.add(coefficient, assigned)
    plain = Expression()
    for coefficient, term in summed:
        for choice in product(*map(_plain_integrals, term)):
            signs, factors = zip(*choice, strict=True)
            plain.add(coefficient * prod(signs), factors)
    return plain


def _plain_integrals(factor: Factor) -> list[tuple[int, Factor]]:
    if factor.symbol is not REPULSION:
        return [(1, factor)]
    return [
        (sign, plain)
        for sign, plain in _direct_and_exchange(factor)
        if all(p.space.isupper() == q.space.isupper() for p, q in _columns(plain))
    ]


def _lines(term: Term) -> tuple[dict[Index, Index], Index | None]:
    """For each index, one that stands for its electron line; and the one for the open line."""
    line = {index: index for index in indices_of(term)}
    for factor in term:
        for p, q in _columns(factor):
            old, new = line[p], line[q]
            line = {index: new if name == old else name for index, name in line.items()}
    ends = [factor.indices[-1] for factor in term if factor.symbol.rank % 2]
    return line, line[ends[0]] if ends else None


def _goldstone_diagrams(equation: Equation) -> Iterator[tuple[Fraction, Term]]:
    for coefficient, term in equation.expression:
        for choice in product(*map(_direct_and_exchange, term)):
            signs, factors = zip(*choice, strict=True)
            yield coefficient * prod(signs), factors


def _adapted(equation: Equation, through_open_line: bool = False) -> Expression:
    """The spatial tensor of the result: the diagrams that give each of its columns a loop."""
    terms = Expression()
    share = Fraction(1, factorial(len(_exchanged_slots(equation.result))))
    for coefficient, term in _goldstone_diagrams(equation):
        line, open_line = _lines(term)
        own = {line[p] for p, _ in _columns(term[0])}
        if len(own) == equation.result.rank // 2 and (through_open_line or open_line not in own):
            loops = set(line.values()) - own - {open_line}
            terms.add(share * coefficient * 2 ** len(loops), term)
    return terms


def _traced(equation: Equation) -> Expression:
    """The closed-shell sum over all spins, the result's included."""
    terms = Expression()
    for coefficient, term in _goldstone_diagrams(equation):
        line, open_line = _lines(term)
        terms.add(coefficient * 2 ** len(set(line.values()) - {open_line}), term)
    return terms


def by_result_block(expression: Expression) -> Blocks:
    blocks: Blocks = {}
    for coefficient, term in expression:
        empty = Equation(term[0].symbol, Expression())
        blocks.setdefault(spaces_of(term[0].indices), empty).expression.add(coefficient, term)
    return dict(sorted(blocks.items(), key=lambda item: item[0].swapcase()))


def _unique_blocks(expression: Expression) -> Blocks:
    """Split by block, undoing the merging of the blocks that symmetry makes equal."""
    blocks = {}
    for spaces, equation in by_result_block(expression).items():
        equal = {tuple(spaces[slot] for slot in order) for order, _ in equation.result.group}
        blocks[spaces] = Equation(equation.result, Fraction(1, len(equal)) * equation.expression)
    return blocks


def spin_blocks(equation: Equation, restricted: bool) -> Blocks:
    """The unique blocks of the result, in terms of spatial tensors."""
    return _unique_blocks(_adapted(equation) if restricted else _integrated(equation))


def density_blocks(equation: Equation, restricted: bool) -> Blocks:
    """The alpha and beta blocks of a doublet's one-particle matrix, which differ even for RHF."""
    if not restricted:
        return spin_blocks(equation, restricted)
    alpha = _unique_blocks(_adapted(equation, through_open_line=True))
    return alpha | {spaces.upper(): beta for spaces, beta in spin_blocks(equation, True).items()}


def metrics(overlap: Equation, restricted: bool) -> dict[str, Metric]:
    """S on the unpacked tensor of each block; it annihilates all that is not a state."""
    blocks = by_result_block(_traced(overlap) if restricted else _integrated(overlap))
    result = {}
    for spaces, equation in blocks.items():
        weights: dict[tuple[int, ...], Fraction] = {}
        for coefficient, factors in equation.expression:
            rows, columns = ([i for i in f.images() if spaces_of(i[0]) == spaces] for f in factors)
            share = coefficient / (len(rows) * len(columns) * set_orderings(overlap.result))
            for (row, row_sign), (column, column_sign) in product(rows, columns):
                axes = tuple(map(column.index, row))
                weights[axes] = weights.get(axes, 0) + row_sign * column_sign * share
        result[spaces] = [(weight, axes) for axes, weight in sorted(weights.items()) if weight]
    return result
