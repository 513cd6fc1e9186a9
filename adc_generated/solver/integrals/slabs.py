"""Four-index integrals, served by their largest index.

Slab m holds (m p|q r) for all p, q, r <= m, as a matrix of p by the packed pair qr. Together the
slabs hold each unique integral about once, and every source can make one without the others.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from pyscf import ao2mo, gto

from adc_generated.solver.arrays import Array
from adc_generated.solver.integrals.pairs import pair_count


class Slabs(Protocol):
    size: int

    def slabs(self, wanted: Sequence[int]) -> Iterator[Array]:
        """The slabs of these ascending indices. The caller may overwrite them."""


class StoredSlabs:
    """From the packed integrals that a mean field holds."""

    def __init__(self, eri: Array, size: int) -> None:
        self.size = size
        self._eri = ao2mo.restore(8, eri, size)

    def slabs(self, wanted: Sequence[int]) -> Iterator[Array]:
        for m in wanted:
            earlier = pair_count(m)
            slab = np.empty((m + 1, earlier + m + 1))
            for p, row in enumerate(range(earlier, earlier + m + 1)):
                slab[p, : row + 1] = self._eri[pair_count(row) : pair_count(row + 1)]
            corner = slab[:, earlier:]
            corner[...] = np.where(np.tri(m + 1, dtype=bool), corner, corner.T)
            yield slab


class DirectSlabs:
    """Computed anew on each pass, one shell at a time."""

    def __init__(self, mol: Any) -> None:
        self.size = int(mol.nao)
        self._mol = mol

    def slabs(self, wanted: Sequence[int]) -> Iterator[Array]:
        mol = self._mol
        starts = mol.ao_loc_nr()
        name = "int2e_cart" if mol.cart else "int2e_sph"
        tables = (mol._atm, mol._bas, mol._env)
        optimiser = gto.moleintor.make_cintopt(*tables, name)
        for shell in range(mol.nbas):
            members = [m for m in wanted if starts[shell] <= m < starts[shell + 1]]
            if members:
                shells = (shell, shell + 1, *(0, shell + 1) * 3)
                block = gto.moleintor.getints(
                    name, *tables, shells, aosym="s2kl", cintopt=optimiser
                )
                for m in members:
                    yield block[m - starts[shell], : m + 1, : pair_count(m + 1)].copy()
                del block


class FittedSlabs:
    """From three-index factors, given as packed pairs by fitting functions."""

    def __init__(self, factors: Array, size: int) -> None:
        self.size = size
        self._factors = factors

    def slabs(self, wanted: Sequence[int]) -> Iterator[Array]:
        for m in wanted:
            through = self._factors[: pair_count(m + 1)]
            yield through[pair_count(m) :] @ through.T


def halve_corner(slab: Array) -> Array:
    """Turn a slab into its part of L, where the matrix of pairs by pairs is L + L.T."""
    slab[:, -len(slab) :] *= 0.5
    return slab
