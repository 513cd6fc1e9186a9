"""From a job to M, by way of a plan, the integrals and the ground state."""

import logging

import numpy as np

from adc_generated.base.arrays import BoolArray, IntArray
from adc_generated.base.errors import warn
from adc_generated.base.threads import pooled
from adc_generated.driver.analysis import Labels, state_irreps
from adc_generated.driver.blocking import active_irreps, axes_of, irrep_number
from adc_generated.driver.job import Job
from adc_generated.driver.plan import Plan, Stage, make_plan
from adc_generated.driver.workload import Workload
from adc_generated.integrals.base import Integrals
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.exact import ExactIntegrals
from adc_generated.integrals.fitted import FittedIntegrals
from adc_generated.integrals.needs import Basis, atomic_irreps, largest_shell
from adc_generated.integrals.pairs import pair_count
from adc_generated.integrals.slabs import DirectSlabs, StoredSlabs
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.virtual_block import VirtualBlock
from adc_generated.matrix.configurations import Keep
from adc_generated.matrix.ground_state import LATEST, GroundState, largest_amplitude
from adc_generated.matrix.ground_view import GroundView
from adc_generated.matrix.self_energy import primary_shifts
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.checksum import checksum
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.kernel import Kernel
from adc_generated.tensors.sliced import Sliced, Slicing, is_large
from adc_generated.tensors.store import scratch_disk

logger = logging.getLogger(__name__)

_LARGE_AMPLITUDE = 0.17  # between those of F2, and of C2 and ozone


def assemble(job: Job) -> tuple[Plan, list[SpinMatrix]]:
    """M of each spin. All ranks do this together."""
    blocking, irrep = job.blocking, getattr(job.options, "irrep", None)
    wanted = None if irrep is None else irrep_number(blocking.symmetry.group, irrep)
    workload = workload_of(job)
    plan, reference = make_plan(workload), blocking.adapted(job.reference)
    logger.info("%s", blocking, extra={"operations": plan.operations / job.ranks.size})
    state = _ground_state(job, reference, workload.basis.fit, plan)
    state.integrals.make_room(plan.block_room)
    virtual_block = VirtualBlock(state.integrals, plan.ladder)

    def view(stage: Stage, spin: int) -> GroundView:
        slicing = Slicing(
            stage.thickness, plan.tile_room, plan.remakes_doubles, job.ranks, state.tile_stores
        )
        used = slicing if stage.thickness else None
        return GroundView(state, reference, virtual_block, stage.workspace, used, bool(spin))

    views = [view(plan.preparing, spin) for spin in range(workload.spins)]
    if views[0].slicing:
        views[0].slicing.make_room()
    if isinstance(state.integrals, FittedIntegrals):
        state.integrals.factors.prepare(plan.virtual_factors, plan.solving.workspace, job.ranks)
    with job.ranks.sharing_products(), pooled():
        for kernel in workload.wanted:
            _ensure(job, kernel, views[0])
        job.checkpoint.write()
        _warn_of_large_amplitudes(views[0])
        static = workload.kernels.self_energy
        shifts = primary_shifts(static, views[0]) if static else [None] * len(views)
        matrices = [
            SpinMatrix(workload.kernels, view, turn, _chooser(job, view, wanted), plan.batch, shift)
            for view, turn, shift in zip(views, blocking.symmetry.turns, shifts, strict=True)
        ]
        if job.fit:
            state.integrals.make_room(0)
        for kernel in () if plan.keeps_spent else workload.spent:
            state.quantities.pop(kernel.name, None)
        for spin, matrix in enumerate(matrices):
            matrix.ground = view(plan.solving, spin)
            if plan.stores_coupling:
                matrix.store_coupling()
    return plan, matrices


def _ensure(job: Job, kernel: Kernel, ground: GroundView) -> None:
    """Take a ground-state quantity from memory, from the checkpoint, or compute it."""
    kernel = kernel.version(bool(job.fit))
    quantities, basis = ground.state.quantities, job.stored_basis
    made = dict(quantities.pop(kernel.name, {}))
    # Without amplitudes or products, a sliced result is a recipe over the integrals.
    is_recipe = ground.slicing and ground.slicing.remakes and not (kernel.needs or kernel.products)
    if is_recipe:
        made = dict(kernel(ground))
    elif not made:
        stored = job.checkpoint.quantity(kernel, basis, ground)
        for need in () if stored else kernel.needs:
            _ensure(job, need, ground)
        logger.info("ground state: %s%s", kernel.name, ", from the checkpoint" if stored else "")
        made = dict(stored or kernel(ground))
        del stored
    for spaces in () if is_recipe else list(made):  # the last call may have sliced otherwise
        tensor = made.pop(spaces)
        is_sliced = isinstance(tensor, Sliced) or (ground.slicing and is_large(spaces))
        made[spaces] = ground.kept(Sliced.of(tensor, spaces)) if is_sliced else tensor.plain()
    quantities[kernel.name] = made
    if kernel.equations and not is_recipe:
        job.checkpoint.keep_quantity(kernel, basis, made, ground.slicing)


