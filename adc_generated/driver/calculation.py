"""From a mean field and options to the spin channels of M, by way of a plan."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from adc_generated.base.errors import InputError
from adc_generated.driver import checkpoint, fingerprint
from adc_generated.driver.agreement import shared_fit, shared_reference
from adc_generated.driver.checkpoint_file import CheckpointFile
from adc_generated.driver.estimates import Problem
from adc_generated.driver.options import Options, positive_number
from adc_generated.driver.plan import Plan, make_plan
from adc_generated.integrals.base import Integrals
from adc_generated.integrals.exact import ExactIntegrals
from adc_generated.integrals.fitted import FittedIntegrals
from adc_generated.integrals.ladder import Ladder
from adc_generated.integrals.pairs import pair_count
from adc_generated.integrals.slabs import DirectSlabs, StoredSlabs
from adc_generated.matrix.channel import Channel
from adc_generated.matrix.ground_state import LATEST, GroundState
from adc_generated.matrix.ground_view import GroundView
from adc_generated.reference.mean_field import hamiltonian_owner
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.kernel import Kernel, KernelSet, Method, in_order
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.store import Shelf, scratch_disk

logger = logging.getLogger(__name__)

_CHECKSUM_ROW = 4093
_SAMPLED_FUNCTIONS = 20

Counts = Sequence[tuple[int, int, int]]  # per spin: occupied, virtual, core


@dataclass(frozen=True)
class Demand:
    """What the caller will do with the matrix, which the plan must leave room for."""

    solver_vectors: tuple[int, int] = (0, 0)
    kernels: Sequence[Kernel] = ()
    ground: Sequence[Kernel] = ()
    result_numbers: int = 0
    products: int = 100  # a guess at the number of sigma products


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
        demand.products,
        ranks,
    )


def plain_options(options: Options) -> dict[str, Any]:
    """In the types of JSON, with the same meaning."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return list(value) if isinstance(value, range) else repr(value)

    values = json.loads(json.dumps(vars(options), default=plain, skipkeys=True))
    if isinstance(options.frozen, tuple) and len(options.frozen) == 2:
        # As a list, a pair of counts would name two orbitals.
        values["frozen"] = [
            list(range(part)) if isinstance(part, int) else part or [] for part in values["frozen"]
        ]
    return values


def largest_shell(mol: Any) -> int:
    return int(np.diff(mol.ao_loc_nr()).max(initial=0))


def checkpoint_inputs(method_name: str, reference_kind: str, mf: Any) -> dict[str, Any]:
    """Those inputs of a checkpoint that are known before the SCF."""
    return {
        **fingerprint.of_molecule(mf.mol),
        "method": method_name,
        "reference": reference_kind,
        "one-electron Hamiltonian": np.asarray(mf.copy().get_hcore()),
    }


