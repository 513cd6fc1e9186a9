"""The transpose of an optimised linear program, by reverse accumulation.

M is symmetric and T is needed in both directions. Transposing the program rather than optimising
the transposed equations costs the same at run time, and reuses every stored intermediate.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache

from generator.algebra.expression import Expression
from generator.algebra.tensors import Symbol
from generator.lowering.graph import DUAL, Graph, Node, Scaled, is_input, node_of, reachable
from generator.lowering.spin import Blocks, by_result_block
from generator.theory.symbols import RESULT_NAME


def transposed(graph: Graph, outputs: list[tuple[list[Scaled], Node]]) -> dict[str, list[Scaled]]:
    """Given each output with the new input that meets it, return the new outputs by block."""
    incoming: dict[Node, list[Scaled]] = {}

    def send(coefficient: Fraction, parts: list[Scaled], target: tuple) -> None:
        node, indices = target
        names = dict(zip(indices, node.outer, strict=True))
        incoming.setdefault(node, []).extend((coefficient * c, f.renamed(names)) for c, f in parts)

    for value, leaf in outputs:
        for coefficient, factor in value:
            send(coefficient, [(Fraction(1), leaf(*leaf.outer))], factor)
    results = {}
    for node in reversed(reachable(list(incoming))):
        total = graph.sum(incoming.get(node, []))
        if node.source and total:
            results[node.spaces[1:]] = total
        for weight, received in total:
            for coefficient, term in node.terms:
                varying, *fixed = sorted(term, key=lambda factor: not node_of(factor).varies)
                parts = graph.product(received, *fixed) if fixed else [(Fraction(1), received)]
                send(weight * coefficient, parts, varying)
    return dict(sorted(results.items()))


@cache
def _called(symbol: Symbol, name: str) -> Symbol:
    return replace(symbol, name=name)


def transposed_equations(blocks: Blocks) -> Blocks:
    """What the transposed program computes: the vector and the result change places."""
    terms = Expression()
    for equation in blocks.values():
        for coefficient, (result, *factors) in equation.expression:
            swapped = [
                _called(s, RESULT_NAME)(*i) if is_input(s.name) else s(*i) for s, i in factors
            ]
            terms.add(coefficient, [*swapped, _called(result.symbol, DUAL)(*result.indices)])
    return by_result_block(terms)
