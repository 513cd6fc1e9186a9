"""Assembles the kernel modules of one reference from the derived equations."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

from generator.algebra.indices import BATCH, spaces_of, virtual_count
from generator.lowering import fitting, sharing
from generator.lowering.core_valence import separated
from generator.lowering.diagonal import PairTerm, pair_terms
from generator.lowering.function import Function
from generator.lowering.graph import DUAL, Graph, Scaled, block_symmetries, outer_indices
from generator.lowering.optimiser import optimise
from generator.lowering.schedule import Scheduler
from generator.lowering.shared_ladder import DOUBLES, LADDER, ladder_definition, with_shared_ladder
from generator.lowering.spin import (
    Blocks,
    Metric,
    density_blocks,
    metrics,
    spin_blocks,
)
from generator.lowering.steps import Step
from generator.lowering.transpose import transposed, transposed_equations
from generator.theory import properties, self_energy
from generator.theory.derivation import ByOrder, Derivation, total
from generator.theory.equation import EnergyWeights, Equation
from generator.theory.expansion import Expansion
from generator.theory.matrices import BRA, ORBITAL_VECTOR, VECTOR
from generator.theory.methods import PROPERTY_ORDER, Method, class_name

PRODUCTS_PER_RUN = 100
MOMENTS_PER_RUN = 10
DENSITY, THIRD_ORDER_DENSITY = "density", "density_3"

_OPTIONAL = ("self_energy", "third_order")  # fields of a KernelSet, and their modules' suffixes

Values = dict[str, list[Scaled]]  # by block


class ConfigurationBlock(NamedTuple):
    spaces: str
    energy_weights: tuple[Fraction, ...]
    metric: Metric
    pair_terms: list[PairTerm]


@dataclass
class Module:
    """One generated file; `template` names the Jinja file that prints it."""

    name: str
    template: str
    docstring: str
    functions: list[Function]
    fields: dict[str, object] = field(default_factory=dict)

    def needs(self) -> list[str]:
        versions = (each for f in self.functions for each in (f, f.fitted) if each)
        return sorted({name for function in versions for name in function.needs()})


def _lowered(equation: Equation, reference: str) -> Blocks:
    return spin_blocks(with_shared_ladder(equation), reference == "rhf")


def _with_shared(equation: Equation, reference: str) -> Blocks:
    """For kernels that read the ground state once: its own, and those that have a `setup`."""
    restricted, blocks = reference == "rhf", _lowered(equation, reference)
    # With spin, the rings would keep six more arrays of the doubles' size alive.
    for family in [(sharing.OVVV,), *[sharing.RINGS] * restricted]:
        blocks = sharing.with_products(blocks, family, restricted, PRODUCTS_PER_RUN)
    return blocks


def _factorised(equation: Equation, reference: str, vectors: int = 1) -> Blocks:
    blocks = spin_blocks(fitting.with_factor_doubles(equation), reference == "rhf")
    return fitting.factorised(blocks, reference == "rhf", vectors)


def _with_fitted(function: Function, fitted: Function) -> Function:
    if fitted.reads_factors:
        summary = f"`{function.name}`, in the factors of fitted integrals."
        function.fitted = replace(fitted, name=f"{function.name}_fitted", summary=summary)
    return function


def _projected(graph: Graph, blocks: Blocks) -> Values:
    """Vector-independent blocks, optimised and then given their full symmetry."""
    values = {}
    for spaces, equation in blocks.items():
        value = optimise(graph, equation)
        outer = outer_indices(value)
        group = block_symmetries(equation.result, spaces_of(outer))
        values[spaces] = graph.sum(
            (sign * coefficient / len(group), factor.renamed(dict(zip(outer, image, strict=True))))
            for order, sign in group
            for image in [tuple(outer[slot] for slot in order)]
            for coefficient, factor in value
        )
    return values


def _outputs(scheduler: Scheduler, values: Values, stem: str) -> dict[str, str]:
    return {
        spaces: scheduler.output(value, f"{stem}_{spaces}" if len(values) > 1 else stem)
        for spaces, value in values.items()
        if value
    }


def _function(
    name: str, summary: str, inputs: str, blocks: Blocks, values: Values, stem: str
) -> Function:
    scheduler = Scheduler(values.values())
    returns = _outputs(scheduler, values, stem)
    code = (scheduler.steps, returns, scheduler.contents)
    return Function(name, summary, tuple(inputs), *code, stem, list(blocks.values()))


def _of_inputs(name: str, summary: str, inputs: str, blocks: Blocks, stem: str) -> Function:
    """A kernel whose inputs have no batch axis."""
    return _function(name, summary, inputs, blocks, _projected(Graph(), blocks), stem)


def _divide(function: Function, weights: EnergyWeights) -> None:
    """Turn the residuals that a kernel returns into amplitudes."""
    for spaces, array in function.returns.items():
        details = {"block": spaces, "weights": [-weights[space] for space in spaces.lower()]}
        function.steps.append(Step("divide", array, details=details))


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
        function = _function(name, summary, "", blocks, _projected(graph, blocks), stem)
        if not fitting.has_fitting_index(name):  # no checkpoint holds the fit's own functions
            function.declared["equations"] = _digest(name, derivation.theory, reference)
        if weights:
            _divide(function, weights)
        return function

    if equation:
        blocks = _with_shared(equation, reference)
        if reference == "rhf":
            blocks = sharing.with_products(blocks, sharing.SQUARES, restricted=True)
            sharing.define_squares(graph)
    function = kernel(graph, blocks)
    if equation and fitting.is_second_order([equation]):
        _with_fitted(function, kernel(Graph(), _factorised(equation, reference)))
    return Module(f"ground/{name}", "ground", f"The ground-state quantity {name}.", [function])


def _optimised(graph: Graph, blocks: Blocks, vectors: int, virtuals: int | None = None) -> Values:
    return {spaces: optimise(graph, each, vectors, virtuals) for spaces, each in blocks.items()}


def _transposed(graph: Graph, blocks: Blocks, values: Values) -> Values:
    duals = (graph.leaf(DUAL, block.result, BATCH + spaces) for spaces, block in blocks.items())
    return transposed(graph, list(zip(values.values(), duals, strict=True)))


def _block_title(derivation: Derivation, row: int, column: int, by_order: ByOrder) -> str:
    kind = derivation.method.kind
    return f"{class_name(kind, row)}/{class_name(kind, column)} through order {max(by_order)}"


def _matrix_functions(derivation: Derivation, reference: str, core: bool) -> list[Function]:
    functions = _matrix_parts(derivation, partial(_with_shared, reference=reference), core)
    equations = map(total, [derivation.primary_block, *derivation.blocks.values()])
    if all(column == 1 for _, column in derivation.blocks) and fitting.is_second_order(equations):
        lower = partial(_factorised, reference=reference, vectors=PRODUCTS_PER_RUN)
        return list(map(_with_fitted, functions, _matrix_parts(derivation, lower, core)))
    return functions


def _matrix_parts(
    derivation: Derivation, lower: Callable[[Equation], Blocks], core: bool
) -> list[Function]:
    """Set-up, and M x in parts: class 1 to the satellites, satellites to satellites, and back."""

    def lowered(equation: Equation) -> Blocks:
        blocks = lower(equation)
        return separated(blocks) if core else blocks

    graph = Graph()
    alpha = {s: e for s, e in lowered(total(derivation.primary_block)).items() if s.islower()}
    [primary] = _projected(graph, alpha).values()
    parts: dict[str, Values] = {}
    equations: dict[str, Blocks] = {}
    titles: dict[str, list[str]] = {}

    def include(name: str, blocks: Blocks, values: Values, title: str) -> None:
        titles.setdefault(name, []).append(title)
        known = equations.setdefault(name, {})
        known |= {s: known[s] + block if s in known else block for s, block in blocks.items()}
        for spaces, value in values.items():
            parts.setdefault(name, {}).setdefault(spaces, []).extend(value)

    for (row, column), by_order in derivation.blocks.items():
        name, blocks = "coupling" if column == 1 else "satellites", lowered(total(by_order))
        values = _optimised(graph, blocks, PRODUCTS_PER_RUN)
        include(name, blocks, values, _block_title(derivation, row, column, by_order))
        if row != column:
            upper = transposed_equations(blocks), _transposed(graph, blocks, values)
            include(f"{name}_transposed", *upper, _block_title(derivation, column, row, by_order))

    everything = [value for values in parts.values() for value in values.values()]
    scheduler = Scheduler([primary, *everything], hoist=True)
    stored = {"primary": scheduler.output(primary, "M")}
    functions = []
    for name, values in parts.items():
        returns = _outputs(scheduler, values, "sigma")
        steps = scheduler.take_steps()
        made = {step.target for step in steps}
        hoisted = dict.fromkeys(n for step in steps for n in step.operands if n not in made)
        stored |= {name: name for name in hoisted}
        code = ([Step("stored", name) for name in hoisted] + steps, returns, scheduler.contents)
        vector = DUAL if name.endswith("transposed") else VECTOR
        summary = f"M {vector}, from first order on: {'; '.join(titles[name])}."
        shown = list(equations[name].values())
        functions.append(Function(name, summary, ("stored", vector), *code, "sigma", shown))
    block = _block_title(derivation, 1, 1, derivation.primary_block)
    summary = f"M from first order on: {block}. Also what the sigma kernels reuse."
    code = (scheduler.setup, stored, scheduler.contents)
    return [Function("setup", summary, (), *code, "M", list(alpha.values())), *functions]


def _moment_functions(derivation: Derivation, reference: str) -> list[Function]:
    blocks: Blocks = {}
    for by_order in derivation.moments.values():
        blocks |= _lowered(total(by_order), reference)
    graph = Graph()
    # An intermediate larger than the vectors would be whole where the amplitudes are sliced.
    virtuals = 1 if max(map(virtual_count, blocks)) == 1 else None
    rows = _optimised(graph, blocks, MOMENTS_PER_RUN, virtuals)
    columns = _transposed(graph, blocks, rows)
    orders = "; ".join(
        f"{class_name(derivation.method.kind, number)} through order {max(by_order)}"
        for number, by_order in derivation.moments.items()
    )
    return [
        _function("moment_rows", f"u T: {orders}.", ORBITAL_VECTOR.name, blocks, rows, "moment"),
        _function(
            "moments", f"T y: {orders}.", DUAL, transposed_equations(blocks), columns, "moment"
        ),
    ]


def _configuration_blocks(derivation: Derivation, reference: str) -> list[ConfigurationBlock]:
    blocks = []
    for number, overlap in derivation.overlap.items():
        by_order = derivation.blocks.get((number, number))
        first_order = spin_blocks(by_order[1], reference == "rhf") if by_order else {}
        for spaces, metric in metrics(overlap, reference == "rhf").items():
            weights = tuple(derivation.zeroth_order[number][space] for space in spaces.lower())
            pairs = pair_terms(first_order[spaces]) if first_order else []
            blocks.append(ConfigurationBlock(spaces, weights, metric, pairs))
    return blocks


def method_module(derivation: Derivation, reference: str) -> Module:
    method = derivation.method
    functions = _matrix_functions(derivation, reference, core=False)
    functions += _moment_functions(derivation, reference)
    fields = {
        "blocks": _configuration_blocks(derivation, reference),
        "energies": [f"energy_{order}" for order in derivation.energy],
        "optional": _OPTIONAL if reference in method.level.third_order_density else (),
    }
    return Module(method.name, "method", f"{method.title}: M, S and T.", functions, fields)


def core_valence_module(derivation: Derivation, reference: str) -> Module:
    method = derivation.method
    docstring = f"CVS-{method.title}: M, with the holes split into core (c) and valence (w)."
    functions = _matrix_functions(derivation, reference, core=True)
    return Module(f"{method.name}_cvs", "core_valence", docstring, functions, {"full": method.name})


def properties_name(method: Method) -> str:
    return f"{method.kind}_properties_{class_name(method.kind, method.level.classes[-1])}"


def properties_module(derivation: Derivation, reference: str) -> Module:
    """Methods with the same classes share it."""
    method = derivation.method
    state = (derivation.theory, method.kind, method.level.classes)
    blocks = density_blocks(properties.density_change(*state), reference == "rhf")
    summary = "What one state adds to the ground state's density matrix."
    functions = [_of_inputs("density_change", summary, VECTOR, blocks, DENSITY)]
    if reference == "rhf":
        blocks = density_blocks(properties.transition_density(*state), True)
        summary = "<y| p+ q |x>, less <y|x> times the ground state's density matrix."
        functions.append(_of_inputs("transition_density", summary, BRA + VECTOR, blocks, DENSITY))
    else:
        blocks = spin_blocks(properties.spin_flip_value(*state), False)
        summary = "The two-particle part of <S^2> in one state."
        functions.append(_of_inputs("spin_flips", summary, VECTOR, blocks, "flips"))
    docstring = f"Properties of {method.kind.upper()} states, through order {PROPERTY_ORDER}."
    return Module(properties_name(method), "properties", docstring, functions, {"density": DENSITY})


def third_order_module(derivation: Derivation, reference: str) -> Module:
    method = derivation.method
    state = (derivation.theory, method.kind, method.level.classes)
    blocks = density_blocks(properties.third_order_density_change(*state), reference == "rhf")
    summary = "What one state adds to the ground state's density matrix at third order."
    functions = [_of_inputs("density_change", summary, VECTOR, blocks, DENSITY)]
    docstring = f"{method.title}: the third-order part of the density matrices."
    fields: dict[str, object] = {"density": THIRD_ORDER_DENSITY}
    return Module(f"{method.name}_third_order", "properties", docstring, functions, fields)


def self_energy_module(derivation: Derivation, reference: str) -> Module:
    method, theory, restricted = derivation.method, derivation.theory, reference == "rhf"
    weights = next(a.weights for a in derivation.amplitudes() if a.rank == 1)
    functions = []
    for name, part in (("singles", ""), ("response", "the occupied-virtual block of ")):
        blocks = spin_blocks(self_energy.singles_residual(theory, bool(part)), restricted)
        summary = f"The potential r of {part}a density x, over e_i - e_a."
        functions.append(_of_inputs(name, summary, VECTOR, blocks, "r"))
        _divide(functions[-1], weights)
    blocks = spin_blocks(self_energy.primary_shift(theory, method.kind), restricted)
    summary = f"What the potential of a density x adds to M's {class_name(method.kind, 1)} block."
    functions.append(_of_inputs("primary_shift", summary, VECTOR, blocks, "M"))
    docstring = f"{method.title}: the Coulomb-exchange potential of a density, for Sigma(4+)."
    fields: dict[str, object] = {"density": THIRD_ORDER_DENSITY}
    return Module(f"{method.name}_self_energy", "self_energy", docstring, functions, fields)


def add_method(modules: dict[str, Module], derivation: Derivation, reference: str) -> None:
    """Add a method's modules, and those of the ground state that they need and are not there."""
    method = derivation.method
    added = [method_module(derivation, reference)]
    if method.kind == "ip" and method.level.core_valence:
        added.append(core_valence_module(derivation, reference))
    if properties_name(method) not in modules:
        added.append(properties_module(derivation, reference))
    needed = [DENSITY, *(f"energy_{order}" for order in derivation.energy)]
    if reference in method.level.third_order_density:
        added += [make(derivation, reference) for make in (self_energy_module, third_order_module)]
        needed.append(THIRD_ORDER_DENSITY)
    while added:
        module = added.pop()
        modules[module.name] = module
        needed += module.needs()
        missing = [name for name in needed if f"ground/{name}" not in modules]
        if missing and not added:
            added.append(ground_module(missing[0], derivation, reference))
