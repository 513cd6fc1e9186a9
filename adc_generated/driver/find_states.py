"""The conventional algorithm: diagonalise, then turn eigenvectors into a result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import ConvergenceWarning, InputError, warn
from adc_generated.driver.analysis import (
    Labels,
    declared_labels,
    leading_configurations,
    symmetry_labels,
)
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import Job, open_job
from adc_generated.driver.options import RunOptions
from adc_generated.driver.plan import Plan
from adc_generated.driver.product_server import ProductServer
from adc_generated.matrix.configurations import whole_basis
from adc_generated.matrix.properties import state_properties
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.orbital_labels import orbital_labels
from adc_generated.results.states import States
from adc_generated.solver import davidson
from adc_generated.solver.davidson import Roots
from adc_generated.tensors.kernel import Method
from adc_generated.tensors.threads import pooled

_LEAST_GUESS = 0.3  # the norm of a stored vector's part in a sector


@dataclass(frozen=True)
class Solution:
    """The states, and what further properties can be computed from. All ranks have all of it."""

    states: States
    matrices: list[SpinMatrix]
    roots: Roots  # its sectors are the irreps of the first spin, and then those of the second


def find_states(method: Method, mf: Any, options: RunOptions) -> States:
    with open_job(method, mf, options) as job:
        return solve(job).states


def solve(job: Job[RunOptions]) -> Solution:
    """The first rank iterates, and the others help with its products."""
    plan, matrices = assemble(job)
    server, found = ProductServer(matrices, job.ranks, plan.batch, one_solver=True), None
    if job.ranks.is_first:
        roots = _lowest_roots(job, plan, matrices, server)
        _warn(roots, job.options)
        found = roots, _symmetry_fields(job, matrices, roots)
    server.finish()
    roots, fields = job.ranks.broadcast(found)
    if job.options.properties:
        fields |= state_properties(job.method.load_properties(job.reference.kind), matrices, roots)
    states = job.ranks.broadcast(_states(job, matrices, roots, **fields))
    return Solution(replace(states, mol=job.reference.mol), matrices, roots)


@pooled()
def _lowest_roots(
    job: Job[RunOptions], plan: Plan, matrices: list[SpinMatrix], server: ProductServer
) -> Roots:
    options, sectors, order = job.options, server.sectors(), job.blocking.order
    nroots = min(options.nroots, sum(sector.size for sector in sectors))
    if options.irrep and not (
        nroots and any(len(s.primary_block) or not options.main_lines for s in sectors)
    ):
        what = "main line" if options.main_lines else "state"
        raise InputError(f"There is no {what} of irrep {options.irrep} in this basis.")
    # A checkpoint holds the vectors of each spin in the basis that has no symmetry.
    name = f"{job.method.kind} {'main lines' if options.main_lines else 'roots'}"
    name += f" {options.irrep.lower()}" if options.irrep else ""
    places = [whole_basis(matrix.sectors) for matrix in matrices if job.checkpoint.is_kept]

    def joined(vectors: list[Array], own: list[IntArray]) -> Array:
        rows = np.zeros((sum(map(len, vectors)), sum(map(len, own))))
        for target, part, columns in zip(
            np.split(rows, np.cumsum(list(map(len, vectors)))), vectors, own, strict=False
        ):
            target[:, columns] = part
        return rows

    def keep(vectors: list[Array], final: bool = False) -> None:
        rows = (joined(vectors[n * order : (n + 1) * order], own) for n, own in enumerate(places))
        job.checkpoint.keep_vectors(name, nroots, rows, final)

    guess = job.checkpoint.vectors(name, nroots, [sum(map(len, own)) for own in places])
    if guess:
        guess = [
            rows[:, columns] for rows, own in zip(guess, places, strict=True) for columns in own
        ]
        guess = [rows[np.linalg.norm(rows, axis=1) > _LEAST_GUESS] for rows in guess]
    roots = davidson.lowest_roots(
        sectors,
        nroots,
        tol=options.tol,
        max_cycle=options.max_cycle,
        max_vectors=plan.solver_vectors,
        main_lines=options.main_lines,
        guess=guess,
        on_iteration=keep if places else None,
        multiply=server.multiply,
    )
    keep(_by_sector(matrices, roots), final=True)
    return roots


def _by_sector(matrices: list[SpinMatrix], roots: Roots) -> list[Array]:
    sizes = [sector.size for matrix in matrices for sector in matrix.sectors]
    members = (np.flatnonzero(roots.sectors == n) for n in range(len(sizes)))
    return [
        np.array([roots.vectors[n] for n in own]).reshape(len(own), size)
        for own, size in zip(members, sizes, strict=True)
    ]


def _symmetry_fields(job: Job, matrices: list[SpinMatrix], roots: Roots) -> dict[str, Any]:
    labels = Labels.of(job.blocking.symmetry)
    declared = job.options.point_group == "auto" and declared_labels(job.reference)
    if declared and len(declared.names) > len(labels.names) and not job.options.irrep:
        labels = declared
    if labels.group == "C1":
        return {"irreps": (None,) * len(roots.energies)}
    return {
        "irreps": symmetry_labels(labels, matrices, roots),
        "point_group": labels.group,
        "orbital_labels": orbital_labels(job.reference, job.blocking.symmetry),
    }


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
    vectors, order = _by_sector(matrices, roots), len(matrices[0].sectors)
    parts = [m.amplitudes(vectors[n * order : (n + 1) * order]) for n, m in enumerate(matrices)]
    rows = [iter(rows) for part in parts for rows in part]
    # An eigenvector's sign is arbitrary; fixing it makes Dyson orbitals repeatable.
    return tuple(
        x * np.copysign(1, x[np.abs(x).argmax()]) for x in (next(rows[n]) for n in roots.sectors)
    )


def _states(job: Job, matrices: list[SpinMatrix], roots: Roots, **fields: Any) -> States:
    reference, (spins, irreps) = job.reference, np.divmod(roots.sectors, job.blocking.order)
    grounds = [matrices[spin].ground for spin in spins]
    sectors = [matrices[spin].sectors[h] for spin, h in zip(spins, irreps, strict=True)]
    amplitudes = _spectroscopic_amplitudes(matrices, roots)
    active = [np.hstack([spin.occupied, spin.virtual]) for spin in reference.spins]
    dyson = [active[spin] @ x for spin, x in zip(spins, amplitudes, strict=True)]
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
        spins=tuple(spin_names[spin] for spin in spins),
        primary_weights=np.array(
            [
                np.sum(vector[: len(sector.primary_block)] ** 2)
                for sector, vector in zip(sectors, roots.vectors, strict=True)
            ]
        ),
        configurations=tuple(map(leading_configurations, grounds, sectors, roots.vectors)),
        spectroscopic_amplitudes=amplitudes,
        orbital_numbers=tuple(spin.numbers for spin in reference.spins),
        orbital_names=tuple(spin.names for spin in reference.spins),
        dyson_orbitals=np.array(dyson).T,
        inputs=job.options.recorded() | {"max_memory": job.options.max_memory},
        sigma_products=roots.products,
        mol=None,
        **fields,
    )
