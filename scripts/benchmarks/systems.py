"""The molecules that the benchmark runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyscf import gto, scf

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
AMPLE_MEMORY_MB = 20000


@dataclass(frozen=True)
class System:
    title: str
    atoms: str
    basis: str
    spin: int = 0
    unit: str = "angstrom"
    auxbasis: str | None = None

    def mean_field(self) -> Any:
        mol = gto.M(
            atom=self.atoms,
            basis=self.basis,
            spin=self.spin,
            unit=self.unit,
            max_memory=AMPLE_MEMORY_MB,
            verbose=0,
        )
        mf = scf.UHF(mol) if self.spin else scf.RHF(mol)
        if self.auxbasis:
            mf = mf.density_fit()
        mf.conv_tol = 1e-11
        mf.max_cycle = 200
        return mf.run()


def _example(name: str) -> str:
    return str(EXAMPLES / f"{name}.xyz")


def system(name: str) -> System:
    """Look a system up by name; `h50` is the chain of 50 hydrogen atoms."""
    if name[0] == "h":
        length = int(name[1:])
        atoms = "; ".join(f"H 0 0 {1.8 * position}" for position in range(length))
        return System(f"H{length}, STO-6G", atoms, "sto-6g", unit="bohr")
    return {
        "water": System("water, aug-cc-pVQZ", _example("water"), "aug-cc-pvqz"),
        "water-tz": System("water, cc-pVTZ", _example("water"), "cc-pvtz"),
        "water-dz": System("water, cc-pVDZ", _example("water"), "cc-pvdz"),
        "o2": System("triplet O2, aug-cc-pVTZ", "O 0 0 0; O 0 0 1.2075", "aug-cc-pvtz", spin=2),
        "uracil": System(
            "uracil, cc-pVDZ, fitted", _example("uracil"), "cc-pvdz", auxbasis="cc-pvdz-ri"
        ),
    }[name]
