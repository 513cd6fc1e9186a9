"""The conventional algorithm: diagonalise, then turn eigenvectors into a result."""

import warnings
from dataclasses import asdict
from typing import Any

import numpy as np

from adc_generated.solver import davidson
from adc_generated.solver.analysis import leading_configurations, symmetry_labels
from adc_generated.solver.arrays import Array
from adc_generated.solver.calculation import Calculation, Demand
from adc_generated.solver.davidson import Roots
from adc_generated.solver.errors import AdcWarning, ConvergenceWarning
from adc_generated.solver.kernel import KernelSet, PropertyKernels
from adc_generated.solver.properties import state_properties
from adc_generated.solver.states import States

_USER = 5  # the stack level of the user's call


def demand(
    kernels: KernelSet, properties: PropertyKernels | None, nroots: int, spins: int, basis_size: int
) -> Demand:
    vectors = davidson.vectors_needed(nroots, spins)
    if properties is None:
        return Demand(vectors, [kernels.moments], kernels.energies, 2 * nroots * basis_size)
    return Demand(
        vectors,
        [kernels.moments, *properties.per_state],
        [*kernels.energies, properties.ground_density],
        (2 * nroots + 16) * basis_size**2,
    )


def find_states(
    calculation: Calculation,
    nroots: int,
    *,
    tol: float,
    max_cycle: int,
    main_lines: bool,
    properties: bool,
) -> States:
    reference, kernels = calculation.reference, calculation.kernels
    property_kernels = calculation.method.load_properties(reference.kind) if properties else None
    possible = min(nroots, _configuration_bound(calculation))
    spins, basis_size = len(reference.spins), len(reference.overlap)
    calculation.start(demand(kernels, property_kernels, possible, spins, basis_size))
    roots = davidson.lowest_roots(
        calculation.channels,
        possible,
        tol=tol,
        max_cycle=max_cycle,
        max_vectors=calculation.plan.solver_vectors,
        main_lines=main_lines,
    )
    _warn(roots, nroots, main_lines)
    irreps = symmetry_labels(calculation.channels, roots)
    inputs = {"nroots": nroots, "tol": tol, "max_cycle": max_cycle, "main_lines": main_lines}
    inputs |= asdict(calculation.options) | {"max_memory": calculation.max_memory}
    extras: dict[str, Any] = {}
    if property_kernels:
        extras = state_properties(property_kernels, calculation.channels, roots)
    return _states(calculation, roots, irreps=irreps, inputs=inputs, **extras)


def _configuration_bound(calculation: Calculation) -> int:
    """So that asking for more roots than exist does not ask for memory to hold them."""
    sizes = dict(zip("ov", map(max, zip(*calculation.counts, strict=True)), strict=False))
    shapes = [[sizes[s] for s in block.spaces.lower()] for block in calculation.kernels.blocks]
    return len(calculation.counts) * sum(int(np.prod(shape)) for shape in shapes)


def _warn(roots: Roots, nroots: int, main_lines: bool) -> None:
    found = len(roots.energies)
    if found < nroots:
        what = "main lines" if main_lines else "roots"
        message = f"{nroots} {what} were asked for, but only {found} exist."
        warnings.warn(message, AdcWarning, stacklevel=_USER)
    if roots.cuts_degenerate_level:
        message = (
            f"nroots={nroots} cuts through a degenerate level: the next root has the same energy "
            "as the last. Ask for more roots to get the whole level."
        )
        warnings.warn(message, AdcWarning, stacklevel=_USER)
    if not roots.converged.all():
        message = (
            f"{np.sum(~roots.converged)} of {found} roots did not converge; the largest residual "
            f"is {roots.residual_norms.max():.1e}. Raise max_cycle."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=_USER)


def _spectroscopic_amplitudes(calculation: Calculation, roots: Roots) -> tuple[Array, ...]:
    by_root = {}
    for sector, channel in enumerate(calculation.channels):
        members = np.flatnonzero(roots.sectors == sector)
        vectors = np.array([roots.vectors[n] for n in members]).reshape(len(members), channel.size)
        for n, amplitudes in zip(members, channel.amplitudes(vectors), strict=True):
            # An eigenvector's sign is arbitrary; fixing it makes Dyson orbitals repeatable.
            by_root[n] = amplitudes * np.copysign(1, amplitudes[np.abs(amplitudes).argmax()])
    return tuple(by_root[n] for n in range(len(roots.energies)))


def _states(calculation: Calculation, roots: Roots, **fields: Any) -> States:
    reference = calculation.reference
    channels = [calculation.channels[sector] for sector in roots.sectors]
    amplitudes = _spectroscopic_amplitudes(calculation, roots)
    active = [np.hstack([spin.occupied, spin.virtual]) for spin in reference.spins]
    dyson = [active[sector] @ x for sector, x in zip(roots.sectors, amplitudes, strict=True)]
    spin_names = (None,) if reference.kind == "rhf" else ("alpha", "beta")
    return States(
        kind=calculation.method.kind,
        method=calculation.method.name,
        reference=reference.kind,
        energies=roots.energies,
        spectroscopic_factors=np.array([x @ x for x in amplitudes]),
        converged=roots.converged,
        residual_norms=roots.residual_norms,
        correlation_energy=calculation.correlation_energy(),
        scf_energy=reference.energy,
        spins=tuple(spin_names[sector] for sector in roots.sectors),
        primary_weights=np.array(
            [
                np.sum(vector[: len(channel.primary_block)] ** 2)
                for channel, vector in zip(channels, roots.vectors, strict=True)
            ]
        ),
        configurations=tuple(map(leading_configurations, channels, roots.vectors)),
        spectroscopic_amplitudes=amplitudes,
        orbital_numbers=tuple(spin.numbers for spin in reference.spins),
        orbital_names=tuple(spin.names for spin in reference.spins),
        dyson_orbitals=np.array(dyson).T,
        sigma_products=roots.products,
        mol=reference.mol,
        **fields,
    )
