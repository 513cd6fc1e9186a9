"""From a mean field and options to the spin channels of M, by way of a plan."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from adc_generated.solver.channel import Channel
from adc_generated.solver.errors import InputError
from adc_generated.solver.ground_state import LATEST, GroundState
from adc_generated.solver.ground_view import GroundView
from adc_generated.solver.integrals.base import Integrals
from adc_generated.solver.integrals.exact import ExactIntegrals
from adc_generated.solver.integrals.fit import choose_fit
from adc_generated.solver.integrals.fitted import FittedIntegrals
from adc_generated.solver.integrals.ladder import Ladder
from adc_generated.solver.integrals.shelf import Shelf
from adc_generated.solver.integrals.slabs import DirectSlabs, StoredSlabs
from adc_generated.solver.kernel import Kernel, KernelSet, Method
from adc_generated.solver.mean_field import hamiltonian_owner
from adc_generated.solver.options import Options, positive_number
from adc_generated.solver.parallel import Ranks
from adc_generated.solver.plan import Plan, Problem, make_plan
from adc_generated.solver.reference import read_reference

logger = logging.getLogger(__name__)

Counts = Sequence[tuple[int, int, int]]  # per spin: occupied, virtual, core


@dataclass(frozen=True)
class Demand:
    """What the caller will do with the matrix, which the plan must leave room for."""

    solver_vectors: tuple[int, int] = (0, 0)
    kernels: Sequence[Kernel] = ()
    ground: Sequence[Kernel] = ()
    result_numbers: int = 0


def load_kernels(method: Method, reference_kind: str, counts: Counts) -> KernelSet:
    """Raises InputError if the method has no state to find."""
    kernels = method.load(reference_kind, any(core for _, _, core in counts))
    if method.kind == "ea" and not any(virtual for _, virtual, _ in counts):
        raise InputError(
            "There is no virtual orbital to attach an electron to. Use a larger basis, or "
            "freeze fewer orbitals."
        )
    if method.kind == "ip" and not any(occupied for occupied, _, _ in counts):
        raise InputError("There is no active electron to remove. Freeze fewer orbitals.")
    return kernels


def describe_problem(
    method: Method,
    kernels: KernelSet,
    counts: Counts,
    demand: Demand,
    *,
    basis_size: int,
    fit_size: int | None,
    largest_shell: int,
    ranks: int,
) -> Problem:
    needs = [need for kernel in (kernels.setup, *demand.kernels) for need in kernel.needs]
    return Problem(
        method.title,
        kernels,
        [*demand.ground, *needs],
        demand.kernels,
        counts,
        basis_size,
        fit_size,
        largest_shell,
        demand.solver_vectors,
        demand.result_numbers,
        ranks,
    )


def largest_shell(mol: Any) -> int:
    return int(np.diff(mol.ao_loc_nr()).max(initial=0))


class Calculation:
    """Making one checks the input; `start` plans and then does the work up to the matrix."""

    def __init__(self, method: Method, mf: Any, options: Options, ranks: Ranks) -> None:
        self.method, self.options, self.ranks = method, options, ranks
        self.reference = read_reference(mf, options.frozen, options.core)
        self._mf = hamiltonian_owner(mf)
        budget = mf.max_memory if options.max_memory is None else options.max_memory
        self.max_memory = positive_number("max_memory", budget)
        self.counts = [
            (len(spin.occupied_energies), len(spin.virtual_energies), spin.core_count)
            for spin in self.reference.spins
        ]
        self.kernels = load_kernels(method, self.reference.kind, self.counts)
        self.fit = choose_fit(mf.mol, options.auxbasis, getattr(self._mf, "with_df", None))

    def start(self, demand: Demand) -> None:
        problem = describe_problem(
            self.method,
            self.kernels,
            self.counts,
            demand,
            basis_size=len(self.reference.overlap),
            fit_size=self.fit.size if self.fit else None,
            largest_shell=largest_shell(self._mf.mol) if self._mf._eri is None else 0,
            ranks=self.ranks.size,
        )
        self.plan = plan = make_plan(problem, self.max_memory)
        self.state = self._ground_state(plan)
        self.ladder = cache(partial(_ladder, self.state.integrals, plan))
        alpha = GroundView(
            self.state, self.reference, self.ladder, plan.atomic_ladder, plan.workspace
        )
        self.state.ensure(problem.ground, alpha)
        core_holes = None
        if any(core for _, _, core in self.counts):
            core_holes = (1, 2) if self.options.double_core_holes else (1,)
        self.channels = [
            Channel(self.kernels, replace(alpha, swapped=bool(spin)), plan.batch, core_holes)
            for spin in range(len(self.counts))
        ]

    def _ground_state(self, plan: Plan) -> GroundState:
        mf = self._mf
        sources = (mf.mol, mf._eri, getattr(mf, "with_df", None), self.ranks.comm)
        key = (*map(id, sources), repr(self.options.auxbasis), self.fit and self.fit.size)
        return LATEST.get(mf, key, self.reference) or LATEST.keep(
            mf, key, GroundState(self.reference, self._integrals(plan))
        )

    def _integrals(self, plan: Plan) -> Integrals:
        logger.info("transforming %s integrals", "fitted" if self.fit else "exact")
        if self.fit:
            return FittedIntegrals(self.reference, self.ranks, self.fit, plan.workspace)
        mf, size = self._mf, len(self.reference.overlap)
        source = DirectSlabs(mf.mol) if mf._eri is None else StoredSlabs(mf._eri, size)
        shelf = Shelf(plan.ovvv_room)
        return ExactIntegrals(self.reference, self.ranks, source, shelf, plan.workspace)

    def correlation_energy(self) -> float:
        return sum(float(self.state.quantities[k.name][""]) for k in self.kernels.energies)


def _ladder(integrals: Integrals, plan: Plan) -> Ladder:
    source = integrals.ladder_slabs(plan.atomic_ladder, plan.workspace)
    shelf = Shelf(plan.ladder_room) if plan.ladder_size else None
    return Ladder(source, shelf, plan.spills_ladder, integrals.ranks, plan.workspace)
