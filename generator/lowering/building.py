"""The stages from an equation to a kernel, which every kind of module goes through."""

from dataclasses import dataclass, field, replace

from generator.algebra.indices import spaces_of
from generator.lowering import fitting, sharing
from generator.lowering.function import Function
from generator.lowering.graph import Graph, Scaled, block_symmetries, outer_indices
from generator.lowering.optimiser import optimise
from generator.lowering.schedule import Scheduler
from generator.lowering.shared_ladder import with_shared_ladder
from generator.lowering.spin import (
    Blocks,
    spin_blocks,
)
from generator.lowering.steps import Step
from generator.theory.equation import EnergyWeights, Equation

PRODUCTS_PER_RUN = 100

Values = dict[str, list[Scaled]]  # by block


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


def lowered(equation: Equation, reference: str) -> Blocks:
    return spin_blocks(with_shared_ladder(equation), reference == "rhf")


def with_shared(equation: Equation, reference: str) -> Blocks:
    """For kernels that read the ground state once: its own, and those that have a `setup`."""
    restricted, blocks = reference == "rhf", lowered(equation, reference)
    # With spin, the rings would keep six more arrays of the doubles' size alive.
    for family in [(sharing.OVVV,), *[sharing.RINGS] * restricted]:
        blocks = sharing.with_products(blocks, family, restricted, PRODUCTS_PER_RUN)
    return blocks


def factorised(equation: Equation, reference: str, vectors: int = 1) -> Blocks:
    restricted = reference == "rhf"
    blocks = spin_blocks(fitting.with_factor_doubles(equation), restricted)
    blocks = sharing.with_products(blocks, (sharing.OVVV,), restricted, PRODUCTS_PER_RUN)
    return fitting.factorised(blocks, restricted, vectors)


def with_fitted(function: Function, fitted: Function) -> Function:
    if fitted.reads_factors:
        summary = f"`{function.name}`, in the factors of fitted integrals."
        function.fitted = replace(fitted, name=f"{function.name}_fitted", summary=summary)
    return function


def projected(graph: Graph, blocks: Blocks) -> Values:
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


def outputs(scheduler: Scheduler, values: Values, stem: str) -> dict[str, str]:
    return {
        spaces: scheduler.output(value, f"{stem}_{spaces}" if len(values) > 1 else stem)
        for spaces, value in values.items()
        if value
    }


def function_of(
    name: str, summary: str, inputs: str, blocks: Blocks, values: Values, stem: str
) -> Function:
    scheduler = Scheduler(values.values())
    returns = outputs(scheduler, values, stem)
    code = (scheduler.steps, returns, scheduler.contents)
    return Function(name, summary, tuple(inputs), *code, stem, list(blocks.values()))


def of_inputs(name: str, summary: str, inputs: str, blocks: Blocks, stem: str) -> Function:
    """A kernel whose inputs have no batch axis."""
    return function_of(name, summary, inputs, blocks, projected(Graph(), blocks), stem)


def divide(function: Function, weights: EnergyWeights) -> None:
    """Turn the residuals that a kernel returns into amplitudes."""
    for spaces, array in function.returns.items():
        details = {"block": spaces, "weights": [-weights[space] for space in spaces.lower()]}
        function.steps.append(Step("divide", array, details=details))


def optimised(graph: Graph, blocks: Blocks, vectors: int, virtuals: int | None = None) -> Values:
    return {spaces: optimise(graph, each, vectors, virtuals) for spaces, each in blocks.items()}