def _warn_of_large_amplitudes(ground: GroundView) -> None:
    if (largest := largest_amplitude(ground.state, ground.slicing)) > _LARGE_AMPLITUDE:
        warn(
            f"The largest first-order amplitude is {largest:.2f}, above {_LARGE_AMPLITUDE}: one "
            "determinant describes this ground state poorly, so do not trust the result without "
            "a check by a multireference method."
        )


def _chooser(job: Job, ground: GroundView, irrep: int | None) -> Keep:
    """Configurations need a core hole if there is a core, and the irrep if one is asked for."""
    has_core = any(spin.core_count for spin in job.reference.spins)

    def keep(spaces: str, orbitals: tuple[IntArray, ...]) -> BoolArray:
        chosen = np.ones(len(orbitals[0]), bool)
        if has_core:
            holes = sum(
                orbital < ground.spin(space).core_count
                for space, orbital in zip(spaces, orbitals, strict=True)
                if space.lower() == "o"
            )
            chosen &= np.isin(holes, (1, 2) if job.options.double_core_holes else (1,))
        if irrep is not None:
            labels = Labels.of(job.blocking.symmetry)
            chosen &= state_irreps(labels, ground, spaces, orbitals) == irrep
        return chosen

    return keep if has_core or irrep is not None else None


def workload_of(job: Job) -> Workload:
    ranks, eri, size = job.ranks, job.mf._eri, len(job.reference.overlap)
    packed, disks = pair_count(pair_count(size)), ranks.gather(scratch_disk())
    basis = Basis(
        atomic_irreps(job.reference.mol, job.blocking.symmetry.group, size),
        BlockedFit(job.fit, job.reference.mol, job.blocking.group) if job.fit else None,
        largest_shell(job.reference.mol) if any(ranks.gather(eri is None)) else 0,
        repacked=packed * any(ranks.gather(np.size(eri) > packed)),
    )
    return Workload(
        job.method,
        job.options,
        job.reference.kind,
        job.blocking.group.name,
        axes_of(active_irreps(job.blocking.symmetry.spins), job.blocking.reduced),
        basis,
        ranks.size,
        job.checkpoint.is_kept,
        ranks_on_disk=disks.count(disks[ranks.rank]),
    )


def _ground_state(
    job: Job, reference: Reference, fit: BlockedFit | None, plan: Plan
) -> GroundState:
    """That of the last call, if it has the same orbitals and integrals."""
    mf = job.mf
    sources = (mf.mol, mf._eri, getattr(mf, "with_df", None), job.ranks.comm)
    fitting_basis = getattr(job.fit and job.fit.auxmol, "_env", None)
    contents = (mf._eri, getattr(sources[2], "_cderi", None), fitting_basis)
    key = (*map(id, sources), *map(_checksum, contents), repr(job.options.auxbasis))
    key += (job.options.dtype, job.blocking.order)
    key += tuple(np.asarray(spin.irreps).tobytes() for spin in reference.spins)
    state = LATEST.get(mf, key, reference)
    # A rank may have lost its state to another call, or have failed half-way.
    known = job.ranks.gather(state and sorted(state.quantities))
    if state and all(names == known[0] for names in known):
        return state
    del state
    LATEST.clear()
    return LATEST.keep(mf, key, GroundState(reference, _integrals(job, reference, fit, plan)))


def _integrals(job: Job, reference: Reference, fit: BlockedFit | None, plan: Plan) -> Integrals:
    logger.info("transforming %s integrals", "fitted" if job.fit else "exact")
    spaces, eri = Spaces(reference, job.blocking.order, job.options.dtype), job.mf._eri
    if fit:
        return FittedIntegrals(spaces, job.ranks, fit)
    source = DirectSlabs(reference.mol) if eri is None else StoredSlabs(eri, len(spaces.overlap))
    return ExactIntegrals(spaces, job.ranks, source, plan.block_room, plan.preparing.workspace)


def _checksum(integrals: object) -> object:
    """Integrals can be edited in place, in ways that leave the Fock matrix as it was."""
    return checksum(integrals) if isinstance(integrals, np.ndarray) else repr(integrals)
