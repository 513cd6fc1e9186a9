"""Dyson orbitals as Molden and cube files."""

import numbers
import warnings
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.base.files import FilePath, atomic_path
from adc_generated.results.data import StatesData

MOLDEN_HIGHEST_L = 4
SMALLEST_MARGIN = 4.0  # bohr between the atoms and the faces of a cube
ORBITAL_REACH = 4.0  # standard deviations of the orbital's density that a cube holds


def write_molden(states: StatesData, path: FilePath) -> None:
    from pyscf.tools import molden

    _require_basis(states.mol)
    mol, orbitals = _without_high_shells(states.mol, states.dyson_orbitals)
    is_beta = np.array([spin == "beta" for spin in states.spins])
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        molden.header(mol, file, ignore_h=False)
        # The alpha part opens the [MO] section, so it is written even when it is empty.
        for spin, roots in (("Alpha", np.flatnonzero(~is_beta)), ("Beta", np.flatnonzero(is_beta))):
            molden.orbital_coeff(
                mol,
                file,
                orbitals[:, roots],
                spin=spin,
                symm=[states.irreps[root] or "A" for root in roots],
                ene=states.energies[roots],
                occ=states.spectroscopic_factors[roots],
                ignore_h=False,
            )


def write_cube(mol: Any, orbital: Array, path: FilePath, points: int) -> None:
    from pyscf.tools import cubegen

    _require_basis(mol)
    if not isinstance(points, numbers.Integral) or points < 2:
        raise InputError(f"points must be a whole number of at least 2, not {points!r}")
    margin = _cube_margin(mol, orbital)
    with atomic_path(path) as temporary:
        cubegen.orbital(mol, str(temporary), orbital, points, points, points, margin=margin)


def _require_basis(mol: Any) -> None:
    if mol is None or mol.nbas == 0:
        raise InputError(
            "a model Hamiltonian has no atoms or basis functions to draw orbitals with; "
            "its coefficients are in dyson_orbitals"
        )


def _without_high_shells(mol: Any, orbitals: Array) -> tuple[Any, Array]:
    """The orbitals projected on the shells that the Molden format can hold."""
    from pyscf import gto

    kept = mol._bas[:, gto.ANG_OF] <= MOLDEN_HIGHEST_L
    if kept.all():
        return mol, orbitals
    smaller = mol.copy()
    smaller._bas = mol._bas[kept]
    overlaps = gto.intor_cross("int1e_ovlp", smaller, mol) @ orbitals
    projected = np.linalg.lstsq(smaller.intor("int1e_ovlp"), overlaps, rcond=1e-12)[0]
    norms = np.sum(orbitals * (mol.intor("int1e_ovlp") @ orbitals), axis=0)
    lost = np.abs(norms - np.sum(projected * overlaps, axis=0)).max()
    warnings.warn(
        "the Molden format ends at g functions, so h and higher ones were projected out, which "
        f"takes up to {lost:.1e} from an orbital's squared norm; a cube file keeps them",
        AdcWarning,
        stacklevel=4,
    )
    return smaller, projected


def _cube_margin(mol: Any, orbital: Array) -> float:
    """Room around the atoms for the whole orbital; that of an attached electron can be diffuse."""
    norm = orbital @ mol.intor("int1e_ovlp") @ orbital
    if norm <= 0:
        return SMALLEST_MARGIN
    with mol.with_common_origin((0, 0, 0)):
        centre = mol.intor("int1e_r") @ orbital @ orbital / norm
        second_moments = (mol.intor("int1e_rr") @ orbital @ orbital)[::4] / norm  # xx, yy, zz
    reach = ORBITAL_REACH * np.sqrt(np.abs(second_moments - centre**2))
    atoms = mol.atom_coords()
    beyond_atoms = [centre + reach - atoms.max(axis=0), atoms.min(axis=0) - centre + reach]
    return max(SMALLEST_MARGIN, float(np.max(beyond_atoms)))
