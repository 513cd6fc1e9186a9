"""Several calculations that give one table: many geometries, or the bases of an extrapolation."""

import hashlib
from argparse import Namespace
from typing import Any

from pyscf import df
from threadpoolctl import threadpool_limits

from adc_generated.base.errors import InputError
from adc_generated.cli import calculation
from adc_generated.cli.advice import describe_plan
from adc_generated.cli.flags import GROUPS
from adc_generated.cli.job import Job, changed, make_job
from adc_generated.cli.launch import Launch
from adc_generated.cli.readers.formats import read_frames
from adc_generated.cli.readers.geometry import Geometry
from adc_generated.cli.system import make_system
from adc_generated.driver.fingerprint import of_molecule
from adc_generated.results.loading import read_states
from adc_generated.results.states import States
from adc_generated.spectroscopy.bands import Ensemble
from adc_generated.spectroscopy.basis_families import ADVICE, cardinal_numbers
from adc_generated.spectroscopy.extrapolation import Extrapolation, extrapolate
from adc_generated.spectroscopy.frames import ensemble
from adc_generated.spectroscopy.vibrations import wigner
from adc_generated.tensors.ranks import Ranks

# The groups of flags on which a frame's states, given its geometry, do not depend.
_FREE_GROUPS = ("many geometries", "pictures", "resources", "output")


def basis_limit(options: Namespace, launch: Launch, budget: float) -> Extrapolation | str:
    """All ranks share each basis's calculation. A dry run gives the plans."""
    geometry = Ranks(launch.comm).from_first(lambda: read_frames(options.files[0], options.unit)[0])
    jobs = []
    for letter, basis in options.bases.items():
        checkpoint = options.checkpoint and f"{options.checkpoint}.{letter}z"
        one = changed(options, basis=basis, checkpoint=checkpoint)
        jobs.append(calculation.prepare(one, launch, budget, geometry))
    try:
        cardinal_numbers([job.system.mol for job in jobs])
    except InputError as error:
        raise InputError(f"--basis: {str(error).removesuffix(f'; {ADVICE}')}") from None
    if options.dry_run:
        return "\n\n".join(f"{', '.join(job.options.basis)}: {describe_plan(job)}" for job in jobs)
    runs: list[Any] = [calculation.calculate(job, launch)[0] for job in jobs]
    return extrapolate(runs)


def bands(options: Namespace, launch: Launch, budget: float) -> Ensemble | str:
    """Each rank takes whole frames. A dry run gives the first one's plan."""
    ranks, alone = Ranks(launch.comm), changed(options, checkpoint=None, ranks=None)
    frames = ranks.from_first(
        lambda: [
            (path, geometry)
            for path in options.files
            for geometry in read_frames(path, options.unit, options.frames)
        ]
    )
    first = ranks.from_first(lambda: calculation.prepare(alone, Launch(), budget, frames[0][1]))
    if options.dry_run:
        return f"For each of {options.wigner or len(frames)} geometries. {describe_plan(first)}"
    reference = None
    if options.wigner:
        drawn, saved = ranks.from_first(lambda: _drawn(first, frames[0][1], launch))
        frames, reference = [(options.files[0], geometry) for geometry in drawn], read_states(saved)
        alone = changed(alone, symmetrize=False)

    def calculate(frame: dict[str, Any]) -> States:
        path, geometry = frames[frame["number"]]
        one = changed(alone, files=[path])
        job = make_job(one, make_system(one, geometry), 1, budget)
        return calculation.correlate(job, calculation.solved_mean_field(job))[0]

    identities = [
        {"number": n, "atoms": g.atoms, "charge": g.charge, "multiplicity": g.multiplicity}
        for n, (_, g) in enumerate(frames)
    ]
    kept = {"store": options.checkpoint, "settings": _settings(first)}
    return ensemble(identities, calculate, reference=reference, comm=launch.comm, **kept)


def _drawn(job: Job, geometry: Geometry, launch: Launch) -> tuple[list[Geometry], dict[str, Any]]:
    """Wigner's geometries, and the saved states of the minimum, which name the lines."""
    options, mol = job.options, job.system.mol
    count, seed = options.wigner, options.seed or 0
    drawn = options.hessian and wigner(mol, count, hessian=options.hessian, seed=seed)
    with threadpool_limits(launch.scf_threads):
        mf = calculation.solved_mean_field(job)
        if not drawn:
            plain = mf.copy()
            if job.system.scf_auxbasis:  # derivatives need PySCF's own factors
                plain.with_df = df.DF(mol, job.system.scf_auxbasis).build()
            drawn = wigner(plain, count, seed=seed)
            del plain
        saved = calculation.correlate(job, mf)[0].to_dict()
    return [geometry.moved_to(frame.atom_coords("angstrom")) for frame in drawn], saved


def _settings(job: Job) -> dict[str, Any]:
    """By flag. Files count by what they hold."""
    flags = [flag for title, group in GROUPS.items() if title not in _FREE_GROUPS for flag in group]
    settings = {flag.name: getattr(job.options, flag.dest) for flag in flags}
    mol, charges = job.system.mol, job.system.point_charges
    functions = repr((of_molecule(mol)["basis"].round(9).tolist(), mol._ecp))
    files = {"basis functions": functions, "--point-charges": charges is None or charges.tolist()}
    digests = {name: hashlib.sha256(repr(v).encode()).hexdigest()[:12] for name, v in files.items()}
    del settings["--plot"]
    return settings | digests | {"command": job.options.command}
