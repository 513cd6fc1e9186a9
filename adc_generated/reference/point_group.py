"""D2h and its subgroups, found in a geometry of any orientation."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from pyscf.symm.param import CHARACTER_TABLE, OPERATOR_TABLE
from scipy.spatial.distance import cdist

from adc_generated.base.arrays import Array, IntArray
from adc_generated.reference.operation import Operation

GROUP_NAMES = ("C1", "Cs", "Ci", "C2", "C2v", "C2h", "D2", "D2h")
GEOMETRY_TOLERANCE = 5e-7  # bohr, between the image of an atom and its partner

_PREFERRED = ("D2h", "D2", "C2v", "C2h", "Cs", "C2", "Ci", "C1")
ABELIAN_SUBGROUPS = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}
_LONGEST_BOND = 3.1  # bohr

# Within a frame, an operation is coded by the axes that it reverses, so products are exclusive or.
_CODES = {"E": 0, "sx": 1, "sy": 2, "C2z": 3, "sz": 4, "C2y": 5, "C2x": 6, "i": 7}
_SIGNS = 1 - 2 * (np.arange(8)[:, None] >> np.arange(3) & 1)
_SUBGROUPS = sorted(
    {tuple(sorted({0, a, b, a ^ b})) for a in range(8) for b in range(8)} | {tuple(range(8))}
)
_NAMES = {
    tuple(sorted(_CODES[symbol].bit_count() for symbol in OPERATOR_TABLE[name])): name
    for name in GROUP_NAMES
}


class Shape:
    """Points of several kinds about their centre, and the motions that permute them."""

    def __init__(self, coordinates: Array, kinds: Any, tolerance: float) -> None:
        self.centre = coordinates.mean(axis=0)
        self.points = coordinates - self.centre
        self.unlike = np.not_equal.outer(kinds, kinds)
        self.tolerance = tolerance
        self.radii = np.linalg.norm(self.points, axis=1)
        self.is_atom = self.radii.max() < tolerance / 2
        self.axis = np.eye(3)[2] if self.is_atom else np.linalg.svd(self.points)[2][0]
        self.axis = signed(self.axis)
        self.is_linear = self._distances_from(self.axis).max() < tolerance / 2

    @classmethod
    def of(cls, mol: Any) -> "Shape":
        return cls(mol.atom_coords(), mol.atom_charges(), GEOMETRY_TOLERANCE)

    def _distances_from(self, axis: Array) -> Array:
        return np.linalg.norm(self.points - np.outer(self.points @ axis, axis), axis=1)

    def operation(self, matrix: Array, slack: float = 1) -> Operation | None:
        distances = np.where(self.unlike, np.inf, cdist(self.points @ matrix.T, self.points))
        images = distances.argmin(axis=1)
        fits = distances.min(axis=1).max() < slack * self.tolerance
        return Operation(matrix, images) if fits and len(set(images)) == len(images) else None

    def all_operations(self) -> Iterator[Operation]:
        """The whole point group of a shape that is not linear: two points fix each operation."""
        first = self.radii.argmax()
        heights = self._distances_from(self.points[first] / self.radii[first])
        second = heights.argmax()
        alike = ~self.unlike & (np.abs(self.radii[:, None] - self.radii) < self.tolerance)
        lengths = cdist(self.points, self.points)
        pairs = np.abs(lengths - lengths[first, second]) < 2 * self.tolerance
        for pair, hand in product(np.argwhere(pairs & np.outer(*alike[[first, second]])), (1, -1)):
            rough = best_fit(self.points[[first, second]], self.points[pair], hand)
            if near := self.operation(rough, slack=8):
                matrix = best_fit(self.points, self.points[near.atoms], hand)
                if found := self.operation(matrix):
                    yield found

    def frames(self) -> Iterator[Array]:
        """Axes, as rows, for each largest group. Of infinitely many, the nearest to the user's."""
        if self.is_linear:
            yield frame_about(self.axis)
            return
        axes: list[Array] = []
        for operation in self.all_operations():
            rotation = operation.matrix * np.linalg.det(operation.matrix)
            if np.trace(rotation) < -1 + 1e-5:  # by half a turn
                axis = np.linalg.eigh(rotation + rotation.T)[1][:, 2]
                if all(abs(axis @ other) < 1 - 1e-5 for other in axes):
                    axes.append(axis)
        crossed = np.abs(np.reshape(axes, (-1, 3)) @ np.reshape(axes, (-1, 3)).T) < 1e-3
        done: set[tuple[int, ...]] = set()
        for pair in np.argwhere(np.triu(crossed)):
            if tuple(pair) not in done:
                done.update(combinations([*pair, *np.flatnonzero(crossed[pair].all(axis=0))], 2))
                yield frame_about(axes[pair[0]], axes[pair[1]])
        yield from (frame_about(axes[n]) for n in np.flatnonzero(~crossed.any(axis=1)))
        if not axes:
            yield np.eye(3)


