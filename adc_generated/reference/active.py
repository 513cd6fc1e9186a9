"""From a PySCF mean field to the canonical active orbitals of the correlated calculation."""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.reference.mean_field import MeanField, SpinField, abelian_irreps, read_mean_field
from adc_generated.reference.orbitals import Reference, ReferenceKind, SpinOrbitals
from adc_generated.reference.selection import Core, Frozen, Selection, select_orbitals

_CANONICAL = 1e-10  # off-diagonal Fock elements below this are left alone
_DEGENERATE = 1e-7  # levels closer than this are one level
_SMALLEST_GAP = 1e-4
_CORE_COUPLING = 1e-4  # a core-valence Fock element below this is what an SCF leaves behind
_CORE_WEIGHT = 0.75


def read_reference(mf: Any, frozen: Frozen = None, core: Core = None) -> Reference:
    """Check `mf`, choose the active and core orbitals, and make them canonical for each spin.

    Frozen orbitals are the mean field's own. Every active orbital is replaced by the canonical one
    that resembles it most, and passes on its number and its place in the core. That is a real
    change for ROHF, for one electron and for localised orbitals; otherwise it only removes what
    the SCF left unconverged.
    """
    field = read_mean_field(mf)
    orbital_count = len(field.spins[0].fock)
    selections = select_orbitals(mf.mol, _occupied_by_level(field), orbital_count, frozen, core)
    spins = tuple(map(_active_orbitals, field.spins, selections))
    for spin in spins:
        _check_gap(spin)
    if any(map(_freezes_part_of_a_level, field.spins, spins)):
        warnings.warn(
            f"frozen={frozen!r} freezes only part of a degenerate level, which breaks the "
            "symmetry of the results. Freeze all of the level or none of it.",
            AdcWarning,
            stacklevel=2,
        )
    return Reference(field.kind, spins, mf.mol.copy(), field.overlap, field.energy)


def count_orbitals(
    mol: Any, kind: ReferenceKind, frozen: Frozen = None, core: Core = None
) -> tuple[tuple[int, int, int], ...]:
    """The active (occupied, virtual, core) counts of each spin, without an SCF.

    The core is part of the occupied count. Orbitals are taken to fill from the bottom, and none
    to be removed as linearly dependent. As in `Reference`, RHF has one entry and the others two.
    """
    alpha, beta = mol.nelec
    if alpha + beta == 0:
        raise InputError("The molecule has no electrons.")
    if kind == "rhf" and alpha != beta:
        raise InputError("RHF needs a closed shell. Use UHF or ROHF for this molecule.")
    if max(alpha, beta) > mol.nao:
        raise InputError(
            f"The basis has {mol.nao} functions, too few for {max(alpha, beta)} electrons of "
            "one spin."
        )
    occupied = [list(range(count)) for count in ((alpha,) if kind == "rhf" else (alpha, beta))]
    return tuple(
        (len(chosen.core) + len(chosen.valence), len(chosen.virtual), len(chosen.core))
        for chosen in select_orbitals(mol, occupied, mol.nao, frozen, core)
    )


def _occupied_by_level(field: MeanField) -> list[list[int]]:
    """The numbers of the occupied orbitals of each spin, lowest first."""
    if field.kind != "rohf":
        orders = [_ascending(spin.fock.diagonal()) for spin in field.spins]
    else:  # both spins must choose the same spatial orbitals, the doubly occupied ones first
        alpha, beta = field.spins
        order = _ascending((alpha.fock + beta.fock).diagonal() / 2)
        is_open = (alpha.is_occupied != beta.is_occupied)[order]
        orders = [order[np.argsort(is_open, kind="stable")]] * 2
    return [
        order[spin.is_occupied[order]].tolist()
        for order, spin in zip(orders, field.spins, strict=True)
    ]


def _levels(energies: Array) -> list[IntArray]:
    """The positions of each degenerate level, lowest level first."""
    order = np.argsort(energies)
    starts = np.flatnonzero(np.diff(energies[order]) > _DEGENERATE) + 1
    return [np.sort(level) for level in np.split(order, starts)]


def _ascending(energies: Array) -> IntArray:
    """An argsort in which rounding noise cannot reorder a degenerate level."""
    return np.concatenate(_levels(energies))


