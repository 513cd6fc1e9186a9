"""The table of methods. Class 1 is 1h or 1p, class 2 is 2h1p or 2p1h, and so on."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["ip", "ea"]
KINDS: tuple[Kind, ...] = ("ip", "ea")
REFERENCES = ("rhf", "uhf", "rohf")


@dataclass(frozen=True)
class Level:
    name: str
    title: str
    matrix_orders: tuple[tuple[int, ...], ...]  # the lower triangle of M, by class
    moment_orders: tuple[int, ...]  # T, by class
    references: tuple[str, ...] = REFERENCES
    core_valence: bool = True
    third_order_density: tuple[str, ...] = ()  # the references that have it, and so Sigma(4+)

    @property
    def classes(self) -> range:
        return range(1, len(self.matrix_orders) + 1)

    @property
    def order(self) -> int:
        return self.matrix_orders[0][0]

    @property
    def highest_excitation(self) -> int:
        """The rank at which the cluster operator can stop.

        Through third order, triples cancel between the third-order singles and T itself.
        """
        return max(2, self.order - 1)


LEVELS = (
    Level("adc2", "ADC(2)", ((2,), (1, 0)), (2, 1)),
    Level("adc2x", "ADC(2)-X", ((2,), (1, 1)), (2, 2)),
    Level("adc3", "ADC(3)", ((3,), (2, 1)), (3, 2), third_order_density=("rhf", "uhf")),
    Level("adc4", "ADC(4)", ((4,), (3, 2), (2, 1, 0)), (3, 2, 1), ("rhf", "uhf"), False),
)

# Properties of every method: the ground state and the class 1 block are correct to this order,
# and each further class on either side lowers it by one, down to zero.
PROPERTY_ORDER = 2


@dataclass(frozen=True)
class Method:
    kind: Kind
    level: Level

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.level.name}"

    @property
    def title(self) -> str:
        return f"{self.kind.upper()}-{self.level.title}"


METHODS = {m.name: m for m in (Method(kind, level) for level in LEVELS for kind in KINDS)}


def class_name(kind: Kind, number: int) -> str:
    """Such as 1h or 2p1h."""
    more, fewer = "hp" if kind == "ip" else "ph"
    return f"{number}{more}" + (f"{number - 1}{fewer}" if number > 1 else "")
