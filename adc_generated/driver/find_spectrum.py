"""The Green's function algorithm: the density of states without diagonalising."""

import numbers
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.base.errors import ConvergenceWarning, InputError, warn
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import Job, open_job
from adc_generated.driver.options import SpectrumOptions
from adc_generated.driver.partial_spectrum import Entry, PartialSpectrum
from adc_generated.driver.product_server import ProductServer
from adc_generated.driver.same_input import require_same
from adc_generated.driver.spectrum_shares import share
from adc_generated.reference.orbital_labels import orbital_labels
from adc_generated.reference.orbitals import Reference
from adc_generated.results.spectrum import Spectrum, checked_grid
from adc_generated.solver.greens import solve as greens
from adc_generated.tensors.kernel import Method

_NEGLIGIBLE = 1e-10  # an orbital's weight in an irrep


class _Columns(NamedTuple):
    """The parts of one spin's chosen orbitals, one for each sector that they reach."""

    orbitals: IntArray
    sectors: IntArray
    irreps: IntArray  # of the whole group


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


def _columns(job: Job, spin: int, positions: list[int]) -> _Columns:
    symmetry, reduced = job.blocking.symmetry, job.blocking.reduced
    members = symmetry.spins[spin].irreps == np.arange(len(reduced))[:, None]
    weights = members @ symmetry.turns[spin][:, positions] ** 2
    in_sectors = (reduced == np.arange(job.blocking.order)[:, None]) @ weights
    sectors, chosen = np.nonzero(in_sectors > _NEGLIGIBLE)
    irreps = (weights[:, chosen] * (reduced[:, None] == sectors)).argmax(axis=0)
    return _Columns(np.array(positions, np.intp)[chosen], sectors, irreps)


def find_spectrum(method: Method, mf: Any, options: SpectrumOptions) -> Spectrum:
    with open_job(method, mf, options) as job:
        omega, eta = checked_grid(options.omega, options.eta)
        positions = _positions(job.reference, options.orbitals)
        require_same(job.ranks, {"omega": omega, "list of orbitals": str(positions)})
        chosen = None if options.orbitals is None else max(positions, key=len)
        job = replace(job, options=replace(job.options, omega=omega, eta=eta, orbitals=chosen))
        columns = [_columns(job, spin, chosen) for spin, chosen in enumerate(positions)]
        found = PartialSpectrum(job, [part.orbitals.tolist() for part in columns])
        products = _fill(job, found, columns)
    reference, full = job.reference, job.options.full
    converged = np.asarray(np.hstack(found.converged).all(axis=1))
    # An orbital of the mean field can have parts in several irreps, and G is the sum of theirs.
    sums = [
        part.orbitals[:, None] == chosen for part, chosen in zip(columns, positions, strict=True)
    ]
    parts = [values @ total for values, total in zip(found.values, sums, strict=True)]
    if full:
        parts = [total.T @ values for values, total in zip(parts, sums, strict=True)]
    if not converged.all():
        message = f"{np.sum(~converged)} of {len(omega)} frequencies did not converge."
        warn(message, ConvergenceWarning)
    diagonals = [np.einsum("wpp->wp", values) if full else values for values in parts]
    spin_degeneracy = 2 / len(positions)
    suffixes = ("",) if reference.kind == "rhf" else ("(a)", "(b)")
    by_spin = zip(reference.spins, suffixes, positions, strict=True)
    labelled = zip(orbital_labels(reference, job.blocking.symmetry) or (), positions, strict=False)
    return Spectrum(
        kind=method.kind,
        method=method.name,
        omega=omega,
        eta=eta,
        orbital_density=-spin_degeneracy / np.pi * np.hstack(diagonals).imag,
        orbital_labels=tuple(spin.names[n] + end for spin, end, chosen in by_spin for n in chosen),
        orbital_symmetries=tuple(own[n] for own, chosen in labelled for n in chosen) or None,
        converged=converged,
        sigma_products=products,
        self_energy=job.options.self_energy,
        greens_function=tuple(parts) if full else None,
    )


def _fill(job: Job[SpectrumOptions], found: PartialSpectrum, columns: list[_Columns]) -> int:
    """Compute what is not found yet, each rank its share; return the products of all."""
    ranks, options = job.ranks, job.options
    plan, matrices = assemble(job)
    server = ProductServer(matrices, ranks, plan.batch, one_solver=False, on_news=found.enter)
    sectors, products = server.sectors(), 0
    # In closed form, most of a frequency's work does not depend on the orbitals.
    in_closed_form = options.solver == "shared" and sectors[0].satellites_are_diagonal
    classes = [None if options.full or in_closed_form else part.irreps for part in columns]
    shares = list(map(partial(share, ranks, found.omega), found.converged, classes))

    def solve(spin: int, irrep: int, points: IntArray, mine: IntArray) -> int:
        def tell(indices: IntArray, group: IntArray, values: Any, converged: bool = True) -> None:
            server.tell(Entry(spin, points[indices], mine[group], values, converged))

        part = greens.solve(
            sectors[spin * job.blocking.order + irrep],
            found.omega[points],
            options.eta,
            columns[spin].orbitals[mine].tolist(),
            solver=options.solver,
            full=options.full,
            tol=options.tol,
            max_vectors=plan.solver_vectors,
            on_finished=tell,
        )
        if len(rest := np.flatnonzero(~part.converged)):
            values = part.diagonal if part.matrix is None else part.matrix
            tell(rest, np.arange(len(mine)), values[rest], converged=False)
        return part.products

    for spin, (points, mine) in enumerate(shares):
        for irrep in np.unique(columns[spin].sectors[mine]):
            own = mine[columns[spin].sectors[mine] == irrep]
            if len(missing := points[~found.converged[spin][np.ix_(points, own)].all(axis=1)]):
                products += solve(spin, irrep, missing, own)
    server.finish()
    job.checkpoint.write()
    return sum(ranks.gather(products))
