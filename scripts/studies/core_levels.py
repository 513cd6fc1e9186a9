"""1s binding energies against the CORE65 set of measurements.

The set is that of Golze, Keller and Rinke, arXiv:1911.08428, as the repository molgw/molgw lists it
under GPL-3.0: a folder with core65_reference.yaml and geometries/.
"""

from functools import partial
from pathlib import Path
from typing import Any

import yaml
from pyscf import gto

from .accuracy import SCF_FIT, VARIANTS, in_ev, symmetric_atoms
from .study import Record, Row, Task, entry_module
from .systems import System

SMALL, LARGE = "cc-pCVDZ", "cc-pCVTZ"
HYDROGEN_BASIS = "cc-pVDZ"
CORE_VARIANTS = [name for name, (method, _) in VARIANTS.items() if method != "adc4"]
# The set numbers a molecule's 1s levels from the deepest, but not for this one. Its four values
# go to the deepest two of its eight lines, the middle of the next five, and the last.
RENUMBERED = {"phenylacetylene": {"7": "2", "4": "5"}}


def measured_lines(molecule: Record, symbols: list[str]) -> list[Record]:
    """Each line's element, its rank among that element's lines from the deepest, and its spin.

    The element follows from the level's number, which mends nitrobenzene's N 1s, listed as O 1s.
    """
    elements = sorted((symbol for symbol in symbols if symbol != "H"), key=gto.charge, reverse=True)
    lines = []
    for key, state in molecule["states"].items():
        number, _, spin = str(key).partition("_")
        index = int(RENUMBERED.get(molecule["name"], {}).get(number, number)) - 1
        lines.append(
            {
                "element": elements[index],
                "rank": index - elements.index(elements[index]),
                "spin": {"up": "alpha", "down": "beta"}.get(spin),
                "ev": state["value"],
            }
        )
    return lines


def ionize(variant: str, lines: list[Record], mf: Any) -> Record:
    method, options = VARIANTS[variant]
    module, options = entry_module("ip", method), options | {"main_lines": True, "auxbasis": "auto"}
    edges = {
        element: module.run(
            mf,
            mf.mol.elements.count(element) * (2 if mf.mol.spin else 1),
            core=f"{element} 1s",
            **options,
        )
        for element in dict.fromkeys(line["element"] for line in lines)
    }
    energies, factors = [], []
    for line in lines:
        states = edges[line["element"]]
        root = [n for n, spin in enumerate(states.spins) if spin == line["spin"]][-1 - line["rank"]]
        energies.append(states.energies[root])
        factors.append(round(float(states.spectroscopic_factors[root]), 3))
    return {
        "energy_ev": in_ev(energies),
        "factors": factors,
        "elements": [line["element"] for line in lines],
        "measured_ev": [line["ev"] for line in lines],
        "converged": all(states.converged.all() for states in edges.values()),
    }


def core_rows(folder: Path) -> dict[str, Row]:
    """From the smallest molecule up, in each basis."""
    molecules = yaml.safe_load((folder / "core65_reference.yaml").read_text(encoding="utf-8"))
    atoms = {key: symmetric_atoms(folder / "geometries" / f"{key}.xyz") for key in molecules}
    rows = {}
    for basis in (SMALL, LARGE):
        for key in sorted(atoms, key=lambda key: sum(gto.charge(atom[0]) for atom in atoms[key])):
            lines = measured_lines(molecules[key], [atom[0] for atom in atoms[key]])
            system = System(
                atoms[key],
                {"default": basis, "H": HYDROGEN_BASIS},
                spin=2 if lines[0]["spin"] else 0,  # oxygen is the only open shell
                x2c=True,
                fit=SCF_FIT,
            )
            tasks = {n: Task(VARIANTS[n][0], partial(ionize, n, lines)) for n in CORE_VARIANTS}
            rows[f"{molecules[key]['name'].replace(' ', '_')}-{basis}"] = Row(system, tasks)
    return rows
