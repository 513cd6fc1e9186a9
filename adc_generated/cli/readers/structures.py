"""SDF, MOL and PDB files through RDKit, and the outputs of Gaussian and ORCA through cclib."""

import io
import logging
import re
from dataclasses import replace
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np
from pyscf.data.elements import ELEMENTS

from adc_generated.base.errors import InputError, warn
from adc_generated.cli.extras import import_extra
from adc_generated.cli.readers.geometry import Geometry, parse_atoms
from adc_generated.cli.readers.text import Line, quoted
from adc_generated.cli.readers.titles import statements

_BANNERS = {
    "Gaussian": r"Entering Gaussian System|Gaussian, Inc\.\s+All Rights",
    "ORCA": r"\* O   R   C   A \*",
}
_GHOSTS = r"(?mi)^\s*(?:(?:\w+-)?Bq\b|\d+ +[a-z]+:? +0\.0000 +\d+ +\d)"
_PDB_ATOM = re.compile(r"(?i)(?:ATOM|HETATM)\s*\d.*\d[.,]\d")


def frame_starts(lines: list[Line]) -> list[int] | None:
    """Where each molecule of an SDF or PDB file but the first begins; None for other files."""
    for content, end in ((r"(?i)M\s+END$", r"\$\$\$\$"), (_PDB_ATOM, r"END(MDL)?\b")):
        if filled := [n for n, line in enumerate(lines) if re.match(content, line.text)]:
            gaps = (range(last + 1, first) for last, first in pairwise(filled))
            ends = ([n for n in gap if re.match(end, lines[n].text)] for gap in gaps)
            return [found[-1] + 1 for found in ends if found]
    return None


def read_molfile(lines: list[Line]) -> Geometry | None:
    """None if this is no such file."""
    ends = [line for line in lines if re.fullmatch(r"(?i)M\s+END", line.text)]
    counts = [line for line in lines if re.fullmatch(r"(?i)[\d\s]{6,}V[23]000", line.text)]
    if not ends and not counts:
        return None
    if second := counts[1:] or ends[1:]:
        raise second[0].error("a second molecule is here; keep only one, or give --frames")
    source, chem = lines[0].source, _rdkit(lines, "an SDF or MOL")
    # The header has three lines, which may be blank, so blank lines before it must go.
    first = counts[0].number - 3 if counts else 1
    text = re.sub("v([23]000)", r"V\1", _text([n for n in lines if n.number >= first], first))
    mol = chem.MolFromMolBlock(text, sanitize=False, removeHs=False)
    if mol is None or not mol.GetNumAtoms():
        raise InputError(f"{source} is no valid SDF or MOL file; its columns have fixed widths")
    geometry = _rdkit_atoms(mol, lines[0])
    if text.split("\n")[1][20:22] == "2D" and not mol.GetConformer().Is3D() and geometry.atoms[1:]:
        raise InputError(f"{source} is marked as a 2D drawing; give a 3D structure")
    mol.UpdatePropertyCache(strict=False)
    if missing := sum(atom.GetTotalNumHs() for atom in mol.GetAtoms()):
        raise InputError(
            f"{source} leaves {missing} hydrogens without coordinates; add them, or mark the "
            "charges and radicals"
        )
    chem.AssignRadicals(mol)
    radicals = sum(atom.GetNumRadicalElectrons() for atom in mol.GetAtoms())
    return replace(
        geometry,
        charge=chem.GetFormalCharge(mol),
        stated=tuple(s for s in statements(n for n in lines if n.number < first + 3) if s.word),
        open_questions={"multiplicity": f"{source} marks {radicals} radical electrons"}
        if radicals > 1
        else {},
    )


