"""Decides, before anything is computed, how a calculation fits into its memory budget.

All sizes are counts of 8-byte numbers on one rank. The least that works is set aside first. What
is left buys, in this order: workspace, larger batches of vectors, a larger solver subspace, and
room for the integrals that would otherwise be spilled or rebuilt.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from adc_generated.solver.errors import MemoryBudgetError
from adc_generated.solver.integrals.ladder import numbers_per_row, panel_numbers
from adc_generated.solver.integrals.pairs import pair_count
from adc_generated.solver.integrals.shelf import scratch_folder
from adc_generated.solver.integrals.transform import slab_numbers, wanted_workspace
from adc_generated.solver.kernel import Kernel, KernelSet, evaluate, in_order

NUMBERS_PER_MB = 125_000
OVERHEAD_MB = 60.0  # BLAS buffers, imported kernels, cache-sized pieces and the allocator's slack
TYPICAL_PRODUCTS = 60
_BATCH_NUMBERS = 1 << 19  # batches of short vectors grow until they hold this many numbers
_FULL_BATCH = 8
_TRANSFORM_COST = 6  # of one virtual orbital's (vv|vv), in ladder rows over atomic orbitals


@dataclass(frozen=True)
class Problem:
    """All that the plan depends on."""

    title: str
    kernels: KernelSet
    ground: Sequence[Kernel]  # the ground-state quantities to compute
    others: Sequence[Kernel]  # kernels to run besides those of M
    counts: Sequence[tuple[int, int, int]]  # per spin: occupied, virtual, core
    basis_size: int
    fit_size: int | None  # None for exact integrals
    largest_shell: int  # 0 if the mean field holds the atomic integrals
    solver_vectors: tuple[int, int]  # the least, and the most that helps
    result_numbers: int
    ranks: int

    def sizes(self, vectors: int) -> dict[str, int]:
        return dict(zip("ovcz", (*map(max, zip(*self.counts, strict=True)), vectors), strict=True))

    @property
    def spins(self) -> int:
        return len(self.counts)

    @cached_property
    def block_sizes(self) -> list[int]:
        return [evaluate({b.spaces.lower(): 1}, self.sizes(0)) for b in self.kernels.blocks]

    @cached_property
    def vector_size(self) -> int:
        """An upper bound on the length of a packed vector."""
        total = 0
        for block, size in zip(self.kernels.blocks, self.block_sizes, strict=True):
            # The trace of a projector: the share that the block's symmetry leaves independent.
            columns = math.factorial(len(block.spaces) // 2)
            sets = math.prod(math.factorial(block.spaces.count(s)) for s in set(block.spaces))
            total += size // (columns if self.spins == 1 else sets)
        return total

    def runs(self) -> list[tuple[Kernel, int, int]]:
        """Each kernel, how often it runs, and on how many vectors in all."""
        kernels = self.kernels
        return [
            *((kernel, 1, 1) for kernel in in_order(self.ground)),
            *((kernel, self.spins, 1) for kernel in (kernels.setup, *self.others)),
            *(
                (kernel, 1, TYPICAL_PRODUCTS)
                for kernel in (kernels.sigma, kernels.sigma_transposed)
            ),
        ]


@dataclass(frozen=True)
class Plan:
    title: str
    budget: int
    least: int
    peak: int
    workspace: int
    batch: int
    solver_vectors: int
    ovvv_size: int
    ovvv_room: int
    ladder_size: int  # 0 if it is used once, and so not kept
    ladder_room: int
    atomic_ladder: bool
    spills_ladder: bool
    operations: int

    @property
    def scratch(self) -> int:
        ladder = self.ladder_size - self.ladder_room if self.spills_ladder else 0
        return self.ovvv_size - self.ovvv_room + ladder

    def __str__(self) -> str:
        rest = "spilled" if self.spills_ladder else "rebuilt"
        rows = {
            "memory": f"{_mb(self.peak)} of {_mb(self.budget)}; at least {_mb(self.least)}",
            "scratch file": _mb(self.scratch),
            "(ov|vv)": self.ovvv_size and _share(self.ovvv_room, self.ovvv_size, "spilled"),
            "(vv|vv)": self.ladder_size and _share(self.ladder_room, self.ladder_size, rest),
            "solver vectors": self.solver_vectors,
            "operations": f"{self.operations:.1e} with {TYPICAL_PRODUCTS} sigma products",
        }
        lines = [f"  {name:<16}{text}" for name, text in rows.items() if text]
        return "\n".join([f"Plan for {self.title}", *lines])


def _mb(numbers: int) -> str:
    return f"{math.ceil(numbers / NUMBERS_PER_MB):,} MB"


def _share(held: int, size: int, rest: str) -> str:
    return f"{_mb(held)} held" + (f", {_mb(size - held)} {rest}" if held < size else "")


class _Estimates:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fitted = problem.fit_size is not None
        sizes = problem.sizes(1)
        self.o, self.v, self.n = sizes["o"], sizes["v"], problem.basis_size
        self.ladder_rows = sum(
            times * evaluate(kernel.ladder_rows, problem.sizes(vectors))
            for kernel, times, vectors in problem.runs()
        )
        saving = self.ladder_rows * (self.n**4 - self.v**4)
        worth_transforming = self.fitted or saving > _TRANSFORM_COST * self.v * self.n**4
        # One ladder over atomic orbitals serves all three spin cases.
        self.atomic = problem.spins > 1 or not worth_transforming
        self.basis = self.n if self.atomic else self.v
        self.panels = panel_numbers(self.basis, problem.ranks) if self.ladder_rows else []
        self.ladder_uses = sum(
            times * vectors * sum(kernel.ladder_rows.values())
            for kernel, times, vectors in problem.runs()
        )

    def integrals(self) -> int:
        o, v, spins = self.o, self.v, self.problem.spins
        orbitals = 8 * spins * self.n**2
        if self.problem.fit_size is None:
            return orbitals + spins**2 * o**2 * (o**2 + o * v + 2 * v**2)
        for_ladder = pair_count(self.basis) if self.panels else 0
        return orbitals + self.problem.fit_size * (spins * (o**2 + o * v + v**2) + for_ladder)

    def ovvv(self) -> int:
        share = -(-self.o // self.problem.ranks)
        return 0 if self.fitted else self.problem.spins**2 * share * self.v**3

    def ladder(self) -> int:
        if self.ladder_uses < 2:
            return 0
        uneven = max(self.panels, default=0) if self.problem.ranks > 1 else 0
        return sum(self.panels) // self.problem.ranks + uneven

    def pieces(self) -> int:
        """Slabs and panels in passing, which no workspace can shrink."""
        building = 2 * max(self.panels, default=0)
        if self.problem.fit_size is None:
            return building + (6 + self.problem.largest_shell) * slab_numbers(self.n)
        metric = 5 * self.problem.fit_size**2
        slabs = 3 * slab_numbers(self.basis) if self.panels else 0
        return max(metric + 30 * self.n**2, 2 * self.v**3, building + slabs)

    def workspace(self) -> tuple[int, int]:
        rows = max(pair_count(self.o), self.o**2 * (self.problem.spins - 1), _FULL_BATCH * self.o)
        ladder = rows * numbers_per_row(self.basis) if self.panels else 0
        if self.fitted:
            return 16 * self.n**2, max(ladder, 1 << 24)
        orbitals = max(self.problem.spins * self.o, 0 if self.atomic else self.v)
        return wanted_workspace(self.n, 1), max(ladder, wanted_workspace(self.n, orbitals))

    def kernels(self, batch: int, solver_vectors: int) -> int:
        """The most that amplitudes, intermediates and vectors take at any one time."""
        problem, kernels = self.problem, self.problem.kernels
        sizes = problem.sizes(batch)
        held = peak = 0
        for kernel in in_order(problem.ground):
            peak = max(peak, held + kernel.peak(sizes))
            held += evaluate(kernel.kept, sizes)
        # Two sparse matrices; an entry takes a number and a half, and the orbits' length counts.
        packing = sum(
            size * (3 + 2 * len(block.metric) if problem.spins == 1 else 5)
            for block, size in zip(kernels.blocks, problem.block_sizes, strict=True)
        )
        for _ in range(problem.spins):
            peak = max(peak, held + kernels.setup.peak(sizes))
            held += evaluate(kernels.setup.kept, sizes) + packing + 2 * problem.vector_size
            peak = max(peak, held + 2 * packing)
        applied = (kernels.sigma, kernels.sigma_transposed, *problem.others)
        unpacked = 2 * batch * sum(problem.block_sizes)
        working = max(kernel.peak(sizes) for kernel in applied) + unpacked
        vectors = solver_vectors * problem.vector_size
        return max(peak, held + working + vectors + problem.result_numbers)

    def operations(self) -> int:
        """Those of the matrix products, on all ranks together."""
        problem, n, o, v = self.problem, self.n, self.o, self.v
        if problem.fit_size is None:
            total = problem.spins * o * n**4 * (2 + 4 * problem.spins)
        else:
            total = problem.fit_size * (4 * problem.spins * n**3 + 2 * sum(self.panels) // 2)
        for kernel, times, vectors in problem.runs():
            others = {term: k for term, k in kernel.multiplications.items() if "vvvv" not in term}
            total += 2 * times * evaluate(others, problem.sizes(vectors))
            rows = {term: k for term, k in kernel.ladder_rows.items()}
            mirrored = evaluate({"oo": rows.get("oo", 0)}, {"o": o, "v": v}) // 2
            total += times * (evaluate(rows, problem.sizes(vectors)) - mirrored) * self.basis**4
        return total


def make_plan(problem: Problem, max_memory: float) -> Plan:
    """Raises MemoryBudgetError if nothing fits."""
    estimates = _Estimates(problem)
    budget = int(max_memory * NUMBERS_PER_MB)
    workspace, wanted = estimates.workspace()
    vectors, most_vectors = problem.solver_vectors
    fixed = int(OVERHEAD_MB * NUMBERS_PER_MB) + estimates.integrals() + estimates.pieces()
    # A ladder over molecular orbitals fills one workspace while its slabs come out of another.
    workspaces = 1 if estimates.atomic or estimates.fitted else 2

    def need(batch: int, vectors: int) -> int:
        return fixed + workspaces * workspace + estimates.kernels(batch, vectors)

    least = need(1, vectors)
    if least > budget:
        advice = "freeze orbitals" if estimates.fitted else "freeze orbitals, use density fitting"
        raise MemoryBudgetError(
            f"{problem.title} needs at least {_mb(least)} here, but max_memory is "
            f"{max_memory:,.0f} MB. Raise it, {advice} or choose a smaller basis."
        )
    workspace += min(max(0, wanted - workspace), (budget - least) // (3 * workspaces))
    batch = max(_FULL_BATCH, _BATCH_NUMBERS // max(1, sum(problem.block_sizes)))
    allowance = (need(1, vectors) + budget) // 2
    while batch > 1 and need(batch, vectors) > allowance:
        batch = batch * 3 // 4
    shelved = estimates.ovvv() + estimates.ladder()
    spare = budget - need(batch, vectors)
    allowance = budget - min(shelved, spare // 2)
    least_vectors, vectors = vectors, most_vectors
    while vectors > least_vectors and need(batch, vectors) > allowance:
        vectors = max(least_vectors, vectors * 9 // 10)
    spare = budget - need(batch, vectors)
    ovvv_room = min(spare, estimates.ovvv())
    ladder_room = min(spare - ovvv_room, estimates.ladder())
    plan = Plan(
        problem.title,
        budget,
        least,
        peak=need(batch, vectors) + ovvv_room + ladder_room,
        workspace=workspace,
        batch=batch,
        solver_vectors=vectors,
        ovvv_size=estimates.ovvv(),
        ovvv_room=ovvv_room,
        ladder_size=estimates.ladder(),
        ladder_room=ladder_room,
        atomic_ladder=estimates.atomic,
        spills_ladder=not estimates.fitted,
        operations=estimates.operations(),
    )
    _check_scratch(plan)
    return plan


def _check_scratch(plan: Plan) -> None:
    if not plan.scratch:
        return
    folder = scratch_folder()
    try:
        free = shutil.disk_usage(folder).free // 8
    except OSError:
        free = 0
    if plan.scratch > free:
        raise MemoryBudgetError(
            f"{plan.title} needs {_mb(plan.scratch)} of scratch space with this max_memory, but "
            f"{folder} has {_mb(free)}. Raise max_memory, set PYSCF_TMPDIR, or use density fitting."
        )
