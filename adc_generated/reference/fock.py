"""The two-electron part of the Fock matrix, built once for as long as a mean field is unchanged.

Threads add it up in another order each time, and that noise would turn nearly degenerate orbitals
by far more than itself. So a mean field always gets its first matrix back, to the last bit.
"""

import hashlib
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pyscf import df, gto, lib, scf

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.threads import pooled, spread_sum
from adc_generated.reference.checksum import checksum

_NOISE = 1e-12
_BLOCK_NUMBERS = 1 << 19


@dataclass(frozen=True)
class _Known:
    determinant: bytes
    integrals: bytes | None  # None if edits of them would go unseen
    potentials: Array
    is_handed_over: bool = False


_KNOWN: WeakKeyDictionary[Any, _Known] = WeakKeyDictionary()


def hand_over_fock(mf: Any, potential: Any) -> None:
    """Keep J - K for the present orbitals of a mean field whose integrals no one will edit."""
    determinant = _determinant(mf.mol, mf.mo_coeff, mf.mo_occ)
    _KNOWN[mf] = _Known(determinant, None, np.array(potential, ndmin=3), is_handed_over=True)


def potentials(mf: Any, owner: Any, occupied: list[Array]) -> Array:
    """J - K of each spin, for the `occupied` orbitals of `mf` and the integrals of `owner`."""
    determinant, known = _determinant(owner.mol, mf.mo_coeff, mf.mo_occ), _KNOWN.get(mf)
    if known and (known.determinant != determinant or len(known.potentials) != len(occupied)):
        known = None
    if known and known.is_handed_over:
        return known.potentials
    integrals = _integrals(owner)
    if known and integrals and known.integrals == integrals:
        return known.potentials
    coulomb, exchange = _coulomb_and_exchange(owner, occupied)
    built = 2 / len(occupied) * coulomb.sum(axis=0) - exchange
    if known and np.abs(built - known.potentials).max() < _NOISE * np.abs(built).max():
        built = known.potentials
    _KNOWN[mf] = _Known(determinant, integrals, built)
    return built


def _digest(*arrays: Any) -> bytes:
    return b"".join(hashlib.sha256(np.asarray(a, float).tobytes()).digest() for a in arrays)


def _determinant(mol: Any, orbitals: Any, occupations: Any) -> bytes:
    # The start of `_env` is scratch space, but for the range separation.
    basis = mol._atm, mol._bas, mol._env[gto.PTR_ENV_START :], mol.omega, mol.cart
    return _digest(*basis, mol.spin, orbitals, occupations)


def _integrals(owner: Any) -> bytes | None:
    """What shows an edit of the integrals, or None if nothing does."""
    fit = getattr(owner, "with_df", None)
    if not fit and owner._eri is None:
        return _digest(owner.direct_scf_tol)
    stored = getattr(fit, "_cderi", None) if fit else owner._eri
    if not isinstance(stored, np.ndarray) or stored.dtype != float or (fit and owner.only_dfj):
        return None
    return checksum(stored)


def _coulomb_and_exchange(owner: Any, occupied: list[Array]) -> tuple[Array, Array]:
    """J and K from the integrals themselves.

    `owner.get_jk` would cache all AO integrals on the mean field. And if it were overridden, it
    would hide that the correlated calculation is about to use another Hamiltonian.
    """
    densities = np.array([c @ c.T for c in occupied])
    fit = getattr(owner, "with_df", None)
    if not fit:
        return _exact(owner, densities)
    fit = fit.copy()  # it keeps any integrals that it has to build
    if owner.only_dfj:
        return fit.get_jk(densities, hermi=1, with_k=False)[0], _exact(owner, densities)[1]
    return _fitted(fit, occupied) if isinstance(fit, df.DF) else fit.get_jk(densities, hermi=1)


def _fitted(fit: Any, occupied: list[Array]) -> tuple[Array, Array]:
    """On NumPy's BLAS, which is faster than the one that PySCF bundles."""
    size = len(occupied[0])
    pairs = lib.square_mat_in_trilu_indices(size).ravel()

    def add(block: Array, total: Array) -> None:
        factors = block.take(pairs, axis=1).reshape(-1, size, size)
        for c, coulomb, exchange in zip(occupied, *total, strict=True):
            half = c.T @ factors
            coulomb += (np.tensordot(half, c.T) @ block)[pairs].reshape(size, size)
            half = half.reshape(-1, size)
            exchange += half.T @ half

    blocks = fit.loop(max(4, _BLOCK_NUMBERS // size**2))
    if fit._cderi is None:
        fit.build()  # before the pool takes BLAS's threads
    with pooled():
        coulomb, exchange = spread_sum(add, blocks, (2, len(occupied), size, size))
    return coulomb, exchange


def _exact(owner: Any, densities: Array) -> tuple[Array, Array]:
    size = densities.shape[-1]
    if owner._eri is None:
        if owner.mol.nao != size:
            raise InputError("A model Hamiltonian needs its two-electron integrals in mf._eri.")
        return scf.hf.get_jk(owner.mol, densities, hermi=1, vhfopt=owner.init_direct_scf())
    integrals = np.asarray(owner._eri)
    pairs = size * (size + 1) // 2
    sizes = (size**4, pairs**2, pairs * (pairs + 1) // 2)
    if integrals.dtype != np.float64 or integrals.size not in sizes:
        raise InputError(
            f"mf._eri must be one real float64 array of (pq|rs) over {size} basis functions, "
            "in full or packed with 4-fold or 8-fold symmetry."
        )
    return scf.hf.dot_eri_dm(integrals, densities, hermi=1)
