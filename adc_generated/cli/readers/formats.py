"""Which kind of file the user gave. Content decides, never the name."""

import os
from itertools import chain, islice
from pathlib import Path

import h5py

from adc_generated.base.errors import InputError
from adc_generated.cli.readers import program_inputs, structures
from adc_generated.cli.readers.chkfile import StoredScf, read_chkfile
from adc_generated.cli.readers.fcidump import Hamiltonian, parse_fcidump, starts_fcidump
from adc_generated.cli.readers.geometry import Geometry, parse_xyz
from adc_generated.cli.readers.text import read_lines, take_lines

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
        found = filter(None, (read(lines) for read in _READERS))
        geometry = next(found, None) or parse_xyz(lines, str(path), unit)
    if unit not in (None, geometry.unit):
        raise InputError(f"{path} is in {geometry.unit} by its format; drop --unit {unit}")
    return geometry
