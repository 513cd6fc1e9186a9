"""A few numbers that tell one Hamiltonian from another, between ranks and between runs.

Checkpoints store them, so their definitions belong to that file format.
"""

from typing import Any

import numpy as np
from pyscf import lib, scf

from adc_generated.base.arrays import Array
from adc_generated.integrals.fit import Fit

_BLOCK_NUMBERS = 1 << 20
_RELATIVE, _ABSOLUTE = 1e-9, 1e-10


def same(first: Any, second: Any) -> bool:
    """Equal text, or numbers that differ by no more than rounding."""
    if isinstance(first, str) or isinstance(second, str):
        return isinstance(first, str) and isinstance(second, str) and first == second
    if np.shape(first) != np.shape(second):
        return False
    scale = np.abs(first).max(initial=0)
    return bool(np.allclose(first, second, rtol=0, atol=_ABSOLUTE + _RELATIVE * scale))


def of_molecule(mol: Any) -> dict[str, Any]:
    """By what each entry is called in a message."""
    shells = [[int(mol.cart)]]
    for n in range(mol.nbas):
        shells += [[mol.bas_atom(n), mol.bas_angular(n)], np.log(mol.bas_exp(n))]
        shells.append(mol.bas_ctr_coeff(n).ravel())
    return {
        "number of electrons of each spin": np.array(mol.nelec),
        "geometry": mol.atom_coords().ravel() if mol.natm else np.empty(0),
        "basis": np.concatenate(shells).astype(float),
        "set of nuclear charges": np.array(mol.atom_charges() if mol.natm else []),
    }


def of_factors(fit: Fit, basis_size: int) -> Array:
    """The test density in terms of the fit's factors."""
    density = _test_density(basis_size)
    packed = lib.pack_tril(2 * density - np.diag(density.diagonal()))
    blocks = fit.blocks(max(1, _BLOCK_NUMBERS // len(packed)), range(fit.size))
    fitted = np.concatenate([block @ packed for _, block in blocks])
    root = fit.orthogonaliser()
    return fitted if root is None else root @ fitted


def of_repulsion(mf: Any, fit: Fit | None, basis_size: int) -> float:
    """The test density's Coulomb energy, with the integrals that ADC will use."""
    if fit:
        return float(np.sum(of_factors(fit, basis_size) ** 2))
    density = _test_density(basis_size)
    if mf._eri is None:
        coulomb, _ = scf.hf.get_jk(mf.mol, density, hermi=1, with_k=False)
    else:
        coulomb, _ = scf.hf.dot_eri_dm(mf._eri, density, hermi=1, with_k=False)
    return float(np.sum(coulomb * density))


def _test_density(size: int) -> Array:
    """Symmetric, and without any symmetry of a molecule."""
    numbers = np.arange(1.0, size + 1)
    return np.cos(np.outer(numbers, numbers))