def best_fit(points: Array, images: Array, hand: float) -> Array:
    """The orthogonal matrix of determinant `hand` that takes `points` nearest to `images`."""
    left, _, right = np.linalg.svd(images.T @ points)
    left[:, 2] *= np.sign(hand * np.linalg.det(left @ right))
    return left @ right


def signed(axis: Array) -> Array:
    """A direction whose sign does not depend on rounding."""
    return axis * np.copysign(1, axis @ [1, np.e, np.pi**2])


def frame_about(z: Array, x: Array | None = None) -> Array:
    if x is None:
        x = np.eye(3)[int(abs(z[0]) > 0.8765)]
    x = x - z * (x @ z)
    x = x / np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


@dataclass(frozen=True, eq=False)
class PointGroup:
    """Irreps have PySCF's names and ids: 0 is totally symmetric, and products are exclusive or."""

    name: str
    operations: tuple[Operation, ...] = field(repr=False)  # in PySCF's order, the identity first
    axes: Array = field(repr=False)  # x, y and z as rows
    shape: Shape = field(repr=False)

    @property
    def irrep_names(self) -> tuple[str, ...]:
        return tuple(row[0] for row in CHARACTER_TABLE[self.name])

    @cached_property
    def characters(self) -> IntArray:
        """Indexed by irrep and operation."""
        return np.array([row[1:] for row in CHARACTER_TABLE[self.name]], dtype=np.intp)

    def on_functions(self, mol: Any) -> list[Any]:
        """The matrix of each operation over a basis that has the group."""
        return [operation.on_functions(mol) for operation in self.operations]

    def subgroups(self) -> list[tuple["PointGroup", IntArray]]:
        """All of them, best first, each with the map from this group's irrep ids to its own."""
        members = dict(zip(_codes(self.name), self.operations, strict=True))
        smaller = [
            _oriented(self.shape, self.axes, {code: members[code] for code in codes})
            for codes in _SUBGROUPS
            if set(codes) < set(members)
        ]
        result = []
        for group in [self, *sorted(smaller, key=rank)]:
            shared = self.characters[:, [self.operations.index(g) for g in group.operations]]
            result.append((group, (shared @ group.characters.T).argmax(axis=1)))
        return result


def _codes(name: str) -> list[int]:
    return [_CODES[symbol] for symbol in OPERATOR_TABLE[name]]


def rank(group: PointGroup) -> tuple[Any, ...]:
    """A key that sorts the best group first, whatever the molecule's orientation."""
    images = np.array([operation.atoms for operation in group.operations])
    unmoved = np.sum(images == images[0])
    return _PREFERRED.index(group.name), -unmoved, sorted(images.tolist())


