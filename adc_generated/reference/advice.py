"""The manual's rules for choosing frozen and core orbitals, as warnings."""

from typing import Any

import numpy as np
import scipy.linalg
from pyscf.data import elements

from adc_generated.base.arrays import Array
from adc_generated.base.errors import warn
from adc_generated.reference.selection import Selection, chemical_core_of
from adc_generated.reference.subshells import Subshell

_NEARLY_DEGENERATE = 0.01  # hartree
_MIXED = 1e-3  # this much of a 1s orbital in a valence one moves its level by 0.3 eV or more
_LAST_LIGHT_ELEMENT = 10
_SCREENING = {1: 0.3, 2: 4.15}  # Slater's, by shell
_RELAXATION_ERROR = 0.25


def split_core(
    chosen: Selection, energies: Array, located: dict[Subshell, list[int]]
) -> str | None:
    """What is wrong with a core that takes part of a shell, or of a nearly degenerate set."""
    if not (core := set(chosen.core)):
        return None
    shells = {subshell.shell for subshell, numbers in located.items() if core.intersection(numbers)}
    parts = [subshell for subshell in located if subshell.shell in shells]
    whole = core.union(*(located[part] for part in parts))
    names = [part.name for part in parts] if whole != core else ["a nearly degenerate set"]
    while near := {
        number
        for number in set(chosen.valence) - whole
        if np.abs(energies[list(whole)] - energies[number]).min() < _NEARLY_DEGENERATE
    }:
        whole |= near
    if whole == core:
        return None
    return (
        f"The core takes only part of {' and '.join(names)}, and drops its strong coupling to the "
        f"rest: energies may be off by several eV. Use the whole set, core={sorted(whole)}."
    )


def mixes_core_with_valence(
    canonical: Array, chosen: Selection, located: dict[Subshell, list[int]]
) -> bool:
    """Whether neither the frozen occupied orbitals nor the chemical core hold the other."""
    inner = [number for number in chemical_core_of(located) if number not in chosen.core]
    overlaps = canonical[np.ix_(chosen.frozen_occupied, inner)]
    return bool(overlaps.size and np.linalg.norm(overlaps, -2) ** 2 < 1 - _MIXED)


def check_edge(mol: Any, edge: Subshell, has_x2c: bool) -> None:
    """Whether the basis and the Hamiltonian suit a named edge."""
    atoms = [atom for atom in edge.atoms if not mol.atom_nelec_core(atom)]
    if atoms and not has_x2c and elements.charge(edge.element) > _LAST_LIGHT_ELEMENT:
        warn(
            f"The {edge.name} edge needs scalar relativity, which moves the inner levels of "
            "elements beyond neon by up to many eV. Use mf.sfx2c1e(), or --x2c."
        )
    if edge.n in _SCREENING and any(
        abs(_relaxation(mol, atom, edge) - 1) > _RELAXATION_ERROR for atom in atoms
    ):
        warn(
            f"The basis lacks core functions for {edge.name}, so the orbitals cannot relax round "
            f"the hole, and energies may be off by an eV or more. Give {edge.element} a basis such "
            "as cc-pCVTZ, or an uncontracted one such as unc-cc-pVDZ."
        )


def _relaxation(mol: Any, atom: int, edge: Subshell) -> float:
    """How a hydrogen-like level answers a change of charge in the atom's basis; 1 is exact."""
    alone = mol.copy(deep=False)
    alone._bas = mol._bas[(mol._bas[:, :2] == (atom, edge.angular)).all(axis=1)]
    level = (edge.n - edge.angular - 1) * (2 * edge.angular + 1)
    with alone.with_rinv_origin(mol.atom_coord(atom)):
        overlap, kinetic, inverse = (
            alone.intor(f"int1e_{name}_sph") for name in ("ovlp", "kin", "rinv")
        )
    if level >= len(overlap):
        return 0.0
    charges = mol.atom_charge(atom) - _SCREENING[edge.n] + np.array([-1, 0, 1])
    energies = [scipy.linalg.eigh(kinetic - z * inverse, overlap)[0][level] for z in charges]
    return float(-np.diff(energies, 2)[0] * edge.n**2)  # the exact level is -z^2 / 2n^2
