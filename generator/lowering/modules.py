"""Assembles the kernel modules of one reference from the derived equations."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from generator.algebra.indices import BATCH, virtual_count
from generator.lowering import fitting, sharing
from generator.lowering.building import (
    PRODUCTS_PER_RUN,
    Module,
    Values,
    divide,
    factorised,
    function_of,
    lowered,
    of_inputs,
    optimised,
    outputs,
    projected,
    with_fitted,
    with_shared,
)
from generator.lowering.core_valence import separated
from generator.lowering.cost import TYPICAL_BATCH
from generator.lowering.diagonal import PairTerm, pair_terms
from generator.lowering.function import Function
from generator.lowering.graph import DUAL, Graph
from generator.lowering.ground import DENSITY, THIRD_ORDER_DENSITY, ground_module
from generator.lowering.schedule import Scheduler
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
from generator.theory.derivation import ByOrder, Derivation, amplitudes_in, total
from generator.theory.equation import Equation
from generator.theory.matrices import BRA, ORBITAL_VECTOR, VECTOR, rows_of
from generator.theory.methods import PROPERTY_ORDER, Method, class_name

MOMENTS_PER_RUN = 10

_OPTIONAL = ("self_energy", "third_order")  # fields of a KernelSet, and their modules' suffixes


class ConfigurationBlock(NamedTuple):
    spaces: str
    energy_weights: tuple[Fraction, ...]
    metric: Metric
    pair_terms: list[PairTerm]


def _transposed(graph: Graph, blocks: Blocks, values: Values) -> Values:
    duals = (graph.leaf(DUAL, block.result, BATCH + spaces) for spaces, block in blocks.items())
    return transposed(graph, list(zip(values.values(), duals, strict=True)))


def _block_title(derivation: Derivation, row: int, column: int, by_order: ByOrder) -> str:
    kind = derivation.method.kind
    return f"{class_name(kind, row)}/{class_name(kind, column)} through order {max(by_order)}"


def _matrix_functions(derivation: Derivation, reference: str, core: bool) -> list[Function]:
    functions = _matrix_parts(derivation, partial(with_shared, reference=reference), core)
    equations = map(total, [derivation.primary_block, *derivation.blocks.values()])
    if all(column == 1 for _, column in derivation.blocks) and fitting.is_second_order(equations):
        lower = partial(factorised, reference=reference, vectors=PRODUCTS_PER_RUN)
        return list(map(with_fitted, functions, _matrix_parts(derivation, lower, core)))
    return functions


def _matrix_parts(
    derivation: Derivation, lower: Callable[[Equation], Blocks], core: bool
) -> list[Function]:
    """Set-up, and M x in parts: class 1 to the satellites, satellites to satellites, and back."""

    def blocks_of(equation: Equation) -> Blocks:
        blocks = lower(equation)
        return separated(blocks) if core else blocks

    graph = Graph()
    alpha = {s: e for s, e in blocks_of(total(derivation.primary_block)).items() if s.islower()}
    [primary] = projected(graph, alpha).values()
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
        name, blocks = "coupling" if column == 1 else "satellites", blocks_of(total(by_order))
        values = optimised(graph, blocks, PRODUCTS_PER_RUN)
        include(name, blocks, values, _block_title(derivation, row, column, by_order))
        if row != column:
            upper = transposed_equations(blocks), _transposed(graph, blocks, values)
            include(f"{name}_transposed", *upper, _block_title(derivation, column, row, by_order))

    everything = [value for values in parts.values() for value in values.values()]
    scheduler = Scheduler([primary, *everything], hoist=True)
    stored = {"primary": scheduler.output(primary, "M")}
    functions = []
    for name, values in parts.items():
        returns = outputs(scheduler, values, "sigma")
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
        blocks |= lowered(total(by_order), reference)
    graph = Graph()
    # An intermediate larger than the vectors would be whole where the amplitudes are sliced.
    virtuals = 1 if max(map(virtual_count, blocks)) == 1 else None
    rows = optimised(graph, blocks, MOMENTS_PER_RUN, virtuals)
    columns = _transposed(graph, blocks, rows)
    orders = "; ".join(
        f"{class_name(derivation.method.kind, number)} through order {max(by_order)}"
        for number, by_order in derivation.moments.items()
    )
    return [
        function_of("moment_rows", f"u T: {orders}.", ORBITAL_VECTOR.name, blocks, rows, "moment"),
        function_of(
            "moments", f"T y: {orders}.", DUAL, transposed_equations(blocks), columns, "moment"
        ),
    ]


def _singles_functions(derivation: Derivation, reference: str) -> list[Function]:
    """Rows of the third-order singles, if only T needs them: a few roots need only a few."""
    in_matrix = amplitudes_in(
        derivation.theory, map(total, [derivation.primary_block, *derivation.blocks.values()])
    )
    functions = []
    for singles in derivation.amplitudes():
        if singles.rank > 1 or singles.order < 3 or singles in in_matrix:
            continue
        equation, name = rows_of(singles.residual, derivation.method.kind), singles.symbol.name
        summary = f"u times r, where {name} is r over the holes' energies less the particles'."
        shared = sharing.with_products(
            lowered(equation, reference), (sharing.OVVV,), reference == "rhf", PRODUCTS_PER_RUN
        )
        versions = []
        for blocks in (shared, factorised(equation, reference, TYPICAL_BATCH)):
            values = optimised(Graph(), blocks, TYPICAL_BATCH)
            versions.append(
                function_of("singles", summary, ORBITAL_VECTOR.name, blocks, values, "r")
            )
            versions[-1].declared["rows_of"] = name, [int(-singles.weights[s]) for s in "ov"]
        functions.append(with_fitted(*versions))
    return functions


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
    if reference != "rohf":  # whose first-order singles would double the module's length
        functions += _singles_functions(derivation, reference)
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
    functions = [of_inputs("density_change", summary, VECTOR, blocks, DENSITY)]
    if reference == "rhf":
        blocks = density_blocks(properties.transition_density(*state), True)
        summary = "<y| p+ q |x>, less <y|x> times the ground state's density matrix."
        functions.append(of_inputs("transition_density", summary, BRA + VECTOR, blocks, DENSITY))
    else:
        blocks = spin_blocks(properties.spin_flip_value(*state), False)
        summary = "The two-particle part of <S^2> in one state."
        functions.append(of_inputs("spin_flips", summary, VECTOR, blocks, "flips"))
    docstring = f"Properties of {method.kind.upper()} states, through order {PROPERTY_ORDER}."
    return Module(properties_name(method), "properties", docstring, functions, {"density": DENSITY})


def third_order_module(derivation: Derivation, reference: str) -> Module:
    method = derivation.method
    state = (derivation.theory, method.kind, method.level.classes)
    blocks = density_blocks(properties.third_order_density_change(*state), reference == "rhf")
    summary = "What one state adds to the ground state's density matrix at third order."
    functions = [of_inputs("density_change", summary, VECTOR, blocks, DENSITY)]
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
        functions.append(of_inputs(name, summary, VECTOR, blocks, "r"))
        divide(functions[-1], weights)
    blocks = spin_blocks(self_energy.primary_shift(theory, method.kind), restricted)
    summary = f"What the potential of a density x adds to M's {class_name(method.kind, 1)} block."
    functions.append(of_inputs("primary_shift", summary, VECTOR, blocks, "M"))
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
