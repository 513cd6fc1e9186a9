"""ADC(3) main lines in frozen natural orbitals, beside those in all orbitals."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adc_generated.base.units import EV_PER_HARTREE

from .accuracy import SCF_FIT
from .report import NOT_RUN, Tally, table
from .study import Record, Results, Row, Study, Task, entry_module
from .systems import GEOMETRIES, UNPAIRED_ELECTRONS, System

TOLERANCE = 0.05  # eV
BASES = {"ip": "cc-pvtz", "ea": "aug-cc-pvtz"}
LINES = 3
MOLECULES: dict[str, tuple[Any, str]] = GEOMETRIES | {
    "HCl": ("Cl 0 0 0; H 0 0 1.2746", "C2v"),
    "CO2": ("C 0 0 0; O 0 0 1.16; O 0 0 -1.16", "D2h"),
    "CH4": ("C 0 0 0; H .628 .628 .628; H .628 -.628 -.628; H -.628 .628 -.628; "
            "H -.628 -.628 .628", "D2"),
    "C2H4": ("C 0 0 .667; C 0 0 -.667; H 0 .923 1.229; H 0 -.923 1.229; H 0 .923 -1.229; "
             "H 0 -.923 -1.229", "D2h"),
    "C6H6": (str(Path(__file__).resolve().parents[2] / "examples" / "benzene.xyz"), "D2h"),
}  # fmt: skip


def main_lines(kind: str, fno: bool | float, mf: Any) -> Record:
    options = {"frozen": "auto", "auxbasis": "auto", "main_lines": True}
    # LiH has fewer lines than that.
    count = min(LINES, mf.mol.nelec[0]) if kind == "ip" else LINES
    states = entry_module(kind, "adc3").run(mf, count, fno=fno, **options)
    record = {
        "energy_ev": np.round(states.energies * EV_PER_HARTREE, 5).tolist(),
        "converged": bool(states.converged.all()),
    }
    if fno:
        corrections = np.round(states.fno_corrections * EV_PER_HARTREE, 5).tolist()
        record["correction_ev"] = [None if np.isnan(each) else each for each in corrections]
        record["virtuals"] = states.natural_virtuals[0]
    return record


def _row(formula: str, kind: str) -> Row:
    atoms, group = MOLECULES[formula]
    system = System(atoms, BASES[kind], UNPAIRED_ELECTRONS.get(formula, 0), group, fit=SCF_FIT)
    sides = {"full": False, "fno": True}
    return Row(system, {n: Task("adc3", partial(main_lines, kind, f)) for n, f in sides.items()})


def _errors(results: Results) -> dict[str, Any]:
    """Line by line, both lists being in ascending order."""
    return {
        name: np.subtract(records["fno"]["energy_ev"], records["full"]["energy_ev"])
        for name in ROWS
        if (records := results.get(name, {})).keys() >= {"full", "fno"}
    }


def _tables(results: Results) -> tuple[str, Tally]:
    tally, rows, errors = Tally(), [], _errors(results)
    for name in ROWS:
        if name not in errors:
            tally.missing += 1
            rows.append([name, NOT_RUN, "", ""])
            continue
        full, fno = results[name]["full"], results[name]["fno"]
        converged = full["converged"] and fno["converged"]
        cells = [
            tally.cell(name, {"ev": ours, "converged": converged}, "ev", exact, TOLERANCE, 3)
            for ours, exact in zip(fno["energy_ev"], full["energy_ev"], strict=True)
        ]
        corrections = ("none" if x is None else f"{x:z.3f}" for x in fno["correction_ev"])
        kept = "{} of {}".format(*fno["virtuals"])
        rows.append([name, kept, ", ".join(cells), ", ".join(corrections)])
    text = table(["row", "virtual orbitals", "all / natural, eV", "corrections, eV"], rows)
    if errors:
        sizes = np.abs(np.concatenate(list(errors.values())))
        text += f"\n\nThe error is {sizes.mean():.3f} eV on average, and at most {sizes.max():.3f}."
    return text, tally


def _draw(results: Results) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    ax = figure.subplots()
    for name, errors in _errors(results).items():
        ax.plot([name] * len(errors), errors, "o", color="C0" if "-ip" in name else "C1", ms=4)
    ax.axhspan(-TOLERANCE, TOLERANCE, color="0.92", zorder=0)
    ax.tick_params(axis="x", rotation=90)
    ax.set_ylabel("Natural minus all orbitals (eV)")
    return figure


ROWS = {f"{formula}-{kind}": _row(formula, kind) for kind in BASES for formula in MOLECULES}
NATURAL_ORBITALS = Study("fno", ROWS, _tables, _draw)
