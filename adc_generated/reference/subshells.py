"""The atoms' inner subshells, and which occupied orbitals of a molecule stand for them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf.data import elements
from scipy.optimize import linear_sum_assignment

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError

# From the inside out, with the first element in which each lies below the valence shell.
_INNER_FROM = {
    "1s": 3, "2s": 11, "2p": 11, "3s": 19, "3p": 19, "3d": 30, "4s": 37, "4p": 37, "4d": 48,
    "4f": 71, "5s": 55, "5p": 55, "5d": 80, "6s": 87, "6p": 87, "5f": 103, "6d": 112,
}  # fmt: skip


@dataclass(frozen=True)
class Subshell:
    """One subshell, such as 2p, on all atoms of an element that have it."""

    element: str
    n: int
    angular: int
    is_chemical_core: bool  # which frozen="auto" freezes
    atoms: tuple[int, ...]
    depths: tuple[int, ...]  # on each atom, how many of this angular momentum lie below it

    @property
    def name(self) -> str:
        return f"{self.element} {self.n}{'spdf'[self.angular]}"

    @property
    def size(self) -> int:
        """In spatial orbitals."""
        return len(self.atoms) * (2 * self.angular + 1)

    @property
    def shell(self) -> tuple[str, int]:
        return self.element, self.n


def inner_subshells(mol: Any) -> list[Subshell]:
    """Those that no ECP replaces."""
    found: dict[tuple[str, int, int, bool], dict[int, int]] = {}
    for atom in range(mol.natm):
        element = mol.atom_pure_symbol(atom)
        z, below, depths = elements.charge(element), 0, [0] * 4
        replaced = (z - mol.atom_charge(atom)) // 2
        for name, first in _INNER_FROM.items():
            if z < first:
                continue
            angular = "spdf".index(name[1])
            if below >= replaced and mol.atom_nshells(atom):
                key = element, int(name[0]), angular, below < elements.chemcore_atm[z]
                found.setdefault(key, {})[atom] = depths[angular]
                depths[angular] += 1
            below += 2 * angular + 1
    return [Subshell(*key, tuple(atoms), tuple(atoms.values())) for key, atoms in found.items()]


def named_subshell(mol: Any, name: str) -> Subshell:
    """From a name such as "C 1s", in any case. It must exist in the molecule."""
    match = re.fullmatch(r"\s*([a-z]{1,2})[\s_-]*([1-7][spdf])\s*", name.lower())
    if not match:
        raise InputError(
            "core must be a count of lowest orbitals, a list of orbital numbers, or an element "
            f"and a subshell such as 'C 1s' or 'S 2p'; got {name!r}."
        )
    element, inner = match[1].capitalize(), inner_subshells(mol)
    wanted = f"{element} {match[2]}"
    for subshell in inner:
        if subshell.name == wanted:
            return subshell
    if element not in mol.elements:
        cause = f"the molecule has no {element}"
    elif elements.charge(element) < _INNER_FROM.get(match[2], np.inf):
        cause = f"{match[2]} is not an inner subshell of {element}"
    else:
        cause = f"an ECP replaces {wanted}; use an all-electron basis for {element}"
    others = ", ".join(subshell.name for subshell in inner) or "none"
    raise InputError(f"core={name!r} names no orbital: {cause}. The edges here are: {others}.")


def surely_lowest(frozen: list[Subshell], inner: list[Subshell]) -> int:
    """How many of the lowest orbitals are sure to belong to `frozen`, without an SCF."""
    # No level is deeper than that of the bare nucleus, and a 1s level is not much shallower.
    rival = max((elements.charge(p.element) / p.n for p in inner if p not in frozen), default=0)
    return sum(
        part.size
        for part in frozen
        if not rival or (part.n == 1 and 0.75 * elements.charge(part.element) > rival)
    )


def populations(mol: Any, overlap: Array, orbitals: Array) -> Array:
    """Mulliken populations by atom, angular momentum and orbital."""
    atoms, angulars = np.repeat(mol._bas[:, :2], np.diff(mol.ao_loc), axis=0).T
    summed = np.zeros((mol.natm, max(4, angulars.max() + 1), orbitals.shape[1]))
    np.add.at(summed, (atoms, angulars), orbitals * (overlap @ orbitals))
    return summed


def locate(
    subshells: list[Subshell], weights: Array, numbers: list[int]
) -> dict[Subshell, list[int]]:
    """The orbitals of each subshell.

    `weights` are the populations of the canonical orbitals `numbers`, lowest level first. Going
    up, an atom's first three p orbitals' worth of population is its 2p, the next its 3p, and so on.
    """
    owners = [subshell for subshell in subshells for _ in range(subshell.size)]
    filled = np.cumsum(weights.clip(0), axis=2)
    shares = {}
    for subshell in subshells:
        width = 2 * subshell.angular + 1
        within = filled[subshell.atoms, subshell.angular] - width * np.c_[list(subshell.depths)]
        shares[subshell] = np.diff(within.clip(0, width).sum(axis=0), prepend=0).round(6)
    _, places = linear_sum_assignment([shares[owner] for owner in owners], maximize=True)
    return {
        subshell: sorted(numbers[p] for p, o in zip(places, owners, strict=True) if o is subshell)
        for subshell in subshells
    }


def atom_label(mol: Any, overlap: Array, orbital: Array) -> str:
    """Where an orbital lies, such as "C2" or "C1,C3". Atoms count from 1, in the molecule's order.

    An atom is named if it has a quarter of the largest population.
    """
    shares = populations(mol, overlap, orbital[:, None]).sum(axis=(1, 2))
    atoms = np.flatnonzero(shares > shares.max() / 4).tolist()
    return ",".join(f"{mol.atom_pure_symbol(atom)}{atom + 1}" for atom in atoms)
