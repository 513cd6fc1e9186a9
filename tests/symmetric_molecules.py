"""Small molecules of every abelian point group, in any orientation."""

from typing import NamedTuple

import numpy as np
from pyscf import gto, scf
from scipy.spatial.transform import Rotation


class Case(NamedTuple):
    group: str
    atoms: str
    basis: str = "sto-3g"
    spin: int = 0
    charge: int = 0
    method: str = "RHF"


WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
AMMONIA = "N 0 0 0.12; H 0.94 0 -0.27; H -0.47 0.814063879557 -0.27; H -0.47 -0.814063879557 -0.27"
CASES = {
    "bent ammonia": Case("C1", "N 0 0 0.1; H 0.95 0 -0.3; H -0.4 0.8 -0.2; H -0.5 -0.9 -0.3"),
    "uneven water": Case("Cs", "O 0 0 0.1; H 0 0.8 -0.5; H 0 -0.7 -0.45", "6-31g"),
    "three hydrogen molecules": Case(
        "Ci",
        "H 0.37 0 0; H -0.37 0 0; H 0.3 1.7 0.2; H -0.3 -1.7 -0.2; H 0.5 2 0.85; H -0.5 -2 -0.85",
        "6-31g",
    ),
    "peroxide": Case("C2", "O 0 0.73 0; O 0 -0.73 0; H 0.8 0.9 0.48; H -0.8 -0.9 0.48"),
    "water": Case("C2v", WATER, "6-31g"),  # no a2 orbital
    "diazene": Case("C2h", "N 0 0.62 0; N 0 -0.62 0; H 0.99 0.91 0; H -0.99 -0.91 0"),
    "twisted ethylene": Case(
        "D2",
        "C 0 0 0.67; C 0 0 -0.67; H 0.2 0.9 1.23; H -0.2 -0.9 1.23; H -0.2 0.9 -1.23; "
        "H 0.2 -0.9 -1.23",
    ),
    "ethylene": Case(
        "D2h",
        "C 0 0 0.67; C 0 0 -0.67; H 0 0.92 1.23; H 0 -0.92 1.23; H 0 0.92 -1.23; H 0 -0.92 -1.23",
    ),
    # Degenerate levels
    "ammonia": Case("Cs", AMMONIA),
    "methane": Case(
        "D2", "C 0 0 0; H .63 .63 .63; H .63 -.63 -.63; H -.63 .63 -.63; H -.63 -.63 .63"
    ),
    "nitrogen": Case("D2h", "N 0 0 0.55; N 0 0 -0.55"),
    "hydrogen fluoride": Case("C2v", "F 0 0 0; H 0 0 0.92", "6-31g"),
    "neon": Case("D2h", "Ne 0 0 0", "cc-pvdz"),
    # Most irreps empty
    "hydrogen": Case("D2h", "H 0 0 0.37; H 0 0 -0.37", "6-31g"),
    # Open shells
    "water cation": Case("C2v", WATER, "6-31g", 1, 1, "UHF"),
    "amidogen": Case("C2v", "N 0 0 0.14; H 0 0.8 -0.5; H 0 -0.8 -0.5", "6-31g", 1, 0, "ROHF"),
    "hydroxyl": Case("C2v", "O 0 0 0; H 0 0 0.97", "6-31g", 1, 0, "UHF"),
    "dioxygen": Case("D2h", "O 0 0 0.6; O 0 0 -0.6", "sto-3g", 2, 0, "ROHF"),
    "oxygen atom": Case("D2h", "O 0 0 0", "6-31g", 2, 0, "UHF"),
}


def moved(atoms, seed):
    """The atoms, in angstrom, after a random rotation and shift; unmoved if `seed` is None."""
    symbols, coordinates = zip(*gto.format_atom(atoms, unit=1), strict=True)
    if seed is not None:
        rng = np.random.default_rng(seed)
        coordinates = Rotation.from_quat(rng.normal(size=4)).apply(coordinates) + rng.normal(size=3)
    return list(zip(symbols, np.array(coordinates).tolist(), strict=True))


def molecule(name, seed=None, **options):
    case = CASES[name]
    settings = {"basis": case.basis, "spin": case.spin, "charge": case.charge, "verbose": 0}
    return gto.M(**{"atom": moved(case.atoms, seed)} | settings | options)


def mean_field(name, seed=None, **options):
    return getattr(scf, CASES[name].method)(molecule(name, seed, **options)).run(conv_tol=1e-12)
