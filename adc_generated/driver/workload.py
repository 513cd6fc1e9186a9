"""What a call will do: its kernels, their calls and vectors, and the operations of all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.errors import InputError
from adc_generated.driver.options import Options, RunOptions, SpectrumOptions
from adc_generated.integrals.factors import Place
from adc_generated.integrals.fitted import can_stream
from adc_generated.integrals.needs import Basis, IntegralNeeds
from adc_generated.matrix.few_singles import expected_rows
from adc_generated.matrix.packing import packed_size
from adc_generated.matrix.self_energy import MOST_ITERATIONS
from adc_generated.matrix.transition_densities import transition_kernel
from adc_generated.solver import davidson, folded
from adc_generated.solver.greens import solve as greens
from adc_generated.tensors.kernel import Kernel, KernelSet, Method, in_order
from adc_generated.tensors.layout import Axis
from adc_generated.tensors.operations import spaces_of
from adc_generated.tensors.sizes import Sizes
from adc_generated.tensors.sliced import is_large

NUMBERS_PER_MB = 125_000
_SMALL_BATCH, _LARGE_BATCH = 8, 16  # vectors; each gives the ladder a row for each occupied orbital
_LADDER_ROWS = 64  # with fewer, a pass is bound by reading the panels
_RESPONSE_CALLS = 15  # for the linear equation of Sigma(4+)


class Savings(NamedTuple):
    """Ways to need less memory, each at some cost in time."""

    slices: bool = False  # large tensors exist one slice at a time
    spills_factors: bool = False  # those of two virtual orbitals lie in a scratch file
    folds: bool = False  # the satellites of ADC(2)


class Run(NamedTuple):
    kernel: Kernel
    calls: int
    vectors: int  # in all calls together


def product_tensors(kernel: Kernel) -> tuple[list[str], list[str]]:
    """The spaces of the largest operand of each of a kernel's products, and of their results."""
    operands, results = [], []
    for product, count in kernel.products.items():
        rows, summed, columns = product.split(",")
        both = rows + summed, summed + columns
        operands += [max(both, key=lambda s: (is_large(s), s.count("v")))] * count
        results.append(rows + columns)
    for subscripts, count in kernel.ovvv.items():
        _, operand, made = map(spaces_of, subscripts.replace("->", ",").split(","))
        operands += [operand] * count
        results.append(made)
    return operands, results


