"""The Green's function algorithm: the density of states without diagonalising."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.base.errors import ConvergenceWarning, InputError, warn
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import Job, open_job
from adc_generated.driver.options import SpectrumOptions
from adc_generated.driver.partial_spectrum import Entry, PartialSpectrum
from adc_generated.driver.product_server import ProductServer
from adc_generated.driver.same_input import require_same
from adc_generated.driver.spectrum_shares import share, symmetry_classes
from adc_generated.reference.orbitals import Reference
from adc_generated.results.spectrum import Spectrum, checked_grid
from adc_generated.solver.greens import solve as greens
from adc_generated.tensors.kernel import Method


def _positions(reference: Reference, orbitals: Any) -> list[list[int]]:
    """For each spin, where the chosen orbitals stand among the active ones."""
    active = [spin.numbers.tolist() for spin in reference.spins]
    if orbitals is None:
        return [list(range(len(spin))) for spin in active]
    chosen = list(orbitals) if isinstance(orbitals, Iterable) else []
    if not chosen or any(
        isinstance(n, bool) or not isinstance(n, numbers.Integral) for n in chosen
    ):
        raise InputError(f"orbitals must be a list of orbital numbers, not {orbitals!r}.")
    for number in chosen:
        if chosen.count(number) > 1:
            raise InputError(f"Orbital {number} is listed twice in `orbitals`.")
        if not any(number in spin for spin in active):
            raise InputError(f"Orbital {number} in `orbitals` is frozen or does not exist.")
    return [[spin.index(number) for number in chosen if number in spin] for spin in active]


def find_spectrum(method: Method, mf: Any, options: SpectrumOptions) -> Spectrum:
    with open_job(method, mf, options) as job:
        omega, eta = checked_grid(options.omega, options.eta)
        positions = _positions(job.reference, options.orbitals)
        require_same(job.ranks, {"omega": omega, "list of orbitals": str(positions)})
        chosen = None if options.orbitals is None else max(positions, key=len)
        job = replace(job, options=replace(job.options, omega=omega, eta=eta, orbitals=chosen))
        found = PartialSpectrum(job, positions)
        products = _fill(job, found, positions)
    reference, full = job.reference, job.options.full
    converged = np.asarray(np.hstack(found.converged).all(axis=1))
    if not converged.all():
        message = f"{np.sum(~converged)} of {len(omega)} frequencies did not converge."
        warn(message, ConvergenceWarning)
    diagonals = [np.einsum("wpp->wp", values) if full else values for values in found.values]
    spin_degeneracy = 2 / len(positions)
    suffixes = ("",) if reference.kind == "rhf" else ("(a)", "(b)")
    by_spin = zip(reference.spins, suffixes, positions, strict=True)
    return Spectrum(
        kind=method.kind,
        method=method.name,
        omega=omega,
        eta=eta,
        orbital_density=-spin_degeneracy / np.pi * np.hstack(diagonals).imag,
        orbital_labels=tuple(spin.names[n] + end for spin, end, chosen in by_spin for n in chosen),
        converged=converged,
        sigma_products=products,
        greens_function=tuple(found.values) if full else None,
    )


def _fill(job: Job[SpectrumOptions], found: PartialSpectrum, positions: list[list[int]]) -> int:
    """Compute what is not found yet, each rank its share; return the products of all."""
    ranks, options = job.ranks, job.options
    plan, matrices = assemble(job)
    # In closed form, most of a frequency's work does not depend on the orbitals.
    in_closed_form = options.solver == "shared" and matrices[0].satellites_are_diagonal
    classes: Sequence[IntArray | None] = [None] * len(positions)
    if ranks.size > 1 and not (options.full or in_closed_form):
        classes = ranks.from_first(lambda: _classes(job.reference, positions))
    shares = list(map(partial(share, ranks, found.omega), found.converged, classes))
    server = ProductServer(matrices, ranks, plan.batch, one_solver=False, on_news=found.enter)

    def solve(spin: int, points: IntArray, columns: IntArray) -> int:
        def tell(indices: IntArray, group: IntArray, values: Any, converged: bool = True) -> None:
            server.tell(Entry(spin, points[indices], columns[group], values, converged))

        part = greens.solve(
            server.sectors[spin],
            found.omega[points],
            options.eta,
            [positions[spin][column] for column in columns],
            solver=options.solver,
            full=options.full,
            tol=options.tol,
            max_vectors=plan.solver_vectors,
            on_finished=tell,
        )
        if len(rest := np.flatnonzero(~part.converged)):
            values = part.diagonal if part.matrix is None else part.matrix
            tell(rest, np.arange(len(columns)), values[rest], converged=False)
        return part.products

    products = sum(solve(spin, *mine) for spin, mine in enumerate(shares) if len(mine[0]))
    server.finish()
    job.checkpoint.write()
    return sum(ranks.gather(products))


def _classes(reference: Reference, positions: list[list[int]]) -> list[IntArray]:
    return [
        symmetry_classes(np.hstack([spin.occupied, spin.virtual]))[chosen]
        for spin, chosen in zip(reference.spins, positions, strict=True)
    ]
