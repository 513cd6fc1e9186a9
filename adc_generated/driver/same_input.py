"""What ranks must agree on before their slices of the integrals may be added up."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import df, scf

from adc_generated.base.errors import InputError
from adc_generated.driver import fingerprint
from adc_generated.driver.options import Options
from adc_generated.integrals.fit import Fit, choose_fit
from adc_generated.integrals.fitting_basis import check_core_fit
from adc_generated.integrals.slabs import DirectSlabs, StoredSlabs
from adc_generated.reference.active import read_reference
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.ranks import Ranks

_SAMPLED_FUNCTIONS = 20


def require_same(ranks: Ranks, values: Mapping[str, Any]) -> None:
    """Raises InputError unless every rank has the first one's numbers or text."""
    firsts = ranks.broadcast(values)
    for name, value in values.items():
        if ranks.size > 1 and not fingerprint.same(firsts.get(name, ""), value):
            raise InputError(
                f"Rank {ranks.rank} has another {name} than rank 0. All ranks of `comm` must "
                "make the same call on the same molecule."
            )


def shared_reference(ranks: Ranks, mf: Any, options: Options) -> Reference:
    """The first rank's orbitals. The others' mean fields only supply integrals."""
    choices = {
        "frozen": options.frozen,
        "core": options.core,
        "double_core_holes": options.double_core_holes,
    }
    if ranks.size == 1:
        return read_reference(mf, **choices)
    reference = read_reference(mf, **choices) if ranks.is_first else None
    if not isinstance(mf, scf.hf.SCF):
        raise InputError(
            f"Rank {ranks.rank} was given a {type(mf).__name__}. Every rank needs a mean field of "
            "the molecule, though only that of rank 0 must have been run."
        )
    require_same(ranks, fingerprint.of_molecule(mf.mol))
    reference = ranks.broadcast(reference and replace(reference, mol=None))
    return replace(reference, mol=mf.mol.copy())


def shared_fit(ranks: Ranks, mf: Any, options: Options, reference: Reference) -> Fit | None:
    """The same factors on every rank, or None and the same exact integrals."""
    auxbasis = options.auxbasis
    if auxbasis is not None and _has_own_integrals(reference, mf):
        raise InputError(
            "auxbasis would replace this model Hamiltonian's mf._eri by the integrals of a "
            "molecule's basis set. Leave it out."
        )
    with_df: Any = getattr(mf, "with_df", None) or None
    basis_size = len(reference.overlap)
    is_own = auxbasis is None and isinstance(with_df, df.DF)
    # Ranks split sums over the fitting index, so all must orthogonalise it in the same way.
    if any(ranks.gather(is_own and with_df._cderi is not None)) and is_own:
        with_df = with_df.copy().build() if with_df._cderi is None else with_df
    fit = choose_fit(reference.mol, auxbasis, with_df, options.core)
    if fit:
        check_core_fit(reference, fit.auxmol)
    if ranks.size == 1:
        return fit
    require_same(ranks, {"density fit": f"{type(fit).__name__} of {fit and fit.size}"})
    if fit and auxbasis is None:
        require_same(ranks, {"density fit": fingerprint.of_factors(fit, basis_size)})
    elif not fit and any(ranks.gather(mf._eri is not None)):
        if mf._eri is None and not mf.mol.nbas:
            raise InputError(f"Rank {ranks.rank} lacks the model Hamiltonian's mf._eri.")
        repulsion = fingerprint.of_repulsion(mf, None, basis_size)
        require_same(ranks, {"set of two-electron integrals": repulsion})
    return fit


def _has_own_integrals(reference: Reference, mf: Any) -> bool:
    """Whether the basis, or a sample of `_eri`, is not that of the molecule."""
    if reference.is_model or mf._eri is None:
        return reference.is_model
    sample = range(min(mf.mol.nao, _SAMPLED_FUNCTIONS))
    given, true = StoredSlabs(mf._eri, mf.mol.nao).slabs(sample), DirectSlabs(mf.mol).slabs(sample)
    return not all(np.allclose(a(), b(), atol=1e-8) for a, b in zip(given, true, strict=True))
