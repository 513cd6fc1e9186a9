"""The Hamiltonian, the unitary cluster operator, and the effective operators order by order."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from generator.algebra.expression import Expression
from generator.algebra.operators import ZERO, Operator, commutator, expectation
from generator.algebra.tensors import Symbol
from generator.algebra.wick import Shape
from generator.theory.equation import EnergyWeights, Equation, energy_weights
from generator.theory.symbols import (
    FOCK,
    ORBITAL_ENERGY,
    REPULSION,
    RESULT_NAME,
    SCALAR_RESULT,
    all_blocks,
    excitation,
    many_body,
    set_orderings,
    tensor,
)

ZEROTH_ORDER = many_body(ORBITAL_ENERGY, ["oo", "vv"])

Series = Callable[[int], Operator]  # an operator's part of each order


@dataclass(frozen=True)
class Amplitude:
    """(sum of orbital energies) * amplitude + residual = 0."""

    symbol: Symbol
    order: int
    weights: EnergyWeights
    residual: Equation

    @property
    def rank(self) -> int:
        return self.symbol.rank // 2


def _projected(operator: Operator, rank: int) -> Equation:
    """The overlap of operator |reference> with the excited determinants of one rank."""
    result = tensor(RESULT_NAME, rank, rank)
    projection = expectation(excitation(result).adjoint() @ operator)
    return Equation(result, set_orderings(result) * projection)


def scalar_equation(expression: Expression) -> Equation:
    terms = Expression((coefficient, (SCALAR_RESULT(), *term)) for coefficient, term in expression)
    return Equation(SCALAR_RESULT, terms)


class Expansion:
    """exp(-A) H exp(A) with A = T - T+, for a cluster operator cut at one excitation rank."""

    def __init__(self, brillouin: bool, highest_excitation: int) -> None:
        self.highest_excitation = highest_excitation
        self.perturbation = many_body(REPULSION, all_blocks(4))
        if not brillouin:
            self.perturbation += many_body(FOCK, ["ov", "vo"])
        self.amplitudes: dict[Symbol, Amplitude] = {}  # those derived so far
        self.cluster = cache(self._cluster)
        self._residual = cache(self._derive_residual)
        self._from_perturbation = self._nested(lambda n: self.perturbation if n == 1 else ZERO)
        self._from_fock = self._nested(self._fock_commutator, depth=1)

    def hamiltonian(self, order: int) -> Operator:
        """The effective Hamiltonian's part of one order."""
        return self._residual(order) + self._fock_commutator(order) if order else ZEROTH_ORDER

    def transformed(self, operator: Operator) -> Series:
        """exp(-A) operator exp(A)."""
        nested = self._nested(lambda n: ZERO if n else operator)
        return lambda order: sum((nested(depth, order) for depth in range(order + 1)), ZERO)

    def correlation_energy(self, order: int) -> Equation:
        return scalar_equation(expectation(self.hamiltonian(order)))

    def _nested(self, start: Series, depth: int = 0) -> Callable[[int, int], Operator]:
        """Terms of the Baker-Campbell-Hausdorff series by depth and order, from one depth on."""

        @cache
        def nested(commutators: int, order: int) -> Operator:
            if commutators == depth:
                return start(order)
            total = ZERO
            for cluster_order in range(1, order + 1):
                inner = nested(commutators - 1, order - cluster_order)
                if inner.shapes:
                    total += commutator(inner, self.cluster(cluster_order))
            return Fraction(1, commutators) * total

        return nested

    def _derive_residual(self, order: int) -> Operator:
        """All of one order but [H0, A] with that order's own amplitudes."""
        terms = [self._from_perturbation(depth, order) for depth in range(order)]
        terms += [self._from_fock(depth, order) for depth in range(2, order + 1)]
        return sum(terms, ZERO)

    def _excitation_shapes(self, order: int) -> list[Shape]:
        highest = min(order + 1, self.highest_excitation)
        return [Shape(rank, rank, 0, 0) for rank in range(1, highest + 1)]

    def _fock_commutator(self, order: int) -> Operator:
        """[H0, A], which the amplitude equations turn into minus the rest of themselves."""
        if order == 0:
            return ZERO
        kept = self._excitation_shapes(order)
        return -1 * self._residual(order).restricted(lambda s: s in kept or s.adjoint() in kept)

    def _cluster(self, order: int) -> Operator:
        def derive(shape: Shape) -> Expression:
            rank = shape.holes_created
            residual = _projected(self._residual(order), rank)
            if not residual.expression:
                return Expression()
            # Lower orders reach rank `order`; where the cut removes some, the amplitude differs.
            cut = f"_cut{self.highest_excitation}" if order > self.highest_excitation else ""
            symbol = tensor(f"t{rank}_{order}{cut}", rank, rank)
            diagonal = _projected(commutator(ZEROTH_ORDER, excitation(symbol)), rank)
            weights = energy_weights(diagonal, symbol)
            self.amplitudes[symbol] = Amplitude(symbol, order, weights, residual)
            return excitation(symbol).part(shape)

        excitations = Operator(self._excitation_shapes(order), derive)
        return excitations - excitations.adjoint()


@cache
def expansion(reference: str, highest_excitation: int) -> Expansion:
    if reference == "rhf":
        return expansion("uhf", highest_excitation)
    return Expansion(reference != "rohf", highest_excitation)
