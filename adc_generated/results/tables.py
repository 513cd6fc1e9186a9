"""Results as tables: text for a terminal, HTML for a notebook, CSV for other programs."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from adc_generated.base.files import FilePath, write_csv
from adc_generated.base.methods import METHOD_TITLES
from adc_generated.base.units import DEBYE_PER_ATOMIC_UNIT, EV_PER_HARTREE
from adc_generated.results.data import SpectrumData, SpinOrbit, StatesData
from adc_generated.results.typical_errors import typical_error_notes

SHOWN_CONFIGURATIONS = 3
SHOWN_WEIGHT = 0.1  # configurations after the first are shown from this weight
UNCORRECTED = "uncorrected"
# Where a spreadsheet would see a formula begin; some split cells at semicolons.
FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[-=+@])")


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[Column]
    notes: list[str]

    def text(self) -> str:
        aligned = []
        for column in self.columns:
            heading, *cells = map(printable, [column.heading, *column.cells])
            width = max(map(len, [heading, *cells]))
            justify = str.rjust if column.numeric else str.ljust
            entries = [heading, "-" * width, *cells]
            aligned.append([justify(entry, width) for entry in entries])
        rows = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
        parts = [self.title, "\n".join(rows), "\n".join(self.notes)]
        return printable("\n\n".join(filter(None, parts)))

    def html(self) -> str:
        def row(tag: str, entries: Iterable[str]) -> str:
            cells = (
                f'<{tag} style="text-align:{"right" if column.numeric else "left"}">'
                f"{escape(entry)}</{tag}>"
                for column, entry in zip(self.columns, entries, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = row("th", (column.heading for column in self.columns))
        rows = zip(*(column.cells for column in self.columns), strict=True)
        body = "".join(row("td", entries) for entries in rows)
        return (
            f"<p><b>{escape(self.title)}</b></p>"
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
            f"<p>{'<br>'.join(map(escape, self.notes))}</p>"
        )


def printable(text: str) -> str:
    """`text`, with Greek letters spelled out if standard output cannot show them."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeError:
        return in_ascii(text)
    return text


def in_ascii(text: str) -> str:
    def spell(letter: re.Match[str]) -> str:
        name = unicodedata.name(letter[0], "")
        word = name.split()[-1] if name.startswith("GREEK") else "?"
        return word.title() if "CAPITAL" in name else word.lower()

    return re.sub(r"[^\x00-\x7f]", spell, text)


def method_title(result: StatesData | SpectrumData) -> str:
    variant = " with Sigma(4+)" if result.self_energy == "4+" else ""
    return f"{result.kind.upper()}-{METHOD_TITLES[result.method]}{variant}"


def in_both_units(energy: float) -> str:
    return f"{energy:.3g} hartree ({energy * EV_PER_HARTREE:.3g} eV)"


def states_tables(states: StatesData) -> list[Table]:
    levels = states.spin_orbit
    return [states_table(states), *([_spin_orbit_table(states, levels)] if levels else [])]


def _spin_orbit_table(states: StatesData, levels: SpinOrbit) -> Table:
    energies = levels.energies * EV_PER_HARTREE
    columns = [
        Column("level", [str(level) for level in range(len(energies))]),
        number_column("IP/eV" if states.kind == "ip" else "energy/eV", energies),
        *([number_column("affinity/eV", -energies)] if states.kind == "ea" else []),
        number_column("above first/eV", energies - energies[0]),
        number_column("intensity", levels.intensities),
        Column("composition", _compositions(levels), numeric=False),
    ]
    notes = ["Each level is a Kramers pair. intensity: spectroscopic factor of one member."]
    if not np.all(states.converged):
        notes.append("NOT CONVERGED: some of the roots that these levels are made of.")
    return Table("Spin-orbit levels", columns, notes)


def _compositions(levels: SpinOrbit) -> list[str]:
    return [
        "; ".join(
            f"{weights[root]:.0%} root {root}"
            for rank, root in enumerate(np.argsort(-weights.round(2), kind="stable"))
            if rank == 0 or weights[root] >= SHOWN_WEIGHT
        )
        for weights in levels.composition
    ]


