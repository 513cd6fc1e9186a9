"""From a job to M, by way of a plan, the integrals and the ground state."""

import logging

import numpy as np

from adc_generated.driver.job import Job
from adc_generated.driver.plan import Plan, make_plan
from adc_generated.driver.workload import Workload, largest_shell
from adc_generated.integrals.base import Integrals
from adc_generated.integrals.exact import ExactIntegrals
from adc_generated.integrals.fitted import FittedIntegrals
from adc_generated.integrals.pairs import pair_count
from adc_generated.integrals.slabs import DirectSlabs, StoredSlabs
from adc_generated.matrix.ground_state import LATEST, GroundState
from adc_generated.matrix.ground_view import GroundView
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.tensors.kernel import in_order
from adc_generated.tensors.store import Store, scratch_disk

logger = logging.getLogger(__name__)

_CHECKSUM_ROW = 4093


def assemble(job: Job) -> tuple[Plan, list[SpinMatrix]]:
    """M of each spin. All ranks do this together."""
    workload = _workload(job)
    plan = make_plan(workload)
    state = _ground_state(job, plan)
    ladder = state.integrals.ladder(plan.ladder, plan.workspace)
    views = [
        GroundView(state, job.reference, ladder, plan.workspace, bool(spin))
        for spin in range(workload.spins)
    ]
    with job.ranks.sharing_products():
        for kernel in in_order(workload.ground):
            if kernel.name not in state.quantities:
                stored = job.checkpoint.quantity(kernel)
                origin = ", from the checkpoint" if stored else ""
                logger.info("ground state: %s%s", kernel.name, origin)
                state.quantities[kernel.name] = stored or kernel(views[0])
            job.checkpoint.keep_quantity(kernel, state.quantities[kernel.name])
        job.checkpoint.write()
        core_holes = (1, 2) if job.options.double_core_holes else (1,)
        return plan, [
            SpinMatrix(workload.kernels, view, plan.batch, plan.stores_coupling, core_holes)
            for view in views
        ]


def _workload(job: Job) -> Workload:
    ranks, eri, size = job.ranks, job.mf._eri, len(job.reference.overlap)
    packed, disks = pair_count(pair_count(size)), ranks.gather(scratch_disk())
    return Workload(
        job.method,
        job.options,
        job.reference.kind,
        [
            (len(spin.occupied_energies), len(spin.virtual_energies), spin.core_count)
            for spin in job.reference.spins
        ],
        size,
        job.fit.size if job.fit else None,
        largest_shell(job.mf.mol) if any(ranks.gather(eri is None)) else 0,
        ranks.size,
        job.checkpoint.is_kept,
        repacked_integrals=packed * any(ranks.gather(np.size(eri) > packed)),
        ranks_on_disk=disks.count(disks[ranks.rank]),
    )


def _ground_state(job: Job, plan: Plan) -> GroundState:
    """That of the last call, if it has the same orbitals and integrals."""
    mf = job.mf
    sources = (mf.mol, mf._eri, getattr(mf, "with_df", None), job.ranks.comm)
    contents = (mf._eri, getattr(sources[2], "_cderi", None))
    key = (*map(id, sources), *map(_checksum, contents), repr(job.options.auxbasis))
    state = LATEST.get(mf, key, job.reference)
    # A rank may have lost its state to another call, or have failed half-way.
    known = job.ranks.gather(state and sorted(state.quantities))
    if state and all(names == known[0] for names in known):
        if isinstance(state.integrals, ExactIntegrals):
            state.integrals.store.shrink(plan.ovvv_room)
        return state
    del state
    LATEST.clear()
    return LATEST.keep(mf, key, GroundState(job.reference, _integrals(job, plan)))


def _integrals(job: Job, plan: Plan) -> Integrals:
    logger.info("transforming %s integrals", "fitted" if job.fit else "exact")
    if job.fit:
        return FittedIntegrals(job.reference, job.ranks, job.fit, plan.workspace)
    eri, size = job.mf._eri, len(job.reference.overlap)
    source = DirectSlabs(job.reference.mol) if eri is None else StoredSlabs(eri, size)
    return ExactIntegrals(job.reference, job.ranks, source, Store(plan.ovvv_room), plan.workspace)


def _checksum(integrals: object) -> object:
    """Integrals can be edited in place, in ways that leave the Fock matrix as it was."""
    if not isinstance(integrals, np.ndarray):
        return repr(integrals)
    words = integrals.ravel("K").view(np.uint64)
    # Sums by position in a row of prime length: an exchange of two values shows as well.
    rows, rest = np.split(words, [len(words) - len(words) % _CHECKSUM_ROW])
    return rows.reshape(-1, _CHECKSUM_ROW).sum(axis=0).tobytes(), rest.tobytes()
