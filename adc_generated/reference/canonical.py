"""Canonical orbitals that stay as close as they can to the given ones, and their order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from adc_generated.base.arrays import Array, IntArray
from adc_generated.reference.mean_field import MeanField, SpinField, abelian_irreps

_CANONICAL = 1e-10  # off-diagonal Fock elements below this are left alone
DEGENERATE = 1e-7  # levels closer than this are one level


def canonical_closed_shells(field: MeanField) -> tuple[MeanField, list[Array]]:
    """The same determinant with localisation undone, and the rotation of each spin."""
    spins, rotations = [], []
    for spin, closed in zip(field.spins, closed_shells(field), strict=True):
        fock = np.mean([s.fock for s in field.spins], axis=0) if field.kind == "rohf" else spin.fock
        rotation = canonical_rotation(replace(spin, fock=fock), [np.sort(closed).astype(np.intp)])
        turned = rotation.T @ spin.fock @ rotation
        spins.append(replace(spin, coefficients=spin.coefficients @ rotation, fock=turned))
        rotations.append(rotation)
    return replace(field, spins=tuple(spins)), rotations


def closed_shells(field: MeanField) -> list[list[int]]:
    """The occupied orbitals that may be mixed with each other, lowest first."""
    occupied = occupied_by_level(field)
    return [min(occupied, key=len)] * 2 if field.kind == "rohf" else occupied


def occupied_by_level(field: MeanField) -> list[list[int]]:
    """The numbers of the occupied orbitals of each spin, lowest first."""
    if field.kind != "rohf":
        orders = [ascending(spin.fock.diagonal()) for spin in field.spins]
    else:  # both spins must choose the same spatial orbitals, the doubly occupied ones first
        alpha, beta = field.spins
        order = ascending((alpha.fock + beta.fock).diagonal() / 2)
        is_open = (alpha.is_occupied != beta.is_occupied)[order]
        orders = [order[np.argsort(is_open, kind="stable")]] * 2
    return [
        order[spin.is_occupied[order]].tolist()
        for order, spin in zip(orders, field.spins, strict=True)
    ]


def _levels(energies: Array) -> list[IntArray]:
    """The positions of each degenerate level, lowest level first."""
    order = np.argsort(energies)
    starts = np.flatnonzero(np.diff(energies[order]) > DEGENERATE) + 1
    return [np.sort(level) for level in np.split(order, starts)]


def ascending(energies: Array) -> IntArray:
    """An argsort in which rounding noise cannot reorder a degenerate level."""
    return np.concatenate(_levels(energies))


def canonical_rotation(spin: SpinField, spaces: list[IntArray]) -> Array:
    rotation = np.eye(len(spin.fock))
    symmetry = np.zeros(len(rotation)) if spin.irreps is None else abelian_irreps(spin.irreps)
    for space in spaces:
        for irrep in np.unique(symmetry[space]):
            members = space[symmetry[space] == irrep]
            block = np.ix_(members, members)
            rotation[block] = _nearest_eigenvectors(spin.fock[block])
    return rotation


def _nearest_eigenvectors(fock: Array) -> Array:
    """The eigenvectors, with order, signs and degenerate mixtures closest to the identity.

    So orbitals that are almost canonical hardly change, and rounding noise cannot turn them.
    """
    if np.abs(fock - np.diag(fock.diagonal())).max() < _CANONICAL:
        return np.eye(len(fock))
    energies, vectors = np.linalg.eigh(fock)
    # Rounded, so that noise breaks no tie.
    return nearest_to_identity(vectors, _levels(energies), lambda weights: weights.round(6))[0]


def nearest_to_identity(
    vectors: Array, levels: list[IntArray], score: Callable[[Array], Array]
) -> tuple[Array, IntArray]:
    """The columns, mixed within levels, signed and reordered; and where each came from.

    `score` rates the weight of each column's level in each place.
    """
    levels = [level for level in levels if len(level) > 1]
    vectors, weights = vectors.copy(), vectors**2
    for level in levels:
        weights[:, level] = weights[:, level].sum(axis=1, keepdims=True)
    _, places = linear_sum_assignment(score(weights.T), maximize=True)
    for level in levels:
        left, _, right = np.linalg.svd(vectors[np.ix_(places[level], level)])
        vectors[:, level] = vectors[:, level] @ (left @ right).T
    order = np.argsort(places)
    return vectors[:, order] * np.copysign(1, vectors[np.arange(len(order)), order]), order
