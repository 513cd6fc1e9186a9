"""The conventional algorithm: diagonalise, then turn eigenvectors into a result."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adc_generated.base.errors import ConvergenceWarning, warn
from adc_generated.driver.analysis import (
    leading_configurations,
    symmetry_labels,
)
from adc_generated.driver.eigenpairs import by_spin, eigenpairs, main_parts, moments
from adc_generated.driver.fno_steps import corrected_eigenpairs
from adc_generated.driver.job import Job
from adc_generated.driver.natural_orbitals import renamed_main_part, state_labels
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.few_singles import stand_in_singles
from adc_generated.matrix.properties import state_properties
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.orbital_labels import orbital_labels
from adc_generated.reference.subshells import atom_label
from adc_generated.results.states import States
from adc_generated.solver.davidson import Roots

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solution:
    """The states, and what further properties can be computed from. All ranks have all of it."""

    states: States
    matrices: list[SpinMatrix]
    roots: Roots  # its sectors are the irreps of the first spin, and then those of the second


def solve(job: Job[RunOptions]) -> Solution:
    """With `fno`, the matrices are over the kept orbitals, and the roots' energies corrected."""
    if job.options.fno:
        step, matrices, roots, fields = corrected_eigenpairs(job)
    else:
        step, (matrices, roots), fields = job, eigenpairs(job), {}
    if job.ranks.is_first:
        _warn(roots, job.options)
        fields |= _symmetry_fields(job, step, matrices, roots)
    roots, fields = job.ranks.broadcast((roots, fields))  # labelling can turn degenerate vectors
    if job.options.properties:
        kernels = job.method.load_properties(job.reference.kind, job.options.spin_squares)
        fields |= state_properties(kernels, matrices, roots)
        if not job.options.spin_squares:
            del fields["spin_squares"]
    states = job.ranks.broadcast(_states(job, matrices, roots, **fields))
    return Solution(replace(states, mol=job.reference.mol), matrices, roots)


def _symmetry_fields(
    job: Job, step: Job, matrices: list[SpinMatrix], roots: Roots
) -> dict[str, Any]:
    """`step` is the job in the orbitals that the matrices have."""
    labels = state_labels(step)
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


def _states(job: Job, matrices: list[SpinMatrix], roots: Roots, **fields: Any) -> States:
    reference, (spins, irreps) = job.reference, np.divmod(roots.sectors, job.blocking.order)
    grounds = [matrices[spin].ground for spin in spins]
    sectors = [matrices[spin].sectors[h] for spin, h in zip(spins, irreps, strict=True)]
    logger.info("spectroscopic amplitudes")
    for matrix, vectors in by_spin(matrices, roots) if matrices[0].kernels.singles else ():
        stand_in_singles(matrix, vectors, job.options.tol)
    # An eigenvector's sign is arbitrary; fixing it makes Dyson orbitals repeatable.
    amplitudes = tuple(x * np.copysign(1, x[np.abs(x).argmax()]) for x in moments(matrices, roots))
    active = [np.hstack([spin.occupied, spin.virtual]) for spin in reference.spins]
    dyson = [active[spin] @ x for spin, x in zip(spins, amplitudes, strict=True)]
    spin_names = (None,) if reference.kind == "rhf" else ("alpha", "beta")
    configurations = tuple(map(leading_configurations, grounds, sectors, roots.vectors))
    if job.options.fno:
        parts = main_parts(matrices, roots)
        configurations = tuple(map(partial(renamed_main_part, reference), configurations, parts))
    fields.setdefault("correlation_energy", matrices[0].correlation_energy())
    if reference.edge:
        fields["atoms"] = tuple(atom_label(reference.mol, reference.overlap, x) for x in dyson)
    return States(
        kind=job.method.kind,
        method=job.method.name,
        reference=reference.kind,
        energies=roots.energies,
        spectroscopic_factors=np.array([x @ x for x in amplitudes]),
        converged=roots.converged,
        residual_norms=roots.residual_norms,
        scf_energy=reference.energy,
        spins=tuple(spin_names[spin] for spin in spins),
        primary_weights=np.array(
            [
                np.sum(vector[: len(sector.primary_block)] ** 2)
                for sector, vector in zip(sectors, roots.vectors, strict=True)
            ]
        ),
        configurations=configurations,
        spectroscopic_amplitudes=amplitudes,
        orbital_numbers=tuple(spin.numbers for spin in reference.spins),
        orbital_names=tuple(spin.names for spin in reference.spins),
        dyson_orbitals=np.array(dyson).T,
        inputs=job.options.recorded() | {"max_memory": job.options.max_memory},
        sigma_products=roots.products,
        mol=None,
        **fields,
    )
