"""From the options to results. Nothing here prints, or writes any file but the checkpoint."""

import dataclasses
import math
from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, MemoryBudgetError, warn
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli.hartree_fock import choose_reference, run_scf, unsolved_mean_field
from adc_generated.cli.launch import Launch
from adc_generated.cli.memory import available_memory
from adc_generated.cli.molecule import System
from adc_generated.cli.outputs import check_paths
from adc_generated.cli.resume import resumed_scf
from adc_generated.cli.symmetry import noting_the_group, planned_group
from adc_generated.cli.system import read_system
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.options import Options, RunOptions, SpectrumOptions
from adc_generated.integrals.fitted_fock import FockFactors
from adc_generated.reference.active import count_orbitals
from adc_generated.reference.orbitals import ReferenceKind
from adc_generated.results.spectrum import Spectrum
from adc_generated.results.states import States
from adc_generated.tensors.ranks import Ranks

MAX_FREQUENCIES = 100_000
_DEFAULT_ETA = 0.01 * EV_PER_HARTREE
_STEPS_PER_ETA = 4
_DEFAULT_MEMORY_SHARE = 0.8  # of what is free, since a plan may overshoot by a tenth
_KEPT_INTEGRALS_SHARE = 1 / 3  # of the budget; larger AO integrals are dropped after the SCF


@dataclass(frozen=True)
class Job:
    """A calculation that has passed every check that needs no SCF. Memory is in MB."""

    options: Namespace
    system: System
    reference: ReferenceKind
    ranks: int
    budget: float  # of each rank
    kept_integrals: float  # the part of the budget that the SCF's integrals go on holding
    plans: tuple[object, ...] = ()

    def describe_plan(self) -> str:
        summary = f"Memory budget {self.budget:.0f} MB"
        if self.ranks > 1:
            summary += f" on each of {self.ranks} ranks"
        if self.kept_integrals >= 1:
            summary += f", of which {self.kept_integrals:.0f} MB hold the SCF's integrals"
        return "\n\n".join([f"{summary}.", *map(str, self.plans)])


def prepare(options: Namespace, launch: Launch) -> Job:
    """Read the input on the first rank, and refuse now whatever would fail later."""
    ranks = Ranks(launch.comm)
    available = min(ranks.gather(available_memory(ranks_on_node=launch.ranks_on_node)))
    return ranks.from_first(lambda: _job(options, available, options.ranks or ranks.size))


def _job(options: Namespace, available: float, ranks: int) -> Job:
    check_paths(options)
    if options.command == "spectrum":
        _frequencies(options)
    budget = _memory_budget(options.max_memory, available)
    system = read_system(options, budget)
    reference = choose_reference(system, options.reference)
    count_orbitals(system.mol, reference, options.frozen, options.core)
    if options.command == "spectrum" and max(options.orbitals or [0]) >= system.mol.nao:
        raise InputError(f"--orbitals must be numbered from 0 to {system.mol.nao - 1}")

    if system.scf_auxbasis:
        FockFactors(system.mol, system.scf_auxbasis, budget).check_room()
    pairs = system.mol.nao * (system.mol.nao + 1) // 2
    stored = 8e-6 * pairs * (pairs + 1) / 2
    is_model = system.hamiltonian is not None
    if is_model or (options.auxbasis is None and stored <= _KEPT_INTEGRALS_SHARE * budget):
        try:
            return _planned(Job(options, system, reference, ranks, budget, stored))
        except MemoryBudgetError:
            if is_model:  # only a molecule's integrals can be computed again
                raise
    return _planned(Job(options, system, reference, ranks, budget, 0.0))


def calculate(job: Job, launch: Launch) -> tuple[States | Spectrum, ...]:
    """One result for each of `options.kinds`."""
    options = job.options
    if launch.is_first:
        with threadpool_limits(launch.scf_threads):
            mf = _solved_mean_field(job)
    else:  # the library passes on the first rank's orbitals
        mf = unsolved_mean_field(job.system, job.reference, options.x2c)
    if not job.kept_integrals:
        mf._eri = None
    elif mf._eri is None:
        mf._eri = mf.mol.intor("int2e", aosym="s8")
    mf.max_memory = job.budget - job.kept_integrals
    keywords = _keywords(job) | {"comm": launch.comm}
    modules = [_entry_module(options, kind) for kind in options.kinds]
    with noting_the_group(job.system, options.point_group):
        if options.command == "spectrum":
            return (modules[0].spectrum(mf, **keywords),)
        return tuple(_with_inputs(module.run(mf, **keywords), job) for module in modules)


