"""The Green's function algorithm: the density of states without diagonalising."""

import numbers
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import ConvergenceWarning, InputError
from adc_generated.driver.agreement import require_same
from adc_generated.driver.calculation import Calculation, Demand
from adc_generated.driver.ledger import Entry, Ledger
from adc_generated.driver.spectrum_shares import share, symmetry_classes
from adc_generated.driver.team import SERVING_VECTORS, Team
from adc_generated.reference.orbitals import Reference
from adc_generated.results.spectrum import Spectrum
from adc_generated.solver.greens import solve as greens
from adc_generated.tensors.kernel import KernelSet

_USER = 4  # the stack level of the user's call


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


def demand(
    kernels: KernelSet,
    spins: int,
    *,
    frequencies: int,
    orbitals: int,
    full: bool,
    solver: str,
    ranks: int,
) -> Demand:
    least, wanted = greens.vectors_needed(orbitals, solver, full)
    reserved = (ranks > 1) * SERVING_VECTORS
    # The result of each spin, the solver's own copies, and those on their way between ranks.
    copies = spins + 6 + (ranks > 1)
    numbers = copies * frequencies * (3 * orbitals + 2 * full * orbitals**2)
    vectors, products = (least + reserved, wanted + reserved), spins * (100 + 20 * orbitals)
    return Demand(vectors, [kernels.moment_rows], (), numbers, products)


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
    require_same(calculation.ranks, {"list of orbitals": str(positions)})
    calculation.start(
        demand(
            calculation.kernels,
            len(positions),
            frequencies=len(omega),
            orbitals=max(map(len, positions)),
            full=full,
            solver=solver,
            ranks=calculation.ranks.size,
        )
    )
    ledger = Ledger(calculation, omega, eta, positions, full, tol)
    products = _fill(calculation, ledger, solver)
    converged = np.asarray(np.hstack(ledger.converged).all(axis=1))
    if not converged.all():
        message = f"{np.sum(~converged)} of {len(omega)} frequencies did not converge."
        warnings.warn(message, ConvergenceWarning, stacklevel=_USER)
    diagonals = [np.einsum("wpp->wp", values) if full else values for values in ledger.values]
    spin_degeneracy = 2 / len(positions)
    suffixes = ("",) if reference.kind == "rhf" else ("(a)", "(b)")
    by_spin = zip(reference.spins, suffixes, positions, strict=True)
    return Spectrum(
        kind=calculation.method.kind,
        method=calculation.method.name,
        omega=omega,
        eta=eta,
        orbital_density=-spin_degeneracy / np.pi * np.hstack(diagonals).imag,
        orbital_labels=tuple(spin.names[n] + end for spin, end, chosen in by_spin for n in chosen),
        converged=converged,
        sigma_products=products,
        greens_function=tuple(ledger.values) if full else None,
    )


def _fill(calculation: Calculation, ledger: Ledger, solver: Any) -> int:
    """Compute what the ledger lacks, each rank its share; return the products of all."""
    ranks, plan = calculation.ranks, calculation.plan
    # In closed form, most of a frequency's work does not depend on the orbitals.
    in_closed_form = solver == "shared" and calculation.kernels.satellites_are_diagonal
    classes: Sequence[IntArray | None] = [None] * len(ledger.positions)
    if ranks.size > 1 and not (ledger.full or in_closed_form):
        classes = ranks.from_first(lambda: _classes(calculation, ledger.positions))
    shares = list(map(partial(share, ranks, ledger.omega), ledger.converged, classes))
    team = Team(calculation.channels, ranks, plan.batch, one_solver=False, on_news=ledger.enter)

    def solve(spin: int, points: IntArray, columns: IntArray) -> int:
        def tell(indices: IntArray, group: IntArray, values: Any, converged: bool = True) -> None:
            team.tell(Entry(spin, points[indices], columns[group], values, converged))

        part = greens.solve(
            team.sectors[spin],
            ledger.omega[points],
            ledger.eta,
            [ledger.positions[spin][column] for column in columns],
            solver=solver,
            full=ledger.full,
            tol=ledger.tol,
            max_vectors=plan.solver_vectors - (ranks.size > 1) * SERVING_VECTORS,
            on_finished=tell,
        )
        if len(rest := np.flatnonzero(~part.converged)):
            values = part.diagonal if part.matrix is None else part.matrix
            tell(rest, np.arange(len(columns)), values[rest], converged=False)
        return part.products

    products = sum(solve(spin, *mine) for spin, mine in enumerate(shares) if len(mine[0]))
    team.finish()
    ledger.save()
    return sum(ranks.gather(products))


def _classes(calculation: Calculation, positions: list[list[int]]) -> list[IntArray]:
    return [
        symmetry_classes(np.hstack([spin.occupied, spin.virtual]))[chosen]
        for spin, chosen in zip(calculation.reference.spins, positions, strict=True)
    ]