def states_table(states: StatesData) -> Table:
    energies = states.energies * EV_PER_HARTREE
    columns = [Column("root", [str(root) for root in range(len(energies))])]
    if states.kind == "ip":
        columns.append(number_column("IP/eV", energies))
        notes = ["IP: ionization energy, E(N-1) - E(N)."]
    else:
        columns += [number_column("energy/eV", energies), number_column("affinity/eV", -energies)]
        notes = [
            "energy: E(N+1) - E(N). affinity: electron affinity, E(N) - E(N+1), positive if bound."
        ]
    columns.append(number_column("factor", states.spectroscopic_factors))
    labelled = {"atom": states.atoms, "spin": states.spins, "irrep": states.irreps}
    for heading, labels in labelled.items():
        if labels and any(labels):
            columns.append(Column(heading, [label or "-" for label in labels], numeric=False))
    primary = "1h" if states.kind == "ip" else "1p"
    columns.append(number_column(f"{primary} weight", states.primary_weights, digits=3))
    notes.append("factor: spectroscopic factor of one spin component.")
    if states.point_group:
        notes.append(f"Point group {states.point_group}.")
    if solvent := states.solvent:
        columns.append(number_column("static/eV", solvent.static_shifts * EV_PER_HARTREE))
        columns.append(number_column("fast/eV", solvent.fast_shifts * EV_PER_HARTREE))
        notes += [
            f"Solvent: {solvent}. The energy includes both shifts.",
            "static: energy of the change of density in the ground state's reaction field.",
            "fast: from the response of the solvent's electrons to that change.",
        ]
    if states.fno_corrections is not None:
        cells = [f"{value:z.4f}" for value in states.fno_corrections * EV_PER_HARTREE]
        columns.append(Column("FNO/eV", [cell.replace("nan", UNCORRECTED) for cell in cells]))
        notes.append("FNO: ADC(2) correction for the dropped orbitals, included in the energy.")
    if states.natural_virtuals:
        counts = " and ".join(f"{kept} of {total}" for kept, total in states.natural_virtuals)
        spins = " (alpha and beta)" if len(states.natural_virtuals) > 1 else ""
        notes.append(f"Natural virtual orbitals kept: {counts}{spins}.")
    if states.inputs.get("precision") == "single":
        notes.append("Single precision: rounding typically moves energies by under 0.0001 eV.")
    if states.dipole_moments is not None:
        dipoles = np.linalg.norm(states.dipole_moments, axis=1) * DEBYE_PER_ATOMIC_UNIT
        columns.append(number_column("dipole/D", dipoles, digits=3))
    if states.spin_squares is not None:
        columns.append(number_column("<S^2>", states.spin_squares, digits=3))
    if not np.all(states.converged):
        status = [
            "" if converged else f"NOT CONVERGED ({residual:.0e})"
            for converged, residual in zip(states.converged, states.residual_norms, strict=True)
        ]
        columns.append(Column("status (residual)", status, numeric=False))
    leading = [_leading(states, root) for root in range(len(energies))]
    columns.append(Column("leading configurations", leading, numeric=False))

    notes.append(
        f"SCF energy {states.scf_energy:.8f} hartree, "
        f"correlation energy {states.correlation_energy:.8f} hartree."
    )
    if states.ground_dipole_moment is not None:
        dipole = np.linalg.norm(states.ground_dipole_moment) * DEBYE_PER_ATOMIC_UNIT
        notes.append(f"Ground-state dipole moment {dipole:.3f} D.")
    notes += typical_error_notes(states)
    title = f"{method_title(states)}, {states.reference.upper()} reference"
    return Table(title, columns, notes)


def peak_table(spectrum: SpectrumData) -> Table:
    points = spectrum._peak_points
    first, last = spectrum.omega[[0, -1]] * EV_PER_HARTREE
    title = (
        f"{method_title(spectrum)} spectrum, {first:.2f} to {last:.2f} eV, "
        f"{len(spectrum.omega)} points, {spectrum._line.caption('eta', 3)}{spectrum._remarks}"
    )
    notes = [] if len(points) else ["There is no peak inside this window."]
    if spectrum.kind == "ea" and len(points):
        notes.append("peak: E(N+1) - E(N). affinity: electron affinity, E(N) - E(N+1).")
    if failed := np.count_nonzero(np.logical_not(spectrum.converged)):
        notes.append(f"NOT CONVERGED at {failed} of {len(spectrum.omega)} frequencies.")
    if not len(points):
        return Table(title, [], notes)

    positions = spectrum.peaks * EV_PER_HARTREE
    columns = [number_column("peak/eV", positions)]
    if spectrum.kind == "ea":
        columns.append(number_column("affinity/eV", -positions))
    columns.append(number_column("states/eV", spectrum.density[points] / EV_PER_HARTREE))
    if failed:
        status = [
            "" if np.all(spectrum.converged[point - 1 : point + 2]) else "NOT CONVERGED"
            for point in points
        ]
        columns.append(Column("status", status, numeric=False))
    orbitals = [
        "; ".join(
            f"{shares[orbital]:.0%} {spectrum._orbital_title(orbital)}"
            for rank, orbital in enumerate(np.argsort(-shares)[:SHOWN_CONFIGURATIONS])
            if rank == 0 or shares[orbital] >= SHOWN_WEIGHT
        )
        for shares in spectrum.orbital_density[points] / spectrum.density[points, None]
    ]
    columns.append(Column("leading orbitals", orbitals, numeric=False))
    return Table(title, columns, notes)


