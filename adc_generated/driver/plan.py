"""Decides, before anything is computed, how a calculation fits into its memory budget.

All sizes are counts of 8-byte numbers on one rank. First come the savings: the fewest with which
the job fits. The least that works is then set aside. What is left buys, in this order: workspace,
slices and batches of vectors, a larger solver subspace, amplitudes for the next call,
the coupling block as a matrix, fitted blocks, threads, and room for the tiles and integrals that
would otherwise be spilled or rebuilt.
"""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from adc_generated.base.errors import MemoryBudgetError
from adc_generated.driver.workload import NUMBERS_PER_MB, Savings, Slices, Workload
from adc_generated.integrals.factors import Place
from adc_generated.integrals.ladder import LadderPlan
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.store import scratch_folder
from adc_generated.tensors.threads import worker_count

OVERHEAD_MB = 60.0  # BLAS buffers, imported kernels, cache-sized pieces and the allocator's slack
_BATCH_NUMBERS = 1 << 19  # batches of short vectors grow until they hold this many numbers
_WORTH_DEALING = 1 << 22  # numbers in an o^2 v^2 tensor; ranks hold smaller ones whole
_FAIR_BATCH = 4  # a further saving costs less time than batches smaller than this


class Stage(NamedTuple):
    workspace: Workspace
    thickness: int  # the occupied orbitals in a slice; 0 if tensors are whole


@dataclass(frozen=True)
class Plan:
    title: str
    group_name: str
    budget: int
    least: int
    peak: int
    preparing: Stage  # the ground state and M's set-up, which have the solver's memory too
    solving: Stage
    batch: int
    final_batch: int  # for the roots' moments, when the solver has freed its memory
    solver_vectors: int
    folds: bool
    ovvv_size: int
    block_room: int  # for exact (ov|vv), or for fitted blocks that are used again
    virtual_factors: Place
    tile_size: int
    tile_room: int
    remakes_doubles: bool  # each slice of them from the factors, whenever it is read
    ladder: LadderPlan
    keeps_spent: bool  # the amplitudes that only the next call could use
    stores_coupling: bool
    scratch: int
    products: int
    operations: int

    def __str__(self) -> str:
        rest = "spilled" if self.ladder.spills else "rebuilt"
        tiles = "made when read" if self.remakes_doubles else _share(self.tile_room, self.tile_size)
        thickness = self.preparing.thickness
        rows = {
            "symmetry blocks": self.group_name != "C1" and self.group_name,
            "memory": f"{_mb(self.peak)} of {_mb(self.budget)}; at least {_mb(self.least)}",
            "scratch file": _mb(self.scratch),
            "amplitudes": thickness and f"in slices of {thickness} occupied orbitals; {tiles}",
            "virtual factors": self.virtual_factors == "scratch" and "spilled",
            "(ov|vv)": self.ovvv_size and _share(self.block_room, self.ovvv_size),
            "(vv|vv)": self.ladder.size and _share(self.ladder.room, self.ladder.size, rest),
            "solver vectors": f"{self.solver_vectors}" + ", satellites folded" * self.folds,
            "operations": f"{self.operations:.1e} with {self.products} sigma products",
        }
        lines = [f"  {name:<17}{text}" for name, text in rows.items() if text]
        return "\n".join([f"Plan for {self.title}", *lines])


def _mb(numbers: int) -> str:
    return f"{math.ceil(numbers / NUMBERS_PER_MB):,} MB"


def _share(held: int, size: int, rest: str = "spilled") -> str:
    return f"{_mb(held)} held" + (f", {_mb(size - held)} {rest}" if held < size else "")


