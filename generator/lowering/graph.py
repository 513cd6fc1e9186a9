"""A program as a graph of leaves, pairwise products and sums.

Nodes are stored up to index order, sign and scale, so an intermediate that two terms or two
equations need is built once, and its permutational symmetry is found on the way.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from generator.algebra.canonical import Labelling, labellings
from generator.algebra.indices import BATCH, Index, block_of, numbered, spaces_of
from generator.algebra.tensors import (
    Factor,
    Symbol,
    Symmetry,
    Term,
    indices_of,
    open_indices,
    renamed,
)
from generator.theory.matrices import BRA, ORBITAL_VECTOR, VECTOR

Scaled = tuple[Fraction, Factor]

DUAL = BRA  # the input of a transposed program


def is_input(name: str) -> bool:
    """Whether a kernel is handed this tensor, where it fetches the others."""
    return name.startswith((VECTOR, ORBITAL_VECTOR.name, DUAL))


@dataclass(frozen=True, eq=False, repr=False)
class Node(Symbol):
    spaces: str = ""
    source: str = ""  # for a leaf, the tensor that it is a block of
    terms: tuple[tuple[Fraction, Term], ...] = ()  # over `outer`: one product, or a sum
    label: str = ""  # the name of a product that the optimiser is to leave whole

    @property
    def outer(self) -> tuple[Index, ...]:
        return numbered(self.spaces)

    @property
    def is_product(self) -> bool:
        return bool(self.terms) and len(self.terms[0][1]) == 2

    @property
    def is_sum(self) -> bool:
        return bool(self.terms) and not self.is_product

    @property
    def varies(self) -> bool:
        """Whether it depends on the vectors that a kernel is applied to."""
        return BATCH in self.spaces

    def children(self) -> list["Node"]:
        return [node_of(factor) for _, term in self.terms for factor in term]


def node_of(factor: Factor) -> Node:
    assert isinstance(factor.symbol, Node)
    return factor.symbol


def summands(factor: Factor) -> list[Scaled]:
    """The terms of a sum node, in the factor's indices."""
    node = node_of(factor)
    names = dict(zip(node.outer, factor.indices, strict=True))
    return [(coefficient, term[0].renamed(names)) for coefficient, term in node.terms]


def tilde_part(parts: list[Scaled]) -> Scaled | None:
    """If two leaves add up to a multiple of 2 a - b, as closed shells often have them: a."""
    if len(parts) != 2 or not all(node_of(factor).source for _, factor in parts):
        return None
    return next((a for a, b in (parts, parts[::-1]) if a[0] == -2 * b[0]), None)


def outer_indices(value: list[Scaled]) -> tuple[Index, ...]:
    """The indices of an equation's value, which are numbered by position."""
    return tuple(sorted(value[0][1].indices, key=lambda index: index.number)) if value else ()


