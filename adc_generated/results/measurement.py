"""A measured spectrum, to be drawn under a computed one."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results.columns import Row, read_table, read_text, split_cells, to_numbers

UNITS_IN_EV = {"eV": 1, "meV": 1e-3, "keV": 1e3, "hartree": EV_PER_HARTREE, "cm-1": 1.239841984e-4}
UNIT_WORDS = re.compile(
    r"(?<![a-z])([mk]?ev|hartrees?|eh|ry|nm|kj|kcal|cm\W{0,3}[1\xb9]|1/cm|wavenumbers?)(?![a-z])"
)
KINETIC = re.compile(r"kinetic|(?<![a-z])(k\.?e|e_?kin|e_?k)(?![a-z])")
INTENSITY = re.compile(r"intensit|counts|cps|signal")


@dataclass(frozen=True, eq=False)
class Measurement:
    energies: Array  # hartree, ascending
    intensities: Array
    name: str = "measured"


def read_measurement(
    path: FilePath,
    *,
    columns: tuple[int, int] | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> Measurement:
    """Energies and intensities from a text file: of two columns, or `columns`, counted from 0."""
    above, rows = read_table(path, read_text(path))
    count = len(rows[0].cells)
    if columns is None and count > 2:
        raise InputError(
            f"{path}, line {rows[0].line}: there are {count} columns; name those of the energy and "
            "the intensity, counted from 0, as in columns=(0, 1)"
        )
    chosen = list(columns or (0, 1))
    if len(chosen) != 2 or len(set(chosen) & set(range(count))) != 2:
        raise InputError(f"columns must be two of 0 to {count - 1} for {path}, not {columns!r}")
    if len(rows) < 3:
        raise InputError(f"{path} has {len(rows)} rows of numbers; a spectrum needs at least 3")
    heading = _heading(above, chosen[0], count)
    if KINETIC.search(heading) and "binding" not in heading:
        raise InputError(f"{path} holds kinetic energies; subtract them from the photon energy")
    if columns is None and INTENSITY.search(re.split("energy|ev", heading)[0]):
        raise InputError(f"{path} seems to have the intensity first; if so, give columns=(1, 0)")
    named = UNIT_WORDS.search(heading)
    if unit is None and named and named[0] != "ev":
        raise InputError(
            f"{path} seems to give energies in {named[0]}; convert them to eV, or name their unit, "
            f"one of {', '.join(UNITS_IN_EV)}"
        )
    if unit not in (None, *UNITS_IN_EV):
        raise InputError(f"unit must be one of {', '.join(UNITS_IN_EV)}, not {unit!r}")

    rows = [Row(row.line, [row.cells[int(n)] for n in chosen]) for row in rows]
    energies, intensities = to_numbers(path, rows, decimal).T
    direction = 1 if energies[-1] > energies[0] else -1
    backwards = np.flatnonzero(direction * np.diff(energies) < 0)
    if backwards.size or energies[0] == energies[-1]:
        raise InputError(
            f"{path}, line {rows[1 + backwards.min(initial=len(rows) - 2)].line}: the energies "
            "neither rise nor fall throughout; keep one scan, sorted, or name the columns"
        )
    energies = energies * UNITS_IN_EV[unit or "eV"] / EV_PER_HARTREE
    return Measurement(energies[::direction], intensities[::direction], Path(path).name)


def _heading(above: list[str], column: int, count: int) -> str:
    """What stands over a column: a name, or a name and a unit on two lines."""
    lines = [line.lstrip("#!%/ ").lower() for line in above if line.strip(' \t,;"')][-2:]
    cells = [[cell for cell in split_cells(line) if cell] for line in lines]
    if lines and len(cells[-1]) != count:
        by_comma = lines[-1].split(",")
        return by_comma[column] if len(by_comma) == count else lines[-1]
    # Two lines of one table have its separator, which a title above it seldom has.
    return " ".join(row[column] for row in cells if len(row) == count)
