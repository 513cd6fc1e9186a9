"""The fitting basis that `auxbasis` stands for."""

import contextlib
import io
import warnings
from typing import Any

from pyscf import df, gto
from pyscf.lib.exceptions import BasisNotFoundError

from adc_generated.base.errors import InputError
from adc_generated.reference.selection import Core


def fitting_molecule(mol: Any, auxbasis: Any, core: Core = None) -> Any:
    if not mol.nbas:
        raise InputError("Density fitting needs a basis set, which a model Hamiltonian lacks.")
    if not isinstance(auxbasis, str | dict):
        raise InputError(f"auxbasis must be the name of a basis or 'auto', not {auxbasis!r}.")
    # PySCF prints advice and warns about every basis that it tries and does not find.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        chosen = df.make_auxbasis(mol, mp2fit=True) if auxbasis == "auto" else auxbasis
        try:
            auxmol = df.addons.make_auxmol(mol, chosen)
        except (BasisNotFoundError, KeyError) as error:
            raise InputError(
                f"The fitting basis {auxbasis!r} is unknown, or lacks an element of this "
                "molecule. Try 'auto'."
            ) from error
    bare = set(mol._bas[:, gto.ATOM_OF]) - set(auxmol._bas[:, gto.ATOM_OF])
    if bare:
        raise InputError(f"The fitting basis has no functions for {mol.atom_symbol(min(bare))}.")
    return auxmol
