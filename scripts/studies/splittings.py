"""Spin-orbit splittings of ionized states from IP-ADC(3) with X2C, against experiment."""

from functools import partial
from typing import Any

from matplotlib.figure import Figure

from adc_generated.base.units import EV_PER_HARTREE

from .report import Tally, table
from .study import Record, Results, Row, Study, Task, entry_module
from .systems import System

BASIS = "dyall-v2z"  # uncontracted, so the orbitals can take their relativistic shape
TOLERANCE = 0.1  # of the measured value
# The atoms, the measured splitting in eV, and options that correlate the shell below the hole.
CASES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "Ar-3p": ("Ar", 0.178, {"frozen": 1}),
    "Kr-4p": ("Kr", 0.666, {"frozen": 5}),
    "Xe-5p": ("Xe", 1.306, {"frozen": 14}),
    "HBr-pi": ("Br 0 0 0; H 0 0 1.4144", 0.329, {"frozen": 5}),
    "Ar-2p": ("Ar", 2.148, {"core": "Ar 2p"}),
    "Zn-2p": ("Zn", 23.1, {"core": "Zn 2p"}),
}


def splitting(name: str, mf: Any) -> Record:
    states = entry_module("ip", "adc3").run(mf, 3, spin_orbit=True, **CASES[name][2])
    levels = states.spin_orbit.energies * EV_PER_HARTREE
    upper = 1 if mf.mol.natm > 1 else 2  # an atom's lower level is two Kramers pairs
    return {
        "energy_ev": round(float(levels[upper] - levels[0]), 4),
        "levels_ev": levels.round(4).tolist(),
        "converged": bool(states.converged.all()),
    }


def _errors(results: Results) -> dict[str, float]:
    """In percent."""
    done = (name for name in CASES if name in results)
    return {name: 100 * (results[name]["adc3"]["energy_ev"] / CASES[name][1] - 1) for name in done}


def _tables(results: Results) -> tuple[str, Tally]:
    tally, errors, rows = Tally(), _errors(results), []
    for name, (_, measured, options) in CASES.items():
        record = results.get(name, {}).get("adc3")
        cell = tally.cell(name, record, "energy_ev", measured, TOLERANCE * measured, digits=3)
        settings = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        rows.append([name, settings, cell, f"{errors[name]:+.1f}%" if record else ""])
    return table(["hole", "options", "measured / computed, eV", "error"], rows), tally


def _draw(results: Results) -> Figure:
    figure, errors = Figure(figsize=(6, 2.5), layout="constrained"), _errors(results)
    ax = figure.add_subplot(ylabel="Error of the splitting (%)")
    ax.axhspan(-100 * TOLERANCE, 100 * TOLERANCE, color="0.92")
    ax.bar(list(errors), list(errors.values()))
    return figure


SPLITTINGS = Study(
    "splittings",
    {
        name: Row(System(atoms, BASIS, x2c=True), {"adc3": Task("adc3", partial(splitting, name))})
        for name, (atoms, _, _) in CASES.items()
    },
    _tables,
    _draw,
)
