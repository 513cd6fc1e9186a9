"""What an eigenvector is made of: its leading configurations and its symmetry."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from pyscf import symm

from adc_generated.base.arrays import Array, IntArray
from adc_generated.matrix.configurations import Configurations
from adc_generated.matrix.ground_view import GroundView
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.mean_field import abelian_irreps
from adc_generated.reference.orbitals import Reference
from adc_generated.reference.point_group import ABELIAN_SUBGROUPS
from adc_generated.reference.symmetry import Symmetry
from adc_generated.results.states import Configuration
from adc_generated.solver.davidson import Roots

_ENTRIES_READ = 40  # the largest ones; a configuration has one for each spin coupling
_MOST_SHOWN = 3
_LEAST_WEIGHT = 0.05
_DEGENERATE = 1e-7
_PURE = 0.99


class Labels(NamedTuple):
    """What gives a configuration its irrep."""

    group: str
    names: Sequence[str]
    irreps: Sequence[Any]  # per spin, of the active orbitals
    reference_irrep: int

    @classmethod
    def of(cls, symmetry: Symmetry) -> "Labels":
        irreps = [spin.irreps for spin in symmetry.spins]
        return cls(
            symmetry.group.name, symmetry.group.irrep_names, irreps, symmetry.reference_irrep
        )


def declared_labels(reference: Reference) -> Labels | None:
    """PySCF's, which tolerate a geometry that is too rough for blocking."""
    mol, irreps, occupied = reference.mol, [], [0]
    for spin in reference.spins:
        if spin.irreps is None:
            return None
        irreps.append(abelian_irreps(spin.irreps))
        occupied += list(spin.irreps[: len(spin.occupied_energies)])
        if spin.frozen_occupied.size:
            frozen = (spin.frozen_occupied, reference.overlap)
            occupied += list(symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, *frozen, False))
    group = ABELIAN_SUBGROUPS.get(mol.groupname, mol.groupname)
    ids = symm.param.IRREP_ID_TABLE[group]
    total = int(np.bitwise_xor.reduce(abelian_irreps(np.array(occupied)))) * (len(irreps) - 1)
    return Labels(group, sorted(ids, key=ids.get), irreps, total)


def _active_position(ground: GroundView, space: str, orbital: IntArray) -> IntArray:
    """Active orbitals are listed occupied first."""
    return orbital + (space.lower() == "v") * len(ground.spin(space).occupied_energies)


def state_irreps(
    labels: Labels, ground: GroundView, spaces: str, orbitals: Sequence[IntArray]
) -> IntArray:
    """Those of the configurations that have these orbitals on the axes of a block."""
    total = np.full(len(orbitals[0]), labels.reference_irrep)
    for space, orbital in zip(spaces, orbitals, strict=True):
        total ^= labels.irreps[ground.actual(space).isupper()][
            _active_position(ground, space, orbital)
        ]
    return total


def leading_configurations(
    ground: GroundView, sector: Configurations, vector: Array
) -> tuple[Configuration, ...]:
    least = np.partition(np.abs(vector), -min(_ENTRIES_READ, len(vector)))[-_ENTRIES_READ:].min()
    weights: dict[tuple[tuple[str, ...], ...], float] = {}
    for spaces, packing in sector.packings.items():
        part = vector[sector.places[spaces]]
        large = np.flatnonzero(np.abs(part) >= max(least, 1e-4))
        for entry, value in zip(packing.entries[large], part[large], strict=True):
            names: dict[str, list[str]] = {"o": [], "v": []}
            for space, orbital in zip(spaces, np.unravel_index(entry, packing.shape), strict=True):
                name = ground.spin(space).names[_active_position(ground, space, orbital)]
                if ground.reference.kind != "rhf":
                    name += "(b)" if ground.actual(space).isupper() else "(a)"
                names[space.lower()].append(name)
            key = tuple(tuple(sorted(side)) for side in names.values())
            weights[key] = weights.get(key, 0) + float(value) ** 2
    return strongest([Configuration(h, p, weight) for (h, p), weight in weights.items()])


def strongest(configurations: Sequence[Configuration]) -> tuple[Configuration, ...]:
    first, *others = sorted(configurations, key=lambda each: -each.weight)[:_MOST_SHOWN]
    return (first, *(each for each in others if each.weight >= _LEAST_WEIGHT))


def symmetry_labels(labels: Labels, matrices: list[SpinMatrix], roots: Roots) -> tuple[str, ...]:
    """The irrep of each state, of which a sector can hold several.

    The vectors of a degenerate level are first turned, in place, so that each has one irrep.
    """
    names = [""] * len(roots.energies)
    levels = np.cumsum(np.diff(roots.energies, prepend=-np.inf) > _DEGENERATE)
    sectors = [(matrix.ground, sector) for matrix in matrices for sector in matrix.sectors]
    for number in np.unique(roots.sectors):
        ground, sector = sectors[number]
        irreps = np.concatenate(
            [
                state_irreps(labels, ground, spaces, np.unravel_index(p.entries, p.shape))
                for spaces, p in sector.packings.items()
                if p.size
            ]
        )
        for _, level in groupby(np.flatnonzero(roots.sectors == number), lambda n: levels[n]):
            members = list(level)
            vectors = np.array([roots.vectors[n] for n in members])
            if np.ptp(irreps):
                vectors = np.linalg.eigh((vectors * irreps) @ vectors.T)[1].T @ vectors
            for n, vector in zip(members, vectors, strict=True):
                roots.vectors[n] = vector
                # A level that `nroots` cuts through can stay mixed; then all its irreps are named.
                present = np.flatnonzero(np.bincount(irreps, vector**2) > 1 - _PURE)
                names[n] = "/".join(labels.names[irrep] for irrep in present.tolist())
    return tuple(names)
