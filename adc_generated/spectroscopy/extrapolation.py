"""Energies at the limit of a complete basis, from E(X) = E + A / X^3."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import InputError
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results import molecule
from adc_generated.results.records import plain
from adc_generated.results.states import States
from adc_generated.results.tables import Table, method_title, number_column
from adc_generated.spectroscopy.basis_families import cardinal_numbers
from adc_generated.spectroscopy.character import has_basis, likeness_across_bases
from adc_generated.spectroscopy.summary import Summary, in_ev

MAIN_LINE = 0.5  # the least weight of the 1h or 1p class
PAIRED = 0.7  # the least squared overlap of Dyson orbitals
DEGENERATE, NEARLY_DEGENERATE = 1e-6, 1e-4  # hartree
SAME_GEOMETRY = 1e-5  # bohr
# Inputs that may differ: they leave the energies as they are, belong to the basis, or are
# compared by their effect. Any other is part of the method.
FREE_INPUTS = {
    *("nroots", "tol", "max_cycle", "max_memory", "main_lines", "properties", "precision"),
    *("point_group", "irrep", "symmetry", "file", "unit", "basis", "auxbasis", "frozen"),
    *("fno", "density_order", "spin_squares", "spin_orbit"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation(Summary):
    """One line for each root in the largest basis. Energies are in hartree, or NaN."""

    reference: States  # of the largest basis
    cardinals: tuple[int, ...]  # ascending
    basis_energies: Array  # (lines, bases)
    overlaps: Array  # squared, between the two largest bases
    energies: Array
    status: tuple[str, ...]  # why a line has no limit, or a doubtful one

    def _columns(self) -> dict[str, Iterable[Any]]:
        by_basis = zip(self.cardinals, self.basis_energies.T * EV_PER_HARTREE, strict=True)
        columns = {f"energy_x{cardinal}_ev": energies for cardinal, energies in by_basis}
        return columns | {"overlap": self.overlaps, "status": self.status}

    def _details(self) -> dict[str, Any]:
        return {"cardinals": self.cardinals, "inputs": self.reference.inputs}

    def _table(self) -> Table:
        by_basis = zip(self.cardinals, self.basis_energies.T, strict=True)
        columns = [in_ev(f"X={cardinal}", energies) for cardinal, energies in by_basis]
        columns += [
            in_ev("limit", self.energies),
            in_ev("change", self.energies - self.reference.energies),
            number_column("overlap", self.overlaps, 3),
        ]
        small, large = self.cardinals[-2:]
        notes = [
            self._meaning(),
            f"limit: from E(X) = E + A/X^3 at the cardinal numbers X = {small} and {large}. "
            f"change: from X = {large}.",
            "overlap: squared, of the Dyson orbitals in those two bases.",
        ]
        title = method_title(self.reference)
        return Table(f"{title}, basis-set limit", self._framed(columns, self.status), notes)


def extrapolate(states: Iterable[States], cardinals: Sequence[int] | None = None) -> Extrapolation:
    """The limit from the two largest bases of `states`; smaller ones are shown beside them.

    Correlation-consistent bases are recognised. With `cardinals`, any bases are taken unchecked.
    """
    runs = list(states) if isinstance(states, Iterable) else []
    if len(runs) < 2 or not all(isinstance(run, States) and has_basis(run) for run in runs):
        raise InputError(
            "extrapolation needs a list of the States of a molecule in 2 or more bases"
        )
    for run in runs[1:]:
        _require_same_system(runs[0], run)
    cardinals = list(
        cardinal_numbers([run.mol for run in runs]) if cardinals is None else cardinals
    )
    whole = all(isinstance(x, numbers.Integral) and x > 1 for x in cardinals)
    if not whole or not len(set(cardinals)) == len(cardinals) == len(runs):
        raise InputError(
            f"each basis needs its own cardinal number, from 2, but they are {cardinals}"
        )
    runs, cardinals = [runs[n] for n in np.argsort(cardinals)], sorted(map(int, cardinals))
    if (np.diff([run.mol.nao for run in runs]) <= 0).any():
        raise InputError("a basis of a higher cardinal number must have more functions")

    largest = runs[-1]
    partners = [_partners(largest, run) for run in runs[:-1]]
    lower, overlaps, converged, corrected = partners[-1]
    marks = {
        "NOT CONVERGED": ~(converged & largest.converged),
        "satellite": largest.primary_weights < MAIN_LINE,
        "unpaired": np.isnan(lower),
        "uncorrected": ~(corrected & _corrected(largest)),
    }
    small, large = np.power(cardinals[-2:], 3)
    limits = (large * largest.energies - small * lower) / (large - small)
    limits[np.any(list(marks.values()), axis=0)] = np.nan
    marks["unbound"] = (limits > 0) & (largest.kind == "ea")
    status = [next((k for k in marks if marks[k][line]), "") for line in range(len(limits))]
    shown = [np.where(converged, energies, np.nan) for energies, _, converged, _ in partners]
    by_basis = np.column_stack([*shown, largest.energies])
    return Extrapolation(largest, tuple(cardinals), by_basis, overlaps, limits, tuple(status))


def _require_same_system(first: States, second: States) -> None:
    def described(states: States) -> dict[str, Any]:
        parts = plain(molecule.describe(states.mol))
        for key in ("basis", "coordinates_bohr", "nuclear_repulsion_hartree", "masses_amu"):
            del parts[key]
        occupied = [sum(n.startswith("HOMO") for n in names) for names in states.orbital_names]
        return parts | {
            "atoms": states.mol.elements,
            "kind": states.kind,
            "method": states.method,
            "reference": states.reference,
            "self_energy": states.self_energy,
            "solvent": str(states.solvent),
            "number of correlated occupied orbitals": occupied,
        }

    ours, theirs = described(first), described(second)
    # The command records more than a call does, so a key that one lacks says nothing.
    for key in sorted(first.inputs.keys() & second.inputs.keys() - FREE_INPUTS - ours.keys()):
        ours[key], theirs[key] = plain(first.inputs[key]), plain(second.inputs[key])
    for key in ours:
        if ours[key] != theirs[key]:
            values = f"{ours[key]!s:.60} and {theirs[key]!s:.60}"
            raise InputError(f"the calculations differ in more than the basis; {key}: {values}")
    if np.abs(first.mol.atom_coords() - second.mol.atom_coords()).max() > SAME_GEOMETRY:
        raise InputError("the calculations differ in the geometry, or in its orientation")


def _levels(states: States, gap: float) -> list[IntArray]:
    """The main lines, in sets of one spin and nearly one energy."""
    levels = []
    for spin in dict.fromkeys(states.spins):
        of_spin = np.array([other == spin for other in states.spins])
        roots = np.flatnonzero(of_spin & (states.primary_weights >= MAIN_LINE))
        levels += np.split(roots, np.flatnonzero(np.diff(states.energies[roots]) > gap) + 1)
    return [level for level in levels if level.size]


def _corrected(states: States) -> Any:
    """False for the roots that lack the part of the basis which `fno` dropped."""
    corrections = states.fno_corrections
    return np.isfinite(states.energies if corrections is None else corrections)


def _partners(states: States, other: States) -> tuple[Array, Array, Any, Any]:
    """For each root's partner: its energy or NaN, the overlap, if converged, and if corrected."""
    likeness, count = likeness_across_bases(states, other), len(states.energies)
    energies, overlaps = np.full(count, np.nan), np.zeros(count)
    converged, corrected = np.full((2, count), True)
    # Whole levels are compared, since a degenerate one comes out mixed at random, or cut short.
    for level in _levels(states, DEGENERATE):
        for candidate in _levels(other, NEARLY_DEGENERATE):
            weights = likeness[np.ix_(level, candidate)].sum(axis=0)
            overlap = weights.sum() / min(len(level), len(candidate))
            overlaps[level] = np.maximum(overlaps[level], overlap)
            if overlap >= PAIRED:
                energies[level] = np.average(other.energies[candidate], weights=weights)
                converged[level] = other.converged[candidate].all()
                corrected[level] = _corrected(other)[candidate].all()
    return energies, overlaps, converged, corrected
