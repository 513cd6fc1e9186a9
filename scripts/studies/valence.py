"""Valence ionization energies against near-full CI.

The data are those of Marie and Loos, doi:10.1021/acs.jctc.4c00216: the folder valence_IPs of the
repository pfloos/QUESTDB, CC BY-SA 4.0.
"""

import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from adc_generated import release_memory

from .accuracy import SCF_FIT, VARIANTS, in_ev, symmetric_atoms
from .study import Record, Row, Task, entry_module
from .systems import System

SMALL, LARGE = "6-31+G*", "aug-cc-pVTZ"
PEERS = {"GW": "G0W0", "CCSD": "EOM-CCSD", "CC3": "CC3"}
# The degeneracy of each line, where Hartree-Fock has the sigma and pi levels in another order.
REORDERED = {"N2": (1, 2, 1), "CS": (1, 2, 1), "F2": (2, 2, 1)}
DEGENERATE = 1e-5  # hartree
SATELLITE_ROOTS = 4
SATELLITE_WEIGHT = 0.3  # the most that a satellite has of the 1h class


def frozen_core(mol: Any) -> int:
    """As in the reference data, which correlate the 1s of Li and Be."""
    return sum(5 if charge > 10 else 1 for charge in mol.atom_charges() if charge > 4)


def degenerate_sets(energies: Any) -> list[Any]:
    """The indices of ascending `energies`, level by level."""
    return np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > DEGENERATE) + 1)


def ionized_levels(mf: Any, count: int, degeneracies: tuple[int, ...] = ()) -> list[Any]:
    """The orbitals of each reference line: from the top down, of the given degeneracies if any."""
    levels = degenerate_sets(mf.mo_energy[mf.mo_occ > 0])[::-1]
    if not degeneracies:
        return levels[:count]
    return [levels.pop([len(level) for level in levels].index(size)) for size in degeneracies]


def strongest_line(module: Any, mf: Any, level: Any, states: Any, options: Any) -> Record:
    """The state with most of an orbital's intensity, which need not be among `states`."""
    columns = np.isin(states.orbital_numbers[0], level)
    shares = [np.sum(x[columns] ** 2) for x in states.spectroscopic_amplitudes]
    if max(shares) > 0.5:  # no other state can have more
        best = int(np.argmax(shares))
        return {"energy": states.energies[best], "converged": states.converged[best]}
    omega = np.linspace(-0.25, 0.05, 301) - mf.mo_energy[level[0]]
    spectrum = module.spectrum(mf, omega, eta=0.002, orbitals=[int(level[0])], **options)
    heights = np.interp(spectrum.peaks, omega, spectrum.density)
    return {"energy": spectrum.peaks[heights.argmax()], "converged": spectrum.converged.all()}


def lowest_satellites(module: Any, mf: Any, options: Any) -> Record:
    nroots = mf.mol.nelec[0] - options["frozen"] + SATELLITE_ROOTS
    states = module.run(mf, nroots, tol=1e-4, **options)
    levels = [
        [in_ev(states.energies[level[0]]), " ".join(sorted(states.irreps[n] for n in level))]
        for level in degenerate_sets(states.energies)
        if states.primary_weights[level[0]] < SATELLITE_WEIGHT
    ]
    return {"satellites": levels[:3], "converged": states.converged.all()}


def ionize(variant: str, formula: str, published: Record, mf: Any) -> Record:
    method, options = VARIANTS[variant]
    module, options = entry_module("ip", method), options | {"frozen": frozen_core(mf.mol)}
    options["auxbasis"] = "auto" if hasattr(mf, "with_df") else None
    levels = ionized_levels(mf, len(published["sCI"]), REORDERED.get(formula, ()))
    release_memory()  # each method pays for its own integrals and amplitudes
    start = time.process_time()
    states = module.run(mf, sum(map(len, levels)), main_lines=True, **options)
    seconds = time.process_time() - start
    parts = [strongest_line(module, mf, level, states, options) for level in levels]
    record = {"energy_ev": in_ev([part["energy"] for part in parts]), "published_ev": published}
    if "satellites" in published:
        parts.append(lowest_satellites(module, mf, options))
        record["satellites"] = parts[-1]["satellites"]
    converged = all(part["converged"] for part in parts)
    return record | {"cpu_seconds": round(seconds, 3), "converged": converged}


def _published(path: Path, basis: str) -> Record:
    data = json.loads(path.read_text(encoding="utf-8"))

    def energies(section: str, method: str) -> list[float]:
        entry = next(each[method] for each in data[section] if method in each)
        return entry.get("Energy", entry)[basis]

    published = {method: energies("IP", method) for method in ("sCI", *PEERS)}
    if basis == SMALL and "Satellite" in data:
        published["satellites"] = energies("Satellite", "sCI")
    return published


def valence_rows(folder: Path) -> dict[str, Row]:
    rows = {}
    for basis in (SMALL, LARGE):
        for path in sorted(folder.glob("**/geometries/*.xyz")):
            published = _published(path.parents[1] / f"{path.stem.lower()}.json", basis)
            tasks = {
                name: Task(method, partial(ionize, name, path.stem, published))
                for name, (method, _) in VARIANTS.items()
                if basis == SMALL or method != "adc4"
            }
            system = System(symmetric_atoms(path), basis, fit=basis == LARGE and SCF_FIT)
            rows[f"{path.stem}-{basis}"] = Row(system, tasks)
    return rows
