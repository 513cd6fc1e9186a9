"""The conventional algorithm: diagonalise, then turn eigenvectors into a result."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning, ConvergenceWarning
from adc_generated.driver.analysis import leading_configurations, symmetry_labels
from adc_generated.driver.calculation import Calculation, Counts, Demand, plain_options
from adc_generated.driver.checkpoint import KeptVectors
from adc_generated.driver.team import SERVING_VECTORS, Team
from adc_generated.matrix.properties import state_properties
from adc_generated.results.states import States
from adc_generated.solver import davidson
from adc_generated.solver.davidson import Roots
from adc_generated.solver.sector import Sector
from adc_generated.tensors.kernel import KernelSet, PropertyKernels
from adc_generated.tensors.threads import pooled

_USER = 5  # the stack level of the user's call


def demand(
    kernels: KernelSet,
    properties: PropertyKernels | None,
    nroots: int,
    counts: Counts,
    basis_size: int,
    *,
    ranks: int,
    checkpoint: bool,
) -> Demand:
    nroots = _possible_roots(kernels, counts, nroots)
    least, wanted = davidson.vectors_needed(nroots, len(counts))
    reserved = _reserved_vectors(nroots, len(counts), ranks, checkpoint)
    vectors = least + reserved, wanted + reserved
    products = 10 * nroots + 15 * len(counts)  # the roots, and a probe for each channel
    numbers = 2 * nroots * basis_size + davidson.projection_numbers(nroots, len(counts))
    if properties is None:
        return Demand(vectors, [kernels.moments], kernels.energies, numbers, products)
    return Demand(
        vectors,
        [kernels.moments, *properties.per_state],
        [*kernels.energies, properties.ground_density],
        numbers + (2 * nroots + 16) * basis_size**2,
        products,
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
    reference, kernels, ranks = calculation.reference, calculation.kernels, calculation.ranks
    property_kernels = calculation.method.load_properties(reference.kind) if properties else None
    calculation.start(
        demand(
            kernels,
            property_kernels,
            nroots,
            calculation.counts,
            len(reference.overlap),
            ranks=ranks.size,
            checkpoint=calculation.has_checkpoint,
        )
    )
    team = Team(calculation.channels, calculation.ranks, calculation.plan.batch, one_solver=True)
    found = None
    if ranks.is_first:
        roots = _lowest_roots(calculation, team.sectors, nroots, tol, max_cycle, main_lines)
        _warn(roots, nroots, main_lines)
        found = roots, symmetry_labels(calculation.channels, roots)
    team.finish()
    roots, irreps = ranks.broadcast(found)
    inputs = {"nroots": nroots, "tol": tol, "max_cycle": max_cycle, "main_lines": bool(main_lines)}
    inputs |= plain_options(calculation.options) | {"max_memory": calculation.max_memory}
    extras: dict[str, Any] = {}
    if property_kernels:
        extras = state_properties(property_kernels, calculation.channels, roots)
    states = _states(calculation, roots, irreps=irreps, inputs=inputs, **extras)
    return replace(ranks.broadcast(replace(states, mol=None)), mol=reference.mol)


def _possible_roots(kernels: KernelSet, counts: Counts, nroots: int) -> int:
    """So that asking for more roots than exist does not ask for memory to hold them."""
    sizes = dict(zip("ov", map(max, zip(*counts, strict=True)), strict=False))
    shapes = [[sizes[s] for s in block.spaces.lower()] for block in kernels.blocks]
    return min(nroots, len(counts) * sum(math.prod(shape) for shape in shapes))


def _reserved_vectors(nroots: int, spins: int, ranks: int, checkpoint: bool) -> int:
    """Beside the solver's own: a checkpoint's guess, the vectors being written, and messages."""
    return checkpoint * (spins + 1) * nroots + (ranks > 1) * SERVING_VECTORS


@pooled()
def _lowest_roots(
    calculation: Calculation,
    sectors: Sequence[Sector],
    nroots: int,
    tol: float,
    max_cycle: int,
    main_lines: bool,
) -> Roots:
    nroots = _possible_roots(calculation.kernels, calculation.counts, nroots)
    file, sizes = calculation.file, [sector.size for sector in sectors]
    kept = KeptVectors(file, calculation.method.kind, nroots, main_lines) if file else None
    reserved = _reserved_vectors(nroots, len(sectors), calculation.ranks.size, bool(file))
    roots = davidson.lowest_roots(
        sectors,
        nroots,
        tol=tol,
        max_cycle=max_cycle,
        max_vectors=calculation.plan.solver_vectors - reserved,
        main_lines=main_lines,
        guess=kept.guess(sizes) if kept else None,
        on_iteration=kept.keep if kept else None,
    )
    if kept:
        kept.keep([_vectors_of(roots, n, size) for n, size in enumerate(sizes)], final=True)
    return roots


def _vectors_of(roots: Roots, sector: int, size: int) -> Array:
    members = np.flatnonzero(roots.sectors == sector)
    return np.array([roots.vectors[n] for n in members]).reshape(len(members), size)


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
            f"{np.sum(~roots.converged)} of {found} roots did not converge, or were not yet shown "
            f"to be the lowest; the largest residual is {roots.residual_norms.max():.1e}. "
            "Raise max_cycle."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=_USER)


def _spectroscopic_amplitudes(calculation: Calculation, roots: Roots) -> tuple[Array, ...]:
    by_root = {}
    for sector, channel in enumerate(calculation.channels):
        members = np.flatnonzero(roots.sectors == sector)
        vectors = _vectors_of(roots, sector, channel.size)
        for n, amplitudes in zip(members, channel.amplitudes(vectors), strict=True):
            # An eigenvector's sign is arbitrary; fixing it makes Dyson orbitals repeatable.
            by_root[int(n)] = amplitudes * np.copysign(1, amplitudes[np.abs(amplitudes).argmax()])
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
        mol=None if reference.is_model else reference.mol,
        **fields,
    )
