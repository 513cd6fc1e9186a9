"""Where three-index integrals come from: a mean field's own fit, or a fitting basis."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from pyscf import df

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.integrals.fitting_basis import fitting_molecule

_LINEAR_DEPENDENCE = 1e-9  # eigenvalues of the Coulomb metric below this are dropped

Block = tuple[int, Array]  # its first fitting function; the integrals, by packed atomic pairs


class Fit(Protocol):
    size: int
    auxmol: Any  # the fitting basis, if it is known

    def blocks(self, most: int, rows: range) -> Iterator[Block]:
        """Blocks of about `most` fitting functions, which cover `rows`."""

    def orthogonaliser(self) -> Array | None:
        """What turns the blocks into factors of (pq|rs), unless they already are."""


class OwnFit:
    """The mean field's factors, in memory or on disk."""

    def __init__(self, with_df: Any) -> None:
        self._with_df, self.auxmol = with_df, with_df.auxmol
        self.size = int(with_df.get_naoaux())

    def blocks(self, most: int, rows: range) -> Iterator[Block]:
        first = 0
        for block in self._with_df.loop(most):
            yield first, block
            first += len(block)

    def orthogonaliser(self) -> None:
        return None


class BasisFit:
    def __init__(self, mol: Any, auxbasis: Any, core: Any = None) -> None:
        self._mol, self.auxmol = mol, fitting_molecule(mol, auxbasis, core)
        self.size = int(self.auxmol.nao)

    def blocks(self, most: int, rows: range) -> Iterator[Block]:
        return three_centre_blocks(self._mol, self.auxmol, most, rows)

    def orthogonaliser(self) -> Array:
        return inverse_root(self.auxmol.intor("int2c2e", hermi=1))


def three_centre_blocks(mol: Any, auxmol: Any, most: int, rows: range) -> Iterator[Block]:
    """Of whole shells."""
    starts = auxmol.ao_loc_nr().tolist()
    first, last = bisect_right(starts, rows.start) - 1, bisect_left(starts, rows.stop)
    for stop in range(first + 1, last + 1):
        if stop == last or starts[stop + 1] - starts[first] > most:
            shells = (0, mol.nbas, 0, mol.nbas, first, stop)
            yield starts[first], df.incore.aux_e2(mol, auxmol, aosym="s2ij", shls_slice=shells).T
            first = stop


def inverse_root(metric: Array) -> Array:
    """The symmetric root is unique, so every rank gets the same factors."""
    levels, vectors = np.linalg.eigh(metric)
    kept = vectors[:, levels > _LINEAR_DEPENDENCE]
    return (kept / np.sqrt(levels[levels > _LINEAR_DEPENDENCE])) @ kept.T


def choose_fit(mol: Any, auxbasis: Any, with_df: Any, core: Any = None) -> Fit | None:
    """None means exact integrals."""
    if auxbasis is not None:
        return BasisFit(mol, auxbasis, core)
    if with_df is None:
        return None
    if not isinstance(with_df, df.DF):
        raise InputError(
            f"The mean field's {type(with_df).__name__} integrals are not a density fit. "
            "Give `auxbasis`."
        )
    if with_df._cderi is None:  # building it would change the mean field
        return BasisFit(mol, with_df.auxbasis or df.make_auxbasis(mol))
    return OwnFit(with_df)
