"""Mirror planes that hold every atom, which make whole blocks of integrals vanish.

A planar, linear or one-atom molecule that lies along the coordinate axes has one, two or three.
Each atomic orbital is even or odd in each, whether or not the mean field uses symmetry.
"""

from typing import Any

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.integrals.slabs import Slabs

_IN_PLANE = 1e-12  # bohr
_PURE = 1e-8  # the norm of an orbital's part of the other parity
_VANISHES = 1e-10  # relative to the integrals that do not


def _odd_functions(mol: Any, axis: int) -> BoolArray:
    odd = [
        (x, y, degree - x - y)[axis] % 2 == 1
        for shell in range(mol.nbas)
        for degree in [mol.bas_angular(shell)] * mol.bas_nctr(shell)
        for x in range(degree, -1, -1)
        for y in range(degree - x, -1, -1)
    ]
    if mol.cart:
        return np.array(odd)
    return np.array(odd)[np.abs(mol.cart2sph_coeff()).argmax(axis=0)]


def _odd_orbitals(odd: BoolArray, orbitals: Array, overlap: Array) -> BoolArray | None:
    """None if some orbital is neither even nor odd."""
    parts = (orbitals * ~odd[:, None], orbitals * odd[:, None])
    even_weight, odd_weight = (np.sum(part * (overlap @ part), axis=0) for part in parts)
    pure = np.all(np.minimum(even_weight, odd_weight) < _PURE**2)
    return odd_weight > even_weight if pure else None


def parity_labels(mol: Any, overlap: Array, orbitals: Array | None, source: Slabs) -> IntArray:
    """One bit for each mirror, for each of `orbitals` or else each atomic orbital.

    Integrals that a user supplied need not share the molecule's symmetry, so they are probed.
    """
    mirrors: list[BoolArray | None] = []
    if mol.nbas and mol.nao == len(overlap):
        for axis in np.flatnonzero(np.ptp(mol.atom_coords(), axis=0) < _IN_PLANE):
            odd = _odd_functions(mol, int(axis))
            mirrors.append(odd if orbitals is None else _odd_orbitals(odd, orbitals, overlap))
    useful = [odd for odd in mirrors if odd is not None and odd.any() and not odd.all()]
    labels = np.zeros(source.size, dtype=np.intp)
    if useful:
        odd_pairs = np.array([odd[:, None] != odd for odd in useful])
        noise = np.random.default_rng(0).random(odd_pairs.shape[1:])
        potentials = source.potentials(odd_pairs * (noise + noise.T))
        for mirror, odd in enumerate(useful):
            if potentials is None or _confined(potentials[mirror], odd_pairs[mirror]):
                labels = 2 * labels + odd
    return labels


def _confined(potential: Array, allowed: BoolArray) -> bool:
    return bool(np.abs(potential[~allowed]).max() <= _VANISHES * np.abs(potential).max())