def _solved_mean_field(job: Job) -> Any:
    options, system = job.options, job.system

    settings = {"x2c": options.x2c, "stability": options.stability, "max_memory": job.budget}
    solve = partial(run_scf, system, job.reference, **settings)
    if options.checkpoint is None or system.solution is not None:
        return solve()
    unsolved = unsolved_mean_field(system, job.reference, options.x2c, job.budget)
    return resumed_scf(options, unsolved, job.reference, solve)


def _memory_budget(requested: float | None, available: float) -> float:
    if requested is None:
        return math.floor(_DEFAULT_MEMORY_SHARE * available)
    if requested > available:
        warn(f"--max-memory is {requested:.0f} MB, but only {available:.0f} MB are free")
    return requested


def _entry_module(options: Namespace, kind: str) -> Any:
    return import_module(f"adc_generated.{kind}_{options.method}")


def _planned(job: Job) -> Job:
    options = job.options
    keywords = _keywords(job)
    if (group := planned_group(job.system, options.point_group)) != options.point_group:
        keywords["point_group"] = group
        keywords.pop("irrep", None)  # whose name the library checks once the group is certain
    call = _option_class(options)(**keywords)
    methods = (_entry_module(options, kind).METHOD for kind in options.kinds)
    given = job.system.mol, job.reference, call, job.ranks, job.kept_integrals > 0
    plans = tuple(dry_run(method, *given) for method in methods)
    return dataclasses.replace(job, plans=plans)


def _option_class(options: Namespace) -> type[Options]:
    return SpectrumOptions if options.command == "spectrum" else RunOptions


def _keywords(job: Job) -> dict[str, Any]:
    """The flags that are named as the library's options are, in the library's units."""
    options = job.options
    values = vars(options) | {"max_memory": job.budget - job.kept_integrals}
    if options.command == "spectrum":
        values["omega"] = _frequencies(options) / EV_PER_HARTREE
        values["eta"] = (options.eta or _DEFAULT_ETA) / EV_PER_HARTREE
    names = (field.name for field in dataclasses.fields(_option_class(options)))
    return {name: values[name] for name in names if values.get(name) is not None}


def _with_inputs(states: States, job: Job) -> States:
    options, mol = job.options, job.system.mol
    inputs = {
        "file": options.file,
        "basis": options.basis and ", ".join(options.basis),
        "method": options.method,
        "charge": mol.charge,
        "multiplicity": mol.spin + 1,
        "unit": options.unit or "angstrom",
        "reference": job.reference,
        "stability": "skip" if job.system.solution else options.stability,
        "x2c": options.x2c,
        "symmetry": options.symmetry,
        "ecp_electrons": {symbol: ecp[0] for symbol, ecp in mol._ecp.items()},
    }
    inputs |= {name: value for name in ("fit_scf", "symmetrize") if (value := vars(options)[name])}
    if (charges := job.system.point_charges) is not None:
        inputs["point_charges"] = charges.tolist()
    return dataclasses.replace(states, inputs={**states.inputs, **inputs})


def _frequencies(options: Namespace) -> Array:
    """The grid in eV. It ends on --to, unless --step does not divide the window."""
    width = options.stop - options.start
    step = options.step or width / math.ceil(_STEPS_PER_ETA * width / (options.eta or _DEFAULT_ETA))
    count = math.floor(width / step + 1e-6) + 1
    if count < 2:
        raise InputError(f"--step {step:g} is wider than the window of {width:g} eV")
    if count > MAX_FREQUENCIES:
        raise InputError(
            f"a grid of {count:,} energies is past the limit of {MAX_FREQUENCIES:,}; "
            "narrow the window, or raise --step and --eta"
        )
    return options.start + step * np.arange(count)
