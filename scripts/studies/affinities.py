"""Electron affinities of atoms, small molecules and nucleobases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adc_generated.base.methods import METHOD_TITLES
from adc_generated.base.units import EV_PER_HARTREE

from . import systems
from .accuracy import mean_absolute
from .optimise import geometry_file
from .report import COST_HEADINGS, NOT_RUN, Tally, computed_cell, cost_cells, table
from .study import PUBLISHED, Record, Results, Row, Study, Task, entry_module
from .systems import System

METHODS = ("adc2", "adc2x", "adc3")  # in the order of the published lists
ALL_ELECTRON = "-all-electron"
ROOTS_ON_DISAGREEMENT = 2
# Another SCF state would differ by more; the paper gives three decimals.
CONTAMINATION_TOLERANCE = 0.002


def published_affinities(published: dict[str, Any]) -> list[float]:
    return published.get("ea") or [published["ccsd_t"] + error for error in published["error"]]


def lowest_attachment(method: str, mf: Any, nroots: int = 1, **options: Any) -> Record:
    """The lowest root is always the result. Further ones are listed, to explain a disagreement."""
    states = entry_module("ea", method).run(mf, nroots=nroots, **options)
    spin = mf.mol.spin / 2
    roots = zip(states.energies, states.spectroscopic_factors, states.irreps, strict=True)
    listed = [[round(-e * EV_PER_HARTREE, 4), round(p, 4), irrep] for e, p, irrep in roots]
    return ({"lowest_roots": listed} if nroots > 1 else {}) | {
        "energy_ev": round(-float(states.energies[0]) * EV_PER_HARTREE, 5),
        "factor": round(float(states.spectroscopic_factors[0]), 5),
        "converged": bool(states.converged.all()),
        "spin": states.spins[0],
        "irrep": states.irreps[0],
        "spin_contamination": round(float(mf.spin_square()[0]) - spin * (spin + 1), 5),
    }


@dataclass(frozen=True)
class Comparison:
    """Some of the paper's tables of affinities, and how closely they should be met."""

    groups: tuple[str, ...]
    tolerance: float
    factor_tolerance: float | None = None

    @property
    def published(self) -> dict[str, Any]:
        return {
            name: row for group in self.groups for name, row in PUBLISHED[group]["rows"].items()
        }

    def rows(self, system: Callable[[str], System]) -> dict[str, Row]:
        return {
            name: Row(
                system(name),
                {
                    method: Task(method, partial(self._attachment, method, affinity))
                    for method, affinity in zip(METHODS, published["ea"], strict=True)
                },
            )
            for name, published in self.published.items()
        }

    def _attachment(self, method: str, published: float, mf: Any) -> Record:
        record = lowest_attachment(method, mf)
        if abs(record["energy_ev"] - published) > self.tolerance:
            return lowest_attachment(method, mf, ROOTS_ON_DISAGREEMENT)
        return record

    def tables(self, results: Results) -> tuple[str, Tally]:
        tally = Tally()
        parts = [self._table(group, results, tally) for group in self.groups]
        return "\n\n".join(parts), tally

    def _table(self, group: str, results: Results, tally: Tally) -> str:
        published = PUBLISHED[group]["rows"]
        names = [*published, *(n + ALL_ELECTRON for n in published if n + ALL_ELECTRON in results)]
        rows = [
            self._cells(name, published[name.removesuffix(ALL_ELECTRON)], results, tally)
            for name in names
        ]
        rows += [_statistics(key, group, results) for key in ("mae", "std")]
        headings = list(rows[0])
        return table([group, *headings[1:]], ([row.get(h, "") for h in headings] for row in rows))

    def _cells(
        self, name: str, published: dict[str, Any], results: Results, tally: Tally
    ) -> dict[str, str]:
        records = results.get(name, {})
        cells = {"name": name}
        if name.endswith(ALL_ELECTRON):
            tally = Tally()  # the frozen-core row counts these published values already
        if "s2" in published:
            cells["spin contamination"] = tally.cell(
                f"{name}, spin contamination",
                next(iter(records.values()), None),
                "spin_contamination",
                published["s2"],
                CONTAMINATION_TOLERANCE,
                digits=3,
            )
        for index, method in enumerate(METHODS):
            record, title = records.get(method), METHOD_TITLES[method]
            cells[title] = tally.cell(
                f"{name}, {title}",
                record,
                "energy_ev",
                published_affinities(published)[index],
                self.tolerance,
                remark=_lowest_roots(record),
            )
            cells[f"P, {title}"] = (
                tally.cell(
                    f"{name}, {title} factor",
                    record,
                    "factor",
                    published["p"][index],
                    self.factor_tolerance,
                )
                if "p" in published
                else computed_cell(record, "factor", 3)
            )
        return cells | dict(zip(COST_HEADINGS, cost_cells(records), strict=True))

    def draw(self, results: Results) -> Figure:
        published = self.published
        figure = Figure(figsize=(8, 3.6), layout="constrained")
        ax = figure.add_subplot()
        ax.axhspan(-self.tolerance, self.tolerance, color="0.9", label="tolerance")
        ax.axhline(0, color="0.6", linewidth=0.8)
        for index, (method, marker) in enumerate(zip(METHODS, "osD", strict=True)):
            differences = [
                _converged_affinity(results, name, method) - published_affinities(row)[index]
                for name, row in published.items()
            ]
            places = np.arange(len(published)) + 0.2 * (index - 1)
            ax.plot(places, differences, marker, markersize=4.5, label=METHOD_TITLES[method])
        ax.set_xticks(range(len(published)), list(published))
        ax.set_xlim(-0.6, len(published) - 0.4)
        ax.set_ylabel("Affinity, computed \N{MINUS SIGN} published (eV)")
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
        return figure


