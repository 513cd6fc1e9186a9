"""What a calculation will take, in 8-byte numbers on one rank and in operations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from adc_generated.integrals.ladder import numbers_per_row, panel_numbers
from adc_generated.integrals.pairs import pair_count
from adc_generated.integrals.transform import slab_numbers, wanted_workspace
from adc_generated.tensors.kernel import Kernel, KernelSet, evaluate, in_order

_SMALL_BATCH, _LARGE_BATCH = 8, 16  # vectors; each gives the ladder a row for each occupied orbital
_LADDER_ROWS = 64  # with fewer, a pass is bound by reading the panels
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
    products: int
    ranks: int
    repacked_integrals: int = 0  # a copy of a mean field's that lack the eightfold packing
    ranks_on_disk: int = 1  # how many spill to the same disk as this one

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
            *((kernel, 1, self.products) for kernel in kernels.sigma),
        ]


class Estimates:
    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem = problem
        self.fitted = problem.fit_size is not None
        sizes = problem.sizes(1)
        self.o, self.v, self.n = sizes["o"], sizes["v"], problem.basis_size
        self.full_batch = min(_LARGE_BATCH, max(_SMALL_BATCH, _LADDER_ROWS // max(1, self.o)))
        self.ladder_uses = sum(
            times * vectors * sum(kernel.ladder_rows.values())
            for kernel, times, vectors in problem.runs()
        )
        # One ladder over atomic orbitals serves all three spin cases, and needs no transformation.
        self.atomic = problem.spins > 1 or not (self.fitted or self._transforming_pays(budget))
        self.basis = self.n if self.atomic else self.v
        self.panels = panel_numbers(self.basis, problem.ranks) if self.ladder_uses else []
        self.transformed = 0 if self.atomic or self.fitted else sum(self.panels) // 2
        # A coupling that reads (ov|vv) is as large as that, and is distributed like it.
        self.splits_coupling = problem.ranks > 1 and bool(problem.kernels.coupling.ovvv_rows)

    def _transforming_pays(self, budget: int) -> bool:
        problem, n, v = self.problem, self.n, self.v
        rows = sum(
            times * evaluate(kernel.ladder_rows, problem.sizes(vectors))
            for kernel, times, vectors in problem.runs()
        )
        return rows * (n**4 - v**4) > _TRANSFORM_COST * v * n**4 and v**4 < budget // 2

    def integrals(self) -> int:
        o, v, spins = self.o, self.v, self.problem.spins
        orbitals = 8 * spins * self.n**2
        if self.problem.fit_size is None:
            copies = self.transformed + self.problem.repacked_integrals
            return orbitals + copies + spins**2 * o**2 * (o**2 + o * v + 2 * v**2)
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

    def coupling(self) -> int:
        """The coupling of class 1 to the satellites as a matrix, or 0 where that would not pay.

        It takes one kernel call for each class 1 function, and spares two for each product.
        """
        problem = self.problem
        rows = problem.block_sizes[0]
        if 2 * problem.spins * rows > 5 * problem.products:
            return 0
        held = -(-rows // problem.ranks) if self.splits_coupling else rows
        return problem.spins * held * problem.vector_size

    def pieces(self, workers: int) -> int:
        """Slabs and panels in passing, which no workspace can shrink."""
        panel = max(self.panels, default=0)
        if self.problem.fit_size is None:
            slab = slab_numbers(self.n)
            # Computed slabs wait for their panel; others are made when it takes them.
            each = 2 * slab + panel * (2 if self.problem.largest_shell else 1)
            return (4 + self.problem.largest_shell) * slab + workers * each
        metric = 5 * self.problem.fit_size**2 + 30 * self.n**2
        each = max(self.v**3, panel + 2 * slab_numbers(self.basis) * bool(self.panels))
        return max(metric, workers * each)

    def workspace(self, workers: int) -> tuple[int, int]:
        """The least that works, and the most that helps."""
        o = self.o
        rows = max(pair_count(o), o**2 * (self.problem.spins - 1), self.full_batch * o)
        ladder = workers * rows * numbers_per_row(self.basis) if self.panels else 0
        if self.fitted:
            return 16 * self.n**2, max(16 * self.n**2, ladder, 1 << 24)
        orbitals = max(self.problem.spins * o, self.v if self.transformed else 0)
        least = max(2 * slab_numbers(self.n), 16 * self.n**2)
        return least, max(least, ladder, wanted_workspace(self.n, orbitals))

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
        applied = (*kernels.sigma, *problem.others)
        unpacked = 2 * batch * sum(problem.block_sizes)
        working = max(kernel.peak(sizes) for kernel in applied) + unpacked
        vectors = solver_vectors * problem.vector_size
        return max(peak, held + working + vectors + problem.result_numbers)

    def operations(self) -> int:
        """Those of the matrix products, on all ranks together, if the molecule has no mirror."""
        problem, n = self.problem, self.n
        if problem.fit_size is None:
            total = problem.spins * self.o * n**4 * (2 + 4 * problem.spins)
        else:
            total = problem.fit_size * (4 * problem.spins * n**3 + sum(self.panels))
        for kernel, times, vectors in problem.runs():
            sizes = problem.sizes(vectors)
            others = {term: k for term, k in kernel.multiplications.items() if "vvvv" not in term}
            mirrored = kernel.ladder_rows.get("oo", 0) * self.o**2 // 2
            rows = evaluate(kernel.ladder_rows, sizes) - mirrored
            total += times * (2 * evaluate(others, sizes) + rows * self.basis**4)
        return total
