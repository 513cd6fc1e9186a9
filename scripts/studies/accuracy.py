"""What the studies of accuracy share. Their records hold the reference values beside ours."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from adc_generated.base.methods import METHOD_TITLES
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.reference.symmetrize import symmetrized

from .report import Tally
from .study import Results

SCF_FIT = "def2-universal-jkfit"  # unlike cc-pVTZ-JKFIT, it has Li and Be
# By task: the method, and its options.
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "adc2": ("adc2", {}),
    "adc2x": ("adc2x", {}),
    "adc3": ("adc3", {}),
    "adc3-4+": ("adc3", {"self_energy": "4+"}),
    "adc4": ("adc4", {}),
}
TITLES = {
    name: METHOD_TITLES[method] + " with Sigma(4+)" * bool(options)
    for name, (method, options) in VARIANTS.items()
}


def symmetric_atoms(path: Path) -> list[tuple[str, list[float]]]:
    """The atoms of an XYZ file, with the symmetry that rounding took from them."""
    atoms = gto.format_atom(gto.fromfile(str(path)), unit=1)
    coordinates = symmetrized(atoms)[0].tolist()
    return [(symbol, place) for (symbol, _), place in zip(atoms, coordinates, strict=True)]


def in_ev(energies: Any) -> Any:
    return np.round(np.multiply(energies, EV_PER_HARTREE), 4).tolist()


def mean_absolute(errors: Any) -> float:
    return float(np.mean(np.abs(errors)))


def error_cells(errors: Any) -> list[str]:
    """How many there are, and their mean absolute, mean and largest values."""
    if not len(errors):
        return ["0", "", "", ""]
    mean, largest = np.mean(errors), max(errors, key=abs)
    return [str(len(errors)), f"{mean_absolute(errors):.2f}", f"{mean:+z.2f}", f"{largest:+z.2f}"]


@dataclass(kw_only=True)
class Census(Tally):
    """Counts calculations, for a study that has no tolerances."""

    results: Results

    def summary(self) -> str:
        cases = {
            f"{name} {TITLES.get(task, task)}": record["converged"]
            for name, row in self.results.items()
            for task, record in row.items()
        }
        failed = ", ".join(case for case, converged in cases.items() if not converged)
        text = f"{sum(cases.values())} of {len(cases)} calculations converged."
        return text + f" The tables include the others: {failed}." * bool(failed)