def _active_orbitals(spin: SpinField, chosen: Selection) -> SpinOrbitals:
    occupied = np.array(chosen.core + chosen.valence, dtype=np.intp)
    virtual = np.array(chosen.virtual, dtype=np.intp)
    numbers = np.concatenate([occupied, virtual])

    rotation = np.eye(len(spin.fock))
    symmetry = np.zeros(len(rotation)) if spin.irreps is None else abelian_irreps(spin.irreps)
    for space in (occupied, virtual):
        for irrep in np.unique(symmetry[space]):
            members = space[symmetry[space] == irrep]
            block = np.ix_(members, members)
            rotation[block] = _nearest_eigenvectors(spin.fock[block])
    _check_core_survives(spin.fock, rotation, chosen)

    fock = rotation.T @ spin.fock @ rotation
    energies = fock.diagonal()
    names = _names(energies, spin)
    return SpinOrbitals(
        occupied=spin.coefficients @ rotation[:, occupied],
        virtual=spin.coefficients @ rotation[:, virtual],
        occupied_energies=energies[occupied],
        virtual_energies=energies[virtual],
        fock_ov=fock[np.ix_(occupied, virtual)],
        core_count=len(chosen.core),
        frozen_occupied=spin.coefficients[:, chosen.frozen_occupied],
        numbers=numbers,
        names=tuple(names[number] for number in numbers),
        irreps=None if spin.irreps is None else spin.irreps[numbers],
    )


def _nearest_eigenvectors(fock: Array) -> Array:
    """The eigenvectors, with order, signs and degenerate mixtures closest to the identity.

    So orbitals that are almost canonical hardly change, and rounding noise cannot turn them.
    """
    if np.abs(fock - np.diag(fock.diagonal())).max() < _CANONICAL:
        return np.eye(len(fock))
    energies, vectors = np.linalg.eigh(fock)
    levels = _levels(energies)
    weights = vectors**2
    for level in levels:
        weights[:, level] = weights[:, level].sum(axis=1, keepdims=True)
    _, places = linear_sum_assignment(weights.T.round(6), maximize=True)  # noise breaks no tie
    rotation = np.empty_like(vectors)
    for level in levels:
        left, _, right = np.linalg.svd(vectors[np.ix_(places[level], level)])
        rotation[:, places[level]] = vectors[:, level] @ (left @ right).T
    return rotation


def _check_core_survives(fock: Array, rotation: Array, chosen: Selection) -> None:
    if np.abs(fock[np.ix_(chosen.core, chosen.valence)]).max(initial=0) < _CORE_COUPLING:
        return
    if np.linalg.norm(rotation[np.ix_(chosen.core, chosen.core)], -2) ** 2 < _CORE_WEIGHT:
        leak = np.sum(rotation[np.ix_(chosen.valence, chosen.core)] ** 2, axis=1)
        raise InputError(
            f"The core orbitals {chosen.core} are far from canonical: the Fock matrix mixes them "
            f"strongly with orbital {chosen.valence[leak.argmax()]}. Add it to the core."
        )


def _names(energies: Array, spin: SpinField) -> dict[int, str]:
    """Every orbital named from the HOMO or LUMO of its spin, frozen ones counted."""
    order = _ascending(energies)
    is_occupied = spin.is_occupied[order]
    downward = enumerate(order[is_occupied][::-1].tolist())
    upward = enumerate(order[~is_occupied].tolist())
    return {number: f"HOMO-{step}" if step else "HOMO" for step, number in downward} | {
        number: f"LUMO+{step}" if step else "LUMO" for step, number in upward
    }


def _check_gap(spin: SpinOrbitals) -> None:
    gap = spin.virtual_energies.min(initial=np.inf) - spin.occupied_energies.max(initial=-np.inf)
    if gap < -_SMALLEST_GAP:
        raise InputError(
            f"The mean field has a negative gap: an occupied level lies {-gap:.4f} hartree above "
            "a virtual one of the same spin. Converge to the ground state, or freeze that orbital."
        )
    if gap < _SMALLEST_GAP:
        raise InputError(
            f"The mean field has a vanishing gap ({gap:.1e} hartree) between its occupied and "
            "virtual levels, so perturbation theory diverges. Try UHF or another spin state."
        )


def _freezes_part_of_a_level(spin: SpinField, active: SpinOrbitals) -> bool:
    energies = spin.fock.diagonal()
    distances = np.abs(np.delete(energies, active.numbers)[:, None] - energies[active.numbers])
    return bool(np.any(distances < _DEGENERATE))