def read_pdb(lines: list[Line]) -> Geometry | None:
    """None if this is no such file."""
    if not (records := [line for line in lines if _PDB_ATOM.match(line.text)]):
        return None
    source, chem = lines[0].source, _rdkit(lines, "a PDB")
    end = next((n for n in lines if re.match(r"END(MDL)?\b", n.text)), lines[-1])
    for line in records:
        if line.number > end.number:
            raise line.error("a second model starts here; keep only one, or give --frames")
        if not re.match(r"(?:ATOM  |HETATM).{24}(?:[ \d-]{4}\.\d{3}){3}", line.raw):
            raise line.error("the coordinates must fill columns 31 to 54, with three decimals")
        if line.raw[16] != " ":
            raise line.error("this atom has alternate locations; keep one, and clear column 17")
        if not line.raw[76:78].strip():
            raise line.error("columns 77 and 78 must give the element")
    flags = {"sanitize": False, "removeHs": False, "proximityBonding": False}
    mol = chem.MolFromPDBBlock(_text(lines, lines[0].number), **flags)
    if mol is None or mol.GetNumAtoms() != len(records):
        raise InputError(f"{source} has atoms that cannot be read; check its element columns")
    geometry = _rdkit_atoms(mol, lines[0])
    symbols = {symbol for symbol, _ in geometry.atoms}
    if "H" not in symbols and symbols & {"C", "N", "O"}:
        warn(f"{source} has no hydrogens, and none are added")
    # Most programs leave the charge columns empty, whatever the charge.
    total, odd = chem.GetFormalCharge(mol), sum(a.GetAtomicNum() for a in mol.GetAtoms()) % 2
    if total:
        return replace(geometry, charge=total)
    doubts = {"charge": f"{source} marks no charge, but its electrons would be odd"} if odd else {}
    titles = (line for line in lines if line.text.startswith(("TITLE", "COMPND")))
    return replace(geometry, open_questions=doubts, stated=tuple(statements(titles)))


def program_of_output(head: list[Line]) -> str | None:
    text = "\n".join(line.text for line in head)
    return next((name for name, banner in _BANNERS.items() if re.search(banner, text)), None)


def read_output(lines: list[Line], program: str) -> Geometry:
    """The last geometry."""
    source, text = lines[0].source, _text(lines, 1)
    parsers = import_extra("cclib.parser", "formats", f"{source} is {program}'s output, so")
    if ghost := re.search(_GHOSTS, text):
        raise InputError(f"{source} has ghost atoms ({quoted(ghost[0])}); give its input file")
    try:
        data = getattr(parsers, program)(io.StringIO(text), loglevel=logging.CRITICAL).parse()
        symbols, positions = [ELEMENTS[max(z, 0)] for z in data.atomnos], data.atomcoords[-1]
        state = {"charge": int(data.charge), "multiplicity": int(data.mult)}
    except Exception as error:  # its parsers fail in every way on what they do not expect
        raise InputError(
            f"cclib finds no geometry, charge and multiplicity in {source} ({error!r}); "
            "give an XYZ file"
        ) from None
    if not data.metadata.get("success") or not getattr(data, "optdone", True):
        warn(f"the {program} job in {source} did not finish or converge; using its last geometry")
    geometry = _atoms(symbols, positions, lines[0])
    return replace(geometry, charge=state["charge"], multiplicity=state["multiplicity"])


def _rdkit(lines: list[Line], kind: str) -> ModuleType:
    return import_extra("rdkit.Chem", "formats", f"{lines[0].source} is {kind} file, so")


def _text(lines: list[Line], first: int) -> str:
    """The file again, from line number `first`, with its blank lines and its columns."""
    by_number = {line.number: line.raw for line in lines}
    return "".join(by_number.get(n, "") + "\n" for n in range(first, lines[-1].number + 1))


def _rdkit_atoms(mol: Any, start: Line) -> Geometry:
    if unknown := [atom.GetIdx() + 1 for atom in mol.GetAtoms() if not atom.GetAtomicNum()]:
        raise InputError(f"{start.source}: atom {unknown[0]} is no element")
    symbols = [atom.GetSymbol() for atom in mol.GetAtoms()]
    return _atoms(symbols, mol.GetConformer().GetPositions(), start)


def _atoms(symbols: list[str], positions: Any, start: Line) -> Geometry:
    """Through the checks that every geometry gets."""
    rows = zip(symbols, np.asarray(positions).tolist(), strict=True)
    listing = f"the atoms of {start.source}"
    lines = [Line(listing, i, f"{s} {x} {y} {z}") for i, (s, (x, y, z)) in enumerate(rows, 1)]
    return parse_atoms(lines, start, "angstrom")
