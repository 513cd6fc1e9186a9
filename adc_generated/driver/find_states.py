"""The conventional algorithm: diagonalise, then turn eigenvectors into a result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import ConvergenceWarning, warn
from adc_generated.driver.analysis import leading_configurations, symmetry_labels
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import Job, open_job
from adc_generated.driver.options import RunOptions
from adc_generated.driver.plan import Plan
from adc_generated.driver.product_server import ProductServer
from adc_generated.matrix.properties import state_properties
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.results.states import States
from adc_generated.solver import davidson
from adc_generated.solver.davidson import Roots
from adc_generated.solver.sector import Sector
from adc_generated.tensors.kernel import Method
from adc_generated.tensors.threads import pooled


def find_states(method: Method, mf: Any, options: RunOptions) -> States:
    with open_job(method, mf, options) as job:
        ranks, found = job.ranks, None
        plan, matrices = assemble(job)
        server = ProductServer(matrices, ranks, plan.batch, one_solver=True)
        if ranks.is_first:
            roots = _lowest_roots(job, plan, server.sectors)
            _warn(roots, job.options)
            found = roots, symmetry_labels(matrices, roots)
        server.finish()
        roots, irreps = ranks.broadcast(found)
        extras: dict[str, Any] = {}
        if options.properties:
            extras = state_properties(method.load_properties(job.reference.kind), matrices, roots)
        states = _states(job, matrices, roots, irreps=irreps, **extras)
        return replace(ranks.broadcast(states), mol=job.reference.mol)


@pooled()
def _lowest_roots(job: Job[RunOptions], plan: Plan, sectors: Sequence[Sector]) -> Roots:
    options, sizes = job.options, [sector.size for sector in sectors]
    nroots = min(options.nroots, sum(sizes))
    name = f"{job.method.kind} {'main lines' if options.main_lines else 'roots'}"
    keep = partial(job.checkpoint.keep_vectors, name, nroots)
    roots = davidson.lowest_roots(
        sectors,
        nroots,
        tol=options.tol,
        max_cycle=options.max_cycle,
        max_vectors=plan.solver_vectors,
        main_lines=options.main_lines,
        guess=job.checkpoint.vectors(name, nroots, sizes),
        on_iteration=keep if job.checkpoint.is_kept else None,
    )
    keep([_vectors_of(roots, n, size) for n, size in enumerate(sizes)], final=True)
    return roots


def _vectors_of(roots: Roots, sector: int, size: int) -> Array:
    members = np.flatnonzero(roots.sectors == sector)
    return np.array([roots.vectors[n] for n in members]).reshape(len(members), size)


def _warn(roots: Roots, options: RunOptions) -> None:
    nroots, found = options.nroots, len(roots.energies)
    if found < nroots:
        what = "main lines" if options.main_lines else "roots"
        warn(f"{nroots} {what} were asked for, but only {found} exist.")
    if roots.cuts_degenerate_level:
        warn(
            f"nroots={nroots} cuts through a degenerate level: the next root has the same energy "
            "as the last. Ask for more roots to get the whole level."
        )
    if not roots.converged.all():
        warn(
            f"{np.sum(~roots.converged)} of {found} roots did not converge, or were not yet shown "
            f"to be the lowest; the largest residual is {roots.residual_norms.max():.1e}. "
            "Raise max_cycle.",
            ConvergenceWarning,
        )


def _spectroscopic_amplitudes(matrices: list[SpinMatrix], roots: Roots) -> tuple[Array, ...]:
    by_root = {}
    for sector, matrix in enumerate(matrices):
        members = np.flatnonzero(roots.sectors == sector)
        vectors = _vectors_of(roots, sector, matrix.size)
        for n, amplitudes in zip(members, matrix.amplitudes(vectors), strict=True):
            # An eigenvector's sign is arbitrary; fixing it makes Dyson orbitals repeatable.
            by_root[int(n)] = amplitudes * np.copysign(1, amplitudes[np.abs(amplitudes).argmax()])
    return tuple(by_root[n] for n in range(len(roots.energies)))


def _states(job: Job, matrices: list[SpinMatrix], roots: Roots, **fields: Any) -> States:
    reference = job.reference
    owners = [matrices[sector] for sector in roots.sectors]
    amplitudes = _spectroscopic_amplitudes(matrices, roots)
    active = [np.hstack([spin.occupied, spin.virtual]) for spin in reference.spins]
    dyson = [active[sector] @ x for sector, x in zip(roots.sectors, amplitudes, strict=True)]
    spin_names = (None,) if reference.kind == "rhf" else ("alpha", "beta")
    return States(
        kind=job.method.kind,
        method=job.method.name,
        reference=reference.kind,
        energies=roots.energies,
        spectroscopic_factors=np.array([x @ x for x in amplitudes]),
        converged=roots.converged,
        residual_norms=roots.residual_norms,
        correlation_energy=matrices[0].correlation_energy(),
        scf_energy=reference.energy,
        spins=tuple(spin_names[sector] for sector in roots.sectors),
        primary_weights=np.array(
            [
                np.sum(vector[: len(matrix.primary_block)] ** 2)
                for matrix, vector in zip(owners, roots.vectors, strict=True)
            ]
        ),
        configurations=tuple(map(leading_configurations, owners, roots.vectors)),
        spectroscopic_amplitudes=amplitudes,
        orbital_numbers=tuple(spin.numbers for spin in reference.spins),
        orbital_names=tuple(spin.names for spin in reference.spins),
        dyson_orbitals=np.array(dyson).T,
        inputs=job.options.recorded() | {"max_memory": job.options.max_memory},
        sigma_products=roots.products,
        mol=None,
        **fields,
    )
