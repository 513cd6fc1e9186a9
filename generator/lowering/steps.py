"""Straight-line array code: what the scheduler writes and the templates print."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

from generator.algebra.indices import OCCUPIED, SPACE_RANK, VALENCE

Operation = Literal[
    "input", "fetch", "stored", "contract", "ovvv", "ladder", "coulomb", "copy", "add", "scale",
    "divide",
]  # fmt: skip
Polynomial = dict[str, int]  # {"oovv": 3} is 3 o^2 v^2


@dataclass
class Step:
    operation: Operation
    target: str
    operands: tuple[str, ...] = ()
    subscripts: str = ""
    coefficient: Fraction = Fraction(1)
    details: dict[str, Any] = field(default_factory=dict)
    allocates: str | None = None  # the spaces of the array that it makes
    scratch: str | None = None  # those of a temporary that it needs
    loops: str | None = None  # those of all its indices, for a contraction
    frees: list[str] = field(default_factory=list)


def monomial(spaces: str) -> str:
    """Sizes are bounded by those of the larger spin, and of the whole occupied space."""
    return "".join(sorted(spaces.lower().replace(VALENCE, OCCUPIED), key=SPACE_RANK.__getitem__))


def _polynomial(blocks: list[str]) -> Polynomial:
    counts = Counter(map(monomial, blocks))
    return dict(sorted(counts.items(), key=lambda item: (-len(item[0]), item[0])))


def _covers(larger: Polynomial, smaller: Polynomial) -> bool:
    return all(larger.get(key, 0) >= count for key, count in smaller.items())


@dataclass
class Function:
    """A kernel. Its temporaries are freed after their last use."""

    name: str
    docstring: str
    parameters: tuple[str, ...]
    steps: list[Step]
    returns: dict[str, str]

    def __post_init__(self) -> None:
        seen = set(self.returns.values())
        for step in reversed(self.steps):
            step.frees = [name for name in dict.fromkeys(step.operands) if name not in seen]
            seen.update(step.operands)

    def fetched(self) -> list[str]:
        return sorted({step.details["tensor"] for step in self.steps if step.operation == "fetch"})

    def multiplications(self) -> Polynomial:
        return _polynomial([step.loops for step in self.steps if step.loops is not None])

    def rows(self, operation: Operation) -> Polynomial:
        """How many rows go through the integrals that are never held whole."""
        return _polynomial([s.details["rows"] for s in self.steps if s.operation == operation])

    def memory(self) -> tuple[list[Polynomial], Polynomial]:
        """The candidates for the largest set of live arrays, and the arrays that it returns."""
        live: dict[str, str] = {}
        peaks: list[Polynomial] = []
        for step in self.steps:
            if step.allocates is not None:
                live[step.target] = step.allocates
            held = _polynomial([*live.values(), *filter(None, [step.scratch])])
            if not any(_covers(peak, held) for peak in peaks):
                peaks = [peak for peak in peaks if not _covers(held, peak)] + [held]
            for name in step.frees:
                live.pop(name, None)
        return peaks, _polynomial(list(live.values()))
