"""What an eigenvector is made of: its leading configurations and its symmetry."""

from itertools import groupby

import numpy as np
from pyscf import symm

from adc_generated.base.arrays import Array, IntArray
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.mean_field import abelian_irreps
from adc_generated.reference.orbitals import Reference
from adc_generated.results.states import Configuration
from adc_generated.solver.davidson import Roots

_ENTRIES_READ = 40  # the largest ones; a configuration has one for each spin coupling
_MOST_SHOWN = 3
_LEAST_WEIGHT = 0.05
_DEGENERATE = 1e-7
_PURE = 0.99
_SUBGROUPS = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}


def _active_position(matrix: SpinMatrix, space: str, orbital: IntArray) -> IntArray:
    """Active orbitals are listed occupied first."""
    return orbital + (space.lower() == "v") * len(matrix.ground.spin(space).occupied_energies)


def leading_configurations(matrix: SpinMatrix, vector: Array) -> tuple[Configuration, ...]:
    ground = matrix.ground
    least = np.partition(np.abs(vector), -min(_ENTRIES_READ, len(vector)))[-_ENTRIES_READ:].min()
    weights: dict[tuple[tuple[str, ...], ...], float] = {}
    for spaces, packing in matrix.packings.items():
        part = vector[matrix.places[spaces]]
        large = np.flatnonzero(np.abs(part) >= max(least, 1e-4))
        for entry, value in zip(packing.entries()[large], part[large], strict=True):
            names: dict[str, list[str]] = {"o": [], "v": []}
            for space, orbital in zip(spaces, np.unravel_index(entry, packing.shape), strict=True):
                name = ground.spin(space).names[_active_position(matrix, space, orbital)]
                if ground.reference.kind != "rhf":
                    name += "(b)" if ground.actual(space).isupper() else "(a)"
                names[space.lower()].append(name)
            key = tuple(tuple(sorted(side)) for side in names.values())
            weights[key] = weights.get(key, 0) + float(value) ** 2
    ranked = sorted(weights.items(), key=lambda item: -item[1])[:_MOST_SHOWN]
    return tuple(
        Configuration(holes, particles, weight)
        for rank, ((holes, particles), weight) in enumerate(ranked)
        if rank == 0 or weight >= _LEAST_WEIGHT
    )


def _reference_irrep(reference: Reference) -> int:
    if reference.kind == "rhf":
        return 0
    mol, occupied = reference.mol, []
    for spin in reference.spins:
        assert spin.irreps is not None
        occupied += list(spin.irreps[: len(spin.occupied_energies)])
        if spin.frozen_occupied.size:
            frozen = (spin.frozen_occupied, reference.overlap)
            occupied += list(symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, *frozen, False))
    return int(np.bitwise_xor.reduce(abelian_irreps(np.array(occupied, dtype=np.intp))))


def _configuration_irreps(matrix: SpinMatrix) -> IntArray:
    """PySCF numbers the irreps of an abelian group so that their product is exclusive or."""
    labels = np.full(matrix.size, _reference_irrep(matrix.ground.reference))
    for spaces, packing in matrix.packings.items():
        if packing.size:
            orbitals = np.unravel_index(packing.entries(), packing.shape)
            for space, orbital in zip(spaces, orbitals, strict=True):
                irreps = matrix.ground.spin(space).irreps
                assert irreps is not None
                chosen = _active_position(matrix, space, orbital)
                labels[matrix.places[spaces]] ^= abelian_irreps(irreps)[chosen]
    return labels


def symmetry_labels(matrices: list[SpinMatrix], roots: Roots) -> tuple[str | None, ...]:
    """The irrep of each state in the largest abelian subgroup.

    The vectors of a degenerate level are first turned, in place, so that each has one irrep.
    """
    reference = matrices[0].ground.reference
    names: list[str | None] = [None] * len(roots.energies)
    if any(spin.irreps is None for spin in reference.spins):
        return tuple(names)
    group = _SUBGROUPS.get(reference.mol.groupname, reference.mol.groupname)
    levels = np.cumsum(np.diff(roots.energies, prepend=-np.inf) > _DEGENERATE)
    for sector, matrix in enumerate(matrices):
        labels = _configuration_irreps(matrix)
        for _, level in groupby(np.flatnonzero(roots.sectors == sector), lambda n: levels[n]):
            members = list(level)
            vectors = np.array([roots.vectors[n] for n in members])
            _, turn = np.linalg.eigh((vectors * labels) @ vectors.T)
            for n, vector in zip(members, turn.T @ vectors, strict=True):
                roots.vectors[n] = vector
                weights = np.bincount(labels, vector**2)
                # A level that `nroots` cuts through can stay mixed; then all its irreps are named.
                present = np.flatnonzero(weights > 1 - _PURE)
                names[n] = "/".join(symm.irrep_id2name(group, int(irrep)) for irrep in present)
    return tuple(names)