class Calculation:
    """Making one checks the input; `start` plans and then does the work up to the matrix.

    All ranks do both together. Only the first has a `file`.
    """

    def __init__(
        self,
        method: Method,
        mf: Any,
        options: Options,
        ranks: Ranks,
        file: CheckpointFile | None = None,
    ) -> None:
        self.method, self.options, self.ranks, self.file = method, options, ranks, file
        self.reference = shared_reference(ranks, mf, options)
        self._mf = hamiltonian_owner(mf)
        budget = mf.max_memory if options.max_memory is None else options.max_memory
        self.max_memory = min(ranks.gather(positive_number("max_memory", budget)))
        self.counts = [
            (len(spin.occupied_energies), len(spin.virtual_energies), spin.core_count)
            for spin in self.reference.spins
        ]
        self.kernels = load_kernels(method, self.reference.kind, self.counts)
        if options.auxbasis is not None and _has_own_integrals(self.reference, self._mf):
            raise InputError(
                "auxbasis would replace this model Hamiltonian's mf._eri by the integrals of a "
                "molecule's basis set. Leave it out."
            )
        self.fit = shared_fit(ranks, self._mf, options.auxbasis, len(self.reference.overlap))
        self.has_checkpoint: bool = ranks.broadcast(file is not None)
        if self.has_checkpoint:
            spins = ranks.broadcast(file and self._resume(file).spins)
            self.reference = replace(self.reference, spins=spins)

    def _resume(self, file: CheckpointFile) -> Reference:
        mf, reference = self._mf, self.reference
        file.require(checkpoint_inputs(self.method.name, reference.kind, mf))
        repulsion = fingerprint.of_repulsion(mf, self.fit, len(reference.overlap))
        file.require(
            {
                "density fit": f"{self.fit.size} functions" if self.fit else "none",
                "density fit or set of two-electron integrals": repulsion,
                "double_core_holes": str(bool(self.options.double_core_holes)),
            }
        )
        return checkpoint.adopt_orbitals(file, reference)

    def start(self, demand: Demand) -> None:
        any_direct = any(self.ranks.gather(self._mf._eri is None))
        problem = describe_problem(
            self.method,
            self.kernels,
            self.counts,
            demand,
            basis_size=len(self.reference.overlap),
            fit_size=self.fit.size if self.fit else None,
            largest_shell=largest_shell(self._mf.mol) if any_direct else 0,
            ranks=self.ranks.size,
        )
        packed = pair_count(pair_count(problem.basis_size))
        if not self.fit and any(self.ranks.gather(np.size(self._mf._eri) > packed)):
            problem = replace(problem, repacked_integrals=packed)
        disks = self.ranks.gather(scratch_disk())
        problem = replace(problem, ranks_on_disk=disks.count(disks[self.ranks.rank]))
        self.plan = plan = make_plan(problem, self.max_memory)
        self.state = self._ground_state(plan)
        self.ladder = cache(partial(_ladder, self.state.integrals, plan))
        alpha = GroundView(
            self.state, self.reference, self.ladder, plan.atomic_ladder, plan.workspace
        )
        self._ensure(problem.ground, alpha)
        core_holes = None
        if any(core for _, _, core in self.counts):
            core_holes = (1, 2) if self.options.double_core_holes else (1,)
        self.channels = [
            Channel(self.kernels, replace(alpha, swapped=bool(spin)), plan, core_holes)
            for spin in range(len(self.counts))
        ]

    def _ground_state(self, plan: Plan) -> GroundState:
        mf = self._mf
        sources = (mf.mol, mf._eri, getattr(mf, "with_df", None), self.ranks.comm)
        contents = (mf._eri, getattr(sources[2], "_cderi", None))
        key = (*map(id, sources), *map(_checksum, contents), repr(self.options.auxbasis))
        state = LATEST.get(mf, key, self.reference)
        # A rank may have lost its state to another call, or have failed half-way.
        known = self.ranks.gather(state and sorted(state.quantities))
        if state and all(names == known[0] for names in known):
            self.ranks = state.integrals.ranks
            if isinstance(state.integrals, ExactIntegrals):
                state.integrals.shelf.shrink(plan.ovvv_room)
            return state
        del state
        LATEST.clear()
        return LATEST.keep(mf, key, GroundState(self.reference, self._integrals(plan)))

    def _ensure(self, kernels: Sequence[Kernel], ground: GroundView) -> None:
        """Take each ground-state quantity from memory, from the checkpoint, or compute it."""
        file, quantities = self.file, self.state.quantities
        for kernel in in_order(kernels):
            if self.has_checkpoint and kernel.name not in quantities:
                stored = self.ranks.broadcast(file and checkpoint.load_quantity(file, kernel))
                if stored is not None:
                    quantities[kernel.name] = stored
            self.state.ensure([kernel], ground)
            if file:
                checkpoint.keep_quantity(file, kernel, quantities[kernel.name])
        if file:
            file.write()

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


def _has_own_integrals(reference: Reference, mf: Any) -> bool:
    """Whether the basis, or a sample of `_eri`, is not that of the molecule."""
    if reference.is_model or mf._eri is None:
        return reference.is_model
    sample = range(min(mf.mol.nao, _SAMPLED_FUNCTIONS))
    given, true = StoredSlabs(mf._eri, mf.mol.nao).slabs(sample), DirectSlabs(mf.mol).slabs(sample)
    return not all(np.allclose(a(), b(), atol=1e-8) for a, b in zip(given, true, strict=True))


def _checksum(integrals: Any) -> object:
    """Integrals can be edited in place, in ways that leave the Fock matrix as it was."""
    if not isinstance(integrals, np.ndarray):
        return repr(integrals)
    words = integrals.ravel("K").view(np.uint64)
    # Sums by position in a row of prime length: an exchange of two values shows as well.
    rows, rest = np.split(words, [len(words) - len(words) % _CHECKSUM_ROW])
    return rows.reshape(-1, _CHECKSUM_ROW).sum(axis=0).tobytes(), rest.tobytes()


def _ladder(integrals: Integrals, plan: Plan) -> Ladder:
    source = integrals.ladder_slabs(plan.atomic_ladder, plan.workspace)
    shelf = Shelf(plan.ladder_room) if plan.ladder_size else None
    return Ladder(source, shelf, plan.spills_ladder, integrals.ranks, plan.workspace)
