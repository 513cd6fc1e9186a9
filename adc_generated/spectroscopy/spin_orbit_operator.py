"""The mean-field spin-orbit operator i A . s, as three real antisymmetric AO matrices A.

The two-electron part is Breit and Pauli's, averaged over the determinant (Hess, Marian, Wahlgren
and Gropen, 1996), with a fitted Coulomb term and one-centre exchange terms (Neese, 2005).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import df, lib
from pyscf.scf import jk
from scipy.linalg import pinvh

from adc_generated.base.arrays import Array

_BLOCK_NUMBERS = 1 << 21


def mean_field_operator(mol: Any, density: Array, x2c: Any) -> Array:
    """`density` is that of both spins, and `x2c` the mean field's `with_x2c`, or None."""
    if x2c:
        nuclear = x2c.picture_change((None, x2c.get_xmol()[0].intor("int1e_pnucxp")))
    else:
        nuclear = mol.intor("int1e_pnucxp")
    exchange = _one_centre_exchange(mol, density)
    electronic = _fitted_coulomb(mol, density) - 3 / 2 * (exchange - exchange.swapaxes(1, 2))
    return (nuclear + electronic) / (2 * lib.param.LIGHT_SPEED**2)


def _fitted_coulomb(mol: Any, density: Array) -> Array:
    # Even-tempered functions exist for every element, and are as tight as the basis.
    fit = df.make_auxmol(mol, df.aug_etb(mol))
    step = max(1, _BLOCK_NUMBERS // (mol.nao**2 * np.diff(fit.ao_loc).max()))

    def blocks(name: str, components: int) -> Iterator[tuple[slice, Array]]:
        for first, last in lib.prange(0, fit.nbas, step):
            shells = (0, mol.nbas, 0, mol.nbas, first, last)
            block = df.incore.aux_e2(mol, fit, name, "s2ij", components, shls_slice=shells)
            yield slice(fit.ao_loc[first], fit.ao_loc[last]), block

    packed = lib.pack_tril(2 * density - np.diag(density.diagonal()))
    potential = np.concatenate([packed @ block for _, block in blocks("int3c2e", 1)])
    metric = fit.intor("int2c2e")
    scale = metric.diagonal() ** -0.5
    charges = scale * (pinvh(metric * np.outer(scale, scale)) @ (scale * potential))
    lower = sum(block @ charges[part] for part, block in blocks("int3c2e_pvxp1", 3))
    return lib.unpack_tril(np.ascontiguousarray(lower), lib.ANTIHERMI)


def _one_centre_exchange(mol: Any, density: Array) -> Array:
    exchange, atom = np.zeros((3, *density.shape)), mol.copy()
    for first, last, start, stop in mol.aoslice_by_atom():
        if last > first:
            atom._bas, own = mol._bas[first:last], slice(start, stop)
            exchange[:, own, own] = jk.get_jk(
                atom, density[own, own], "ijkl,jk->il", mol._add_suffix("int2e_p1vxp1"), "a4ij", 3
            )
    return exchange
