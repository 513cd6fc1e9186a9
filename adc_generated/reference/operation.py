"""A rotation or reflection of a molecule, and what it does to basis functions."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from pyscf import gto
from scipy.sparse import csr_array

from adc_generated.base.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Operation:
    matrix: Array  # in the user's frame, about the centre of the molecule
    atoms: IntArray  # the image of each atom
    _known: dict[Any, csr_array | None] = field(default_factory=dict, init=False, repr=False)

    def on_shells(self, mol: Any) -> IntArray | None:
        """The image of each shell, or None if an atom and its image differ in their basis."""
        shells, owners = mol._bas, mol._bas[:, gto.ATOM_OF]
        counts = np.bincount(owners, minlength=len(self.atoms))
        if np.any(counts != counts[self.atoms]):
            return None
        images = np.empty(len(shells), dtype=np.intp)
        images[np.argsort(self.atoms[owners], kind="stable")] = np.argsort(owners, kind="stable")
        differs = shells != shells[images]
        if differs[:, [gto.ANG_OF, gto.NPRIM_OF, gto.NCTR_OF]].any():
            return None
        for shell in np.flatnonzero(differs[:, [gto.PTR_EXP, gto.PTR_COEFF]].any(axis=1)):
            for read in (mol.bas_exp, mol._libcint_ctr_coeff):
                if not np.array_equal(read(shell), read(images[shell])):
                    return None
        return images

    def on_functions(self, mol: Any) -> csr_array | None:
        """D, such that D @ coefficients is the image of an orbital, in any basis on these atoms.

        None if that basis lacks the symmetry.
        """
        basis = mol._bas.tobytes(), mol._env[gto.PTR_ENV_START :].tobytes(), mol.cart
        if basis not in self._known:
            self._known[basis] = self._on_functions(mol)
        return self._known[basis]

    def _on_functions(self, mol: Any) -> csr_array | None:
        images = self.on_shells(mol)
        if images is None:
            return None
        starts = mol.ao_loc_nr()
        momenta = mol._bas[:, gto.ANG_OF]
        block, parts = np.ones((1, 1)), []
        for momentum in range(momenta.max(initial=0) + 1):
            if momentum:  # a monomial is one of a lower degree times a coordinate
                raising, parents, axes = _monomial_steps(momentum)
                block = (raising @ block[:, parents] * self.matrix[:, None, axes]).sum(axis=0)
            to_cartesian, back = _harmonics(momentum)
            turn = block if mol.cart else back @ block @ to_cartesian
            rows, columns = np.nonzero(np.abs(turn) > 1e-15)
            shells = np.flatnonzero(momenta == momentum)
            shells = np.repeat(shells, mol._bas[shells, gto.NCTR_OF])
            offsets = len(turn) * (np.arange(len(shells)) - np.searchsorted(shells, shells))
            parts.append(
                (
                    np.tile(turn[rows, columns], len(shells)),
                    np.add.outer(starts[images[shells]] + offsets, rows).ravel(),
                    np.add.outer(starts[shells] + offsets, columns).ravel(),
                )
            )
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values, (rows, columns)), shape=(starts[-1], starts[-1]))


@cache
def _monomial_steps(degree: int) -> tuple[Array, IntArray, IntArray]:
    """Multiplication by x, y and z up to this degree, and one way to reach each monomial."""
    lower, upper = (
        np.array([(x, y, n - x - y) for x in range(n, -1, -1) for y in range(n - x, -1, -1)])
        for n in (degree - 1, degree)
    )
    raising = np.all(upper[:, None] == lower + np.eye(3)[:, None, None], axis=-1).astype(float)
    axes = upper.argmax(axis=1)
    return raising, raising[axes, np.arange(len(upper))].argmax(axis=1), axes


@cache
def _harmonics(momentum: int) -> tuple[Array, Array]:
    to_cartesian = gto.cart2sph(momentum, normalized="sp")
    return to_cartesian, np.linalg.pinv(to_cartesian)