def _oriented(shape: Shape, frame: Array, members: dict[int, Operation]) -> PointGroup:
    """The group of these operations, with its axes named by Mulliken's rules."""
    name = _NAMES[tuple(sorted(code.bit_count() for code in members))]
    along = shape.points @ frame.T
    is_zero = np.abs(along) < 1e-4
    spreads = np.sum(along**2, axis=0)

    def merit(order: tuple[int, ...]) -> tuple[Any, ...]:
        x, y, z = order
        from_z = np.hypot(along[:, x], along[:, y])
        is_top = abs(spreads[x] - spreads[y]) < 1e-4 < abs(spreads[x] - spreads[z])
        cut_bonds = np.sum(2 * from_z < _LONGEST_BOND) if name == "D2h" else 0
        counts = is_zero[:, x].sum(), np.sum(from_z < 1e-4), cut_bonds
        lengths = round(spreads[z], 4), round(spreads[y], 4)
        return is_top, *counts, *lengths, is_zero[:, order].tolist()

    choices = {}
    for order in ((0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0), (2, 0, 1), (0, 2, 1)):
        codes = [sum((code >> n & 1) << order[n] for n in range(3)) for code in _codes(name)]
        if set(codes) == set(members):
            choices[order] = tuple(members[code] for code in codes)
    best = max(choices, key=merit) if len(members) > 2 else next(iter(choices))
    return PointGroup(name, choices[best], frame[list(best)], shape)


def _members(shape: Shape, frame: Array, mol: Any) -> dict[int, Operation]:
    found = {0: Operation(np.eye(3), np.arange(len(shape.points)))}
    for code in range(1, 8):
        operation = shape.operation(frame.T * _SIGNS[code] @ frame)
        if operation and (mol is None or operation.on_shells(mol) is not None):
            found[code] = operation
    return found


def groups_in(shape: Shape, frames: Iterable[Array], mol: Any = None) -> list[PointGroup]:
    """The largest groups in these frames, best first, that the basis of `mol` has too."""
    groups = []
    for frame in frames:
        members = _members(shape, frame, mol)
        closed = [set(codes) for codes in _SUBGROUPS if set(codes) <= set(members)]
        for codes in closed:
            if not any(codes < other for other in closed):
                groups.append(_oriented(shape, frame, {code: members[code] for code in codes}))
    return sorted(groups, key=rank)


def declared_group(shape: Shape, mol: Any) -> PointGroup | None:
    """The abelian group that `mol` was built with, in PySCF's frame, if the atoms have it."""
    name = ABELIAN_SUBGROUPS.get(mol.groupname, mol.groupname)
    if not mol.symmetry or name not in GROUP_NAMES[1:] or mol._symm_axes is None:
        return None
    frame = frame_about(mol._symm_axes[2] / np.linalg.norm(mol._symm_axes[2]), mol._symm_axes[0])
    members = _members(shape, frame, mol)
    if not set(_codes(name)) <= set(members):
        return None
    return PointGroup(name, tuple(members[code] for code in _codes(name)), frame, shape)


def trivial_group(mol: Any) -> PointGroup:
    shape = Shape(np.zeros((1, 3)), [0], GEOMETRY_TOLERANCE)  # a model may have no atoms
    return PointGroup("C1", (Operation(np.eye(3), np.arange(mol.natm)),), np.eye(3), shape)


def groups_of(mol: Any, frames: Sequence[Array] = ()) -> list[PointGroup]:
    """The largest groups of the geometry and basis, best first, after any that `mol` declares.

    An atom or a linear molecule has infinitely many; `frames` says which to list.
    """
    if not mol.natm:
        return [trivial_group(mol)]
    shape = Shape.of(mol)
    declared = declared_group(shape, mol)
    groups = groups_in(shape, frames or shape.frames(), mol)
    return [declared, *groups] if declared else groups


def all_groups(mol: Any) -> list[PointGroup]:
    """Those of `groups_of`, each followed by its subgroups."""
    return [subgroup for group in groups_of(mol) for subgroup, _ in group.subgroups()]
