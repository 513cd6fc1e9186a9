"""How alike the states of two calculations are, by the overlap of their Dyson orbitals."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from pyscf import gto
from scipy.spatial.transform import Rotation

from adc_generated.base.arrays import Array
from adc_generated.results.states import States

FAINTEST = 1e-12  # a Dyson orbital of a smaller squared norm is noise


def has_basis(states: States) -> bool:
    return states.mol is not None and states.mol.nbas > 0


def likeness_across_bases(first: States, second: States) -> Array:
    """Squared overlaps of normalised orbitals, (roots, roots), at one geometry."""
    metric = gto.intor_cross("int1e_ovlp", first.mol, second.mol)
    return _likeness(first, second, metric @ second.dyson_orbitals)


def likeness_across_geometries(first: States, second: States) -> Array:
    """The same in one basis, whose functions turn with the molecule and move with their atoms.

    A satellite has the orbital of the line that it borrows from, so unequal factors count against.
    """
    turn = best_rotation(second.mol.atom_coords(), first.mol.atom_coords())
    turned = first.mol.ao_rotation_matrix(turn) @ second.dyson_orbitals
    moved = second.mol.copy()
    moved._env[moved._atm[:, [gto.PTR_COORD]] + np.arange(3)] = second.mol.atom_coords() @ turn
    dual = _overlap_root(first.mol) @ (_overlap_root(moved) @ turned)
    factors = first.spectroscopic_factors + FAINTEST, second.spectroscopic_factors + FAINTEST
    ratios = np.minimum.outer(*factors) / np.maximum.outer(*factors)
    return _likeness(first, second, dual) * ratios


def best_rotation(moving: Array, fixed: Array) -> Array:
    """The proper rotation for which `moving @ rotation` best matches `fixed`, both centred."""
    # The small bias settles what the atoms leave open: a turn about a linear molecule's axis.
    covariance = (moving - moving.mean(axis=0)).T @ (fixed - fixed.mean(axis=0))
    left, _, right = np.linalg.svd(covariance + 1e-9 * np.eye(3))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def _overlap_root(mol: Any) -> Array:
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    return (vectors * np.sqrt(np.abs(values))) @ vectors.T


def _likeness(first: States, second: States, dual: Array) -> Array:
    """`dual` holds the overlaps of the first's basis functions with the second's orbitals."""
    norms = [np.maximum(states.spectroscopic_factors, FAINTEST) for states in (first, second)]
    same_spin = np.array([[one == other for other in second.spins] for one in first.spins])
    turned = (first.mol.ao_rotation_matrix(turn) @ first.dyson_orbitals for turn in _turns(first))
    trials = (
        same_spin * (orbitals.T @ dual) ** 2 / np.outer(*norms)
        for orbitals in chain([first.dyson_orbitals], turned)
    )
    return max(trials, key=lambda trial: np.sum(trial**2))


def _turns(states: States) -> Iterable[Array]:
    """Turns that move no atom. The open shell of an atom or a linear molecule points anywhere."""
    if states.reference == "rhf":
        return []
    if states.mol.natm == 1:
        return Rotation.random(300, 0).as_matrix()
    coordinates = states.mol.atom_coords()
    _, extents, axes = np.linalg.svd(coordinates - coordinates[0])
    angles = np.radians(range(5, 180, 5))
    return Rotation.from_rotvec(np.outer(angles, axes[0])).as_matrix() if extents[1] < 1e-3 else []
