"""The fitting basis that `auxbasis` stands for."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import df, gto, scf
from pyscf.lib.exceptions import BasisNotFoundError

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.reference.orbitals import Reference
from adc_generated.reference.selection import Core
from adc_generated.reference.subshells import named_subshell, populations

# In hartree, of a core orbital's repulsion with itself. A line moves by up to a tenth of that.
_POOR_FIT = 4e-3


def fitting_molecule(mol: Any, auxbasis: Any, core: Core = None) -> Any:
    """With the call's `core`, "auto" is even-tempered on atoms whose core its usual fit misses."""
    if not mol.nbas:
        raise InputError("Density fitting needs a basis set, which a model Hamiltonian lacks.")
    if not isinstance(auxbasis, str | dict):
        raise InputError(f"auxbasis must be the name of a basis or 'auto', not {auxbasis!r}.")
    # PySCF prints advice and warns about every basis that it tries and does not find.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        chosen = _automatic(mol) if auxbasis == "auto" else auxbasis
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
    if auxbasis != "auto" or core is None:
        return auxmol
    # Before the SCF, orbitals given by number may lie on any atom.
    atoms = named_subshell(mol, core).atoms if isinstance(core, str) else range(mol.natm)
    kinds = {mol.atom_symbol(atom): atom for atom in atoms if mol.atom_charge(atom) > 2}
    poor = [name for name, atom in kinds.items() if _fit_error(mol, auxmol, atom) > _POOR_FIT]
    if not poor:
        return auxmol
    with contextlib.redirect_stdout(io.StringIO()):
        tempered = df.aug_etb(mol)
    return df.addons.make_auxmol(mol, auxmol._basis | {name: tempered[name] for name in poor})


def _automatic(mol: Any) -> dict[str, Any]:
    """PySCF's choice. But where it knows no set, it gives a ghost only s functions."""
    chosen = df.make_auxbasis(mol, mp2fit=True)
    for atom in range(mol.natm):
        name = mol.atom_symbol(atom)
        if not gto.charge(name) and isinstance(chosen.get(name), list):
            shells = mol._basis.get(name) or mol._basis[mol.atom_pure_symbol(atom)]
            chosen[name] = df.aug_etb(gto.M(atom="C", basis=shells, verbose=0))["C"]
    return chosen


def check_core_fit(reference: Reference, auxmol: Any) -> None:
    """Warn of a fitting basis that does not describe the core orbitals."""
    mol, spin = reference.mol, reference.spins[0]
    if auxmol is None or not spin.core_count or reference.is_model:
        return
    core = spin.occupied[:, : spin.core_count]
    homes = populations(mol, reference.overlap, core).sum(axis=1).argmax(axis=0)
    for atom, orbital in zip(homes.tolist(), core.T, strict=True):
        if _fit_error(mol, auxmol, atom, orbital) > _POOR_FIT:
            warn(
                f"The fitting basis does not describe the core of {mol.atom_pure_symbol(atom)}, "
                "so core lines may be off by 0.01 to 1 eV or more. Use auxbasis='auto'."
            )
            return


def _fit_error(mol: Any, auxmol: Any, atom: int, orbital: Array | None = None) -> float:
    """The self-repulsion that the fit misses, of an orbital's part on one atom, or of its 1s."""
    alone, fit = mol.copy(deep=False), auxmol.copy(deep=False)
    # s, p and d functions hold any core orbital that is deep enough to matter.
    shells = (mol._bas[:, gto.ATOM_OF] == atom) & (
        mol._bas[:, gto.ANG_OF] <= (0 if orbital is None else 2)
    )
    alone._bas, fit._bas = mol._bas[shells], auxmol._bas[auxmol._bas[:, gto.ATOM_OF] == atom]
    if not alone.nbas or not fit.nbas or mol.atom_nelec_core(atom):
        return 0.0
    overlap = alone.intor("int1e_ovlp")
    if orbital is None:
        part = scipy.linalg.eigh(alone.intor("int1e_kin") + alone.intor("int1e_nuc"), overlap)[1][
            :, 0
        ]
    else:
        part = orbital[np.repeat(shells, np.diff(mol.ao_loc))]
    density = np.outer(part, part) / (part @ overlap @ part)
    exact = np.vdot(density, scf.hf.get_jk(alone, density, with_k=False)[0])
    projected = np.tensordot(density, df.incore.aux_e2(alone, fit))
    return float(
        exact - projected @ np.linalg.lstsq(fit.intor("int2c2e"), projected, rcond=1e-13)[0]
    )
