"""The molecules that the benchmark runs, and their mean fields, each converged only once."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto
from scipy.spatial.transform import Rotation
from studies.systems import System, chain

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / ".benchmark_cache"
AMPLE_MEMORY_MB = 20000
SEED = 2019
DISTORTION = 0.05  # angstrom; the standard deviation of each atom's step out of the plane
GAUCHE_ETHANOL = """C; C 1 1.52; O 2 1.43 1 112; H 3 0.96 2 108 1 60; H 2 1.09 1 110 3 118;
H 2 1.09 1 110 3 -123; H 1 1.09 2 110 3 180; H 1 1.09 2 110 3 60; H 1 1.09 2 110 3 -60"""


@dataclass(frozen=True)
class Case:
    """A system, and the keywords of every ADC calculation on it."""

    title: str
    system: System
    keywords: dict[str, str] = field(default_factory=dict)

    def orbitals(self) -> dict[str, Any]:
        """The outcome of the SCF, from the cache if it is there."""
        system = replace(self.system, conv_tol=1e-11, max_cycle=200)
        atoms = gto.format_atom(system.atoms, unit=system.unit)  # a file's content, not its name
        key = hashlib.sha256(repr(replace(system, atoms=atoms)).encode()).hexdigest()[:16]
        path = CACHE / f"{key}.npz"
        if not path.exists():
            mf = system.mean_field(AMPLE_MEMORY_MB)
            if not mf.converged:
                raise RuntimeError(f"the SCF of {self.title} did not converge")
            CACHE.mkdir(exist_ok=True)
            draft = path.with_suffix(f".{os.getpid()}.npz")
            names = ("mo_coeff", "mo_energy", "mo_occ", "e_tot")
            np.savez(draft, **{name: getattr(mf, name) for name in names})
            draft.replace(path)
        with np.load(path) as stored:
            return {name: stored[name][()] for name in stored}

    def mean_field(self, rotated: bool = False) -> Any:
        """As after its SCF, with the stored integrals or the fit built."""
        orbitals, mf = self.orbitals(), self.system.solver(AMPLE_MEMORY_MB)
        if rotated:
            mol = mf.mol
            turn = Rotation.from_quat(np.random.default_rng(SEED).normal(size=4)).as_matrix()
            atoms = list(zip(mol.elements, mol.atom_coords() @ turn.T, strict=True))
            mf = replace(self.system, atoms=atoms, unit="bohr").solver(AMPLE_MEMORY_MB)
            orbitals["mo_coeff"] = mol.ao_rotation_matrix(turn.T) @ orbitals["mo_coeff"]
        mf.set(converged=True, **orbitals)
        if not abs(mf.energy_tot() - mf.e_tot) < 1e-7:  # this call also builds the integrals
            raise RuntimeError(f"the orbitals of {self.title} miss their energy: delete {CACHE}")
        return mf


def _example(name: str) -> str:
    return str(ROOT / "examples" / f"{name}.xyz")


def _distorted(name: str) -> list[tuple[str, tuple[float, float, float]]]:
    """A molecule in the xy plane, with each atom moved out of it."""
    atoms = gto.format_atom(_example(name), unit=1.0)
    steps = np.random.default_rng(SEED).normal(0, DISTORTION, len(atoms)).tolist()
    return [(s, (x, y, z + step)) for (s, (x, y, z)), step in zip(atoms, steps, strict=True)]


def _valence(name: str, basis: str, distorted: bool = False) -> Case:
    system = System(_distorted(name) if distorted else _example(name), basis, fit=True)
    title = f"{'distorted ' * distorted}{name}, {basis}"
    return Case(title, system, {"auxbasis": f"{basis.lower()}-ri", "frozen": "auto"})


CASES = {
    "water": Case("water, aug-cc-pVQZ", System(_example("water"), "aug-cc-pvqz")),
    "water-tz": Case("water, cc-pVTZ", System(_example("water"), "cc-pvtz")),
    "water-dz": Case("water, cc-pVDZ", System(_example("water"), "cc-pvdz")),
    "o2": Case("triplet O2, aug-cc-pVTZ", System("O 0 0 0; O 0 0 1.2075", "aug-cc-pvtz", spin=2)),
    "uracil": Case(
        "uracil, cc-pVDZ, fitted",
        System(_example("uracil"), "cc-pvdz", fit=True),
        {"auxbasis": "cc-pvdz-ri"},
    ),
    "water-valence": _valence("water", "cc-pVDZ"),
    "benzene": _valence("benzene", "cc-pVTZ"),
    "naphthalene": _valence("naphthalene", "cc-pVDZ"),
    "anthracene": _valence("anthracene", "cc-pVDZ"),
    "pentacene": _valence("pentacene", "cc-pVDZ"),
    "uracil-cs": _valence("uracil", "cc-pVDZ"),
    "uracil-c1": _valence("uracil", "cc-pVDZ", distorted=True),
    "ethanol": Case(
        "gauche ethanol, aug-cc-pVTZ",
        System(GAUCHE_ETHANOL, "aug-cc-pvtz", fit=True),
        {"auxbasis": "aug-cc-pvtz-ri", "frozen": "auto"},
    ),
    "uracil-c1-tz": _valence("uracil", "cc-pVTZ", distorted=True),
}


def case(name: str) -> Case:
    """Look a case up by name; `h50` is the chain of 50 hydrogen atoms."""
    return CASES.get(name) or Case(f"{name.upper()}, STO-6G", chain(int(name[1:]), 1.8))
