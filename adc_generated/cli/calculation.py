"""From the options to results. Nothing here prints, or writes any file but the checkpoint."""

import dataclasses
import math
from argparse import Namespace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from adc_generated.base.errors import warn
from adc_generated.cli.advice import advised_job
from adc_generated.cli.hartree_fock import run_scf, unsolved_mean_field
from adc_generated.cli.job import Job
from adc_generated.cli.launch import Launch
from adc_generated.cli.memory import available_memory
from adc_generated.cli.outputs import check_paths
from adc_generated.cli.readers.formats import read_input
from adc_generated.cli.resume import resumed_scf
from adc_generated.cli.symmetry import noting_the_group
from adc_generated.results.spectrum import Spectrum
from adc_generated.results.states import States
from adc_generated.tensors.ranks import Ranks

_DEFAULT_MEMORY_SHARE = 0.8  # of what is free, since a plan may overshoot by a tenth


def memory_budget(requested: float | None, launch: Launch) -> float:
    """In MB, for each rank."""
    free = min(Ranks(launch.comm).gather(available_memory(ranks_on_node=launch.ranks_on_node)))
    if requested is None:
        return math.floor(_DEFAULT_MEMORY_SHARE * free)
    if requested > free:
        warn(f"--max-memory is {requested:.0f} MB, but only {free:.0f} MB are free")
    return requested


def prepare(options: Namespace, launch: Launch, budget: float, content: Any = None) -> Job:
    """On the first rank, which reads the input unless its `content` is given."""

    def checked() -> Job:
        given = content or read_input(options.files[0], options.unit, budget)
        job = advised_job(options, given, options.ranks or ranks.size, budget)
        check_paths(job.options)  # now with a file for each root
        return job

    ranks = Ranks(launch.comm)
    return ranks.from_first(checked)


def calculate(job: Job, launch: Launch) -> tuple[States | Spectrum, ...]:
    """One result for each of `options.kinds`."""
    if launch.is_first:
        with threadpool_limits(launch.scf_threads):
            mf = solved_mean_field(job)
    else:  # the library passes on the first rank's orbitals
        mf = unsolved_mean_field(job.system, job.reference, job.options.x2c)
    return correlate(job, mf, launch.comm)


def correlate(job: Job, mf: Any, comm: Any = None) -> tuple[Any, ...]:
    if not job.kept_integrals:
        mf._eri = None
    elif mf._eri is None:
        mf._eri = mf.mol.intor("int2e", aosym="s8")
    mf.max_memory = job.budget - job.kept_integrals
    keywords, modules = job.keywords() | {"comm": comm}, job.modules()
    with noting_the_group(job.system, job.options.point_group):
        if job.options.command == "spectrum":
            return (modules[0].spectrum(mf, **keywords),)
        return tuple(_with_inputs(module.run(mf, **keywords), job) for module in modules)


def solved_mean_field(job: Job) -> Any:
    options, system = job.options, job.system
    settings = {"x2c": options.x2c, "stability": options.stability, "max_memory": job.budget}
    solve = partial(run_scf, system, job.reference, **settings)
    if options.checkpoint is None or system.solution is not None:
        return solve()
    unsolved = unsolved_mean_field(system, job.reference, options.x2c, job.budget)
    return resumed_scf(options, unsolved, job.reference, solve)


def _with_inputs(states: States, job: Job) -> States:
    options, mol = job.options, job.system.mol
    inputs = {
        "file": options.files[0],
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
    inputs |= {
        n: value for n in ("fit_scf", "symmetrize", "solvent") if (value := vars(options)[n])
    }
    if (charges := job.system.point_charges) is not None:
        inputs["point_charges"] = charges.tolist()
    return dataclasses.replace(states, inputs={**states.inputs, **inputs})
