"""Whether a Hartree-Fock solution is a minimum with respect to real orbital rotations.

PySCF's own analysis starts from one vector that is as symmetric as the solution, and so can miss
the very directions that break a symmetry.
"""

from typing import Any

import numpy as np
from pyscf import lib

from adc_generated.base.arrays import Array

_UNSTABLE = -1e-5  # turning an open shell about an axis of symmetry has a curvature of zero
_ROOTS = 3
_ANGLES = (0.05, 0.1, 0.2, 0.4, 0.8)


def downhill_orbitals(mf: Any) -> Any:
    """The lowest orbitals along the most unstable rotation, or None for a stable solution."""
    newton = mf.newton()
    direction = _unstable_rotation(newton)
    if direction is None:
        return None
    trials = []
    for angle in _ANGLES:
        rotation = newton.update_rotate_matrix(angle * direction, mf.mo_occ, mo_coeff=mf.mo_coeff)
        trials.append(newton.rotate_mo(mf.mo_coeff, rotation))
    return min(trials, key=lambda orbitals: mf.energy_tot(mf.make_rdm1(orbitals, mf.mo_occ)))


def _unstable_rotation(newton: Any) -> Array | None:
    _, multiply, diagonal = newton.gen_g_hop(newton.mo_coeff, newton.mo_occ)
    allowed = diagonal != 0  # PySCF zeroes the rotations that the point group forbids
    if not allowed.any():
        return None
    roots = min(_ROOTS, int(allowed.sum()))
    noise = np.random.default_rng(0).standard_normal((roots, diagonal.size))
    guesses = noise * allowed / (0.1 + np.abs(diagonal)) ** 2

    def precondition(residual: Array, curvature: float, _: Array) -> Array:
        return allowed * residual / np.maximum(np.abs(diagonal - curvature), 1e-2)

    _, curvatures, directions = lib.davidson1(
        lambda vectors: [multiply(vector) for vector in vectors],
        list(guesses),
        precondition,
        tol=1e-7,
        max_cycle=100,
        max_space=30,
        nroots=roots,
        verbose=0,
    )
    return directions[0] if curvatures[0] < _UNSTABLE else None
