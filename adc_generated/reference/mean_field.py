"""Checks on a PySCF mean field, and its Fock matrix rebuilt from its orbitals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import scf, symm

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.base.errors import InputError, warn
from adc_generated.base.threads import pooled
from adc_generated.reference.fock import potentials
from adc_generated.reference.orbitals import ReferenceKind

_OCCUPATION_TOLERANCE = 1e-6
_OVERLAP_TOLERANCE = 1e-5
_ENERGY_TOLERANCE = 1e-6
_SYMMETRY_TOLERANCE = 1e-7
# PySCF's default convergence leaves orbital gradients of up to 3e-5.
_LOOSE_GRADIENT = 2e-4
_UNCONVERGED_GRADIENT = 5e-3

_CHANGED = (
    "The molecule, the Hamiltonian or the orbitals were changed after the SCF, or the mean field "
    "is not plain Hartree-Fock. Build a new mean field and run it."
)


@dataclass(frozen=True)
class SpinField:
    """All orbitals of one spin, in the mean field's own order."""

    coefficients: Array
    is_occupied: BoolArray
    fock: Array  # in the basis of these orbitals
    irreps: IntArray | None


@dataclass(frozen=True)
class MeanField:
    """A determinant that is known to solve the Hartree-Fock equations."""

    kind: ReferenceKind
    spins: tuple[SpinField, ...]  # one for RHF, else alpha and beta
    overlap: Array
    energy: float


def hamiltonian_owner(mf: Any) -> Any:
    """The object whose `_eri`, `with_df` and `get_hcore` gave `mf` its energy.

    A second-order solver wraps that object, and its own `with_df` may fit only the Hessian.
    """
    return getattr(mf, "_scf", mf)


def abelian_irreps(irreps: IntArray) -> IntArray:
    """PySCF's irrep ids of atoms and linear molecules, reduced to those of D2h or C2v."""
    return irreps % 10


def read_mean_field(mf: Any) -> MeanField:
    """Check `mf` and rebuild its Fock matrix, without changing it."""
    _check_type(mf)
    _check_state(mf)
    kind, orbitals, occupations = _determinant(mf)
    owner = hamiltonian_owner(mf).copy()  # PySCF's methods leave timers and caches behind
    overlap = np.asarray(owner.get_ovlp())
    _check_orthonormal(orbitals, overlap)
    focks, energy = _fock_and_energy(mf, owner, orbitals, occupations)
    _check_energy(mf, energy)

    focks = [c.T @ fock @ c for c, fock in zip(orbitals, focks, strict=True)]
    irreps = _irreps(mf.mol, orbitals, focks, overlap)
    spins = tuple(map(SpinField, orbitals, occupations, focks, irreps))
    _check_stationary(kind, spins, mf)
    if kind == "uhf":
        _check_spin_contamination(spins, overlap)
    return MeanField(kind, spins, overlap, energy)


def _check_type(mf: Any) -> None:
    name = type(mf).__name__
    if not isinstance(mf, scf.hf.SCF):
        raise InputError(
            f"Expected a PySCF mean field, such as scf.RHF(mol).run(), but got a {name}."
        )
    if hasattr(type(mf.mol), "lattice_vectors"):  # a miss on the instance imports all of PySCF
        raise InputError("Periodic mean fields are not supported: ADC here is for molecules.")
    if isinstance(mf, scf.hf.KohnShamDFT):
        raise InputError(
            f"{name} is a Kohn-Sham mean field, and ADC needs Hartree-Fock orbitals. "
            "Run scf.RHF, scf.UHF or scf.ROHF."
        )
    if not isinstance(mf, scf.hf.RHF | scf.uhf.UHF):
        raise InputError(
            f"{name} is not supported: GHF and spinor mean fields mix the two spins. "
            "Run scf.RHF, scf.UHF or scf.ROHF, with .sfx2c1e() for scalar relativity."
        )
    if getattr(mf, "with_solvent", None) is not None:
        raise InputError(
            "Solvent models are not supported here, since the solvent responds to each state "
            "separately. Use run, with a PCM mean field and optical_permittivity."
        )
    if mf.istype("_SGXHF"):
        raise InputError(
            "Seminumerical exchange (SGX) is not supported. Use exact integrals or density_fit()."
        )


