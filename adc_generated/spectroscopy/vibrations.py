"""Geometries drawn from the harmonic ground state."""

import logging
import numbers
import os
from typing import Any

import numpy as np
from scipy.linalg import null_space

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.spectroscopy.hessian_file import read_hessian

logger = logging.getLogger(__name__)

FARTHEST_MINIMUM = 0.5  # in standard deviations of a mode's zero-point motion
SOFT_MODE, STIFFEST_MODE = 100, 6000  # 1/cm
HESSIAN_NOISE = 0.02  # of its largest element
LINEAR = 1e-3  # a rigid motion this much smaller than the largest is a turn about the axis


def wigner(system: Any, count: int, *, hessian: Any = None, seed: int = 0) -> list[Any]:
    """`count` PySCF molecules, from the Wigner distribution of the vibrational ground state.

    `system` is a converged mean field, or a molecule if `hessian` is given: an array or a file,
    in hartree/bohr^2. A larger `count` with the same `seed` begins with the same geometries.
    """
    from pyscf.data.nist import AMU2AU

    for name, value, least in (("count", count, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    mol = getattr(system, "mol", system)
    if getattr(mol, "natm", 0) < 2:
        raise InputError("Wigner sampling needs a PySCF molecule or mean field of at least 2 atoms")
    roots = np.sqrt(AMU2AU * np.repeat(mol.atom_mass_list(isotope_avg=True), 3))
    if not roots.all():
        raise InputError("Wigner sampling cannot move ghost atoms, which have no mass")
    matrix = _checked(_computed(system) if hessian is None else hessian, mol)
    frequencies, modes = _normal_modes(matrix, mol.atom_coords(), roots)
    # The symmetric root of the covariance is the same for any signs and mixing of the modes.
    spread = (modes / np.sqrt(2 * frequencies)) @ modes.T / roots
    steps = np.random.default_rng(seed).standard_normal((count, len(roots))) @ spread
    template = mol.copy()
    template.verbose = 0
    template.build(False, False, atom=mol._atom, unit="bohr", symmetry=False)
    positions = mol.atom_coords() + steps.reshape(count, -1, 3)
    return [template.set_geom_(xyz, "bohr", inplace=False) for xyz in positions]


def _computed(mf: Any) -> Array:
    if not getattr(mf, "converged", False):
        raise InputError("give a converged mean field, or a molecule and its hessian")
    logger.info("computing the Hessian")
    try:
        return mf.Hessian().kernel()
    except (NotImplementedError, AttributeError):
        raise InputError(
            f"PySCF has no Hessian for this {type(mf).__name__}; use UHF for it, or give a hessian"
        ) from None


def _checked(hessian: Any, mol: Any) -> Array:
    size = 3 * mol.natm
    if isinstance(hessian, str | os.PathLike):
        hessian = read_hessian(hessian, mol)
    matrix = np.asarray(hessian)
    if matrix.shape == (mol.natm, mol.natm, 3, 3):  # as PySCF has it
        matrix = matrix.transpose(0, 2, 1, 3).reshape(size, size)
    if matrix.shape != (size, size) or matrix.dtype.kind not in "fi":
        raise InputError(
            f"the Hessian of {mol.natm} atoms is {size} by {size} real numbers, but this one has "
            f"the shape {matrix.shape} and type {matrix.dtype}"
        )
    if not np.abs(matrix - matrix.T).max() <= HESSIAN_NOISE * np.abs(matrix).max() < np.inf:
        raise InputError("the Hessian is not symmetric, or not finite")
    return (matrix + matrix.T) / 2


def _turned(vectors: Array) -> Array:
    """(axes, atoms, 3): how each atom's vector changes in a small turn about each axis."""
    return np.cross(np.eye(3)[:, None], vectors)


def _gradient(hessian: Array, translations: Array, rotations: Array) -> Array:
    """The gradient turns with the molecule, so the Hessian holds it: H (n x r) = n x g."""
    turned = (rotations @ hessian).reshape(3, -1, 3)
    gradient = -np.cross(np.eye(3)[:, None], turned).sum(axis=0) / 2
    misfits = translations @ hessian, (turned - _turned(gradient)) / np.abs(rotations).max()
    if max(np.abs(misfit).max() for misfit in misfits) > HESSIAN_NOISE * np.abs(hessian).max():
        raise InputError(
            "the Hessian does not belong to this geometry: it must have the same orientation and "
            "order of atoms, and must not be mass-weighted"
        )
    return gradient.ravel()


def _normal_modes(hessian: Array, coordinates: Array, roots: Array) -> tuple[Array, Array]:
    """Frequencies and mass-weighted modes, once the geometry is known to be near a minimum."""
    from pyscf.data.nist import HARTREE2WAVENUMBER

    translations = np.tile(np.eye(3), len(coordinates))
    rotations = _turned(coordinates - coordinates.mean(axis=0)).reshape(3, -1)
    gradient = _gradient(hessian, translations, rotations)
    internal = null_space(np.vstack([translations, rotations]) * roots, rcond=LINEAR)
    squares, modes = np.linalg.eigh(internal.T @ (hessian / np.outer(roots, roots)) @ internal)
    frequencies, modes = np.sqrt(np.abs(squares)), internal @ modes
    wavenumbers = frequencies * HARTREE2WAVENUMBER
    logger.info("harmonic frequencies in 1/cm: %s", wavenumbers.round())
    advice = "optimise it by the method of the Hessian"
    if squares[0] <= 0:
        raise InputError(
            f"the geometry is not a minimum: a frequency is {wavenumbers[0]:.0f}i/cm; {advice}"
        )
    if wavenumbers[-1] > STIFFEST_MODE:
        raise InputError(
            f"no molecule has a frequency of {wavenumbers[-1]:.0f}/cm; "
            "the Hessian must be in hartree/bohr^2, at a minimum"
        )
    distances = np.abs(gradient / roots @ modes) / squares * np.sqrt(2 * frequencies)
    if distances.max() > FARTHEST_MINIMUM:
        raise InputError(
            f"the geometry is far from a minimum: {distances.max():.2f} zero-point widths along "
            f"the mode of {wavenumbers[distances.argmax()]:.0f}/cm, where the limit is "
            f"{FARTHEST_MINIMUM}; {advice}"
        )
    if wavenumbers[0] < SOFT_MODE:
        warn(
            f"the mode of {wavenumbers[0]:.0f}/cm is soft: straight-line steps along it stretch "
            "bonds, which makes bands too wide"
        )
    return frequencies, modes
