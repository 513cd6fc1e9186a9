"""The Cartesian geometry, charge and multiplicity in an input file for Gaussian or ORCA.

ASE's reader for ORCA, and IOData's for Gaussian, drop the charge and the unit in silence.
"""

import re
from dataclasses import replace
from itertools import groupby, takewhile

from adc_generated.cli.readers.geometry import Geometry, parse_atoms
from adc_generated.cli.readers.text import Line

_CHARGE_AND_SPIN = r"([+-]?\d{1,3})[\s,]+([1-9]\d{0,2})"
_ORCA_START = re.compile(rf"(?i)\*\s*([a-z]+)\s+{_CHARGE_AND_SPIN}(?:\s.*)?")
_GAUSSIAN_START = re.compile(rf"{_CHARGE_AND_SPIN}(?:[\s,]+{_CHARGE_AND_SPIN})*")
_ONE_JOB = "a second molecule starts here; keep only the one that you want in the file"


def read_orca_input(lines: list[Line]) -> Geometry | None:
    """None if this is no such file."""
    starts = [(i, m) for i, line in enumerate(lines) if (m := _ORCA_START.match(line.text))]
    if not starts:
        return None
    index, match = starts[0]
    if starts[1:]:
        raise lines[starts[1][0]].error(_ONE_JOB)
    if match[1].lower() != "xyz":
        raise lines[index].error("only '* xyz' is read; give ORCA's output, or an XYZ file")
    rows = list(takewhile(lambda line: line.text[0] != "*", lines[index + 1 :]))
    if index + len(rows) + 1 == len(lines):
        raise lines[index].error("no '*' closes these atoms; is the file cut short?")
    settings = " ".join(line.text.partition("#")[0] for line in lines)
    unit = "bohr" if re.search(r"(?i)\bbohrs\b", settings) else "angstrom"
    rows = [row._replace(text=re.sub(r"\s+:", ":", row.text)) for row in rows if row.uncommented()]
    geometry = parse_atoms(rows, lines[index], unit)
    return replace(geometry, charge=int(match[2]), multiplicity=int(match[3]))


def read_gaussian_input(lines: list[Line]) -> Geometry | None:
    """None if this is no such file: a route, a title and a molecule, parted by blank lines."""
    runs = groupby(enumerate(lines), lambda pair: pair[1].number - pair[0])
    sections = [kept for _, run in runs if (kept := [n for _, n in run if n.text[0] not in "!%"])]
    starts = [
        (section, match)
        for section in sections[2:]
        if (match := _GAUSSIAN_START.fullmatch(section[0].uncommented())) and section[1:]
        if re.search("[A-Za-z.]", section[1].text)  # and not a table of bonds
    ]
    if not starts or sections[0][0].text[0] != "#" or starts[0][0] is not sections[2]:
        return None
    if starts[1:]:
        raise starts[1][0][0].error(_ONE_JOB)
    (start, *rows), match = starts[0]
    if len(rows[0].uncommented().replace(",", " ").split()) == 1:
        raise rows[0].error("a Z-matrix is not read; give Gaussian's output, or an XYZ file")
    if sections[3:] and re.fullmatch(r"\w{1,2}(\s+-?\d*\.\d+){3}", sections[3][0].text):
        raise sections[3][0].error("a blank line parts this atom from the molecule; remove it")
    route = " ".join(line.text.partition("!")[0] for line in sections[0])
    in_bohr = re.search(r"(?i)\bunits?[\s=]*(?:\([^)]*)?\b(?:au|bohrs?)\b", route)
    geometry = parse_atoms(list(map(_bare_row, rows)), start, "bohr" if in_bohr else "angstrom")
    return replace(geometry, charge=int(match[1]), multiplicity=int(match[2]))


def _bare_row(line: Line) -> Line:
    """Without fragments, isotopes and the flag that holds an atom still."""
    text = re.sub(r"(?i)\((?:,?\s*(?:fragment|iso)\s*=\s*[\d.]+)+\)", "", line.uncommented())
    return line._replace(text=re.sub(r"^(\S+)\s+(?:0|-1)((?:\s+\S+){3})$", r"\1\2", text))
