"""Decides, before anything is computed, how a calculation fits into its memory budget.

All sizes are counts of 8-byte numbers on one rank. First come the savings: the fewest with which
the job fits. The least that works is then set aside. What is left buys, in this order: workspace,
slices and batches of vectors, a larger solver subspace, amplitudes for the next call, the coupling
block as a matrix, fitted blocks, threads, and room for the tiles and integrals that would otherwise
be spilled or rebuilt.
"""

import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from adc_generated.base.errors import MemoryBudgetError
from adc_generated.base.threads import worker_count
from adc_generated.driver.footprint import Choices, Footprint
from adc_generated.driver.workload import NUMBERS_PER_MB, Workload
from adc_generated.integrals.factors import Place
from adc_generated.integrals.ladder import LadderPlan
from adc_generated.integrals.workspace import Workspace
from adc_generated.tensors.store import scratch_folder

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
    least: int  # with these savings; a dry run gives that with all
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
    return f"{_mb(min(held, size))} held" + (f", {_mb(size - held)} {rest}" if held < size else "")


def _footprints(work: Workload) -> Iterator[Footprint]:
    """From the fewest savings to the most. Ranks deal large tensors even if each has room."""
    every = work.possible_savings()
    deals = work.ranks > 1 and work.sizes.numbers("oovv") >= _WORTH_DEALING
    for savings in every[deals:] or every:
        saving = work if savings == work.savings else replace(work, savings=savings)
        yield Footprint(saving, int(OVERHEAD_MB * NUMBERS_PER_MB))


def _least(footprint: Footprint) -> int:
    return footprint.need(footprint.least)


def least_memory(work: Workload) -> int:
    return min(map(_least, _footprints(work)))


def make_plan(work: Workload) -> Plan:
    """Raises MemoryBudgetError if nothing fits."""

    def is_enough(footprint: Footprint) -> bool:
        batch = _FAIR_BATCH if footprint.work.savings.slices else 1
        return footprint.need(footprint.least._replace(batch=batch)) <= work.budget

    footprint = next(filter(is_enough, _footprints(work)), None) or min(
        _footprints(work), key=_least
    )
    if _least(footprint) > work.budget:
        advice = "freeze more orbitals" + ("" if work.integrals.fitted else ", use density fitting")
        raise MemoryBudgetError(
            f"{work.method.title} needs at least {_mb(_least(footprint))} here, but max_memory is "
            f"{work.options.max_memory:,.0f} MB. Raise it, {advice} or choose a smaller basis."
        )
    plan = _spend(footprint)
    _check_scratch(plan, work.ranks_on_disk)
    return plan


def _raised(
    chosen: Choices, name: str, most: int, need: Callable[[Choices], int], limit: int
) -> Choices:
    """With as much of one thing as keeps the need within the limit."""
    values: dict[str, Any] = {name: most}
    while getattr(chosen, name) < most:
        if need(trial := chosen._replace(**values)) <= limit:
            chosen = trial
        else:
            most = values[name] - 1
        values[name] = (getattr(chosen, name) + most + 1) // 2
    return chosen


def _spend(footprint: Footprint) -> Plan:
    work, chosen, need = footprint.work, footprint.least, cache(footprint.need)
    budget, integrals, is_sliced = work.budget, work.integrals, work.savings.slices

    def buy(name: str, most: int, share: float, floor: int = 0) -> Choices:
        """For a share of what is left, or for all that lies below `floor`."""
        limit = need(chosen) + int(share * (budget - need(chosen)))
        return _raised(chosen, name, most, need, max(floor, limit))

    # All ranks must cut their work alike, so only the last choices depend on their thread counts.
    wanted = integrals.workspace(work.full_batch)[1]
    batch = max(work.full_batch, _BATCH_NUMBERS // max(1, sum(work.block_sizes)))
    if is_sliced:  # each batch reads all tiles, and each slice all of another tensor
        chosen = buy("batch", _FAIR_BATCH, 1)
        chosen = buy("batch", batch, 0.8)
        chosen = buy("thickness", footprint.thickest, 0.8)
        chosen = buy("workspace", wanted, 0.8)
    else:
        chosen = buy("workspace", wanted, 1 / 3)
        chosen = buy("batch", batch, 1 / 2)
    chosen = buy("final_batch", batch, 1 / 2)
    ovvv, tiles = integrals.ovvv(), footprint.tiles(remakes=False)
    kept = ovvv + integrals.ladder() + tiles
    chosen = buy("vectors", work.solver_vectors[1], 1 / 2, floor=budget - kept)
    if need(chosen._replace(keeps_spent=True)) + kept <= budget:
        chosen = chosen._replace(keeps_spent=True)
    coupling = work.coupling() if work.coupling() <= budget - need(chosen) - kept else 0
    budget -= coupling
    # Whether something is held decides what ranks exchange, so threads may have no say in it.
    spare = budget - need(chosen._replace(workers=2))
    blocks = work.reused_blocks() if work.reused_blocks() <= spare - kept else 0
    budget -= blocks
    remakes = work.can_remake_doubles and tiles > spare
    tiles = footprint.tiles(remakes)
    # Before the solver starts, its memory serves the ground state.
    first = _raised(chosen, "thickness", footprint.thickest, footprint.preparing, need(chosen))
    first = _raised(first, "workspace", wanted * (1 + is_sliced), footprint.preparing, need(chosen))
    ladder = integrals.ladder(is_split=is_sliced and first.workspace < wanted)

    def in_all(workers: int) -> int:
        preparing = footprint.preparing(first._replace(workers=workers))
        return max(preparing, need(chosen._replace(workers=workers)))

    limit = (budget + need(chosen)) // 2
    workers = _raised(chosen, "workers", worker_count(), lambda c: in_all(c.workers), limit).workers
    spare = budget - in_all(workers)
    tile_room = min(spare, tiles)
    ovvv_room = min(spare - tile_room, ovvv)
    ladder_room = min(spare - tile_room - ovvv_room, ladder)
    unspent = spare - tile_room - ovvv_room - ladder_room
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
        _least(footprint),
        peak=work.budget - unspent,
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
        tile_room=tile_room + unspent,  # a sum keeps its terms, so tiles can exceed their count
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