def _check_state(mf: Any) -> None:
    if mf.mo_coeff is None or mf.mo_occ is None:
        raise InputError("The mean field has not been run. Call mf.run() first.")


def _determinant(mf: Any) -> tuple[ReferenceKind, list[Array], list[BoolArray]]:
    """The kind of reference, and for each spin its orbitals and which of them are occupied."""
    unrestricted = isinstance(mf, scf.uhf.UHF)
    orbitals = [np.asarray(c) for c in (mf.mo_coeff if unrestricted else [mf.mo_coeff])]
    numbers = [np.asarray(n) for n in (mf.mo_occ if unrestricted else [mf.mo_occ])]
    if any(np.iscomplexobj(c) for c in orbitals):
        raise InputError("The mean field has complex orbitals; only real ones are supported.")
    if len(orbitals) != len(numbers) or any(
        c.ndim != 2 or n.shape != c.shape[1:] for c, n in zip(orbitals, numbers, strict=True)
    ):
        raise InputError(f"The shapes of mo_coeff and mo_occ do not agree. {_CHANGED}")
    allowed = np.arange(2 if unrestricted else 3)
    distance = np.abs(np.concatenate(numbers)[:, None] - allowed).min(axis=1)
    if not np.all(distance < _OCCUPATION_TOLERANCE):
        raise InputError(
            "The mean field is fractionally occupied, and ADC needs a single determinant. "
            "Run it without smearing or frac_occ, as UHF or ROHF if the shell is open."
        )

    electrons = round(sum(n.sum() for n in numbers))
    alpha, beta = getattr(mf, "nelec", (mf.mol.nelectron, 0))
    if electrons != alpha + beta:
        raise InputError(
            f"The orbitals hold {electrons} electrons but the molecule has {alpha + beta}. Use "
            "UHF or ROHF for an open shell, and run the SCF again after changing the charge."
        )
    if electrons == 0:
        raise InputError("The mean field has no electrons.")

    if unrestricted:
        return "uhf", orbitals, [n > 0.5 for n in numbers]
    majority, minority = numbers[0] > 0.5, numbers[0] > 1.5
    if np.array_equal(majority, minority):
        return "rhf", orbitals, [majority]
    occupations = [majority, minority] if alpha >= beta else [minority, majority]
    # One electron has no spin polarisation, so its ROHF solution is a UHF solution too.
    return "uhf" if electrons == 1 else "rohf", orbitals * 2, occupations


@pooled()  # or BLAS's idle threads would stall those of PySCF's integrals
def _check_orthonormal(orbitals: list[Array], overlap: Array) -> None:
    for c in orbitals:
        if len(c) != len(overlap):
            raise InputError(
                f"The orbitals span {len(c)} basis functions, not {len(overlap)}. {_CHANGED}"
            )
        if not np.abs(c.T @ overlap @ c - np.eye(c.shape[1])).max() < _OVERLAP_TOLERANCE:
            raise InputError(f"The orbitals are not orthonormal. {_CHANGED}")


def _fock_and_energy(
    mf: Any, owner: Any, orbitals: list[Array], occupations: list[BoolArray]
) -> tuple[list[Array], float]:
    """The AO Fock matrix of each spin, and the determinant's total energy."""
    core = np.asarray(owner.get_hcore())
    if np.iscomplexobj(core):
        raise InputError("The Hamiltonian is complex; only real ones are supported.")
    occupied = [c[:, mask] for c, mask in zip(orbitals, occupations, strict=True)]
    densities = np.array([c @ c.T for c in occupied])
    focks = core + potentials(mf, owner, occupied)
    electronic = np.sum(densities * (core + focks)) / len(orbitals)
    return list(focks), float(electronic + owner.energy_nuc())