def reachable(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots, children first."""
    found: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in found:
            for child in node.children():
                visit(child)
            found[node] = None

    for root in roots:
        visit(root)
    return list(found)


def block_symmetries(symbol: Symbol, spaces: str) -> tuple[Symmetry, ...]:
    """The symmetries that keep one block in place. A batch or fitting axis may be in front."""
    block = block_of(spaces)
    return tuple(
        (order if block == spaces else (0, *(slot + 1 for slot in order)), sign)
        for order, sign in symbol.group
        if "".join(block[slot] for slot in order) == block
    )


def open_symmetries(outer: tuple[Index, ...], ways: list[Labelling]) -> tuple[Symmetry, ...]:
    """The symmetry of a canonical product in its open indices, or nothing if it vanishes."""
    original = {new: old for old, new in ways[0].names.items()}
    signs: dict[tuple[int, ...], int] = {}
    for names, sign in ways:
        order = tuple(outer.index(names[original[index]]) for index in outer)
        if signs.setdefault(order, sign * ways[0].sign) != sign * ways[0].sign:
            return ()
    return tuple(sorted(signs.items()))


def merged(parts: Iterable[Scaled], names: Mapping[Index, Index]) -> list[Scaled]:
    """Single factors renamed, each in its lowest image, with like ones added, in fixed order."""
    sums: dict[Factor, Fraction] = {}
    for coefficient, factor in parts:
        indices, sign = min(factor.renamed(names).images())
        key = factor.symbol(*indices)
        sums[key] = sums.get(key, 0) + sign * coefficient
    ordered = sorted(sums, key=lambda factor: (factor.symbol.name, factor.indices))
    return [(sums[factor], factor) for factor in ordered if sums[factor]]


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        self._defined: dict[str, tuple[tuple[Index, ...], Fraction, Factor]] = {}

    def define(self, name: str, outer: tuple[Index, ...], scale: Fraction, value: Factor) -> None:
        """Let name[outer] stand for a multiple of a product, which is to be made as it is."""
        self._defined[name] = outer, scale, replace(node_of(value), label=name)(*value.indices)

    def tensor(self, factor: Factor, leading: tuple[Index, ...]) -> Scaled:
        """A factor of an equation: a leaf, unless it has been defined."""
        symbol, indices = factor
        if symbol.name in self._defined:
            outer, scale, value = self._defined[symbol.name]
            return scale, value.renamed(dict(zip(outer, indices, strict=True)))
        leaf = self.leaf(symbol.name, symbol, spaces_of(leading + indices))
        return Fraction(1), leaf(*leading, *indices)

    def leaf(self, name: str, symbol: Symbol, spaces: str) -> Node:
        symmetries = block_symmetries(symbol, spaces)
        node = Node(f"{name}_{block_of(spaces)}", len(spaces), (), symmetries, spaces, name)
        return self._nodes.setdefault(node.name, node)

    def _intermediate(
        self,
        spaces: str,
        symmetries: tuple[Symmetry, ...],
        terms: tuple[tuple[Fraction, Term], ...],
    ) -> Node:
        node = Node(f"~{len(self._nodes):05}", len(spaces), (), symmetries, spaces, "", terms)
        return self._nodes.setdefault(terms, node)

    def product(self, left: Factor, right: Factor) -> list[Scaled]:
        """The contraction over all shared indices, as a sum of one term, or none if it is zero."""
        form, ways = labellings([left, right])
        outer = open_indices(form)
        symmetries = open_symmetries(outer, ways)
        if not symmetries:
            return []
        ordered = [*outer, *(index for index in indices_of(form) if index not in outer)]
        names = dict(zip(ordered, numbered(spaces_of(ordered)), strict=True))
        terms = ((Fraction(1), renamed(form, names)),)
        node = self._intermediate(spaces_of(outer), symmetries, terms)
        original = {new: old for old, new in ways[0].names.items()}
        return [(Fraction(ways[0].sign), node(*outer).renamed(original))]

    def sum(self, parts: Iterable[Scaled]) -> list[Scaled]:
        """The same value as a sum of one term, or none if it is zero."""
        parts = merged(parts, {})
        if len(parts) < 2:
            return parts
        first = parts[0][1].symbol
        spaces = spaces_of(parts[0][1].indices)
        readings = []
        for factor in (factor for _, factor in parts if factor.symbol is first):
            for indices, _ in factor.images():
                terms = merged(parts, dict(zip(indices, numbered(spaces), strict=True)))
                scale = terms[0][0]
                reading = [(f.symbol.name, f.indices, c / scale) for c, f in terms]
                readings.append((reading, indices, scale, terms))
        lowest, outer, scale, terms = min(readings, key=lambda candidate: candidate[0])
        symmetries = {
            (tuple(map(outer.index, indices)), int(scale / other_scale))
            for reading, indices, other_scale, _ in readings
            if reading == lowest
        }
        definition = tuple((c / scale, (factor,)) for c, factor in terms)
        return [(scale, self._intermediate(spaces, tuple(sorted(symmetries)), definition)(*outer))]