def _converged_affinity(results: Results, name: str, method: str) -> float:
    record = results.get(name, {}).get(method)
    return record["energy_ev"] if record and record["converged"] else np.nan


def _lowest_roots(record: Record | None) -> str:
    roots = (record or {}).get("lowest_roots", [])
    listed = ", ".join(f"{energy:.3f} ({irrep}, P {factor:.2f})" for energy, factor, irrep in roots)
    return f"The lowest roots are {listed}." if roots else ""


def error_statistics(errors: list[float]) -> dict[str, float]:
    return {"mae": mean_absolute(errors), "std": float(np.std(errors, ddof=1))}


def _statistics(key: str, group: str, results: Results) -> dict[str, str]:
    cells = {"name": {"mae": "mean absolute error", "std": "standard deviation"}[key]}
    for method, published in zip(METHODS, PUBLISHED[group][key], strict=True):
        errors = [
            _converged_affinity(results, name, method) - row["ccsd_t"]
            for name, row in PUBLISHED[group]["rows"].items()
        ]
        value = error_statistics(errors)[key]
        cells[METHOD_TITLES[method]] = (
            f"{published} / {NOT_RUN if np.isnan(value) else f'{value:.3f}'}"
        )
    return cells


def _nucleobase(name: str, frozen: str | None) -> Row:
    system = System(str(geometry_file(name)), "aug-cc-pvdz", symmetry=True, fit="aug-cc-pvdz-jkfit")
    options = {"frozen": frozen, "auxbasis": "aug-cc-pvdz-ri"}
    # ADC(2)-X can put a valence state below the diffuse one that the paper follows.
    tasks = {
        method: Task(method, partial(lowest_attachment, method, nroots=roots, **options))
        for method, roots in zip(METHODS, (1, 2, 1), strict=True)
    }
    return Row(system, tasks, by_default=frozen is not None)


_atoms = Comparison(("closed-shell atoms", "open-shell atoms"), 0.01, factor_tolerance=0.01)
_molecules = Comparison(("closed-shell molecules", "open-shell molecules"), 0.05)
_bases = Comparison(("nucleobases",), 0.05)

ATOMS = Study("atoms", _atoms.rows(systems.atom), _atoms.tables, _atoms.draw)
MOLECULES = Study(
    "molecules", _molecules.rows(systems.molecule), _molecules.tables, _molecules.draw
)
NUCLEOBASES = Study(
    "nucleobases",
    {
        name + suffix: _nucleobase(name, frozen)
        for suffix, frozen in (("", "auto"), (ALL_ELECTRON, None))
        for name in _bases.published
    },
    _bases.tables,
    _bases.draw,
)