@dataclass
class Workload:
    """All that the plan depends on."""

    method: Method
    options: Options
    reference_kind: str
    group_name: str
    counts: Sequence[tuple[Axis, Axis, Axis]]  # per spin: occupied, virtual and core, by irrep
    basis: Basis
    ranks: int
    has_checkpoint: bool
    ranks_on_disk: int = 1  # how many spill to the same disk as this one
    savings: Savings = field(default_factory=Savings)

    def __post_init__(self) -> None:
        o, v, c = (tuple(axis) for axis in np.max(self.counts, axis=0).tolist())
        fit = self.basis.fit.axis if self.basis.fit else ()
        self.sizes = Sizes({"o": o, "v": v, "c": c, "Q": fit}, self.options.dtype.itemsize)
        self.spins = len(self.counts)
        self.budget = int((self.options.max_memory or 0) * NUMBERS_PER_MB)
        self.singles_rows = 0
        if isinstance(self.options, RunOptions):
            self.singles_rows = expected_rows(self.options.nroots, self.options.tol)
        self.kernels = kernels = self._chosen(self.method.load(self.reference_kind, any(c)))
        if self.method.kind == "ea" and not any(v):
            raise InputError(
                "There is no virtual orbital to attach an electron to. Use a larger basis, or "
                "freeze fewer orbitals."
            )
        self.block_sizes = [self.sizes.numbers(block.spaces.lower()) for block in kernels.blocks]
        self.vector_size = sum(
            packed_size(*pair, self.spins == 1)
            for pair in zip(kernels.blocks, self.block_sizes, strict=True)
        )
        batch = min(_LARGE_BATCH, max(_SMALL_BATCH, _LADDER_ROWS // max(1, sum(o))))
        self.full_batch = batch + 2 * (self.sizes.order - 1)
        self.ground: list[Kernel] = []
        self.others: list[Kernel] = []
        self.solver_vectors, self.result_numbers, self.products = (0, 0), 0, 100
        self._add_solver()
        self.iterated: list[Kernel] = []
        responses = []
        if static := kernels.self_energy:
            self.ground.append(static.density)
            self.iterated = [static.singles, static.response, static.primary_shift]
            self.result_numbers += (MOST_ITERATIONS + 10) * self.spins * self.sizes.numbers("ov")
            responses = [Run(static.response, _RESPONSE_CALLS, _RESPONSE_CALLS)]
        lasting = self.ground + [
            need
            for kernel in filter(None, [*self.others, *self.iterated, kernels.singles])
            for need in kernel.needs
        ]
        self.wanted = [*lasting, *kernels.setup.needs]
        self.ground = in_order(self.wanted, is_fitted=bool(fit))
        # Nothing reads these once M is set up, but the next call on the mean field may.
        names = {kernel.name for kernel in lasting}
        self.spent = [kernel for kernel in self.ground if kernel.name not in names]
        calls = self.products // (4 + self.sizes.order)
        self.runs = [
            *(Run(kernel, 1, 1) for kernel in self.ground),
            *(Run(kernel, self.spins, self.spins) for kernel in (kernels.setup, *self.others)),
            *(Run(kernel, calls, self.products) for kernel in kernels.sigma),
            *(Run(kernel, 1, 1) for kernel in self.iterated),
            *responses,
        ]
        if kernels.singles:
            calls = math.ceil(self.singles_rows / self.full_batch)
            self.runs.append(Run(kernels.singles, calls, self.singles_rows))
            self.others.append(kernels.singles)
        rows, passes = np.zeros(self.sizes.order), 0
        for kernel, calls, vectors in self.runs:
            for spaces, count in kernel.ladder_rows.items():
                times = 1 if "z" in spaces else calls / (1 + (spaces == "oo"))
                rows += count * times * self.sizes.spread(spaces, vectors)
                passes += count * calls
        used = [run.kernel for run in self.runs]
        blocks = [spaces for kernel in used for spaces in kernel.integrals]
        has_virtual_pairs = "oovv" in blocks or any(
            k.needs_all_ranks or not all(map(can_stream, k.virtual_factor)) for k in used
        )
        place: Place = "scratch" if self.savings.spills_factors else "memory"
        self.integrals = IntegralNeeds(
            self.sizes,
            self.basis,
            self.spins,
            self.ranks,
            rows,
            passes,
            self.budget,
            place if has_virtual_pairs else "nowhere",
        )
        made = [spaces for kernel in used for spaces in product_tensors(kernel)[1]]
        is_cheap = self.integrals.fitted and not any(map(is_large, made))
        self.can_remake_doubles = self.savings.slices and is_cheap

    def possible_savings(self) -> list[Savings]:
        """From none to all. Fourth order reads whole blocks, which no saving would outweigh."""
        if self.kernels.excitations > 2:
            return [Savings()]
        spills = self.integrals.fitted and self.integrals.virtual_factors != "nowhere"
        finds_lowest = isinstance(self.options, RunOptions) and not self.options.main_lines
        folds = finds_lowest and self.kernels.satellites_are_diagonal
        steps = Savings(), Savings(True), Savings(True, spills), Savings(True, spills, folds)
        return list(dict.fromkeys(steps))

    def _chosen(self, kernels: KernelSet) -> KernelSet:
        """For these integrals, and with only the optional kernels that are asked for."""
        wanted = {
            "self_energy": ('self_energy="4+"', self.options.self_energy == "4+"),
            "third_order": ("density_order=3", getattr(self.options, "density_order", 2) == 3),
        }
        for name, (option, is_wanted) in wanted.items():
            if is_wanted and not getattr(kernels, name):
                raise InputError(
                    f"{option} needs ADC(3) with an RHF or UHF reference, not "
                    f"{self.method.title} with {self.reference_kind.upper()}."
                )
        dropped: dict[str, Any] = {name: None for name, (_, keep) in wanted.items() if not keep}
        kernels = self._with_few_singles(replace(kernels, **dropped))
        versions: dict[str, Any] = {
            kernel.name: kernel.version(self.basis.fit is not None)
            for kernel in filter(None, (kernels.setup, *kernels.sigma, kernels.singles))
        }
        return replace(kernels, **versions)

    def _with_few_singles(self, kernels: KernelSet) -> KernelSet:
        """All third-order singles cost as much as a row for every second occupied orbital.

        In slices, each batch of rows would have to read the tiles again.
        """
        is_few = 0 < 2 * self.singles_rows <= sum(self.sizes.axes["o"])
        needs_all = kernels.self_energy or kernels.third_order or self.savings.slices
        if needs_all or not (is_few and kernels.singles and kernels.singles.rows_of):
            return replace(kernels, singles=None)
        needs = [need for need in kernels.moments.needs if need.name != kernels.singles.rows_of[0]]
        return replace(kernels, moments=replace(kernels.moments, needs=needs))

    def _add_solver(self) -> None:
        """What the solver adds: kernels, vectors, numbers in its results, and sigma products."""
        options, spins, order = self.options, self.spins, self.sizes.order
        n = len(self.basis.irreps)
        self.reserved_vectors = self.final_vectors = 0
        if isinstance(options, RunOptions):
            sectors = spins * order
            nroots = min(options.nroots, sectors * sum(self.block_sizes))
            self.ground, self.others = [*self.kernels.energies], [self.kernels.moments]
            search = nroots, sectors, options.main_lines
            self.solver_vectors = davidson.vectors_needed(*search)
            self.reserved_vectors = self.has_checkpoint * (spins * order + 1) * nroots
            self.final_vectors = 2 * nroots + 4
            self.products = 10 * nroots + 7 * spins + 8 * sectors  # the roots, and the probes
            self.result_numbers = 2 * nroots * n + davidson.projection_numbers(*search)
            if self.savings.folds:
                short = self.solver_vectors[1] * max(self.sizes.axes["v"]) + 8 * n**2
                self.solver_vectors = folded.vectors_needed(nroots, sectors)
                self.result_numbers, self.products = (
                    self.result_numbers + short,
                    3 * self.products // 2,
                )
            self._add_properties(options, nroots)
        elif isinstance(options, SpectrumOptions):
            active = np.add(self.sizes.axes["o"], self.sizes.axes["v"])
            orbitals = len(options.orbitals or ()) or int(active.sum())
            self.others = [self.kernels.moment_rows]
            in_a_sector = min(orbitals, int(active.max()))
            self.solver_vectors = greens.vectors_needed(in_a_sector, options.solver, options.full)
            self.products = spins * (100 + 20 * orbitals)
            # The result of each spin, the solver's own copies, and those between ranks.
            copies = (spins + 6 + (self.ranks > 1)) * np.size(options.omega)
            self.result_numbers = copies * (3 * orbitals + 2 * options.full * orbitals**2)

    def _add_properties(self, options: RunOptions, nroots: int) -> None:
        square = len(self.basis.irreps) ** 2
        if options.properties or options.optical_permittivity is not None:
            spin_squares = options.properties and options.spin_squares
            properties = self.method.load_properties(self.reference_kind, spin_squares)
            for part in filter(None, (properties, self.kernels.third_order)):
                self.ground.append(part.ground_density)
                self.others += part.per_state
            self.result_numbers += (2 * nroots + 16) * square
        elif self.kernels.third_order:
            raise InputError("density_order=3 needs properties=True, which computes the densities.")
        if options.spin_orbit:
            self.others.append(transition_kernel(self.method, self.reference_kind))
            self.result_numbers += 16 * square

    def coupling(self) -> int:
        """The coupling to the satellites as a matrix, or 0 where that would not pay.

        It takes one kernel call for each primary configuration, and spares two for each product.
        """
        rows = sum(self.sizes.axes[self.kernels.blocks[0].spaces.lower()])
        # Exact (ov|vv) is read once a call, so that the build's larger batches gain on top.
        if 2 * self.spins * rows > (3 if self.integrals.fitted else 5) * self.products:
            return 0
        holders = self.ranks if self.kernels.coupling.needs_all_ranks else 1
        return self.spins * rows * -(-self.vector_size // holders)

    def fitted_blocks(self) -> dict[str, int]:
        """How often each block of fitted integrals is used."""
        uses: dict[str, int] = {}
        for kernel, calls, _ in self.runs if self.integrals.fitted else ():
            for spaces, count in kernel.integrals.items():
                uses[spaces] = uses.get(spaces, 0) + count * calls
        return {spaces: count for spaces, count in uses.items() if spaces.count("v") < 3}

    def reused_blocks(self) -> int:
        """The fitted blocks that are worth holding."""
        reused = {spaces: self.spins**2 for spaces, n in self.fitted_blocks().items() if n > 1}
        return 0 if self.savings.slices else self.sizes.total(reused)

    def operations(
        self, holds_blocks: bool, stores_coupling: bool, remakes: bool, rebuilt: float
    ) -> int:
        """Those of all matrix products, on all ranks together."""
        integrals, kernels, sizes = self.integrals, self.kernels, self.sizes
        total, blocks = integrals.multiplications(rebuilt), self.fitted_blocks()
        if remakes:  # once for each loop that reads doubles or integrals of their size
            blocks["ovov"] = sum(
                calls * (sum(sorted(s) == list("oovv") for s in product_tensors(k)[0]) - k.fused)
                for k, calls, _ in self.runs
            )
        is_kept = holds_blocks or (self.savings.slices and not remakes)
        for spaces, uses in blocks.items():
            builds = min(uses, self.spins**2) if is_kept else uses
            total += builds * integrals.block_multiplications(spaces)
        primary = self.spins * sum(sizes.axes[kernels.blocks[0].spaces.lower()])
        for kernel, calls, vectors in self.runs:
            if stores_coupling and kernel in (kernels.coupling, kernels.coupling_transposed):
                total += vectors * primary / self.spins / sizes.order * self.vector_size
                vectors = primary * (kernel is kernels.coupling)
                calls = math.ceil(vectors / self.full_batch)
            for product, count in kernel.products.items():
                times = count * (1 if "z" in product else calls)
                total += times * sizes.multiplications(product, vectors)
            for subscripts, count in kernel.ovvv.items():
                total += count * integrals.ovvv_multiplications(subscripts, vectors, calls)
        return 2 * round(total)
