"""A kernel: its equations, its statements, and what they cost."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from generator.algebra.indices import FIT, OCCUPIED, SPACE_RANK, VALENCE
from generator.lowering.fitting import FACTOR, has_fitting_index
from generator.lowering.fusion import fused, is_sliced
from generator.lowering.spin import INTEGRALS
from generator.lowering.statements import Statement, statements
from generator.lowering.steps import Content, Operation, Step
from generator.theory.equation import Equation
from generator.theory.symbols import FOCK, SPIN_OVERLAP

GIVEN_TENSORS = (INTEGRALS, FACTOR.name, FOCK.name, SPIN_OVERLAP.name)

Polynomial = dict[str, int]  # {"oovv": 3} is 3 o^2 v^2


def monomial(spaces: str) -> str:
    """Sizes are bounded by those of the larger spin, and of the whole occupied space."""
    ordered = sorted(spaces.lower().replace(VALENCE, OCCUPIED), key=SPACE_RANK.__getitem__)
    return "".join(ordered).replace(FIT, "Q")


def _counted(keys: Iterable[str]) -> dict[str, int]:
    return dict(sorted(Counter(keys).items(), key=lambda item: (-len(item[0]), item[0])))


def _polynomial(blocks: Iterable[str]) -> Polynomial:
    return _counted(map(monomial, blocks))


def _covers(larger: Polynomial, smaller: Polynomial) -> bool:
    return all(larger.get(key, 0) >= count for key, count in smaller.items())


@dataclass
class Function:
    name: str
    summary: str
    parameters: tuple[str, ...]
    steps: list[Step]
    returns: dict[str, str]
    contents: dict[str, Content]
    stem: str  # the name of the equations' left-hand side
    equations: list[Equation]
    declared: dict[str, object] = field(default_factory=dict)  # further fields of its `Kernel`
    fitted: "Function | None" = None  # the same, in the factors of fitted integrals

    @cached_property
    def statements(self) -> list[Statement]:
        sliced = {name for name, content in self.contents.items() if is_sliced(content)}
        return statements(fused(self.steps, self.contents), list(self.returns.values()), sliced)

    def _all(self, *operations: Operation) -> list[Step]:
        return [step for step in self.steps if step.operation in operations]

    @property
    def reads_factors(self) -> bool:
        return any(
            has_fitting_index(s.name) for e in self.equations for s in e.expression.symbols()
        )

    def needs(self) -> list[str]:
        """The ground-state quantities that it reads."""
        return sorted({s.details["tensor"] for s in self._all("fetch")}.difference(GIVEN_TENSORS))

    def costs(self) -> dict[str, object]:
        """The fields of its `Kernel` from which a run is planned."""
        shapes = (step.details["shape"] for step in self._all("contract", "factor"))
        loops = [each.value.step.loop for each in self.statements if each.value.step.loop]
        fetched = (s.details for s in self._all("fetch") if s.details["tensor"] == INTEGRALS)
        counts = {
            "products": _counted(",".join(map(monomial, shape)) for shape in shapes),
            "ovvv": _counted(step.subscripts.lower() for step in self._all("ovvv")),
            "virtual_factor": _counted(
                step.subscripts.lower().replace(FIT, "Q") for step in self._all("factor")
            ),
            "fused": len(loops) - len(set(loops)),
            "ladder_rows": _polynomial(step.details["rows"] for step in self._all("ladder")),
            "coulomb_rows": _polynomial(step.details["rows"] for step in self._all("coulomb")),
            "integrals": _counted(f["block"].lower().replace(VALENCE, OCCUPIED) for f in fetched),
        }
        return self._memory() | {name: count for name, count in counts.items() if count}

    def _memory(self) -> dict[str, object]:
        """The candidates for the largest set of live arrays, and the arrays that it returns."""
        live: dict[str, str] = {}
        peaks: list[Polynomial] = []
        for statement in self.statements:
            for stage in statement.value.footprints():
                held = _polynomial([*live.values(), *stage])
                if not any(_covers(peak, held) for peak in peaks):
                    peaks = [peak for peak in peaks if not _covers(held, peak)] + [held]
            if (spaces := statement.value.step.allocates) is not None:
                live[statement.target] = spaces
            for name in statement.frees:
                del live[name]
        kept = _polynomial(live[name] for name in self.returns.values() if name in live)
        return {"peaks": peaks, "kept": kept}
