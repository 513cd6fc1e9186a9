"""Straight-line array code, one operation at a time: what the scheduler writes."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from generator.lowering.graph import Scaled
from generator.lowering.layout import Axes

Operation = Literal[
    "input", "fetch", "stored", "contract", "ovvv", "ladder", "coulomb", "factor", "copy", "add",
    "scale", "divide",
]  # fmt: skip


class Loop(NamedTuple):
    """A loop over slices, at whose end all its products are complete."""

    number: int
    space: str


@dataclass
class Step:
    """Arrays go by serial labels here; they get their names when they are printed."""

    operation: Operation
    target: str
    operands: tuple[str, ...] = ()  # besides the target, if that is changed in place
    subscripts: str = ""
    coefficient: Fraction = Fraction(1)
    details: dict[str, Any] = field(default_factory=dict)
    allocates: str | None = None  # the spaces of the array that it makes
    scratch: str | None = None  # those of a temporary that it needs
    loops: str | None = None  # those of all its indices, for a contraction
    loop: Loop | None = None

    @property
    def is_in_place(self) -> bool:
        return self.operation in ("add", "scale", "divide")


class Content(NamedTuple):
    """What an array holds in the end: array[axes] = the sum of the parts."""

    parts: list[Scaled]
    axes: Axes
    role: str = ""  # such as sigma, for the left-hand side of an equation
