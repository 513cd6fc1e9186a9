"""XYZ files: read in any form that has one meaning, refused by line when they have two."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pyscf.data.elements import charge as atomic_number
from pyscf.data.nist import BOHR

from adc_generated.base.errors import InputError, warn
from adc_generated.cli.readers.elements import BARE, centre_symbol
from adc_generated.cli.readers.text import Line, parse_number, quoted
from adc_generated.cli.readers.titles import CHARGE_AND_MULTIPLICITY, Statement, statements

MAX_ATOMS = 2000
MAX_COORDINATE = 1e6  # angstrom
MIN_DISTANCE = 0.1  # angstrom

_COUNT = re.compile(r'"?(\d{1,9})(?:[.,]0*)?"?(?:[\s,;"]*|\s+[^\d\s+-].*)', re.ASCII)

Atom = tuple[str, tuple[float, float, float]]


@dataclass(frozen=True)
class Geometry:
    atoms: tuple[Atom, ...]  # angstrom
    stated: Iterable[Statement] = ()  # by free text
    labels: tuple[str, ...] = ()  # of the atoms, as written
    unit: str = "angstrom"  # in the file
    charge: int | None = None  # these two only where the format defines them
    multiplicity: int | None = None
    open_questions: dict[str, str] = field(default_factory=dict)  # why the user must give either

    def moved_to(self, positions: np.ndarray) -> "Geometry":
        symbols = (symbol for symbol, _ in self.atoms)
        return replace(self, atoms=tuple(zip(symbols, map(tuple, positions.tolist()), strict=True)))

    @property
    def formula(self) -> str:
        counts = Counter(symbol for symbol, _ in self.atoms if atomic_number(symbol))
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
        return "".join(
            f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in order
        )


class _Row(NamedTuple):
    line: Line
    label: str
    symbol: str
    columns: list[str]  # the numbers after the label; at least three


def parse_xyz(everything: Sequence[Line], source: str, unit: str | None = None) -> Geometry:
    """The one molecule in these lines. `unit` is "angstrom", "bohr", or None for angstrom."""
    content = [line for line in everything if line.uncommented().strip(',;" \t')]
    if not content:
        raise InputError(f"{source} holds no atoms")
    rows = _atom_rows(content)
    titles = [line for line in everything if line.number < rows[0].line.number]
    _check_titles(titles, unit)
    geometry = _geometry(rows, _positions(rows), unit or "angstrom")
    return replace(geometry, stated=tuple(statements(titles)))


def xyz_frame_starts(lines: Sequence[Line]) -> list[int]:
    """Each frame but the first begins at a count that follows an atom."""
    content = [(n, line) for n, line in enumerate(lines) if line.uncommented().strip(',;" \t')]
    if content and _count(content[0][1]) is None:
        raise content[0][1].error("with --frames, each frame must begin with its count of atoms")
    pairs = pairwise(content)
    return [n for (_, last), (n, line) in pairs if _count(line) is not None and _row(last)]


def parse_atoms(lines: Sequence[Line], start: Line, unit: str) -> Geometry:
    """For other formats: every line is an atom, with just three coordinates."""
    rows = []
    for line in lines:
        if (row := _row(line)) is None or len(row.columns) > 3:
            raise _not_an_atom(line) if row is None else line.error("expected three coordinates")
        rows.append(row)
    if not rows:
        raise start.error("no atoms follow")
    return _geometry(rows, _positions(rows), unit)


def _geometry(rows: list[_Row], positions: np.ndarray, unit: str) -> Geometry:
    if len(rows) > MAX_ATOMS:
        raise rows[MAX_ATOMS].line.error(f"more than the limit of {MAX_ATOMS} atoms")
    positions = positions * (BOHR if unit == "bohr" else 1.0)
    _check_positions(rows, positions)
    atoms = zip((row.symbol for row in rows), map(tuple, positions.tolist()), strict=True)
    return Geometry(tuple(atoms), labels=tuple(row.label for row in rows), unit=unit)


def with_bare_centres(
    geometry: Geometry, positions: list[list[float]], unit: str | None
) -> Geometry:
    """The centres of --ghost, after the atoms."""
    scale = BOHR if unit == "bohr" else 1.0
    if positions and geometry.unit != (unit or "angstrom"):
        raise InputError("the file is in bohr, so --ghost must be too; confirm with --unit bohr")
    atoms = geometry.atoms
    for x, y, z in positions:
        atom = (BARE, (scale * x, scale * y, scale * z))
        if any(symbol == BARE and math.dist(xyz, atom[1]) < MIN_DISTANCE for symbol, xyz in atoms):
            raise InputError(f"--ghost {x:g} {y:g} {z:g} overlaps another such centre")
        atoms += (atom,)
    return replace(geometry, atoms=atoms, labels=geometry.labels + (BARE,) * len(positions))


def _atom_rows(content: list[Line]) -> list[_Row]:
    """Split the file into header, atoms and trailer, making sure that no atom is lost."""
    parsed = [_row(line) for line in content]
    start = next((i for i, row in enumerate(parsed) if row), None)
    if start is None:
        raise _not_an_atom(
            next(filter(_resembles_atom, content), content[min(2, len(content) - 1)])
        )
    stop = next((i for i in range(start, len(parsed)) if parsed[i] is None), len(parsed))
    header, trailer = content[:start], content[stop:]
    rows = [row for row in parsed[start:stop] if row]

    count_line = next((line for line in header if _count(line) is not None), None)
    complete = count_line is not None and _count(count_line) == len(rows)
    if trailer:
        _check_trailer(trailer, complete, more_atoms=any(parsed[stop:]))
    if complete:
        return rows
    # Without a count to vouch for the atoms, a mistyped one could pass for a title.
    for line in header:
        if _resembles_atom(line):
            raise _not_an_atom(line)
    if count_line is not None:
        message = f"the count is {_count(count_line)}, but {len(rows)} atoms follow"
        if rows[0].line.number == count_line.number + 1:
            message += f" (if line {rows[0].line.number} is a title, start it with #)"
        raise count_line.error(f"{message}; correct the count or the atoms")
    if len(header) > 2:
        raise _not_an_atom(header[2])
    return rows


def _check_trailer(trailer: list[Line], complete: bool, more_atoms: bool) -> None:
    first = trailer[0]
    if more_atoms and (_count(first) is not None or (complete and not _resembles_atom(first))):
        raise first.error(
            "a second frame starts here; keep only the geometry that you want, or give --frames"
        )
    suspect = next(filter(_resembles_atom, trailer), None) if complete else first
    if suspect or more_atoms:
        raise _not_an_atom(suspect or first)
    warn(first.locate("text after the last atom is ignored"))


def _count(line: Line) -> int | None:
    match = _COUNT.fullmatch(line.uncommented())
    return int(match[1]) if match and not _resembles_atom(line) else None


def _fields(line: Line) -> list[str]:
    """The columns of a line. Commas part them only where blanks and semicolons do not."""
    text = line.uncommented()
    fields = [field.strip('"') for field in re.split(r"\s*;\s*|\s+", text.strip("; \t"))]
    if "," in text and sum(parse_number(field) is not None for field in fields[1:]) < 3:
        label, *rest = next(csv.reader([text.strip(", \t")], skipinitialspace=True), None) or [""]
        split = label.split() + [field.strip() for field in rest]
        # In 0,5,1,25,0,0 there is no telling a decimal comma from a separator.
        if len(split) == 4 or (len(split) > 4 and ("." in text or '"' in text)):
            fields = split
    if len(fields) > 4 and fields[0].isdigit() and fields[1][:1].isalpha():
        return fields[1:]  # the atoms are numbered
    return fields


def _row(line: Line) -> _Row | None:
    label, *rest = _fields(line)
    end = next((i for i, word in enumerate(rest) if parse_number(word) is None), len(rest))
    symbol = centre_symbol(label)
    return _Row(line, label, symbol, rest[:end]) if symbol and end >= 3 else None


def _resembles_atom(line: Line) -> bool:
    text = line.uncommented()
    if CHARGE_AND_MULTIPLICITY.fullmatch(text):
        return False
    # A spreadsheet's #VALUE! in place of a coordinate looks like a comment.
    is_named = text.lstrip('"')[:1].isalpha()
    label, *rest = re.split(r'[\s;,"]+', (line.text if is_named else text).strip(',;" \t'))
    numeric = sum(bool(re.match(r"[+-]?\.?\d", word)) for word in rest)
    if centre_symbol(label):
        has_atom_shape = is_named and len(label) <= 3 and len(rest) == 3
        return has_atom_shape or numeric >= 2 or (numeric == 1 and len(rest) in (1, 3))
    return numeric >= 3 and (numeric == len(rest) or len(label) <= 3) and "." not in label


def _not_an_atom(line: Line) -> InputError:
    label, *rest = _fields(line)
    expected = f"expected an element and three coordinates, found {quoted(line.text)}"
    if len(rest) < 3 or not _resembles_atom(line):
        return line.error(expected)
    if centre_symbol(label):
        word = next(word for word in rest if parse_number(word) is None)
        return line.error(f"the coordinate {quoted(word)} is not a finite number")
    return line.error(f"{quoted(label)} is not an element")


def _positions(rows: list[_Row]) -> np.ndarray:
    """The coordinate columns. Some programs put another number in front of them."""
    skip = 0
    if len(rows) > 1 and all(len(row.columns) > 3 for row in rows):
        nuclear_charges = all(parse_number(r.columns[0]) == atomic_number(r.symbol) for r in rows)
        flags = all(
            row.columns[0] in ("0", "-1") and all("." in word for word in row.columns[1:4])
            for row in rows
        )
        numbered = all(row.label == str(i) for i, row in enumerate(rows, 1))
        if nuclear_charges and len({row.symbol for row in rows}) > 1:
            skip = 1
        elif nuclear_charges or flags or numbered:
            raise rows[0].line.error(
                "cannot tell which columns are the coordinates; keep only element, x, y and z"
            )
    return np.array([[parse_number(word) for word in r.columns[skip : skip + 3]] for r in rows])


def _check_positions(rows: list[_Row], positions: np.ndarray) -> None:
    is_bare = np.array([row.symbol == BARE for row in rows])
    for index, (row, position) in enumerate(zip(rows, positions, strict=True)):
        if np.abs(position).max() > MAX_COORDINATE:
            raise row.line.error(f"a coordinate is past the limit of {MAX_COORDINATE:g} angstrom")
        distances = np.linalg.norm(positions[:index] - position, axis=1)
        distances[is_bare[:index] != is_bare[index]] = np.inf  # extra functions may sit on an atom
        if index and distances.min() < MIN_DISTANCE:
            other = rows[distances.argmin()]
            raise row.line.error(
                f"this {row.symbol} overlaps the {other.symbol} of line {other.line.number} "
                f"({distances.min():.3f} angstrom apart); remove or move one of them"
            )


def _check_titles(titles: list[Line], unit: str | None) -> None:
    for line in titles:
        layout = re.search(r'(?i)\bproperties\s*=\s*["\']?\s*(\w+:[sri]:\d\S*)', line.text)
        if layout and not re.match(r"(?i)(species:s|z:i):1:pos:r:3", layout[1]):
            raise line.error("Properties must begin with species:S:1:pos:R:3; reorder the columns")
        if re.search(r"(?i)\blattice\s*=", line.text) and not re.search(
            r'pbc\s*=\s*"F F F"', line.text
        ):
            message = "the lattice is ignored, and the atoms are treated as one molecule"
            warn(line.locate(message))
        if layout and re.search("(?i)initial_charges|magmoms", layout[1]):
            warn(line.locate("columns of charges and moments set neither charge nor multiplicity"))
        if unit is None and re.search(
            r"(?i)\b(bohrs?|atomic units|units?\s*[=:]\s*\W?a\.?u)\b", line.text
        ):
            message = "the title speaks of bohr, but without --unit bohr the unit is angstrom"
            warn(line.locate(message))
