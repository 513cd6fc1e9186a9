"""Orbitals by their symmetry: the names that chemists give them, and a guess before any SCF."""

from collections import Counter
from typing import Any

import numpy as np
from pyscf import gto
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

from adc_generated.base.arrays import Array, IntArray
from adc_generated.reference.operation import Operation
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.reference.point_group import PointGroup
from adc_generated.reference.symmetry import Symmetry, adapted_rotation, irrep_operator

_ATOMIC = "spdfghik"
_AXIAL = ("sigma", "pi", "delta", "phi", "gamma", "eta", "iota", "kappa")
_SMALL_ANGLE = 1e-3
_IN_MINIMAL_BASIS = set(range(1, 37)) - {19}  # all-electron in PySCF's minao


def orbital_labels(reference: Reference, symmetry: Symmetry) -> tuple[tuple[str, ...], ...] | None:
    """For each spin and active orbital a name such as 1b1, 3sigma_g or 2p; None in C1.

    Frozen orbitals are counted, and those that an ECP replaces are not. Above a frozen virtual
    orbital, whose irrep is not known, names have no number.
    """
    if symmetry.group.name == "C1":
        return None
    return tuple(_labels(reference, symmetry.group, spin) for spin in symmetry.spins)


def _labels(reference: Reference, group: PointGroup, spin: SpinOrbitals) -> tuple[str, ...]:
    assert spin.irreps is not None
    frozen, count = spin.frozen_occupied, spin.frozen_occupied.shape[1]
    operator = _irrep_operator(group, reference.mol, frozen, reference.overlap @ frozen)
    turn, frozen_irreps = adapted_rotation(operator, np.arange(count, dtype=float))
    orbitals = np.hstack([frozen @ turn, spin.occupied, spin.virtual])
    irreps = np.append(frozen_irreps, spin.irreps)

    # Only their numbers say where frozen orbitals lie: each just below the next active one.
    energies = np.append(spin.occupied_energies, spin.virtual_energies)
    absent = np.setdiff1d(np.arange(len(irreps) + 1), spin.numbers)
    floors = [energies[spin.numbers > number].min(initial=np.inf) for number in absent[: count + 1]]
    lumo = spin.virtual_energies.min(initial=np.inf)
    energies = np.append(np.minimum(floors[:count], lumo), energies)

    species = _species(reference, group, orbitals, irreps)
    seen: Counter[Any] = Counter()
    labels = {}
    for n in np.argsort(energies, kind="stable"):
        name, first, partners, series = species[n]
        number = first + seen[name, series] // partners
        labels[n] = f"{number}{name}" if n < count or energies[n] < floors[count] else name
        seen[name, series] += 1
    return tuple(labels[n] for n in range(count, len(irreps)))


def _species(
    reference: Reference, group: PointGroup, orbitals: Array, irreps: IntArray
) -> list[tuple[str, int, int, int]]:
    """Each orbital's name, first number, partners that share a number, and series counted in."""
    mol, shape = reference.mol, group.shape

    def squared_momentum(axis: Array) -> Array:
        rotation = Rotation.from_rotvec(_SMALL_ANGLE * axis).as_matrix()
        turn = Operation(rotation, np.arange(mol.natm)).on_functions(mol)
        assert turn is not None
        change = turn @ orbitals - orbitals
        return np.sum(change * (reference.overlap @ change), axis=0) / _SMALL_ANGLE**2

    def whole(momenta: Array) -> list[int]:
        is_good = np.abs(momenta - np.rint(momenta)).max() < 0.25 and momenta.max() < 7.5
        return np.rint(momenta).astype(int).tolist() if is_good else []

    names = [group.irrep_names[irrep].lower().replace('"', "''") for irrep in irreps]
    if shape.is_atom and group.name == "D2h" and not mol.has_ecp():
        total = np.sum([squared_momentum(axis) for axis in np.eye(3)], axis=0)
        if momenta := whole(np.sqrt(total + 0.25) - 0.5):
            return [(_ATOMIC[k], k + 1, 2 * k + 1, 0) for k in momenta]
    is_axial = shape.is_atom or (shape.is_linear and abs(group.axes[2] @ shape.axis) > 0.5)
    if is_axial and group.name in ("C2v", "D2h"):
        parities = [f"_{name[-1]}" if group.name == "D2h" else "" for name in names]
        if momenta := whole(np.sqrt(np.abs(squared_momentum(group.axes[2])))):
            parts = zip(momenta, parities, irreps, strict=True)
            return [(_AXIAL[m] + parity, 1, 1, irrep) for m, parity, irrep in parts]
    return [(name, 1, 1, 0) for name in names]


def _irrep_operator(group: PointGroup, mol: Any, orbitals: Array, duals: Array) -> Array:
    turns = group.on_functions(mol)[1:]
    return irrep_operator(group, [duals.T @ (turn @ orbitals) for turn in turns])


def expected_irreps(mol: Any, group: PointGroup) -> IntArray:
    """The irreps of all orbitals, lowest first. The totals are exact, and the order an estimate."""
    traces = [turn.trace() for turn in group.on_functions(mol)]
    left = np.rint(group.characters @ traces / len(traces)).astype(int)
    lowest = []
    for irrep in _hueckel_irreps(mol, group) if len(traces) > 1 else ():
        if left[irrep]:
            lowest.append(irrep)
            left[irrep] -= 1
    evenly = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in left])
    rest = np.repeat(np.arange(len(left)), left)[np.argsort(evenly, kind="stable")]
    return np.array([*lowest, *rest], dtype=np.intp)


def _hueckel_irreps(mol: Any, group: PointGroup) -> list[int]:
    """Extended Hueckel theory, or nothing where no all-electron minimal basis applies."""
    if mol.has_ecp() or not set(mol.atom_charges()) <= _IN_MINIMAL_BASIS:
        return []
    minimal = gto.M(atom=mol._atom, unit="bohr", basis="minao", spin=None, verbose=0)
    overlap = minimal.intor_symmetric("int1e_ovlp")
    shells = np.array([int(label[2][0]) for label in minimal.ao_labels(fmt=False)])
    levels = -minimal.intor_symmetric("int1e_kin").diagonal() / shells**2
    coupling = -1.75 * np.sqrt(np.outer(levels, levels)) * overlap
    np.fill_diagonal(coupling, levels)
    energies, orbitals = eigh(coupling, overlap)
    operator = _irrep_operator(group, minimal, orbitals, overlap @ orbitals)
    return adapted_rotation(operator, energies)[1].tolist()
