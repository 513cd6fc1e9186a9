"""The shift of thymine's first ionization energy in water, from IP-ADC(2)."""

from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from .accuracy import Census, in_ev, symmetric_atoms
from .optimise import geometry_file
from .report import NOT_RUN, Tally, table
from .study import Record, Results, Row, Study, Task, entry_module
from .systems import System

BASIS = "6-31+G*"
MEASURED_SHIFT = -0.9  # eV
STATIC_PERMITTIVITY, OPTICAL_PERMITTIVITY = 78.355, 1.776


@dataclass(frozen=True)
class InWater(System):
    def solver(self, max_memory: float) -> Any:
        mf = super().solver(max_memory).PCM()
        mf.with_solvent.set(method="IEF-PCM", eps=STATIC_PERMITTIVITY, lebedev_order=17)
        return mf


def first_ionization(mf: Any) -> Record:
    options = {"optical_permittivity": OPTICAL_PERMITTIVITY} if hasattr(mf, "with_solvent") else {}
    states = entry_module("ip", "adc2").run(mf, frozen="auto", auxbasis="cc-pvdz-ri", **options)
    record = {"energy_ev": in_ev(states.energies[0]), "converged": bool(states.converged.all())}
    if solvent := states.solvent:
        record["static_ev"] = in_ev(solvent.static_shifts[0])
        record["fast_ev"] = in_ev(solvent.fast_shifts[0])
    return record


def _values(results: Results) -> dict[str, float]:
    if not results.keys() >= ROWS.keys():
        return {}
    gas, water = (results[name]["adc2"] for name in ROWS)
    shift = water["energy_ev"] - gas["energy_ev"]
    return {
        "gas": gas["energy_ev"],
        "water": water["energy_ev"],
        "static part": water["static_ev"],
        "fast part": water["fast_ev"],
        "shift": shift,
        "measured shift": MEASURED_SHIFT,
    }


def _tables(results: Results) -> tuple[str, Tally]:
    values = _values(results)
    cells = ["first IP/eV", *(f"{value:.2f}" for value in values.values())]
    return table(["thymine", *values], [cells]) if values else NOT_RUN, Census(results=results)


def _draw(results: Results) -> Figure:
    figure, shifts = Figure(figsize=(6, 1.8), layout="constrained"), list(_values(results).items())
    ax = figure.add_subplot(xlabel="Change of thymine's first IP in water (eV)")
    for name, value in shifts[2:]:
        ax.barh(name, value, color="0.6" if name == "measured shift" else "C0")
    ax.invert_yaxis()
    return figure


ROWS = {
    name: Row(
        kind(symmetric_atoms(geometry_file("thymine")), BASIS, fit="cc-pvdz-jkfit", conv_tol=1e-9),
        {"adc2": Task("adc2", first_ionization)},
    )
    for name, kind in {"gas": System, "water": InWater}.items()
}
THYMINE = Study("thymine", ROWS, _tables, _draw)
