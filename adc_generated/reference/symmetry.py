"""The point group that the electrons really have, and orbitals adapted to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf import gto, scf
from scipy.linalg import block_diag

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import InputError
from adc_generated.base.threads import matmul, pooled
from adc_generated.reference.canonical import nearest_to_identity
from adc_generated.reference.operation import Operation
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.reference.point_group import (
    GROUP_NAMES,
    PointGroup,
    Shape,
    frame_about,
    groups_of,
    rank,
    signed,
    trivial_group,
)

# The most that an operation may mix orbital spaces, or split a level in hartree. Energies then
# move by half of this within a degenerate level, and in second order otherwise.
_TOLERANCE = 1e-6
_DEGENERATE = 1e-7
_ANISOTROPIC = 1e-4  # a weaker anisotropy gives axes that rounding can turn

Veto = Callable[[tuple[Operation, ...]], bool]  # given a group's generators, whether it may be used


@dataclass(frozen=True)
class Symmetry:
    group: PointGroup
    spins: tuple[SpinOrbitals, ...]  # canonical, and each orbital belongs to one irrep
    turns: tuple[Array, ...]  # the reference's active orbitals are the adapted ones @ turn
    reference_irrep: int  # of the determinant, frozen orbitals included


@pooled()  # or BLAS's idle threads would stall those of PySCF's integrals
def find_symmetry(
    reference: Reference,
    wanted: str = "auto",
    *,
    accept: Veto = lambda _: True,
    keep_orbitals: bool = False,
) -> Symmetry:
    """The best group, or the one named, that leaves the reference and its orbital spaces alone.

    With `keep_orbitals`, an operation counts only if the orbitals are its eigenfunctions already.
    """
    name = {known.lower(): known for known in ("auto", *GROUP_NAMES)}.get(str(wanted).lower())
    if name is None:
        raise InputError(
            f"point_group must be 'auto' or one of {', '.join(GROUP_NAMES)}, not {wanted!r}."
        )
    if name == "C1" or reference.is_model:
        if name not in ("auto", "C1"):
            raise InputError(f"A model Hamiltonian has only the point group C1, not {name}.")
        return _unchanged(reference)
    accept = cache(accept)

    @cache
    def examine(operation: Operation) -> list[Array] | str:
        return _representations(reference, operation, keep_orbitals)

    def fault(group: PointGroup) -> str | None:
        for operation in group.operations[1:]:
            if isinstance(outcome := examine(operation), str):
                return outcome
        # In PySCF's order, the operations at 1, 2 and 4 generate the group.
        generators = tuple(g for n, g in enumerate(group.operations) if n.bit_count() == 1)
        is_kept = not generators or accept(generators)
        return None if is_kept else "the two-electron integrals lack it"

    largest = groups_of(reference.mol, _frames_of_electrons(reference))
    named = (group for group in _candidates(largest) if name in ("auto", group.name))
    group = next((group for group in named if not fault(group)), None)
    if group is None:
        groups = list(_candidates(largest))
        cause = next((fault(g) for g in groups if g.name == name), "the geometry or basis lacks it")
        found = next(g.name for g in groups if not fault(g))
        raise InputError(f"The point group {name} cannot be used: {cause}. Found {found} instead.")
    if group.name == "C1":
        return _unchanged(reference)

    spins, turns, reference_irrep = [], [], 0
    for n, spin in enumerate(reference.spins):
        matrices = [np.asarray(examine(operation)[n]) for operation in group.operations[1:]]
        adapted, turn, irrep = _adapted(spin, irrep_operator(group, matrices), keep_orbitals)
        spins.append(adapted)
        turns.append(turn)
        reference_irrep ^= irrep
    return Symmetry(group, tuple(spins), tuple(turns), reference_irrep * (len(spins) - 1))


def _unchanged(reference: Reference) -> Symmetry:
    spins = tuple(replace(s, irreps=np.zeros(len(s.numbers), np.intp)) for s in reference.spins)
    turns = tuple(np.eye(len(spin.numbers)) for spin in spins)
    return Symmetry(trivial_group(reference.mol), spins, turns, 0)


def _candidates(largest: list[PointGroup]) -> Iterator[PointGroup]:
    yield largest[0]  # nearly always the answer
    groups = [subgroup for group in largest for subgroup, _ in group.subgroups()]
    yield from sorted(groups, key=lambda group: rank(group)[:2])


def _spaces(spin: SpinOrbitals) -> list[slice]:
    """Frozen, core, valence and virtual orbitals, side by side."""
    valence = spin.occupied.shape[1] - spin.core_count
    sizes = [0, spin.frozen_occupied.shape[1], spin.core_count, valence, spin.virtual.shape[1]]
    return [slice(*ends) for ends in pairwise(np.cumsum(sizes))]


def _orbitals(spin: SpinOrbitals) -> tuple[Array, Array]:
    """Coefficients and energies. Frozen orbitals may mix freely, so they count as one level."""
    frozen = np.zeros(spin.frozen_occupied.shape[1])
    return (
        np.hstack([spin.frozen_occupied, spin.occupied, spin.virtual]),
        np.concatenate([frozen, spin.occupied_energies, spin.virtual_energies]),
    )


def _representations(reference: Reference, operation: Operation, keep: bool) -> list[Array] | str:
    """The operation's matrix over the orbitals of each spin, or why it is no symmetry."""
    on_functions, overlap = operation.on_functions(reference.mol), reference.overlap
    assert on_functions is not None
    matrices = []
    for spin in reference.spins:
        orbitals, energies = _orbitals(spin)
        images = on_functions @ orbitals
        matrix = matmul(orbitals.T, matmul(overlap, images))
        # Near linear dependence, large coefficients magnify all noise in the integrals.
        noise = np.maximum(1, np.linalg.norm(orbitals, axis=0) / 10)
        errors = np.abs(matrix) / np.outer(noise, noise)
        frozen, core, _, virtual = spaces = _spaces(spin)
        within = block_diag(*(np.ones((s.stop - s.start,) * 2) for s in spaces))
        leak = np.max(errors * (1 - within))
        if len(matrix) < len(overlap):
            lost = images - orbitals @ matrix
            leak = max(leak, np.max(np.abs(np.sum(lost * (overlap @ lost), 0)) ** 0.5 / noise**2))
        if leak > _TOLERANCE:
            return f"the occupied, virtual, frozen or core orbitals break it by {leak:.0e}"
        splitting = np.max(errors * np.minimum(1, np.abs(energies[:, None] - energies)))
        if reference.kind == "rohf":
            occupied = slice(core.start, virtual.start)
            change = matrix[occupied, occupied] @ spin.fock_ov @ matrix[virtual, virtual]
            change = np.abs(change - spin.fock_ov) / np.outer(noise[occupied], noise[virtual])
            splitting = max(splitting, change.max(initial=0))
        if splitting > _TOLERANCE:
            return f"the Fock matrix breaks it by {splitting:.0e} hartree"
        if keep and np.triu(errors[frozen.stop :, frozen.stop :], 1).max(initial=0) > _TOLERANCE:
            return "the orbitals, which must be kept, mix its irreps"
        matrices.append(matrix)
    return matrices


