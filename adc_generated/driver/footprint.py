"""The memory that a workload takes on one rank, in 8-byte numbers, for each way to spend more."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from adc_generated.driver.workload import Workload, product_tensors
from adc_generated.integrals.fitted import gives_singles, needs_slabs
from adc_generated.matrix.packing import packing_numbers
from adc_generated.tensors.kernel import Kernel
from adc_generated.tensors.sliced import is_large

# Alive at once: one of each operand and of the result, their copies, and a recipe's temporaries.
_SLICES, _SLICES_IN_TRANSIT = 7, 2
_SLICES_BESIDE_INTEGRALS = 3  # while the workspace is in use
_FEWEST_SLICES = 4


class Choices(NamedTuple):
    """What memory can be spent on, but for room to hold things."""

    workspace: int
    thickness: int  # of a slice; 0 if tensors are whole
    vectors: int
    batch: int = 1
    final_batch: int = 1
    workers: int = 1
    keeps_spent: bool = False


class Footprint:
    def __init__(self, work: Workload, overhead: int) -> None:
        self.work, sizes, slices = work, work.sizes, work.savings.slices
        self._fixed = overhead + work.integrals.fixed()
        workspace = work.integrals.workspace(work.full_batch)[0]
        self.least = Choices(workspace, int(slices), work.solver_vectors[0])
        self.thickest = slices * -(-sum(sizes.axes["o"]) // max(_FEWEST_SLICES, work.ranks))
        self._packings = [
            packing_numbers(block, sum(sizes.fused(block.spaces.lower())), work.spins == 1)
            for block in work.kernels.blocks
        ]
        diagonals = (3 - work.savings.folds) * sizes.order * work.vector_size
        self._matrix = self._whole(work.kernels.setup.kept) + sum(self._packings) + diagonals

    def need(self, chosen: Choices) -> int:
        return max(self.preparing(chosen), self._solving(chosen))

    def preparing(self, chosen: Choices) -> int:
        """The most at any one time until M is set up."""
        work, integrals = self.work, self.work.integrals
        held, peak = 0, integrals.in_double_precision()
        for kernel in work.ground:
            peak = max(peak, held + self._peak(kernel, chosen))
            held += self._whole(kernel.kept)
        for kernel in work.iterated:
            peak = max(peak, held + self._peak(kernel, chosen) + work.result_numbers)
        last = max(self._peak(work.kernels.setup, chosen), self._matrix + 2 * max(self._packings))
        peak = max(peak, held + (work.spins - 1) * self._matrix + last)
        pieces = self._pieces(chosen, [run.kernel for run in work.runs])
        return self._fixed + chosen.workspace + max(pieces, integrals.metric()) + peak

    def _solving(self, chosen: Choices) -> int:
        work, sigma = self.work, self.work.kernels.sigma
        lasting = (k for k in work.ground if chosen.keeps_spent or k not in work.spent)
        held = sum(self._whole(kernel.kept) for kernel in lasting) + work.spins * self._matrix
        held += work.result_numbers + self._pieces(chosen, [*sigma, *work.others])
        if not work.can_remake_doubles:  # a tile of the thickest slices is mapped whole
            held += self.thickest**2 * work.sizes.numbers("vv") * work.sizes.itemsize // 8

        def working(kernels: Sequence[Kernel], batch: int, vectors: int) -> int:
            peak = max((self._peak(kernel, chosen, batch) for kernel in kernels), default=0)
            # Under MPI, a batch of another rank's vectors and its products pass through.
            vectors += work.reserved_vectors + (work.ranks > 1) * 2 * batch
            return peak + 2 * batch * sum(work.block_sizes) + vectors * work.vector_size

        iterating = chosen.batch, chosen.vectors
        # The roots' moments and properties come when the solver has finished.
        finishing = (chosen.final_batch, work.final_vectors) if work.final_vectors else iterating
        peak = max(working(sigma, *iterating), working(work.others, *finishing))
        return self._fixed + chosen.workspace + held + peak

    def _pieces(self, chosen: Choices, kernels: Sequence[Kernel]) -> int:
        makes_slabs = any(needs_slabs(each) for kernel in kernels for each in kernel.ovvv)
        is_fourth_order = self.work.kernels.excitations > 2
        return self.work.integrals.pieces(chosen.workers, makes_slabs or is_fourth_order)

    def _whole(self, tensors: Mapping[str, int], batch: int = 1) -> int:
        """The memory of those that are not sliced."""
        if self.work.savings.slices:
            tensors = {spaces: count for spaces, count in tensors.items() if not is_large(spaces)}
        return self.work.sizes.total(tensors, batch)

    def _peak(self, kernel: Kernel, chosen: Choices, batch: int = 1) -> int:
        """With symmetry, an operand can need a copy that is split into other matrices.

        Two threads copy one irrep of two operands each, but that of (ov|vv) is copied whole.
        Factors are used as they lie, or in pieces.
        """
        work, sizes = self.work, self.work.sizes
        kinds = {spaces for peak in kernel.peaks for spaces in peak} - {"Qov"}
        largest = max((self._whole({spaces: 1}, batch) for spaces in kinds), default=0)
        copy = (sizes.order > 1) * largest // (1 + (sizes.order > 4 and not kernel.ovvv))
        total, in_passing = max(self._whole(peak, batch) for peak in kernel.peaks), [0]
        if chosen.thickness and any(map(is_large, [*product_tensors(kernel)[0], *kernel.kept])):
            copy = largest
            # Sigma kernels use stored tiles where they lie.
            total += 0 if kernel in work.kernels.sigma else self._slices(chosen)
            in_passing += [sizes.total({"ooov": 1})] * any(map(needs_slabs, kernel.ovvv))
        has_singles = any(gives_singles(each) and "z" not in each for each in kernel.ovvv)
        if work.integrals.fitted and chosen.thickness and has_singles:
            in_passing.append((1 + (sizes.order > 1)) * sizes.total({"Qov": 1}))
        if kernel.virtual_factor and work.integrals.virtual_factors == "nowhere":
            in_passing.append(sizes.numbers("Qov"))
        return total + copy + max(in_passing)

    def _slices(self, chosen: Choices) -> int:
        """The workspace is idle while two sliced tensors are multiplied."""
        each = chosen.thickness * max(self.work.sizes.total({s: 1}) for s in ("ovv", "oov"))
        idle = chosen.workspace - self.least.workspace
        in_transit = (self.work.ranks > 1) * _SLICES_IN_TRANSIT * each
        return max(_SLICES * each - idle, _SLICES_BESIDE_INTEGRALS * each) + in_transit

    def tiles(self, remakes: bool) -> int:
        """About the most that sliced tensors take, in memory or in the scratch file."""
        work = self.work

        def sliced(tensors: Mapping[str, int]) -> int:
            return work.sizes.total(tensors) - self._whole(tensors)

        total = work.spins * sliced(work.kernels.setup.kept)
        if not remakes:
            total += sum(sliced(kernel.kept) for kernel in work.ground)
            total += sliced(dict.fromkeys(work.fitted_blocks(), work.spins**2))
        if not work.can_remake_doubles:
            total += max(sliced(peak) for run in work.runs for peak in run.kernel.peaks)
        occupied = max(1, sum(work.sizes.axes["o"]))
        return total * -(-occupied // work.ranks) // occupied
