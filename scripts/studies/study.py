"""What a study is made of."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from matplotlib.figure import Figure
from pyscf import gto, scf

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))

Record = dict[str, Any]  # the outcome of one task; it always has "converged"
Results = dict[str, dict[str, Record]]  # by row, then by task


@dataclass(frozen=True)
class Task:
    method: str
    compute: Callable[[Any], Record]  # from a mean field


@dataclass(frozen=True)
class System:
    """A molecule, and the Hartree-Fock calculation to do on it."""

    atoms: Any
    basis: str
    spin: int = 0
    symmetry: bool | str = False
    unit: str = "angstrom"
    x2c: bool = False
    auxbasis: str | None = None

    def mean_field(self, max_memory: float) -> Any:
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
        if self.auxbasis:
            mf = mf.density_fit(auxbasis=self.auxbasis)
        mf.run(conv_tol=1e-10, max_cycle=100)
        return mf if mf.converged else mf.newton().run(mf.mo_coeff, mf.mo_occ)


@dataclass(frozen=True)
class Row:
    """Tasks that share one mean field, and with it the correlated ground state."""

    system: System
    tasks: dict[str, Task]
    by_default: bool = True


@dataclass(frozen=True)
class Study:
    name: str
    rows: dict[str, Row]
    tables: Callable[[Results], str]  # Markdown
    draw: Callable[[Results], Figure]


def entry_module(kind: str, method: str) -> ModuleType:
    return import_module(f"adc_generated.{kind}_{method}")
