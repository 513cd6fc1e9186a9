"""Puts the products that read one block of the first-order doubles into common loops.

With fitted integrals, a slice of those doubles is made from the factors whenever it is read. A loop
over the slices of an occupied index makes each of them once for all its products.
"""

from dataclasses import replace

from generator.algebra.indices import BATCH, FIT, OCCUPIED, spaces_of, virtual_count
from generator.lowering.graph import node_of, reachable
from generator.lowering.shared_ladder import DOUBLES
from generator.lowering.steps import Content, Loop, Step

_Pass = tuple[str, str]  # a block of the doubles, and the space along which it is sliced


def is_sliced(content: Content) -> bool:
    spaces = spaces_of(content.axes)
    return len(spaces) > 3 and virtual_count(spaces) > 0 and not {BATCH, FIT} & set(spaces)


def _blocks(content: Content) -> set[str]:
    """Those of the doubles that an array is a sum of; none if it is anything else."""
    nodes = reachable(node_of(factor) for _, factor in content.parts)
    is_doubles = all(node.is_sum or node.source == DOUBLES.name for node in nodes)
    return {node.spaces for node in nodes if node.source} if is_doubles else set()


def _passes(step: Step, contents: dict[str, Content]) -> list[_Pass]:
    """The loops that a step could be in."""
    if step.operation != "contract":
        return []
    operands = zip(step.operands, step.subscripts.split("->")[0].split(","), strict=True)
    sliced = [(contents[name], word) for name, word in operands if is_sliced(contents[name])]
    blocks = {block for content, _ in sliced for block in _blocks(content)}
    if len(blocks) != 1:
        return []
    content, word = sliced[0]
    spaces = {
        index.space
        for index, letter in zip(content.axes, word, strict=True)
        if index.space.lower() == OCCUPIED and letter in sliced[-1][1]
    }
    return [(block, space) for block in blocks for space in sorted(spaces, reverse=True)]


def _predecessors(steps: list[Step]) -> list[set[int]]:
    """For each step, all that must come before it."""
    found: list[set[int]] = []
    for n, step in enumerate(steps):
        direct = [
            m
            for m, earlier in enumerate(steps[:n])
            if earlier.target in (step.target, *step.operands) or step.target in earlier.operands
        ]
        found.append(set(direct).union(*(found[m] for m in direct)))
    return found


def fused(steps: list[Step], contents: dict[str, Content]) -> list[Step]:
    """The same steps, moved up into loops. Kernels with other sliced tensors stay as they are."""
    sliced = {step.target for step in steps if is_sliced(contents[step.target])}
    if not all(_blocks(contents[name]) for name in sliced):
        return steps
    passes, before = [_passes(step, contents) for step in steps], _predecessors(steps)
    done: dict[int, Step] = {}
    for first in range(len(steps)):
        if first in done:
            continue
        waiting = [n for n in range(first, len(steps)) if passes[n] and n not in done]
        ready = [n for n in waiting if before[n].isdisjoint(waiting)]
        options = {
            space: [n for n in ready if (b, space) in passes[n]] for b, space in passes[first]
        }
        space, members = max(options.items(), key=lambda item: len(item[1]), default=("", []))
        if len(members) < 2:
            done[first] = steps[first]
            continue
        # Sums of the doubles are made as late as they can be, for the memory of whole tensors.
        early = (m for n in members for m in before[n] if steps[m].target not in sliced)
        done |= {m: steps[m] for m in sorted(early) if m not in done}
        for n in members:
            done |= {m: steps[m] for m in sorted(before[n]) if m not in done}
            done[n] = replace(steps[n], loop=Loop(first, space))
    return list(done.values())
