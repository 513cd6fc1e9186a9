"""Names for a kernel's arrays; docs/generator.md tells how to read them."""

from itertools import count

from generator.algebra.indices import FIT, block_of, spaces_of
from generator.algebra.tensors import Factor
from generator.lowering.fitting import FACTOR, FACTOR_DOUBLES
from generator.lowering.function import GIVEN_TENSORS, Function
from generator.lowering.graph import Node, is_input, node_of, reachable, summands, tilde_part
from generator.lowering.layout import Axes, letters_for
from generator.lowering.shared_ladder import DOUBLES, LADDER
from generator.lowering.sharing import SHARED
from generator.lowering.spin import INTEGRALS
from generator.lowering.steps import Content


def _leaf_name(factor: Factor, axes: Axes, restricted: bool) -> str:
    """The tensor and its block, then the order of its indices if that is not the usual one."""
    node = node_of(factor)
    name = node.source[0] if is_input(node.source) else node.source
    block = block_of(node.spaces)
    if not restricted or name in GIVEN_TENSORS or is_input(name) or "c" in block or "w" in block:
        name += f"_{block}"
    images = [indices for indices, sign in factor.images() if sign == 1]
    if axes in images:
        return name
    return name + "_" + min("".join(map(letters_for(image).__getitem__, axes)) for image in images)


def _sources(node: Node) -> str:
    """The tensors that a node is made of: g_t2 for integrals and doubles."""
    sources = {leaf.source for leaf in reachable([node]) if leaf.source}
    shared = sources & {LADDER.name, *SHARED}
    sources = sources - shared | ({INTEGRALS, DOUBLES.name} if shared else set())
    if FACTOR_DOUBLES.name in sources:
        sources = sources - {FACTOR_DOUBLES.name} | {FACTOR.name, DOUBLES.name}
    return "_".join(sorted({s[0] if is_input(s) else s.split("_")[0] for s in sources}))


def _preferred(content: Content, restricted: bool) -> str:
    if content.role:
        return content.role
    [(_, factor)] = content.parts
    node = node_of(factor)
    if node.source:
        return _leaf_name(factor, content.axes, restricted)
    if node.is_sum and (doubled := tilde_part(summands(factor))):
        return "tilde_" + _leaf_name(doubled[1], content.axes, restricted)
    spaces = spaces_of(content.axes).replace(FIT, "Q")
    return node.label or f"{_sources(node)}_{spaces}".rstrip("_")


def array_names(function: Function, restricted: bool) -> dict[str, str]:
    """A name for each label. That of a deleted array is free again."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for statement in function.statements:
        if statement.target not in names:
            name = _preferred(function.contents[statement.target], restricted)
            options = (name + ("", "_alt", f"_alt{n}")[min(n, 2)] for n in count())
            names[statement.target] = next(option for option in options if option not in taken)
            taken.add(names[statement.target])
        taken.difference_update(names[label] for label in statement.frees)
    return names
