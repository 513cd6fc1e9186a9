"""Band gaps of equally spaced hydrogen chains."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adc_generated.base.methods import METHOD_TITLES
from adc_generated.base.units import EV_PER_HARTREE

from .report import COST_HEADINGS, Tally, computed_cell, cost_cells, table
from .study import Record, Results, Row, Study, Task, entry_module
from .systems import chain

METHODS = ("adc2", "adc3")
LENGTHS = range(10, 151, 20)
SPACINGS = (1.4, 1.8)  # bohr
# The paper plots its gaps without a table. It estimates the ADC(2) gap of the infinite chain,
PUBLISHED_LIMITS = {1.4: 2.8, 1.8: 3.1}
# and these two gaps, from PySCF 2.15, stand in for its numbers.
PYSCF_GAPS = {("H130-1.8", "adc2"): 3.206, ("H150-1.8", "adc2"): 3.145}
TOLERANCE = 0.001


def band_gap(method: str, mf: Any) -> Record:
    ip, ea = (entry_module(kind, method).run(mf) for kind in ("ip", "ea"))
    removal, attachment = (float(states.energies[0]) * EV_PER_HARTREE for states in (ip, ea))
    return {
        "energy_ev": round(removal + attachment, 5),
        "ionization_energy_ev": round(removal, 5),
        "electron_affinity_ev": round(-attachment, 5),
        "converged": bool(ip.converged[0] and ea.converged[0]),
    }


def _name(length: int, spacing: float) -> str:
    return f"H{length}-{spacing}"


def _row(length: int, spacing: float) -> Row:
    tasks = {method: Task(method, partial(band_gap, method)) for method in METHODS}
    return Row(chain(length, spacing), tasks)


def _tables(results: Results) -> tuple[str, Tally]:
    tally, rows = Tally(), []
    for name in (_name(length, spacing) for spacing in SPACINGS for length in LENGTHS):
        records = results.get(name, {})
        gaps = [
            tally.cell(
                f"{name}, {METHOD_TITLES[method]}",
                records.get(method),
                "energy_ev",
                PYSCF_GAPS[name, method],
                TOLERANCE,
                digits=3,
            )
            if (name, method) in PYSCF_GAPS
            else computed_cell(records.get(method), "energy_ev", 4)
            for method in METHODS
        ]
        rows.append([name, *gaps, *cost_cells(records)])
    headings = ["chain and spacing", *(METHOD_TITLES[method] for method in METHODS), *COST_HEADINGS]
    return table(headings, rows), tally


def _draw(results: Results) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots(1, len(SPACINGS), sharey=True, squeeze=False)[0]
    for ax, spacing in zip(axes, SPACINGS, strict=True):
        for method, style in zip(METHODS, ("o-", "s--"), strict=True):
            records = [results.get(_name(length, spacing), {}).get(method) for length in LENGTHS]
            gaps = [r["energy_ev"] if r and r["converged"] else np.nan for r in records]
            ax.plot(LENGTHS, gaps, style, markersize=4, label=METHOD_TITLES[method])
        ax.axhline(PUBLISHED_LIMITS[spacing], color="0.4", ls=":", label="published ADC(2) limit")
        ax.set(title=f"{spacing} bohr", xlabel="Hydrogen atoms", xticks=LENGTHS, xlim=(0, 160))
    axes[0].set_ylabel("Band gap (eV)")
    axes[0].set_ylim(bottom=0)
    axes[-1].legend(frameon=False)
    return figure


CHAINS = Study(
    "chains",
    {_name(length, spacing): _row(length, spacing) for length in LENGTHS for spacing in SPACINGS},
    _tables,
    _draw,
)
