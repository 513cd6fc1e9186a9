"""The module of each ground-state quantity."""

import hashlib
from functools import cache
from typing import NamedTuple

from generator.lowering import fitting, sharing
from generator.lowering.building import (
    Module,
    divide,
    factorised,
    function_of,
    projected,
    with_fitted,
    with_shared,
)
from generator.lowering.function import Function
from generator.lowering.graph import Graph
from generator.lowering.shared_ladder import DOUBLES, LADDER, ladder_definition
from generator.lowering.spin import (
    Blocks,
    density_blocks,
    spin_blocks,
)
from generator.theory import properties
from generator.theory.derivation import Derivation
from generator.theory.equation import EnergyWeights, Equation
from generator.theory.expansion import Expansion
from generator.theory.methods import PROPERTY_ORDER

DENSITY, THIRD_ORDER_DENSITY = "density", "density_3"


class _Quantity(NamedTuple):
    """A ground-state quantity as the theory defines it, before anything is shared."""

    summary: str
    stem: str
    blocks: Blocks
    equation: Equation | None = None  # in spin orbitals, if it may use shared products
    weights: EnergyWeights | None = None  # of its denominator


@cache
def _quantity(name: str, theory: Expansion, reference: str) -> _Quantity:
    restricted = reference == "rhf"
    if name == LADDER.name:
        summary = "The (vv|vv) ladder on the first-order doubles."
        return _Quantity(summary, "ladder", spin_blocks(ladder_definition(), restricted))
    if name == fitting.FACTOR_DOUBLES.name:
        summary = "A factor of the fitted integrals on one electron of the first-order doubles."
        blocks = spin_blocks(fitting.factor_doubles_definition(), restricted)
        return _Quantity(summary, "product", blocks)
    if shared := sharing.SHARED.get(name):
        stem = name.removesuffix(f"_{DOUBLES.name}")
        return _Quantity(shared.summary, stem, sharing.definition(shared, restricted))
    if name == THIRD_ORDER_DENSITY:
        blocks = density_blocks(properties.third_order_ground_density(theory), restricted)
        return _Quantity("The third-order part of the density matrix.", DENSITY, blocks)
    if name == DENSITY:
        summary = f"What correlation adds to the density matrix, through order {PROPERTY_ORDER}."
        return _Quantity(
            summary, name, density_blocks(properties.ground_density(theory), restricted)
        )
    if name.startswith("energy_"):
        order = int(name.removeprefix("energy_"))
        summary, energy = (
            f"The correlation energy of order {order}.",
            theory.correlation_energy(order),
        )
        return _Quantity(summary, "energy", spin_blocks(energy, restricted), energy)
    amplitude = next(a for symbol, a in theory.amplitudes.items() if symbol.name == name)
    summary = (
        f"The amplitudes of excitation rank {amplitude.rank} and order {amplitude.order}: "
        "r over the holes' energies less the particles'."
    )
    residual = amplitude.residual
    return _Quantity(summary, "r", spin_blocks(residual, restricted), residual, amplitude.weights)


@cache
def _digest(name: str, theory: Expansion, reference: str) -> str:
    """Of a quantity's blocks and equations, and those of the amplitudes that it rests on."""
    quantity = _quantity(name, theory, reference)
    amplitudes = {symbol.name for symbol in theory.amplitudes}
    lines = {f"{space} {weight}" for space, weight in (quantity.weights or {}).items()}
    for spaces, equation in quantity.blocks.items():
        for coefficient, term in equation.expression:
            factors = (s.name + "".join(f" {i.space}{i.number}" for i in axes) for s, axes in term)
            lines.add(f"{spaces}: {coefficient} {', '.join(factors)}")
            lines |= {_digest(s.name, theory, reference) for s, _ in term if s.name in amplitudes}
    return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()[:16]


def ground_module(name: str, derivation: Derivation, reference: str) -> Module:
    """The kernel of one ground-state quantity, by the name under which other kernels ask for it."""
    summary, stem, blocks, equation, weights = _quantity(name, derivation.theory, reference)
    graph = Graph()

    def kernel(graph: Graph, blocks: Blocks) -> Function:
        function = function_of(name, summary, "", blocks, projected(graph, blocks), stem)
        if not fitting.has_fitting_index(name):  # no checkpoint holds the fit's own functions
            function.declared["equations"] = _digest(name, derivation.theory, reference)
        if weights:
            divide(function, weights)
        return function

    if equation:
        blocks = with_shared(equation, reference)
        if reference == "rhf":
            blocks = sharing.with_products(blocks, sharing.SQUARES, restricted=True)
            sharing.define_squares(graph)
    function = kernel(graph, blocks)
    if equation and fitting.is_second_order([equation]):
        with_fitted(function, kernel(Graph(), factorised(equation, reference)))
    return Module(f"ground/{name}", "ground", f"The ground-state quantity {name}.", [function])
