"""Core ionization of the zinc atom, by the Green's function and by core-valence separation."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adc_generated.base.methods import METHOD_TITLES
from adc_generated.base.units import EV_PER_HARTREE

from .report import COST_HEADINGS, Tally, computed_cell, cost_cells, table
from .study import PUBLISHED, Record, Results, Row, Study, Task, entry_module
from .systems import System

METHODS = ("adc2", "adc3")  # in the order of the published lists
TOLERANCE = 0.05
HAMILTONIANS = {"nr": "nonrelativistic", "x2c": "X2C"}
# One orbital of each subshell: the atom is spherical, so the others give the same line.
ORBITALS = {"1s": 0, "2s": 1, "2p": 2, "3s": 5, "3p": 6}
SHELLS = {"1": range(1), "2": range(1, 5), "3": range(5, 14)}
STEP, ETA = 0.005, 0.01  # hartree, as in the paper
STEPS_EACH_SIDE = 30


def window(centre_ev: float) -> np.ndarray:
    centre = round(centre_ev / EV_PER_HARTREE / STEP)
    return STEP * np.arange(centre - STEPS_EACH_SIDE, centre + STEPS_EACH_SIDE + 1)


def highest_peak(method: str, orbital: int, centre_ev: float, mf: Any, **options: Any) -> Record:
    omega = window(centre_ev)
    spectrum = entry_module("ip", method).spectrum(mf, omega, ETA, orbitals=[orbital], **options)
    peaks = (spectrum.peaks * EV_PER_HARTREE).round(4).tolist()
    heights = np.interp(spectrum.peaks, omega, spectrum.density)
    return {
        "energy_ev": peaks[heights.argmax()] if peaks else None,
        "converged": bool(peaks and spectrum.converged.all()),
        "peaks_ev": peaks,
        "sigma_products": int(spectrum.sigma_products),
        "window_hartree": omega[[0, -1]].round(3).tolist(),
        "density_per_hartree": spectrum.density.round(3).tolist(),
    }


def lowest_core_state(method: str, orbital: int, mf: Any) -> Record:
    states = entry_module("ip", method).run(mf, core=[orbital], double_core_holes=False)
    return {
        "energy_ev": round(float(states.energies[0]) * EV_PER_HARTREE, 4),
        "factor": round(float(states.spectroscopic_factors[0]), 5),
        "converged": bool(states.converged[0]),
    }


def _row(hamiltonian: str, subshell: str) -> Row:
    orbital, shell = ORBITALS[subshell], list(SHELLS[subshell[0]])
    tasks = {}
    for method, centre in zip(
        METHODS, PUBLISHED["zinc"][f"{hamiltonian}-{subshell}"]["gf"], strict=True
    ):
        peak = partial(highest_peak, method, orbital, centre)
        tasks[f"{method}-gf"] = Task(method, peak)
        tasks[f"{method}-cvs-orbital"] = Task(method, partial(lowest_core_state, method, orbital))
        # With a whole shell as the core, an s line lies among the satellites of the p lines, far
        # from the lowest roots. The Green's function reaches it directly.
        tasks[f"{method}-cvs-shell"] = Task(method, partial(peak, core=shell))
    return Row(System("Zn 0 0 0", "cc-pwcvtz", symmetry="D2h", x2c=hamiltonian == "x2c"), tasks)


def _tables(results: Results) -> tuple[str, Tally]:
    tally, parts = Tally(), []
    for index, method in enumerate(METHODS):
        title, rows = f"IP-{METHOD_TITLES[method]}", []
        for name, published in PUBLISHED["zinc"].items():
            records = {
                task.removeprefix(f"{method}-"): record
                for task, record in results.get(name, {}).items()
                if task.startswith(f"{method}-")
            }
            gf, cvs = records.get("gf"), records.get("cvs-orbital")
            peaks = ", ".join(f"{peak:.2f}" for peak in gf["peaks_ev"]) if gf else ""
            rows.append(
                [
                    name,
                    tally.cell(
                        f"{name}, GF-{title}",
                        gf,
                        "energy_ev",
                        published["gf"][index],
                        TOLERANCE,
                        remark=f"Peaks in the window: {peaks or 'none'}.",
                    ),
                    tally.cell(
                        f"{name}, CVS-{title}",
                        cvs,
                        "energy_ev",
                        published["cvs"][index],
                        TOLERANCE,
                    ),
                    computed_cell(records.get("cvs-shell"), "energy_ev", 3),
                    *cost_cells(records),
                ]
            )
        headings = [title, "GF", "CVS, one orbital", "CVS, whole shell", *COST_HEADINGS]
        parts.append(table(headings, rows))
    return "\n\n".join(parts), tally


def _draw(results: Results) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    grid = figure.subplots(len(METHODS), len(ORBITALS), sharey=True, squeeze=False)
    for index, method in enumerate(METHODS):
        grid[index, 0].set_ylabel(f"IP-{METHOD_TITLES[method]}\nDensity of states (1/eV)")
        for ax, subshell in zip(grid[index], ORBITALS, strict=True):
            for number, (hamiltonian, label) in enumerate(HAMILTONIANS.items()):
                name = f"{hamiltonian}-{subshell}"
                record = results.get(name, {}).get(f"{method}-gf")
                if record and record["converged"]:
                    density = np.array(record["density_per_hartree"]) / EV_PER_HARTREE
                    first, last = record["window_hartree"]
                    energies = np.linspace(first, last, len(density)) * EV_PER_HARTREE
                    offsets = energies - PUBLISHED["zinc"][name]["gf"][index]
                    ax.plot(offsets, density, ("C0-", "C1--")[number], label=label)
            ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
            ax.set(title=subshell, xlim=(-4, 4))
    grid[0, 0].set_ylim(bottom=0)
    figure.supxlabel("Ionization energy \N{MINUS SIGN} published GF value (eV)", fontsize="medium")
    lines = {line.get_label(): line for ax in grid.flat for line in ax.lines}
    shown = [lines[label] for label in HAMILTONIANS.values() if label in lines]
    if shown:
        figure.legend(handles=shown, loc="outside upper center", ncols=2, frameon=False)
    return figure


ZINC = Study("zinc", {name: _row(*name.split("-")) for name in PUBLISHED["zinc"]}, _tables, _draw)
