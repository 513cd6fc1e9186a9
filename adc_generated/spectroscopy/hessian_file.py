"""Cartesian Hessians from NumPy files, plain tables and ORCA's .hess files."""

from pathlib import Path
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath
from adc_generated.results.columns import read_table, read_text, to_numbers
from adc_generated.spectroscopy.character import best_rotation

SAME_GEOMETRY = 0.01  # bohr


def read_hessian(path: FilePath, mol: Any) -> Any:
    if Path(path).suffix.lower() == ".npy":
        try:
            return np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot read {path} as a NumPy array: {error}") from None
    lines = read_text(path)
    if "$hessian" not in map(str.strip, lines):
        return to_numbers(path, read_table(path, lines)[1])
    try:
        hessian, elements, coordinates = _orca(lines, 3 * mol.natm)
    except (ValueError, IndexError, KeyError):
        raise InputError(
            f"{path} is cut short or damaged, or is not an ORCA Hessian of {mol.natm} atoms"
        ) from None
    # ORCA may have moved and turned the molecule.
    turn = best_rotation(coordinates, mol.atom_coords())
    offsets = coordinates @ turn - mol.atom_coords()
    if elements != mol.elements or np.abs(offsets - offsets.mean(axis=0)).max() > SAME_GEOMETRY:
        raise InputError(f"{path} is of another geometry, or has the atoms in another order")
    turns = np.kron(np.eye(mol.natm), turn)
    return turns.T @ hessian @ turns


def _orca(lines: list[str], size: int) -> tuple[Array, list[str], Array]:
    sections: dict[str, list[list[str]]] = {}
    rows: list[list[str]] = []
    for words in filter(None, (line.split("#")[0].split() for line in lines)):
        if words[0].startswith("$"):
            rows = sections[words[0]] = []
        else:
            rows.append(words)
    # After the size come blocks of a few columns: a line of their numbers, and then all rows.
    rows, atoms = sections["$hessian"][1:], sections["$atoms"][1:]
    blocks = (rows[start + 1 : start + 1 + size] for start in range(0, len(rows), size + 1))
    hessian = np.hstack([np.array(block, dtype=float)[:, 1:] for block in blocks])
    coordinates = np.array([atom[2:5] for atom in atoms], dtype=float).reshape(size // 3, 3)
    if not np.isfinite(coordinates).all():
        raise ValueError
    return hessian.reshape(size, size), [atom[0].title() for atom in atoms], coordinates