def irrep_operator(group: PointGroup, matrices: list[Array]) -> Array:
    """From the matrices of all operations but the identity, one whose eigenvalues are irrep ids."""
    weights = np.arange(len(group.operations)) @ group.characters / len(group.operations)
    total = weights[0] * np.eye(len(matrices[0]))
    for weight, matrix in zip(weights[1:], matrices, strict=True):
        total += weight / 2 * (matrix + matrix.T)
    return total


def adapted_rotation(operator: Array, energies: Array) -> tuple[Array, IntArray]:
    """Canonical orbitals of one irrep each, nearest to the given ones, and their irreps."""
    size = len(energies)
    ids, vectors = np.linalg.eigh(operator)
    ids = np.rint(ids).astype(np.intp)
    levels = []
    for irrep in np.unique(ids):
        members = np.flatnonzero(ids == irrep)
        values, turn = np.linalg.eigh(vectors[:, members].T * energies @ vectors[:, members])
        vectors[:, members] = vectors[:, members] @ turn
        levels += np.split(members, np.flatnonzero(np.diff(values) > _DEGENERATE) + 1)
    # Even mixtures are common, and rounding must not decide which partner takes which place.
    bias = 1e-5 * np.random.default_rng(0).random((size, size))
    rotation, order = nearest_to_identity(vectors, levels, lambda w: np.log(w + 1e-30) + bias)
    return rotation, ids[order]


