"""Joins steps into the statements of a kernel, and frees each large array after its last use.

A value that is used once is written where it is used, unless that raises the kernel's peak memory.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from generator.lowering.cost import TYPICAL_BATCH, element_count
from generator.lowering.steps import Step

_INTEGRAL_CALLS = ("ovvv", "ladder", "coulomb", "factor")


@dataclass
class Value:
    """One step, or a copy and the additions to it, with operands by label or written out."""

    steps: list[Step]
    operands: list["Value | str"]

    @property
    def step(self) -> Step:
        return self.steps[0]

    @property
    def inlined(self) -> list["Value"]:
        return [operand for operand in self.operands if isinstance(operand, Value)]

    def walk(self) -> Iterator["Value"]:
        for operand in self.inlined:
            yield from operand.walk()
        yield self

    def reads(self) -> list[str]:
        return [name for value in self.walk() for name in value.operands if isinstance(name, str)]

    def contractions(self) -> list[Step]:
        return [value.step for value in self.walk() if value.step.loops is not None]

    def footprints(self) -> Iterator[list[str]]:
        """The spaces of the arrays that it holds, at each stage of its evaluation."""
        held: list[str | None] = []
        for operand in self.inlined:
            yield from (_arrays(held) + stage for stage in operand.footprints())
            held.append(operand.step.allocates)
            if self.step.operation == "contract" and operand.step.operation == "copy":
                # The product makes this copy itself, and so holds on to its source.
                held += [source.step.allocates for source in operand.inlined]
        yield _arrays([*held, self.step.allocates, self.step.scratch])


@dataclass
class Statement:
    value: Value
    held: int  # numbers in the large arrays that are alive before it
    frees: list[str] = field(default_factory=list)

    @property
    def target(self) -> str:
        return self.value.step.target


def _arrays(spaces: Iterable[str | None]) -> list[str]:
    return [each for each in spaces if each is not None]


def _size(*arrays: str | None) -> int:
    """Matrices are too small to count, or to be worth a `del`."""
    return sum(element_count(a, TYPICAL_BATCH) for a in _arrays(arrays) if len(a) > 2)


def _is_free(step: Step) -> bool:
    return step.operation in ("input", "stored", "fetch") and step.allocates is None


def _last_uses(steps: list[Step]) -> dict[str, int]:
    return {name: n for n, step in enumerate(steps) for name in (step.target, *step.operands)}


def _held(steps: list[Step], returned: Collection[str]) -> list[int]:
    """The numbers that are alive before each step."""
    last, held = _last_uses(steps), [0]
    sizes = {step.target: _size(step.allocates) for step in steps if not step.is_in_place}
    for n, step in enumerate(steps):
        dead = {name for name in step.operands if last[name] == n and name not in returned}
        held.append(held[-1] + _size(step.allocates) - sum(sizes[name] for name in dead))
    return held


def _postponed(steps: list[Step], single: Collection[str]) -> list[Step]:
    """Fetch or copy just before the only use, where that keeps nothing else alive for longer."""
    last, free = _last_uses(steps), {step.target for step in steps if _is_free(step)}
    waiting: dict[str, Step] = {}
    ordered: list[Step] = []

    def place(step: Step) -> None:
        for name in step.operands:
            if name in waiting:
                place(waiting.pop(name))
        ordered.append(step)

    for step in steps:
        outlived = all(name in free or last[name] >= last[step.target] for name in step.operands)
        if step.target in single and step.operation in ("fetch", "copy") and outlived:
            waiting[step.target] = step
        else:
            place(step)
    return ordered


class _Joiner:
    def __init__(self, single: Collection[str], limit: int) -> None:
        self.single, self.limit = single, limit
        self.done: list[Statement] = []

    def _fits(self, value: Value, held: int) -> bool:
        return all(held + _size(*stage) <= self.limit for stage in value.footprints())

    def add(self, statement: Statement) -> None:
        while self.done and (joined := self._inlined(self.done[-1], statement.value)):
            self.done.pop()
            statement = joined
        if not self._extend_sum(statement.value):
            self.done.append(statement)

    def _inlined(self, earlier: Statement, value: Value) -> Statement | None:
        name, inner = earlier.target, earlier.value
        if name not in self.single or name not in value.operands or len(inner.steps) > 1:
            return None
        if inner.step.loop:  # it is not complete before the loop ends
            return None
        joined = Value(value.steps, [inner if x == name else x for x in value.operands])
        is_buried = value.step.operation == "copy" and inner.step.operation in _INTEGRAL_CALLS
        is_readable = len(joined.contractions()) <= 1 and not is_buried
        fits = self._fits(joined, earlier.held)
        return Statement(joined, earlier.held) if is_readable and fits else None

    def _extend_sum(self, value: Value) -> bool:
        """Turn `t = a.copy()` and `t += b` into `t = a + b`; a fetch between them goes first."""
        if value.step.operation != "add":
            return False
        between = [s for s in self.done[-1:] if s.value.step.operation == "fetch"]
        start = self.done[-1 - len(between)]
        if start.target != value.step.target or start.value.step.operation != "copy":
            return False
        if len(start.value.steps) > 1:  # each further `+` would allocate a tensor
            return False
        joined = Value(start.value.steps + value.steps, start.value.operands + value.operands)
        held = start.held + _size(*(fetch.value.step.allocates for fetch in between))
        if joined.contractions() or not self._fits(joined, held):
            return False
        self.done[-1 - len(between) :] = [*between, Statement(joined, held)]
        return True


def _free_after_loops(done: list[Statement], sliced: Collection[str]) -> None:
    """A loop holds on to its whole operands until it ends."""
    ends = {statement.value.step.loop: statement for statement in done}
    for statement in done:
        if (loop := statement.value.step.loop) and statement is not ends[loop]:
            ends[loop].frees += [name for name in statement.frees if name not in sliced]
            statement.frees = [name for name in statement.frees if name in sliced]


def statements(
    steps: list[Step], returned: Collection[str], sliced: Collection[str]
) -> list[Statement]:
    uses = Counter([name for step in steps for name in step.operands] + [*returned] * 2)
    changed = {step.target for step in steps if step.is_in_place}
    single = {name for name, count in uses.items() if count == 1} - changed
    before = zip(_held(steps, returned), steps, strict=False)
    joiner = _Joiner(single, max(n + _size(s.allocates, s.scratch) for n, s in before))

    # What costs nothing to get is written where it is used, or else named at the top.
    free = {step.target: Value([step], []) for step in steps if _is_free(step)}
    named = [n for n, value in free.items() if value.step.operation == "fetch" and n not in single]
    top = [Statement(free.pop(name), 0) for name in named]
    steps = _postponed(steps, single)
    for held, step in zip(_held(steps, returned), steps, strict=False):
        if not _is_free(step):
            joiner.add(Statement(Value([step], [free.get(n, n) for n in step.operands]), held))

    large = {step.target for step in steps if _size(step.allocates)}.difference(returned)
    for n, statement in enumerate(reversed(joiner.done)):
        dead = [name for name in dict.fromkeys(statement.value.reads()) if name in large]
        large.difference_update(dead)
        statement.frees = dead if n else []  # returning frees them anyway
    _free_after_loops(joiner.done, sliced)
    return top + joiner.done