def _check_energy(mf: Any, energy: float) -> None:
    if not mf.e_tot:  # orbitals that were put in by the caller come without an energy
        return
    corrections = sum(mf.scf_summary.get(name, 0.0) for name in ("dispersion", "gcp"))
    if not abs(energy + corrections - mf.e_tot) < _ENERGY_TOLERANCE + 1e-10 * abs(energy):
        raise InputError(
            f"The orbitals have a Hartree-Fock energy of {energy:.8f} hartree, but the mean field "
            f"reports {mf.e_tot:.8f}. {_CHANGED}"
        )


def _irreps(
    mol: Any, orbitals: list[Array], focks: list[Array], overlap: Array
) -> list[IntArray | None]:
    """Irrep ids for each spin, if the orbitals and the Fock matrix have the symmetry."""
    without_symmetry: list[IntArray | None] = [None] * len(orbitals)
    if not mol.symmetry or mol.symm_orb is None or mol.groupname == "C1":
        return without_symmetry
    result: list[IntArray | None] = []
    for c, fock in zip(orbitals, focks, strict=True):
        try:  # the `orbsym` tag on mo_coeff goes stale when orbitals are edited in place
            labels = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, c, s=overlap)
        except ValueError:
            return without_symmetry
        irreps = np.asarray(labels, dtype=np.intp)
        abelian = abelian_irreps(irreps)
        if np.abs(fock[abelian[:, None] != abelian]).max(initial=0) > _SYMMETRY_TOLERANCE:
            return without_symmetry
        result.append(irreps)
    return result


def _check_stationary(kind: ReferenceKind, spins: tuple[SpinField, ...], mf: Any) -> None:
    """Brillouin's condition, which the equations assume."""
    mol = mf.mol
    gradients = [spin.fock * np.outer(spin.is_occupied, ~spin.is_occupied) for spin in spins]
    if kind == "rohf":  # both spins rotate together
        gradients = [gradients[0] + gradients[1]]
    free = constrained = 0.0
    for gradient, spin in zip(gradients, spins, strict=False):
        same_irrep = True if spin.irreps is None else spin.irreps[:, None] == spin.irreps
        free = max(free, np.abs(gradient * same_irrep).max())
        constrained = max(constrained, np.abs(gradient).max())
    # Orbitals restored from a chkfile come without the flag, so the gradient has the last word.
    if free > (_UNCONVERGED_GRADIENT if mf.converged else _LOOSE_GRADIENT):
        raise InputError(
            f"The mean field is not converged: its orbital gradient reaches {free:.1e} hartree. "
            "Raise mf.max_cycle, lower mf.conv_tol or try mf.newton().run(), without constraints "
            "on the orbitals."
        )
    if free > _LOOSE_GRADIENT:
        warn(
            f"The mean field is loosely converged: its orbital gradient reaches {free:.1e} "
            "hartree, and energies may be off by as much. Lower mf.conv_tol."
        )
    elif constrained > _LOOSE_GRADIENT:
        subgroup = "C2v" if mol.groupname == "Coov" else "D2h"
        warn(
            f"{mol.groupname} symmetry keeps this state from the Hartree-Fock solution: an "
            f"orbital gradient of {constrained:.1e} hartree remains and is neglected. Build the "
            f"molecule with symmetry='{subgroup}'."
        )


def _check_spin_contamination(spins: tuple[SpinField, ...], overlap: Array) -> None:
    alpha, beta = (spin.coefficients[:, spin.is_occupied] for spin in spins)
    spin = abs(alpha.shape[1] - beta.shape[1]) / 2
    pure = spin * (spin + 1)
    excess = min(alpha.shape[1], beta.shape[1]) - np.sum((alpha.T @ overlap @ beta) ** 2)
    if excess > 0.1 * (1 + pure):
        warn(
            f"The UHF reference has heavy spin contamination: <S^2> is {pure + excess:.3f} "
            f"instead of {pure:.3f}. ADC may be inaccurate; compare with an ROHF reference."
        )