def _adapted(spin: SpinOrbitals, operator: Array, keep: bool) -> tuple[SpinOrbitals, Array, int]:
    """The adapted orbitals, the turn back, and the irrep of this spin's determinant."""
    energies = _orbitals(spin)[1]
    frozen, *spaces = _spaces(spin)
    active, count = slice(frozen.stop, None), spin.occupied.shape[1]
    if keep:
        rotation = np.eye(len(spin.numbers))
        irreps = np.rint(operator.diagonal()[active]).astype(np.intp)
    else:
        parts = [adapted_rotation(operator[space, space], energies[space]) for space in spaces]
        rotation = block_diag(*(turn for turn, _ in parts))
        irreps = np.concatenate([ids for _, ids in parts])
    occupied, virtual = rotation[:count, :count], rotation[count:, count:]
    adapted = replace(
        spin,
        occupied=spin.occupied @ occupied,
        virtual=spin.virtual @ virtual,
        occupied_energies=spin.occupied_energies @ occupied**2,
        virtual_energies=spin.virtual_energies @ virtual**2,
        fock_ov=occupied.T @ spin.fock_ov @ virtual * (irreps[:count, None] == irreps[count:]),
        irreps=irreps,
    )
    filled = np.rint(np.linalg.eigvalsh(operator[frozen, frozen])).astype(np.intp)
    return adapted, rotation.T, int(np.bitwise_xor.reduce(np.append(filled, irreps[:count])))


def _frames_of_electrons(reference: Reference) -> list[Array]:
    """The frames to try for an atom or a linear molecule, whose nuclei leave the choice open."""
    mol, shape = reference.mol, Shape.of(reference.mol)
    if not (shape.is_linear and mol._bas[:, gto.ANG_OF].any()):  # s functions suit any frame
        return []
    density = np.zeros_like(reference.overlap)  # any that has the symmetry of every space will do
    for n, spin in enumerate(reference.spins):
        orbitals, energies = _orbitals(spin)
        sizes = [space.stop - space.start for space in _spaces(spin)]
        weights = np.repeat([0.5, 0.7, 1, 0.1], sizes) / (1 + energies**2) / (1 + n)
        density += orbitals * weights @ orbitals.T
    axes = [(0.0, shape.axis)]
    if shape.is_atom:
        with mol.with_common_origin(shape.centre):
            dipole = np.tensordot(mol.intor("int1e_r"), density)
            moments, vectors = np.linalg.eigh(
                np.tensordot(mol.intor("int1e_rr"), density).reshape(3, 3)
            )
        gaps = np.sort(np.abs(moments[:, None] - moments))[:, 1]
        axes += [(gaps[n], signed(vectors[:, n])) for n in range(3) if gaps[n] > 1e-8]
        if (length := float(np.linalg.norm(dipole))) > 1e-8:
            axes.append((length, dipole / length))
    frames = []
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    for _, axis in sorted(axes, key=lambda pair: -pair[0] * (pair[0] > _ANISOTROPIC)):
        plain = frame_about(axis)
        x, y = plain[:2]
        # A mirror plane goes through a crest or a trough of each wave on a ring about the axis.
        ring = 0.4 * axis + 0.9 * (np.outer(np.cos(angles), x) + np.outer(np.sin(angles), y))
        values = mol.eval_gto("GTOval", (mol.atom_coords()[:, None] + ring).reshape(-1, 3))
        rings = np.sum(values @ density * values, axis=1).reshape(mol.natm, -1)
        waves = np.fft.rfft(np.sqrt(1 + np.arange(mol.natm)) @ rings)
        order = 1 + np.abs(waves[1:]).argmax()
        strength = abs(waves[order] / waves[0])
        phase = (1 - np.angle(waves[order])) % (2 * np.pi) - 1  # cut away from 0 and pi
        crests = (phase + np.pi * np.arange(order if strength > 1e-9 else 0)) / order
        turned = [frame_about(axis, np.cos(a) * x + np.sin(a) * y) for a in crests]
        frames += [*turned, plain] if strength > _ANISOTROPIC else [plain, *turned]
    return frames


def keeps_integrals(mol: Any, eri: Array) -> Veto:
    """A test of whether stored integrals, which a user may have edited, have some operations.

    If they do, a random density that is even under one has a Coulomb matrix with no odd part.
    """
    density = np.random.default_rng(0).uniform(0.5, 1, (mol.nao, mol.nao))
    density *= np.random.default_rng(1).choice([-1, 1], density.shape)
    density = np.tril(density) + np.tril(density, -1).T

    def keeps(operations: tuple[Operation, ...]) -> bool:
        every: list[Any] = [operation.on_functions(mol) for operation in operations]
        if any(turn is None for turn in every):
            return False
        turns = [turn for turn in every if np.any(turn.diagonal() != 1)]
        densities = np.array([density + turn @ density @ turn.T for turn in turns])
        coulombs = scf.hf.dot_eri_dm(eri, densities, 1, with_k=False)[0] if turns else ()
        changes = (turn.T @ j @ turn - j for turn, j in zip(turns, coulombs, strict=True))
        return all(np.abs(change).max() / 2 < _TOLERANCE for change in changes)

    return keeps
