"""One calculation as the flags describe it, checked and planned before any SCF."""

import dataclasses
import math
from argparse import Namespace
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, MemoryBudgetError
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli.hartree_fock import choose_reference
from adc_generated.cli.molecule import System
from adc_generated.cli.symmetry import planned_group
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.options import Options, RunOptions, SpectrumOptions
from adc_generated.driver.plan import Plan
from adc_generated.integrals.fitted_fock import FockFactors
from adc_generated.integrals.pairs import pair_count
from adc_generated.reference.active import count_orbitals
from adc_generated.reference.orbitals import ReferenceKind
from adc_generated.reference.subshells import inner_subshells, named_subshell

MAX_FREQUENCIES = 100_000
DEFAULT_ETA = 0.01 * EV_PER_HARTREE
_STEPS_PER_ETA = 4
_KEPT_INTEGRALS_SHARE = 1 / 3  # of the budget; larger AO integrals are dropped after the SCF


@dataclass(frozen=True)
class Job:
    """Memory is in MB."""

    options: Namespace
    system: System
    reference: ReferenceKind
    ranks: int
    budget: float  # of each rank
    kept_integrals: float  # the part of the budget that the SCF's integrals go on holding
    plans: tuple[Plan, ...] = ()

    def keywords(self) -> dict[str, Any]:
        """The flags that are named as the library's options are, in the library's units."""
        options = self.options
        values = vars(options) | {"max_memory": self.budget - self.kept_integrals}
        if self.system.permittivities:
            values["optical_permittivity"] = self.system.permittivities[1]
        if options.command == "spectrum":
            values["omega"] = _frequencies(options) / EV_PER_HARTREE
            values["eta"] = (options.eta or DEFAULT_ETA) / EV_PER_HARTREE
        names = (field.name for field in dataclasses.fields(_option_class(options)))
        return {name: values[name] for name in names if values.get(name) is not None}

    def modules(self) -> list[Any]:
        options = self.options
        return [import_module(f"adc_generated.{kind}_{options.method}") for kind in options.kinds]


def changed(options: Namespace, **changes: Any) -> Namespace:
    return Namespace(**vars(options) | changes)


def stored_integrals(mol: Any) -> float:
    """The MB that all exact AO integrals take."""
    return 8e-6 * pair_count(pair_count(mol.nao))


def make_job(options: Namespace, system: System, ranks: int, budget: float) -> Job:
    """Refuse now whatever would fail later."""
    reference = choose_reference(system, options.reference)
    chosen = options.orbitals or []
    if max(chosen, default=0) >= system.mol.nao:
        raise InputError(f"--orbitals must be numbered from 0 to {system.mol.nao - 1}")
    count_orbitals(system.mol, reference, options.frozen, options.core, orbitals=chosen)
    if options.command != "spectrum":
        options = _with_roots(options, system.mol, reference)
    if system.scf_auxbasis:
        FockFactors(system.mol, system.scf_auxbasis, budget).check_room()

    stored, is_model = stored_integrals(system.mol), system.hamiltonian is not None
    if is_model or (options.auxbasis is None and stored <= _KEPT_INTEGRALS_SHARE * budget):
        try:
            return _planned(Job(options, system, reference, ranks, budget, stored))
        except MemoryBudgetError:
            if is_model:  # only a molecule's integrals can be computed again
                raise
    return _planned(Job(options, system, reference, ranks, budget, 0.0))


def _with_roots(options: Namespace, mol: Any, reference: ReferenceKind) -> Namespace:
    """By default one root, or the main line of each orbital of a named edge."""
    if options.nroots or not isinstance(options.core, str):
        return changed(options, nroots=options.nroots or 1)
    if options.irrep:
        raise InputError(f"with --irrep, give --roots: the lines of {options.core} have several")
    edge = named_subshell(mol, options.core)
    # The lines of 2p lie below those of 2s, and so are found on the way to them.
    shell = (part for part in inner_subshells(mol) if part.shell == edge.shell)
    orbitals = sum(part.size for part in shell if part.angular >= edge.angular)
    return changed(options, nroots=orbitals * (1 if reference == "rhf" else 2), main_lines=True)


def _planned(job: Job) -> Job:
    options, keywords = job.options, job.keywords()
    if (group := planned_group(job.system, options.point_group)) != options.point_group:
        keywords["point_group"] = group
        keywords.pop("irrep", None)  # whose name the library checks once the group is certain
    call = _option_class(options)(**keywords)
    given = job.system.mol, job.reference, call, job.ranks, job.kept_integrals > 0
    plans = tuple(dry_run(module.METHOD, *given) for module in job.modules())
    return dataclasses.replace(job, plans=plans)


def _option_class(options: Namespace) -> type[Options]:
    return SpectrumOptions if options.command == "spectrum" else RunOptions


def _frequencies(options: Namespace) -> Array:
    """The grid in eV. It ends on --to, unless --step does not divide the window."""
    width = options.stop - options.start
    step = options.step or width / math.ceil(_STEPS_PER_ETA * width / (options.eta or DEFAULT_ETA))
    count = math.floor(width / step + 1e-6) + 1
    if count < 2:
        raise InputError(f"--step {step:g} is wider than the window of {width:g} eV")
    if count > MAX_FREQUENCIES:
        raise InputError(
            f"a grid of {count:,} energies is past the limit of {MAX_FREQUENCIES:,}; "
            "narrow the window, or raise --step and --eta"
        )
    return options.start + step * np.arange(count)
