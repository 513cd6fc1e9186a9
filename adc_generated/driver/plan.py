"""Decides, before anything is computed, how a calculation fits into its memory budget.

All sizes are counts of 8-byte numbers on one rank. The least that works is set aside first. What
is left buys, in this order: workspace, larger batches of vectors, a larger solver subspace,
amplitudes for the next call, the coupling block as a matrix, fitted blocks, threads, and room for
the integrals that would otherwise be spilled or rebuilt.
"""

import math
import shutil
from dataclasses import dataclass

from adc_generated.base.errors import MemoryBudgetError
from adc_generated.driver.workload import NUMBERS_PER_MB, Workload
from adc_generated.integrals.ladder import LadderPlan
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.store import scratch_folder
from adc_generated.tensors.threads import worker_count

OVERHEAD_MB = 60.0  # BLAS buffers, imported kernels, cache-sized pieces and the allocator's slack
_BATCH_NUMBERS = 1 << 19  # batches of short vectors grow until they hold this many numbers


@dataclass(frozen=True)
class Plan:
    title: str
    group_name: str
    budget: int
    least: int
    peak: int
    workspace: Workspace
    batch: int
    solver_vectors: int
    ovvv_size: int
    block_room: int  # for exact (ov|vv), or for fitted blocks that are used again
    ladder: LadderPlan
    keeps_spent: bool  # the amplitudes that only the next call could use
    stores_coupling: bool
    products: int
    operations: int

    @property
    def scratch(self) -> int:
        ladder = self.ladder.size - self.ladder.room if self.ladder.spills else 0
        return max(0, self.ovvv_size - self.block_room) + ladder

    def __str__(self) -> str:
        rest = "spilled" if self.ladder.spills else "rebuilt"
        rows = {
            "symmetry blocks": self.group_name != "C1" and self.group_name,
            "memory": f"{_mb(self.peak)} of {_mb(self.budget)}; at least {_mb(self.least)}",
            "scratch file": _mb(self.scratch),
            "(ov|vv)": self.ovvv_size and _share(self.block_room, self.ovvv_size, "spilled"),
            "(vv|vv)": self.ladder.size and _share(self.ladder.room, self.ladder.size, rest),
            "solver vectors": self.solver_vectors,
            "operations": f"{self.operations:.1e} with {self.products} sigma products",
        }
        lines = [f"  {name:<17}{text}" for name, text in rows.items() if text]
        return "\n".join([f"Plan for {self.title}", *lines])


def _mb(numbers: int) -> str:
    return f"{math.ceil(numbers / NUMBERS_PER_MB):,} MB"


def _share(held: int, size: int, rest: str) -> str:
    return f"{_mb(held)} held" + (f", {_mb(size - held)} {rest}" if held < size else "")


def make_plan(work: Workload) -> Plan:
    """Raises MemoryBudgetError if nothing fits."""
    budget, title, integrals = work.budget, work.method.title, work.integrals
    # All ranks must cut their work alike, so only the last choices depend on their thread counts.
    workspace, wanted = integrals.workspace(work.full_batch)
    vectors, most_vectors = work.solver_vectors
    fixed = int(OVERHEAD_MB * NUMBERS_PER_MB) + integrals.fixed()

    keeps_spent = False

    def need(batch: int, vectors: int, workers: int = 1) -> int:
        tensors = max(work.tensors(batch, vectors, keeps_spent), integrals.in_double_precision())
        return fixed + workspace + integrals.pieces(workers) + tensors

    least = need(1, vectors)
    if least > budget:
        advice = "freeze more orbitals" + ("" if integrals.fitted else ", use density fitting")
        raise MemoryBudgetError(
            f"{title} needs at least {_mb(least)} here, but max_memory is "
            f"{work.options.max_memory:,.0f} MB. Raise it, {advice} or choose a smaller basis."
        )
    workspace += min(wanted - workspace, (budget - least) // 3)
    batch = max(work.full_batch, _BATCH_NUMBERS // max(1, sum(work.block_sizes)))
    allowance = (need(1, vectors) + budget) // 2
    while batch > 1 and need(batch, vectors) > allowance:
        batch = batch * 3 // 4
    ovvv, ladder = integrals.ovvv(), integrals.ladder()
    kept = ovvv + ladder
    spare = budget - need(batch, vectors)
    allowance = budget - min(kept, spare // 2)
    least_vectors, vectors = vectors, most_vectors
    while vectors > least_vectors and need(batch, vectors) > allowance:
        vectors = max(least_vectors, vectors * 9 // 10)
    spent = work.tensors(batch, vectors, True) - work.tensors(batch, vectors, False)
    keeps_spent = need(batch, vectors) + spent + kept <= budget
    coupling = work.coupling()
    if coupling > budget - need(batch, vectors) - kept:
        coupling = 0
    fixed += coupling
    # Whether a block is held decides whether ranks exchange it, so threads may have no say in it.
    blocks = work.spins**2 * sum(
        work.sizes.total({s: 1}) for s, n in work.fitted_blocks().items() if n > 1
    )
    if blocks > budget - need(batch, vectors, 2) - kept:
        blocks = 0
    fixed += blocks
    workers, allowance = worker_count(), (need(batch, vectors) + budget) // 2
    while workers > 1 and need(batch, vectors, workers) > allowance:
        workers -= 1
    spare = budget - need(batch, vectors, workers)
    ovvv_room = min(spare, ovvv)
    ladder_room = min(spare - ovvv_room, ladder)
    rebuilt = integrals.fitted * (1 - ladder_room / ladder) if ladder else 0
    plan = Plan(
        title,
        work.group_name,
        budget,
        least,
        peak=need(batch, vectors, workers) + ovvv_room + ladder_room,
        workspace=Workspace(workspace, workers),
        batch=batch,
        solver_vectors=vectors,
        ovvv_size=ovvv,
        block_room=ovvv_room + blocks,
        ladder=LadderPlan(
            work.basis.irreps if integrals.atomic else None,
            ladder,
            ladder_room,
            bool(ladder) and not integrals.fitted,
        ),
        keeps_spent=keeps_spent,
        stores_coupling=bool(coupling),
        products=work.products,
        operations=work.operations(bool(blocks), bool(coupling), rebuilt),
    )
    _check_scratch(plan, work.ranks_on_disk)
    return plan


def _check_scratch(plan: Plan, ranks_on_disk: int) -> None:
    needed = ranks_on_disk * plan.scratch
    if not needed:
        return
    folder = scratch_folder()
    try:
        free = shutil.disk_usage(folder).free // 8
    except OSError:
        free = 0
    if needed > free:
        raise MemoryBudgetError(
            f"{plan.title} needs {_mb(needed)} of scratch space with this max_memory, but "
            f"{folder} has {_mb(free)}. Raise max_memory, set PYSCF_TMPDIR, or use density fitting."
        )
