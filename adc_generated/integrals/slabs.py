"""Four-index integrals, served by their largest index.

Slab m holds (m p|q r) for all p, q, r <= m, as a matrix of p by the packed pair qr. Together the
slabs hold each unique integral about once, and every source can make one without the others.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided
from pyscf import ao2mo, gto
from scipy.linalg.blas import dspmv

from adc_generated.base.arrays import Array
from adc_generated.integrals.pairs import pair_count

Recipe = Callable[[], Array]  # the caller may overwrite what it returns


class Slabs(Protocol):
    size: int

    def slabs(self, wanted: Sequence[int]) -> Iterator[Recipe]:
        """For each of these ascending indices, what makes its slab, on any thread and once."""


class StoredSlabs:
    """From the packed integrals that a mean field holds."""

    def __init__(self, eri: Array, size: int) -> None:
        self.size = size
        self._eri = ao2mo.restore(8, eri, size)
        self._starts = np.cumsum(np.arange(pair_count(size)))
        self._is_upper = ~np.tri(size, dtype=bool)

    def slabs(self, wanted: Sequence[int]) -> Iterator[Recipe]:
        return (partial(self._slab, m) for m in wanted)

    def _slab(self, m: int) -> Array:
        earlier, width, eri = pair_count(m), pair_count(m + 1), self._eri
        # Each row is read on into the next one, which the corner's mirror image then replaces.
        rows = as_strided(eri, (len(eri) - width + 1, width), 2 * eri.strides)
        slab = rows[self._starts[earlier:width]]
        corner = slab[:, earlier:]
        np.copyto(corner, corner.T, where=self._is_upper[: m + 1, : m + 1])
        return slab

    def potentials(self, packed: Array) -> Array:
        """The matrix of pairs by pairs times each row."""
        return np.array([dspmv(len(row), 1.0, self._eri, row) for row in packed]).reshape(
            packed.shape
        )


class DirectSlabs:
    """Computed anew on each pass, one shell at a time."""

    def __init__(self, mol: Any) -> None:
        self.size = int(mol.nao)
        self._mol = mol

    def slabs(self, wanted: Sequence[int]) -> Iterator[Recipe]:
        mol = self._mol
        starts = mol.ao_loc_nr()
        name = "int2e_cart" if mol.cart else "int2e_sph"
        tables = (mol._atm, mol._bas, mol._env)
        integrals = partial(gto.moleintor.getints, name, *tables, aosym="s2kl")
        optimiser = gto.moleintor.make_cintopt(*tables, name)
        for shell in range(mol.nbas):
            members = [m for m in wanted if starts[shell] <= m < starts[shell + 1]]
            if members:
                block = integrals((shell, shell + 1, *(0, shell + 1) * 3), cintopt=optimiser)
                for m in members:
                    yield ready(block[m - starts[shell], : m + 1, : pair_count(m + 1)].copy())
                del block


def ready(slab: Array) -> Recipe:
    return [slab].pop


def halve_corner(slab: Array) -> Array:
    """Turn a slab into its part of L, where the matrix of pairs by pairs is L + L.T."""
    slab[:, -len(slab) :] *= 0.5
    return slab
