"""Density matrices, dipole moments and <S^2>, assembled over atomic orbitals."""

from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.matrix.ground_view import GroundView
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.reference.orbitals import Reference
from adc_generated.solver.davidson import Roots
from adc_generated.tensors.kernel import PropertyKernels, Tensors

DOUBLET = 0.75


def atomic(ground: GroundView, blocks: Tensors, symmetric: bool = True) -> Array:
    """The alpha and beta matrices of which a kernel returned the unique blocks."""
    totals = np.zeros((2, *ground.reference.overlap.shape))
    for spaces, block in blocks.items():
        left, right = (ground.spaces.orbitals[space] for space in ground.actual(spaces))
        part = left @ block.dense() @ right.T
        spin = int(spaces.isupper() != ground.swapped)
        totals[spin] += part + part.T if symmetric and spaces[0] != spaces[1] else part
    return totals


def _mean_field_density(reference: Reference) -> Array:
    spins = (reference.spins[0], reference.spins[-1])
    occupied = [np.hstack([spin.frozen_occupied, spin.occupied]) for spin in spins]
    return np.array([orbitals @ orbitals.T for orbitals in occupied])


def _spin_square(mean_field: Array, density: Array, overlap: Array, two_particle: float) -> float:
    """S^2 = S- S+ + Sz (Sz + 1), with S- S+ normal-ordered about the mean field."""
    (alpha, beta), (alpha0, beta0) = density @ overlap, mean_field @ overlap
    projection = (np.trace(alpha) - np.trace(beta)) / 2
    paired = np.trace(alpha0 @ beta + alpha @ beta0 - alpha0 @ beta0)
    return float(np.trace(beta) - paired + two_particle + projection * (projection + 1))


def _dipoles(reference: Reference, densities: Array) -> Array | None:
    """About the origin of the coordinates, on which an ion's dipole depends."""
    if reference.is_model:
        return None
    mol = reference.mol
    with mol.with_common_origin((0, 0, 0)):
        position = mol.intor_symmetric("int1e_r")
    nuclear = mol.atom_charges() @ mol.atom_coords()
    return nuclear - np.einsum("xpq,...spq->...x", position, densities)


def state_properties(
    kernels: PropertyKernels, matrices: list[SpinMatrix], roots: Roots
) -> dict[str, Any]:
    """The property fields of `States`."""
    alpha = matrices[0].ground
    reference = alpha.reference
    mean_field = _mean_field_density(reference)
    ground = mean_field + atomic(alpha, alpha.state.quantities[kernels.ground_density.name])
    third, correction = matrices[0].kernels.third_order, np.zeros_like(ground)
    if third:
        correction = atomic(alpha, alpha.state.quantities[third.ground_density.name])
    densities = np.empty((len(roots.vectors), *ground.shape))
    spin_squares = np.full(len(densities), DOUBLET)
    for root, (sector, vector) in enumerate(zip(roots.sectors, roots.vectors, strict=True)):
        spin, irrep = divmod(int(sector), alpha.group_order)
        matrix = matrices[spin]
        state = matrix.state(irrep, vector)
        change = kernels.density_change(matrix.ground, state)
        densities[root] = ground + atomic(matrix.ground, change)
        if kernels.spin_flips:
            flips = float(kernels.spin_flips(matrix.ground, state)[""])
            spin_squares[root] = _spin_square(mean_field, densities[root], reference.overlap, flips)
        if third:  # after <S^2>, whose two parts must be of one order
            change = third.density_change(matrix.ground, state)
            densities[root] += correction + atomic(matrix.ground, change)
    ground += correction
    return {
        "density_matrices": densities,
        "ground_density_matrix": ground,
        "overlap": reference.overlap,
        "dipole_moments": _dipoles(reference, densities),
        "ground_dipole_moment": _dipoles(reference, ground),
        "spin_squares": spin_squares if kernels.spin_flips or reference.kind == "rhf" else None,
    }
