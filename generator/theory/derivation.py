"""All the spin-orbital equations of one method."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, reduce

from generator.algebra.tensors import Symbol
from generator.theory import matrices
from generator.theory.equation import EnergyWeights, Equation
from generator.theory.expansion import Amplitude, Expansion, expansion
from generator.theory.methods import Method

ByOrder = dict[int, Equation]


def total(by_order: ByOrder) -> Equation:
    return reduce(Equation.__add__, by_order.values())


@dataclass(frozen=True)
class Derivation:
    method: Method
    theory: Expansion
    energy: ByOrder
    overlap: dict[int, Equation]  # by class
    zeroth_order: dict[int, EnergyWeights]  # by class
    primary_block: ByOrder
    blocks: dict[tuple[int, int], ByOrder]  # the rest of M's lower triangle, from first order on
    moments: dict[int, ByOrder]  # by class

    def amplitudes(self) -> list[Amplitude]:
        series = [self.energy, self.primary_block, *self.blocks.values(), *self.moments.values()]
        return amplitudes_in(self.theory, map(total, series))


def amplitudes_in(theory: Expansion, equations: Iterable[Equation]) -> list[Amplitude]:
    """The amplitudes that these equations rest on, each after those that it needs."""
    found: dict[Symbol, Amplitude] = {}
    pending = list(equations)
    while pending:
        for symbol in pending.pop().expression.symbols():
            if symbol in theory.amplitudes and symbol not in found:
                found[symbol] = theory.amplitudes[symbol]
                pending.append(found[symbol].residual)
    return sorted(found.values(), key=lambda amplitude: (amplitude.order, amplitude.rank))


@cache
def derive(method: Method, reference: str) -> Derivation:
    kind, level = method.kind, method.level
    theory = expansion(reference, level.highest_excitation)
    blocks = {
        (row, column): {
            n: matrices.liouvillean(theory, kind, row, column, n) for n in range(1, order + 1)
        }
        for row, orders in enumerate(level.matrix_orders, start=1)
        for column, order in enumerate(orders, start=1)
        if row > 1 and order > 0
    }
    return Derivation(
        method,
        theory,
        energy={n: theory.correlation_energy(n) for n in range(2, level.order + 1)},
        overlap={row: matrices.overlap(kind, row, row) for row in level.classes},
        zeroth_order={row: matrices.zeroth_order(kind, row) for row in level.classes},
        primary_block={
            n: matrices.primary_block(theory, kind, n) for n in range(1, level.order + 1)
        },
        blocks=blocks,
        moments={
            row: {n: matrices.moments(theory, kind, row, n) for n in range(order + 1)}
            for row, order in enumerate(level.moment_orders, start=1)
        },
    )
