"""The point group as the command sees it: in the geometry, around it, and in the SCF."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscf.data.nist import BOHR
from scipy.spatial import KDTree

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.cli.console import NOTE, note
from adc_generated.cli.molecule import System
from adc_generated.cli.readers.geometry import Geometry
from adc_generated.driver.blocking import Blocking
from adc_generated.reference.point_group import (
    GEOMETRY_TOLERANCE,
    PointGroup,
    all_groups,
    groups_of,
)
from adc_generated.reference.symmetrize import LARGEST_SHIFT, missed_group, symmetrized

# A density that breaks a symmetry by less than the first has it, and by more than the second not.
_INTACT, _BROKEN = 1e-8, 1e-4


def symmetrized_geometry(geometry: Geometry) -> Geometry:
    coordinates, group, shift = symmetrized(geometry.atoms)
    if group == "C1":
        note(f"--symmetrize finds no usable symmetry within {LARGEST_SHIFT} angstrom")
        return geometry
    note(f"--symmetrize moved atoms by up to {shift:.1e} angstrom, which gives {group}")
    return geometry.moved_to(coordinates)


def note_missed_group(mol: Any) -> None:
    if group := missed_group(mol):
        note(f"the geometry just misses {group}; --symmetrize makes it exact, which is faster")


def _largest_first(mol: Any) -> list[PointGroup]:
    return sorted(all_groups(mol), key=lambda group: -len(group.operations))


def planned_group(system: System, wanted: str) -> str:
    """`wanted`, or else the smaller group that the molecule's surroundings leave."""
    charges = system.point_charges
    if charges is None and not system.permittivities:
        return wanted
    groups = _largest_first(system.mol)
    if charges is None:  # the points of a solvent's cavity have the symmetry of the user's axes
        points = np.vstack([np.eye(3, 4), -np.eye(3, 4)])
    else:
        points = np.column_stack([charges[:, :3] / BOHR - groups[0].shape.centre, charges[:, 3]])
    tree = KDTree(points)

    def keeps(matrix: Array) -> bool:
        images = np.column_stack([points[:, :3] @ matrix.T, points[:, 3]])
        return tree.query(images)[0].max() < GEOMETRY_TOLERANCE

    kept = [group.name for group in groups if all(keeps(g.matrix) for g in group.operations)]
    if wanted in kept or (wanted == "auto" and kept[0] == groups[0].name):
        return wanted
    # A linear molecule has more mirror planes than were tried.
    if wanted in (group.name for group in groups) and not groups[0].shape.is_linear:
        raise InputError(f"--point-group {wanted} is broken by the surroundings, to {kept[0]}")
    return kept[0]


def restored_density(mf: Any) -> Array | None:
    """The density without the trace of asymmetry that iterations can leave, if it has one."""
    if not mf.mol.natm:
        return None
    density, overlap = np.asarray(mf.make_rdm1()), mf.get_ovlp()
    for group in _largest_first(mf.mol):
        turns = group.on_functions(mf.mol)
        parts = density.reshape(-1, *overlap.shape)
        mean = np.array([sum(t @ (t @ d).T for t in turns) for d in parts])
        mean /= len(turns)
        change = (mean - parts) @ overlap
        if (size := np.sqrt(abs(np.sum(change * change.swapaxes(1, 2))))) < _BROKEN:
            return mean.reshape(density.shape) if size > _INTACT else None
    return None


@contextmanager
def noting_the_group(system: System, wanted: str) -> Iterator[None]:
    """Turn the library's passing report of the group that it uses into a note."""

    def report(record: logging.LogRecord) -> bool:
        blocking = next((arg for arg in record.args or () if isinstance(arg, Blocking)), None)
        if blocking and system.mol.natm:
            text, whole = str(blocking), groups_of(system.mol)[0]
            if wanted == "auto" and len(blocking.symmetry.group.operations) < len(whole.operations):
                text += f": the geometry has {whole.name}, but the electrons lost it"
                text += " among the point charges" * (system.point_charges is not None)
                text += " in the solvent's cavity, whose grid follows the axes" * bool(
                    system.permittivities
                )
            record.msg, record.args, record.levelno = text, (), NOTE
        return False

    logger, handler = logging.getLogger("adc_generated.driver"), logging.Handler()
    handler.addFilter(report)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
