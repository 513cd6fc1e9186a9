"""Which kind of file the user gave. Content decides, never the name."""

import os
from itertools import chain, islice, pairwise
from pathlib import Path

import h5py

from adc_generated.base.errors import InputError
from adc_generated.cli.readers import program_inputs, structures
from adc_generated.cli.readers.chkfile import StoredScf, read_chkfile
from adc_generated.cli.readers.fcidump import Hamiltonian, parse_fcidump, starts_fcidump
from adc_generated.cli.readers.geometry import Geometry, parse_xyz, xyz_frame_starts
from adc_generated.cli.readers.text import Line, read_lines, take_lines

MAX_GEOMETRY_MEGABYTES, MAX_OUTPUT_MEGABYTES = 2, 100
_BANNER_LINES = 200
_READERS = (
    structures.read_molfile,
    structures.read_pdb,
    program_inputs.read_orca_input,
    program_inputs.read_gaussian_input,
)


def read_input(
    path: str | Path, unit: str | None = None, max_memory: float = float("inf")
) -> Geometry | Hamiltonian | StoredScf:
    """A text file is read once, so it may be a pipe."""
    if os.path.isfile(path) and os.access(path, os.R_OK) and h5py.is_hdf5(path):
        return read_chkfile(str(path))
    rest = read_lines(path)
    if not (head := list(islice(rest, _BANNER_LINES))):
        raise InputError(f"{path} is empty")
    if starts_fcidump(head[0]):
        return parse_fcidump(chain(head, rest), max_memory)
    if program := structures.program_of_output(head):
        lines = take_lines(chain(head, rest), MAX_OUTPUT_MEGABYTES, "an output")
        geometry = structures.read_output(lines, program)
    else:
        lines = take_lines(chain(head, rest), MAX_GEOMETRY_MEGABYTES, "a geometry")
        geometry = _parsed(lines, unit)
    return _in_unit(geometry, path, unit)


def read_frames(path: str, unit: str | None, every: bool = False) -> list[Geometry]:
    """The file's one geometry, or `every` frame of an XYZ, SDF or PDB file."""
    if not every:
        if not isinstance(geometry := read_input(path, unit), Geometry):
            raise InputError(f"several geometries or bases need a geometry file, not {path}")
        return [geometry]
    if not (lines := take_lines(read_lines(path), MAX_OUTPUT_MEGABYTES, "frames")):
        raise InputError(f"{path} is empty")
    starts = structures.frame_starts(lines)
    ends = [0, *(xyz_frame_starts(lines) if starts is None else starts), len(lines)]
    return [_in_unit(_parsed(lines[a:b], unit), path, unit) for a, b in pairwise(ends)]


def _parsed(lines: list[Line], unit: str | None) -> Geometry:
    found = filter(None, (read(lines) for read in _READERS))
    return next(found, None) or parse_xyz(lines, lines[0].source, unit)


def _in_unit(geometry: Geometry, path: str | Path, unit: str | None) -> Geometry:
    if unit not in (None, geometry.unit):
        raise InputError(f"{path} is in {geometry.unit} by its format; drop --unit {unit}")
    return geometry
