"""How the studies and the benchmark describe a system; the studies' atoms and small molecules.

Lengths are in angstrom and angles in degrees. Nothing here imports adc_generated, because the
benchmark gives the same systems to an earlier release and to PySCF.
"""

import math
from dataclasses import dataclass
from typing import Any

from pyscf import gto, scf


@dataclass(frozen=True)
class System:
    """A molecule, and the Hartree-Fock calculation to do on it."""

    atoms: Any
    basis: str | dict[str, str]
    spin: int = 0
    symmetry: bool | str = False
    unit: str = "angstrom"
    x2c: bool = False
    fit: bool | str = False  # the SCF's auxiliary basis, or True for PySCF's choice
    conv_tol: float = 1e-10
    max_cycle: int = 100

    def solver(self, max_memory: float) -> Any:
        """The mean field before its SCF."""
        mol = gto.M(
            atom=self.atoms,
            basis=self.basis,
            spin=self.spin,
            symmetry=self.symmetry,
            unit=self.unit,
            max_memory=max_memory,
            verbose=0,
        )
        mf = scf.UHF(mol) if self.spin else scf.RHF(mol)
        if self.x2c:
            mf = mf.sfx2c1e()
        if self.fit:
            mf = mf.density_fit(auxbasis=None if self.fit is True else self.fit)
        return mf.set(conv_tol=self.conv_tol, max_cycle=self.max_cycle)

    def mean_field(self, max_memory: float) -> Any:
        mf = self.solver(max_memory).run()
        return mf if mf.converged else mf.newton().run(mf.mo_coeff, mf.mo_occ)


def chain(length: int, spacing: float) -> System:
    """Hydrogen atoms, `spacing` bohr apart."""
    return System([("H", (0, 0, spacing * n)) for n in range(length)], "sto-6g", unit="bohr")


BASIS = "aug-cc-pvqz"
Atoms = list[tuple[str, tuple[float, float, float]]]

# 2S of the ground term; the rest are closed shells.
UNPAIRED_ELECTRONS = {
    **dict.fromkeys(["Li", "B", "F", "Na", "Al", "Cl", "Ga", "Br", "OH", "NH2", "CH3"], 1),
    **dict.fromkeys(["C", "O", "Si", "S", "Ge", "Se", "NH", "O2"], 2),
    **dict.fromkeys(["N", "P", "As"], 3),
}


def _diatomic(first: str, second: str, length: float) -> tuple[Atoms, str]:
    # An Abelian subgroup lets one of two pi orbitals hold the unpaired electron.
    return [(first, (0, 0, 0)), (second, (0, 0, length))], "D2h" if first == second else "C2v"


def _bent(
    centre: str, end: str, length: float, angle: float, *on_axis: tuple[str, float]
) -> tuple[Atoms, str]:
    y, z = length * math.sin(math.radians(angle / 2)), -length * math.cos(math.radians(angle / 2))
    atoms: Atoms = [(centre, (0, 0, 0)), (end, (0, y, z)), (end, (0, -y, z))]
    return atoms + [(symbol, (0, 0, distance)) for symbol, distance in on_axis], "C2v"


# Experimental geometries, and the point group that each calculation uses.
GEOMETRIES = {
    "LiH": _diatomic("Li", "H", 1.5949),
    "SiH2": _bent("Si", "H", 1.514, 92.1),
    "BeO": _diatomic("Be", "O", 1.3309),
    "CO": _diatomic("C", "O", 1.1283),
    "H2O": _bent("O", "H", 0.9572, 104.52),
    "SO2": _bent("S", "O", 1.4308, 119.33),
    "HF": _diatomic("H", "F", 0.9168),
    "N2": _diatomic("N", "N", 1.0977),
    "P2": _diatomic("P", "P", 1.8934),
    "F2": _diatomic("F", "F", 1.4119),
    "H2CO": _bent("C", "H", 1.099, 116.5, ("O", 1.203)),
    "OH": _diatomic("O", "H", 0.9697),
    "NH": _diatomic("N", "H", 1.0362),
    "O2": _diatomic("O", "O", 1.2075),
    "NH2": _bent("N", "H", 1.024, 103.4),
    "CH3": _bent("C", "H", 1.076, 120.0, ("H", 1.076)),
}


def atom(symbol: str) -> System:
    # D2h aligns the p orbitals with the axes, and still lets an open shell polarise the others.
    return System([(symbol, (0, 0, 0))], BASIS, UNPAIRED_ELECTRONS.get(symbol, 0), "D2h")


def molecule(formula: str) -> System:
    atoms, group = GEOMETRIES[formula]
    return System(atoms, BASIS, UNPAIRED_ELECTRONS.get(formula, 0), group)
