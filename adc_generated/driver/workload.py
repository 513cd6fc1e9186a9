"""What a calculation will take, in 8-byte numbers on one rank and in operations."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adc_generated.base.errors import InputError
from adc_generated.driver.options import Options, RunOptions, SpectrumOptions
from adc_generated.integrals.ladder import numbers_per_row, panel_numbers
from adc_generated.integrals.pairs import pair_count
from adc_generated.integrals.transform import slab_numbers, wanted_workspace
from adc_generated.solver import davidson
from adc_generated.solver.greens import solve as greens
from adc_generated.tensors.kernel import Kernel, Method, evaluate, in_order

NUMBERS_PER_MB = 125_000
_SMALL_BATCH, _LARGE_BATCH = 8, 16  # vectors; each gives the ladder a row for each occupied orbital
_LADDER_ROWS = 64  # with fewer, a pass is bound by reading the panels
_TRANSFORM_COST = 6  # of one virtual orbital's (vv|vv), in ladder rows over atomic orbitals


def largest_shell(mol: Any) -> int:
    return int(np.diff(mol.ao_loc_nr()).max(initial=0))


@dataclass
class Workload:
    """All that the plan depends on."""

    method: Method
    options: Options
    reference_kind: str
    counts: Sequence[tuple[int, int, int]]  # per spin: occupied, virtual, core
    basis_size: int
    fit_size: int | None  # None for exact integrals
    largest_shell: int  # 0 if the mean field holds the atomic integrals
    ranks: int
    has_checkpoint: bool
    repacked_integrals: int = 0  # a copy of a mean field's that lack the eightfold packing
    ranks_on_disk: int = 1  # how many spill to the same disk as this one

    def __post_init__(self) -> None:
        self.spins, self.fitted = len(self.counts), self.fit_size is not None
        self.o, self.v, cores = map(max, zip(*self.counts, strict=True))
        self.n, self.budget = self.basis_size, int((self.options.max_memory or 0) * NUMBERS_PER_MB)
        self.kernels = self.method.load(self.reference_kind, cores > 0)
        if self.method.kind == "ea" and not self.v:
            raise InputError(
                "There is no virtual orbital to attach an electron to. Use a larger basis, or "
                "freeze fewer orbitals."
            )
        self._add_solver()
        self.ground += [need for k in (self.kernels.setup, *self.others) for need in k.needs]
        self.full_batch = min(_LARGE_BATCH, max(_SMALL_BATCH, _LADDER_ROWS // max(1, self.o)))
        self.ladder_uses = sum(
            times * vectors * sum(kernel.ladder_rows.values())
            for kernel, times, vectors in self.runs()
        )
        # One ladder over atomic orbitals serves all three spin cases, and needs no transformation.
        self.atomic = self.spins > 1 or not (self.fitted or self._transforming_pays())
        self.basis = self.n if self.atomic else self.v
        self.panels = panel_numbers(self.basis, self.ranks) if self.ladder_uses else []
        self.transformed = 0 if self.atomic or self.fitted else sum(self.panels) // 2

    def _add_solver(self) -> None:
        """What the solver adds: kernels, vectors, numbers in its results, and sigma products."""
        options, spins, n = self.options, self.spins, self.n
        self.ground: list[Kernel] = []
        self.others: list[Kernel] = []
        self.solver_vectors, self.result_numbers, self.products = (0, 0), 0, 100
        self.reserved_vectors = (self.ranks > 1) * 2 * _LARGE_BATCH  # another rank's, and products
        if isinstance(options, RunOptions):
            nroots = min(options.nroots, spins * sum(self.block_sizes))
            self.ground, self.others = [*self.kernels.energies], [self.kernels.moments]
            self.solver_vectors = davidson.vectors_needed(nroots, spins)
            self.reserved_vectors += self.has_checkpoint * (spins + 1) * nroots
            self.products = 10 * nroots + 15 * spins  # the roots, and a probe for each spin
            self.result_numbers = 2 * nroots * n + davidson.projection_numbers(nroots, spins)
            if options.properties:
                properties = self.method.load_properties(self.reference_kind)
                self.ground.append(properties.ground_density)
                self.others += properties.per_state
                self.result_numbers += (2 * nroots + 16) * n**2
        elif isinstance(options, SpectrumOptions):
            orbitals = len(options.orbitals or ()) or max(o + v for o, v, _ in self.counts)
            self.others = [self.kernels.moment_rows]
            self.solver_vectors = greens.vectors_needed(orbitals, options.solver, options.full)
            self.products = spins * (100 + 20 * orbitals)
            # The result of each spin, the solver's own copies, and those between ranks.
            copies = (spins + 6 + (self.ranks > 1)) * np.size(options.omega)
            self.result_numbers = copies * (3 * orbitals + 2 * options.full * orbitals**2)

    def sizes(self, vectors: int) -> dict[str, int]:
        return dict(zip("ovcz", (*map(max, zip(*self.counts, strict=True)), vectors), strict=True))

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

    def _transforming_pays(self) -> bool:
        n, v = self.n, self.v
        rows = sum(
            times * evaluate(kernel.ladder_rows, self.sizes(vectors))
            for kernel, times, vectors in self.runs()
        )
        return rows * (n**4 - v**4) > _TRANSFORM_COST * v * n**4 and v**4 < self.budget // 2

    def integrals(self) -> int:
        o, v, spins = self.o, self.v, self.spins
        orbitals = 8 * spins * self.n**2
        if self.fit_size is None:
            copies = self.transformed + self.repacked_integrals
            return orbitals + copies + spins**2 * o**2 * (o**2 + o * v + 2 * v**2)
        for_ladder = pair_count(self.basis) if self.panels else 0
        return orbitals + self.fit_size * (spins * (o**2 + o * v + v**2) + for_ladder)

    def ovvv(self) -> int:
        share = -(-self.o // self.ranks)
        return 0 if self.fitted else self.spins**2 * share * self.v**3

    def ladder(self) -> int:
        if self.ladder_uses < 2:
            return 0
        uneven = max(self.panels, default=0) if self.ranks > 1 else 0
        return sum(self.panels) // self.ranks + uneven

    def coupling(self) -> int:
        """The coupling of class 1 to the satellites as a matrix, or 0 where that would not pay.

        It takes one kernel call for each class 1 function, and spares two for each product.
        """
        rows = self.block_sizes[0]
        if 2 * self.spins * rows > 5 * self.products:
            return 0
        held = -(-rows // self.ranks) if self.kernels.coupling.ovvv else rows
        return self.spins * held * self.vector_size

    def pieces(self, workers: int) -> int:
        """Slabs and panels in passing, which no workspace can shrink."""
        panel = max(self.panels, default=0)
        if self.fit_size is None:
            slab = slab_numbers(self.n)
            # Computed slabs wait for their panel; others are made when it takes them.
            each = 2 * slab + panel * (2 if self.largest_shell else 1)
            return (4 + self.largest_shell) * slab + workers * each
        metric = 5 * self.fit_size**2 + 30 * self.n**2
        each = max(self.v**3, panel + 2 * slab_numbers(self.basis) * bool(self.panels))
        return max(metric, workers * each)

    def workspace(self, workers: int) -> tuple[int, int]:
        """The least that works, and the most that helps."""
        o = self.o
        rows = max(pair_count(o), o**2 * (self.spins - 1), self.full_batch * o)
        ladder = workers * rows * numbers_per_row(self.basis) if self.panels else 0
        if self.fitted:
            return 16 * self.n**2, max(16 * self.n**2, ladder, 1 << 24)
        orbitals = max(self.spins * o, self.v if self.transformed else 0)
        least = max(2 * slab_numbers(self.n), 16 * self.n**2)
        return least, max(least, ladder, wanted_workspace(self.n, orbitals))

    def tensors(self, batch: int, solver_vectors: int) -> int:
        """The most that amplitudes, intermediates and vectors take at any one time."""
        kernels = self.kernels
        sizes = self.sizes(batch)
        held = peak = 0
        for kernel in in_order(self.ground):
            peak = max(peak, held + kernel.peak(sizes))
            held += evaluate(kernel.kept, sizes)
        # Two sparse matrices; an entry takes a number and a half, and the orbits' length counts.
        packing = sum(
            size * (3 + 2 * len(block.metric) if self.spins == 1 else 5)
            for block, size in zip(kernels.blocks, self.block_sizes, strict=True)
        )
        for _ in range(self.spins):
            peak = max(peak, held + kernels.setup.peak(sizes))
            held += evaluate(kernels.setup.kept, sizes) + packing + 2 * self.vector_size
            peak = max(peak, held + 2 * packing)
        applied = (*kernels.sigma, *self.others)
        unpacked = 2 * batch * sum(self.block_sizes)
        working = max(kernel.peak(sizes) for kernel in applied) + unpacked
        vectors = (solver_vectors + self.reserved_vectors) * self.vector_size
        return max(peak, held + working + vectors + self.result_numbers)

    def operations(self) -> int:
        """Those of the matrix products, on all ranks together, if the molecule has no mirror."""
        n = self.n
        if self.fit_size is None:
            total = self.spins * self.o * n**4 * (2 + 4 * self.spins)
        else:
            total = self.fit_size * (4 * self.spins * n**3 + sum(self.panels))
        for kernel, times, vectors in self.runs():
            sizes = self.sizes(vectors)
            others = Counter[str]()
            for term, k in (*kernel.products.items(), *kernel.ovvv.items()):
                letters = "".join(
                    "z" if x == "z" else "ov"[x < "i"] for x in set(term) - set(",->")
                )
                others[letters if "->" in term else term.replace(",", "")] += k
            mirrored = kernel.ladder_rows.get("oo", 0) * self.o**2 // 2
            rows = evaluate(kernel.ladder_rows, sizes) - mirrored
            total += times * (2 * evaluate(others, sizes) + rows * self.basis**4)
        return total