class _Choices(NamedTuple):
    """What memory can be spent on, but for room."""

    workspace: int
    thickness: int
    batch: int
    vectors: int
    final_batch: int = 1
    workers: int = 1
    keeps_spent: bool = False

    @classmethod
    def least(cls, work: Workload) -> "_Choices":
        workspace = work.integrals.workspace(work.full_batch)[0]
        return cls(workspace, int(work.savings.slices), 1, work.solver_vectors[0])

    def _base(self, work: Workload) -> int:
        integrals = work.integrals.fixed() + work.integrals.pieces(self.workers)
        return int(OVERHEAD_MB * NUMBERS_PER_MB) + integrals + self.workspace

    def _slices(self, work: Workload) -> Slices:
        return Slices(self.thickness, self.workspace - self.least(work).workspace)

    def preparing(self, work: Workload) -> int:
        tensors = max(work.preparing(self._slices(work)), work.integrals.in_double_precision())
        metric = max(0, work.integrals.metric() - work.integrals.pieces(self.workers))
        return self._base(work) + tensors + metric

    def need(self, work: Workload) -> int:
        solving = work.solving(
            self._slices(work), self.batch, self.final_batch, self.vectors, self.keeps_spent
        )
        return max(self.preparing(work), self._base(work) + solving)

    def raised(self, name: str, most: int, need: "_Need", limit: float) -> "_Choices":
        """With as much of one thing as keeps the need within the limit."""
        best = self
        while (least := getattr(best, name)) < most:
            values: dict[str, Any] = {name: (least + most + 1) // 2}
            if need(trial := self._replace(**values)) <= limit:
                best = trial
            else:
                most = values[name] - 1
        return best


_Need = Callable[[_Choices], int]


def make_plan(work: Workload) -> Plan:
    """Raises MemoryBudgetError if nothing fits."""
    works = [replace(work, savings=savings) for savings in work.possible_savings()]
    if work.ranks > 1 and work.sizes.numbers("oovv") >= _WORTH_DEALING:
        works = works[1:] or works
    needs = [_Choices.least(each).need(each) for each in works]
    if min(needs) > work.budget:
        advice = "freeze more orbitals" + ("" if work.integrals.fitted else ", use density fitting")
        raise MemoryBudgetError(
            f"{work.method.title} needs at least {_mb(min(needs))} here, but max_memory is "
            f"{work.options.max_memory:,.0f} MB. Raise it, {advice} or choose a smaller basis."
        )

    def is_enough(work: Workload) -> bool:
        batch = 1 if work.savings == Savings() else _FAIR_BATCH
        return _Choices.least(work)._replace(batch=batch).need(work) <= work.budget

    work = next(filter(is_enough, works), works[needs.index(min(needs))])
    plan = replace(_spend(work), least=min(needs))
    _check_scratch(plan, work.ranks_on_disk)
    return plan


def _spend(work: Workload) -> Plan:
    budget, integrals, chosen = work.budget, work.integrals, _Choices.least(work)

    def buy(name: str, most: int, limit: int) -> _Choices:
        return chosen.raised(name, most, lambda trial: trial.need(work), limit)

    def share(fraction: float) -> int:
        return int(fraction * budget + (1 - fraction) * chosen.need(work))

    # All ranks must cut their work alike, so only the last choices depend on their thread counts.
    least, wanted = chosen.need(work), integrals.workspace(work.full_batch)[1]
    is_sliced = work.savings.slices
    batch = max(work.full_batch, _BATCH_NUMBERS // max(1, sum(work.block_sizes)))
    if is_sliced:  # each batch reads all tiles, and each slice all of another tensor
        chosen = buy("batch", _FAIR_BATCH, budget)
        chosen = buy("batch", batch, share(0.8))
        chosen = buy("thickness", work.thickest, share(0.8))
        chosen = buy("workspace", wanted, share(0.8))
    else:
        chosen = buy("workspace", wanted, share(1 / 3))
        chosen = buy("batch", batch, share(1 / 2))
    chosen = buy("final_batch", batch, share(1 / 2))
    ovvv, ladder, tiles = integrals.ovvv(), integrals.ladder(), work.tiles(remakes=False)
    kept = ovvv + ladder + tiles
    chosen = buy("vectors", work.solver_vectors[1], max(budget - kept, share(1 / 2)))
    if chosen._replace(keeps_spent=True).need(work) + kept <= budget:
        chosen = chosen._replace(keeps_spent=True)
    coupling = work.coupling() if work.coupling() <= budget - chosen.need(work) - kept else 0
    budget -= coupling
    # Whether something is held decides what ranks exchange, so threads may have no say in it.
    spare = budget - chosen._replace(workers=2).need(work)
    blocks = work.reused_blocks() if work.reused_blocks() <= spare - kept else 0
    budget -= blocks
    remakes = work.can_remake_doubles and tiles > spare
    tiles = work.tiles(remakes)
    # Before the solver starts, its memory serves the ground state.
    first, limit = chosen, chosen.need(work)
    for name, most in (
        ("thickness", work.thickest),
        ("workspace", 2 * wanted if is_sliced else wanted),
    ):
        first = first.raised(name, most, lambda trial: trial.preparing(work), limit)
    ladder = integrals.ladder(is_split=is_sliced and first.workspace < wanted)
    chosen = buy("workers", worker_count(), share(1 / 2))
    workers, spare = chosen.workers, budget - chosen.need(work)
    tile_room = min(spare, tiles)
    ovvv_room = min(spare - tile_room, ovvv)
    ladder_room = min(spare - tile_room - ovvv_room, ladder)
    scratch = tiles - tile_room + ovvv - ovvv_room + integrals.spilled_factors()
    scratch += work.has_checkpoint * work.ranks * tiles  # the first rank gathers what it writes
    # A job that uses the disk in any case reads the ladder from it faster than it would rebuild it.
    has_disk = is_sliced and 2 * work.ranks_on_disk * (scratch + ladder) < _free_scratch()
    spills = bool(ladder) and (has_disk or not integrals.fitted)
    rebuilt = 1 - ladder_room / ladder if ladder and not spills else 0
    return Plan(
        work.method.title,
        work.group_name,
        work.budget,
        least,
        peak=work.budget - spare + tile_room + ovvv_room + ladder_room,
        preparing=Stage(Workspace(first.workspace, workers), first.thickness),
        solving=Stage(Workspace(chosen.workspace, workers), chosen.thickness),
        batch=chosen.batch,
        final_batch=chosen.final_batch,
        solver_vectors=chosen.vectors,
        folds=work.savings.folds,
        ovvv_size=ovvv,
        block_room=ovvv_room + blocks,
        virtual_factors=integrals.virtual_factors,
        tile_size=tiles,
        tile_room=tile_room,
        remakes_doubles=remakes,
        ladder=LadderPlan(
            work.basis.irreps if integrals.atomic else None, ladder, ladder_room, spills
        ),
        keeps_spent=chosen.keeps_spent,
        stores_coupling=bool(coupling),
        scratch=scratch + spills * (ladder - ladder_room),
        products=work.products,
        operations=work.operations(bool(blocks), bool(coupling), remakes, rebuilt),
    )


def _free_scratch() -> int:
    try:
        return shutil.disk_usage(scratch_folder()).free // 8
    except OSError:
        return 0


def _check_scratch(plan: Plan, ranks_on_disk: int) -> None:
    needed = ranks_on_disk * plan.scratch
    if needed and needed > (free := _free_scratch()):
        raise MemoryBudgetError(
            f"{plan.title} needs {_mb(needed)} of scratch space with this max_memory, but "
            f"{scratch_folder()} has {_mb(free)}. Raise max_memory, set PYSCF_TMPDIR, or use "
            "density fitting."
        )