def write_states_csv(states: StatesData, path: FilePath) -> None:
    columns: dict[str, Any] = {
        "root": range(len(states.energies)),
        "energy_ev": states.energies * EV_PER_HARTREE,
        "energy_hartree": states.energies,
        "spectroscopic_factor": states.spectroscopic_factors,
        "converged": [int(converged) for converged in states.converged],
        "residual_norm": states.residual_norms,
        "spin": states.spins,
        "irrep": states.irreps,
        "primary_weight": states.primary_weights,
        "configurations": ["; ".join(map(str, root)) for root in states.configurations],
    }
    if states.kind == "ea":
        columns["electron_affinity_ev"] = -states.energies * EV_PER_HARTREE
    if states.dipole_moments is not None:
        for axis, dipoles in zip("xyz", states.dipole_moments.T, strict=True):
            columns[f"dipole_{axis}_debye"] = dipoles * DEBYE_PER_ATOMIC_UNIT
    if states.spin_squares is not None:
        columns["spin_square"] = states.spin_squares
    if states.fno_corrections is not None:
        corrections = states.fno_corrections * EV_PER_HARTREE
        columns["fno_correction_ev"] = [UNCORRECTED if np.isnan(c) else c for c in corrections]
    if states.solvent:
        columns["solvent_static_ev"] = states.solvent.static_shifts * EV_PER_HARTREE
        columns["solvent_fast_ev"] = states.solvent.fast_shifts * EV_PER_HARTREE
    if levels := states.spin_orbit:
        columns["spin_orbit_energy_ev"] = levels.energies * EV_PER_HARTREE
        columns["spin_orbit_intensity"] = levels.intensities
        columns["spin_orbit_composition"] = _compositions(levels)
    if states.atoms:
        columns["atom"] = states.atoms
    if states.orbital_labels:
        columns["orbitals"] = [in_ascii(by_symmetry(states, root)) for root in columns["root"]]
    write_columns(path, columns.items())


def write_spectrum_csv(spectrum: SpectrumData, path: FilePath) -> None:
    header = ["energy_ev", "density_per_ev", "energy_hartree", "density_per_hartree", "converged"]
    header += [f"{label}_per_ev" for label in spectrum.orbital_labels]
    columns: tuple[Any, ...] = (
        spectrum.omega * EV_PER_HARTREE,
        spectrum.density / EV_PER_HARTREE,
        spectrum.omega,
        spectrum.density,
        map(int, spectrum.converged),
        *spectrum.orbital_density.T / EV_PER_HARTREE,
    )
    write_columns(path, zip(header, columns, strict=True))


def write_columns(path: FilePath, columns: Iterable[tuple[str, Iterable[object]]]) -> None:
    """A CSV file of (heading, cells), in which a spreadsheet takes no text for a formula."""

    def as_text(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return FORMULA_START.sub(r"\1'", re.sub(r"[\x00-\x1f]", " ", cell))

    header, *rows = zip(*(map(as_text, [name, *cells]) for name, cells in columns), strict=True)
    write_csv(path, header, rows)


def number_column(heading: str, values: Iterable[float], digits: int = 4) -> Column:
    return Column(heading, [f"{value:z.{digits}f}" for value in values])


def _leading(states: StatesData, root: int) -> str:
    ranked = sorted(states.configurations[root], key=lambda configuration: -configuration.weight)
    symmetry = by_symmetry(states, root)
    return "; ".join(
        str(configuration) + (f" [{symmetry}]" if symmetry and rank == 0 else "")
        for rank, configuration in enumerate(ranked[:SHOWN_CONFIGURATIONS])
        if rank == 0 or configuration.weight >= SHOWN_WEIGHT
    )


def by_symmetry(states: StatesData, root: int) -> str:
    """A root's leading configuration in symmetry labels, or "" if there are none."""
    if not states.orbital_labels or not states.configurations[root]:
        return ""
    first = max(states.configurations[root], key=lambda configuration: configuration.weight)
    sides = filter(None, (first.holes, first.particles))
    return " -> ".join(",".join(states._orbitals.get(n) or n for n in side) for side in sides)
