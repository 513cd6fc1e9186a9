"""The Green's function algorithm: the density of states without diagonalising."""

import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from adc_generated.solver import greens
from adc_generated.solver.arrays import Array
from adc_generated.solver.calculation import Calculation, Demand
from adc_generated.solver.errors import ConvergenceWarning, InputError
from adc_generated.solver.orbitals import Reference
from adc_generated.solver.spectrum import Spectrum

_USER = 4  # the stack level of the user's call


def _positions(reference: Reference, orbitals: Any) -> list[list[int]]:
    """For each spin, where the chosen orbitals stand among the active ones."""
    active = [spin.numbers.tolist() for spin in reference.spins]
    if orbitals is None:
        return [list(range(len(spin))) for spin in active]
    chosen = list(orbitals) if isinstance(orbitals, Iterable) else []
    if not chosen or not all(isinstance(n, numbers.Integral) and n is not True for n in chosen):
        raise InputError(f"orbitals must be a list of orbital numbers, not {orbitals!r}.")
    for number in chosen:
        if chosen.count(number) > 1:
            raise InputError(f"Orbital {number} is listed twice in `orbitals`.")
        if not any(number in spin for spin in active):
            raise InputError(f"Orbital {number} in `orbitals` is frozen or does not exist.")
    return [[spin.index(number) for number in chosen if number in spin] for spin in active]


def find_spectrum(
    calculation: Calculation,
    omega: Array,
    eta: float,
    *,
    orbitals: Any,
    full: bool,
    solver: Any,
    tol: float,
) -> Spectrum:
    reference = calculation.reference
    positions = _positions(reference, orbitals)
    count = max(map(len, positions))
    per_frequency = len(positions) * (6 * count + 4 * full * count**2)
    vectors = greens.vectors_needed(count, solver, full)
    moments = [calculation.kernels.moment_rows]
    calculation.start(Demand(vectors, moments, result_numbers=len(omega) * per_frequency))
    parts = [
        greens.solve(
            channel,
            omega,
            eta,
            chosen,
            solver=solver,
            full=full,
            tol=tol,
            max_vectors=calculation.plan.solver_vectors,
        )
        for channel, chosen in zip(calculation.channels, positions, strict=True)
    ]
    converged = np.all([part.converged for part in parts], axis=0)
    if not converged.all():
        message = f"{np.sum(~converged)} of {len(omega)} frequencies did not converge."
        warnings.warn(message, ConvergenceWarning, stacklevel=_USER)
    spin_degeneracy = 2 / len(parts)
    suffixes = ("",) if reference.kind == "rhf" else ("(a)", "(b)")
    by_spin = zip(reference.spins, suffixes, positions, strict=True)
    return Spectrum(
        kind=calculation.method.kind,
        method=calculation.method.name,
        omega=omega,
        eta=eta,
        orbital_density=np.hstack([-spin_degeneracy / np.pi * p.diagonal.imag for p in parts]),
        orbital_labels=tuple(spin.names[n] + end for spin, end, chosen in by_spin for n in chosen),
        converged=converged,
        sigma_products=sum(part.products for part in parts),
        greens_function=tuple(p.matrix for p in parts if p.matrix is not None) or None,
    )
