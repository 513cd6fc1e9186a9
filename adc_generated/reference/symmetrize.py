"""Geometries that just miss a symmetry, as rounded coordinates do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf.data.nist import BOHR

from adc_generated.base.arrays import Array
from adc_generated.reference.point_group import (
    GEOMETRY_TOLERANCE,
    PointGroup,
    Shape,
    best_fit,
    groups_in,
)

LARGEST_SHIFT = 0.005  # angstrom
_EXACT = 1e-13


def symmetrized(
    atoms: Sequence[tuple[str, Any]], tolerance: float = LARGEST_SHIFT
) -> tuple[Array, str, float]:
    """Coordinates with the full point group that `atoms` nearly have, in the same frame and order.

    Also its best abelian subgroup, and the largest shift, which is at most `tolerance`. All lengths
    are in angstrom.
    """
    symbols, given = [atom[0] for atom in atoms], np.array([atom[1] for atom in atoms], dtype=float)
    coordinates = _nearest_symmetric(given, symbols, tolerance)
    shift = float(np.linalg.norm(coordinates - given, axis=1).max())
    return coordinates, _best_group(coordinates, symbols).name, shift


def missed_group(mol: Any) -> str | None:
    """The abelian group that `symmetrized` would give, if it is larger than the molecule's."""
    if not mol.natm:
        return None
    given, kinds = mol.atom_coords() * BOHR, mol.atom_charges()
    now = _best_group(given, kinds, mol)
    then = _best_group(_nearest_symmetric(given, kinds, LARGEST_SHIFT), kinds, mol)
    return then.name if len(then.operations) > len(now.operations) else None


def _best_group(coordinates: Array, kinds: Any, mol: Any = None) -> PointGroup:
    shape = Shape(coordinates / BOHR, kinds, GEOMETRY_TOLERANCE)
    return groups_in(shape, shape.frames(), mol)[0]


def _nearest_symmetric(given: Array, kinds: Any, tolerance: float) -> Array:
    # Operations that each nearly hold can generate one that does not. Then ask for less.
    for reach in 2 * tolerance / 2 ** np.arange(12):
        shape = Shape(given, kinds, reach)
        coordinates = _averaged(shape) + shape.centre
        if np.linalg.norm(coordinates - given, axis=1).max() <= tolerance:
            return coordinates
    return given


def _averaged(shape: Shape) -> Array:
    """The mean of the points' images, with the operations refitted until nothing moves."""
    points = shape.points
    if shape.is_linear:
        points = np.outer(points @ shape.axis, shape.axis)
        inversion = shape.operation(-np.eye(3))
        return (points - points[inversion.atoms]) / 2 if inversion else points
    moves = [(g.atoms, np.linalg.det(g.matrix)) for g in shape.all_operations()]
    for _ in range(200 if moves else 0):
        images = [points[to] @ best_fit(points, points[to], hand) for to, hand in moves]
        points, previous = np.mean(images, axis=0), points
        if np.abs(points - previous).max() < _EXACT:
            break
    return points
