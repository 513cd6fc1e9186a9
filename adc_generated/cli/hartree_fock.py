"""A tightly converged Hartree-Fock solution, checked for stability where that is in doubt."""

import logging
from contextlib import nullcontext
from typing import Any

import numpy as np
from pyscf import scf

from adc_generated.base.errors import InputError, warn
from adc_generated.base.threads import pooled
from adc_generated.cli.console import note
from adc_generated.cli.errors import ScfNotConvergedError
from adc_generated.cli.molecule import System
from adc_generated.cli.occupations import likely_occupations
from adc_generated.cli.stability import downhill_orbitals
from adc_generated.cli.symmetry import restored_density
from adc_generated.integrals.fitted_fock import BlockedDF
from adc_generated.reference.fock import hand_over_fock
from adc_generated.reference.orbitals import ReferenceKind
from adc_generated.spectroscopy.solvent import frozen

logger = logging.getLogger(__name__)

# ADC energies are linear in the orbitals' error, so the gradient is what must be small.
GRADIENT_TOLERANCE = 1e-7
ENERGY_TOLERANCE = 1e-9
SOLUTION = ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "converged", "conv_tol_grad")
_LOOSE_GRADIENT = 1e-5  # accepted, with a warning, when nothing reaches the tolerance
_CYCLES = 80
_LEVEL_SHIFT = 0.5
_SMALL_GAP = 0.05  # below this, even a closed shell is checked for stability
_MAX_DESCENTS = 8
_LOWER = 1e-8  # by this much, a solution is another one
_SAME_ENERGY = 1e-6


def choose_reference(system: System, reference: ReferenceKind | None = None) -> ReferenceKind:
    """The kind of mean field that `run_scf` gives; ROHF of a closed shell is RHF."""
    if system.solution is not None:
        is_uhf = system.solution["mo_coeff"].ndim == 3
        stored: ReferenceKind = "uhf" if is_uhf else "rohf" if system.mol.spin else "rhf"
        if reference not in (None, stored):
            raise InputError(f"the chkfile holds {stored.upper()} orbitals; drop --reference")
        return stored
    if system.mol.spin == 0:
        return "uhf" if reference == "uhf" else "rhf"
    if reference == "rhf":
        raise InputError(
            f"RHF needs a singlet, but the multiplicity is {system.mol.spin + 1}; "
            "use --reference uhf or --reference rohf"
        )
    return "uhf" if reference is None or system.mol.nelectron == 1 else reference


def check_x2c(system: System) -> None:
    if system.mol.has_ecp():
        raise InputError(
            "X2C cannot be combined with an ECP; drop --x2c, or use an all-electron basis"
        )


def run_scf(
    system: System,
    reference: ReferenceKind | None = None,
    *,
    x2c: bool = False,
    stability: str = "follow",
    max_memory: float | None = None,
) -> Any:
    """A converged PySCF mean field. `stability` is "follow", "check" or "skip"."""
    kind = choose_reference(system, reference)
    mf = unsolved_mean_field(system, kind, x2c, max_memory)
    if system.solution is not None:
        return _adopted(mf, system.solution)
    last: dict[str, Any] = {}
    mf.post_kernel = lambda state: last.update(dm=state["dm"], vhf=state["vhf"])
    # BLAS's idle threads would spin between the steps of a fitted cycle.
    with pooled() if system.scf_auxbasis else nullcontext():
        _solve(mf, system, kind, stability)
    del mf.post_kernel
    is_last = last and np.allclose(last["dm"], mf.make_rdm1(), rtol=0, atol=1e-13)
    return handed_over(mf, last["vhf"] if is_last else None)


def handed_over(mf: Any, potential: Any = None) -> Any:
    """Spare the library from building the Fock matrix again, and free a fit's factors."""
    fit = getattr(mf, "with_df", None)
    if fit:
        potential = mf.get_veff(mf.mol, mf.make_rdm1()) if potential is None else potential
        fit.reset()
    if potential is not None:
        # The library works with a stand-in for a mean field that has a solvent.
        plain = frozen(mf, optical=1)[0] if hasattr(mf, "with_solvent") else mf
        hand_over_fock(plain, potential)
    return mf


def _solve(mf: Any, system: System, kind: ReferenceKind, stability: str) -> None:
    own, guesses = (None, [None]) if system.hamiltonian is None else _from_file(system, mf, kind)
    solutions = [_solution(mf) for guess in guesses if _converge(mf, guess)]
    if not solutions and not own:
        raise ScfNotConvergedError(
            f"the {kind.upper()} equations did not converge with DIIS, second-order steps or a "
            "level shift; check the geometry, its unit, the charge and the multiplicity"
        )
    solutions.sort(key=lambda solution: solution["e_tot"])
    vars(mf).update(own or solutions[0])
    in_doubt = own or kind != "rhf" or _gap(mf) < _SMALL_GAP
    if solutions and (drop := mf.e_tot - solutions[0]["e_tot"]) > _SAME_ENERGY:
        warn(f"using the file's own SCF solution, but another lies {drop:.3g} hartree lower")
    elif in_doubt and system.mol.nelectron > 1 and stability != "skip":
        _stabilise(mf, kind, follow=stability == "follow" and not own)
    if system.point_charges is None:
        _restore_symmetry(mf)
    if mf.conv_tol_grad > GRADIENT_TOLERANCE:
        warn(f"the SCF converged only loosely, to an orbital gradient of {mf.conv_tol_grad:.0e}")
    mf.callback = None
    logger.info("%s energy %.10f hartree", kind.upper(), mf.e_tot)


def unsolved_mean_field(
    system: System, kind: ReferenceKind, x2c: bool, max_memory: float | None = None
) -> Any:
    mf = {"rhf": scf.RHF, "uhf": scf.UHF, "rohf": scf.ROHF}[kind](system.mol)
    mf.max_memory = max_memory or mf.max_memory
    if system.scf_auxbasis:
        mf = mf.density_fit(with_df=BlockedDF(system.mol, system.scf_auxbasis))
        mf.with_df.max_memory = mf.max_memory
    if x2c:
        check_x2c(system)
        mf = mf.sfx2c1e()
    if (charges := system.point_charges) is not None:
        from pyscf import qmmm  # which loads much else

        mf = qmmm.mm_charge(mf, charges[:, :3], charges[:, 3], unit="angstrom")
    if system.permittivities:
        mf = mf.PCM()
        mf.with_solvent.set(method="IEF-PCM", eps=system.permittivities[0])
    if (hamiltonian := system.hamiltonian) is not None:
        mf.get_hcore = lambda *_: hamiltonian.one_electron
        mf.get_ovlp = lambda *_: np.eye(len(hamiltonian.one_electron))
        mf._eri = hamiltonian.two_electron
        mf.init_guess = "1e"
        mf.init_guess_breaksym = False  # PySCF would look for atoms to do that with
    mf.chkfile = mf._chkfile = None  # which deletes PySCF's empty scratch file at once
    mf.conv_tol, mf.max_cycle = ENERGY_TOLERANCE, _CYCLES
    mf.callback = _log_cycle
    return mf


def _adopted(mf: Any, solution: dict[str, Any]) -> Any:
    """A chkfile does not say what was solved, but its energy does. The library checks the rest."""
    mf.set(**solution, converged=True, callback=None)
    if not abs((energy := mf.energy_tot()) - mf.e_tot) < _SAME_ENERGY:
        raise InputError(
            f"the chkfile's energy is {mf.e_tot:.8f} hartree, but its orbitals have a Hartree-Fock "
            f"energy of {energy:.8f}; give --x2c and --point-charges as its SCF had them. Orbitals "
            "from DFT, a fitted SCF or a solvent model cannot be used"
        )
    return mf


def _from_file(system: System, mf: Any, kind: ReferenceKind) -> tuple[Any, list[Any]]:
    """The solution that an FCIDUMP is written in, if any, and the guesses to try besides."""
    assert system.hamiltonian is not None
    filled, is_solution = likely_occupations(system.hamiltonian, system.mol.nelec)
    occupations = filled.sum(axis=0)
    density = np.diag(occupations) if kind == "rhf" else np.array([np.diag(n) for n in filled])
    if is_solution and kind != "uhf":
        # Each cycle occupies the orbitals that are most like the file's.
        mf.get_occ = lambda _, c: np.sort(occupations)[(occupations @ c**2).argsort().argsort()]
        mf.conv_tol_grad = GRADIENT_TOLERANCE
        converged = _diis(mf, density)
        del mf.get_occ
        if converged:
            return _solution(mf), [None]
    if kind != "uhf":
        note(f"the file's orbitals are no {kind.upper()} ground state, so one is sought afresh")
    return None, [None, density]


def _converge(mf: Any, guess: Any) -> bool:
    """Try ever more cautious solvers."""
    mf.conv_tol_grad = GRADIENT_TOLERANCE
    if _diis(mf, guess):
        return True
    logger.info("the SCF has not converged; trying second-order steps")
    if _second_order(mf, mf.mo_coeff):
        return True
    logger.info("the SCF has not converged; starting again with a level shift")
    return _diis(mf, guess, _LEVEL_SHIFT) or _second_order(mf, mf.mo_coeff, accept_loose=True)


def _diis(mf: Any, density: Any, level_shift: float = 0.0) -> bool:
    mf.level_shift = level_shift
    mf.mo_coeff = mf.mo_occ = None  # or PySCF would start from them when given no density
    try:
        mf.kernel(density)
    except np.linalg.LinAlgError:  # DIIS is singular when its error vectors repeat
        mf.diis = False
        mf.kernel(density)
    finally:
        mf.level_shift, mf.diis = 0.0, True
    return bool(mf.converged)


def _second_order(mf: Any, orbitals: Any, accept_loose: bool = False) -> bool:
    """Newton steps find the basin, and DIIS finishes if they stall."""
    mf.conv_tol_grad = GRADIENT_TOLERANCE
    newton = mf.newton()
    newton.callback = None
    # The defaults of the inner solver are too coarse for this gradient.
    newton.ah_lindep, newton.ah_conv_tol = 1e-20, 1e-18
    newton.kernel(orbitals, mf.mo_occ)
    gradient = float(np.linalg.norm(mf.get_grad(newton.mo_coeff, newton.mo_occ)))
    logger.info("second-order SCF: energy %.10f, gradient %.1e", newton.e_tot, gradient)
    if gradient > GRADIENT_TOLERANCE:
        if _diis(mf, newton.make_rdm1()) and mf.e_tot < newton.e_tot + _LOWER:
            return True
        if not (accept_loose and gradient < _LOOSE_GRADIENT):
            return False
    tolerance = max(gradient, GRADIENT_TOLERANCE)
    vars(mf).update(_solution(newton), converged=True, conv_tol_grad=tolerance)
    return True


def _gap(mf: Any) -> float:
    is_occupied = mf.mo_occ > 0
    return mf.mo_energy[~is_occupied].min(initial=np.inf) - mf.mo_energy[is_occupied].max()


def _stabilise(mf: Any, kind: ReferenceKind, follow: bool) -> None:
    first_energy = mf.e_tot
    for descent in range(_MAX_DESCENTS + 1):
        logger.info("checking the stability of the %s solution", kind.upper())
        orbitals = downhill_orbitals(mf)
        if orbitals is None:
            break
        if not follow or descent == _MAX_DESCENTS or not _descend(mf, orbitals):
            warn(f"the {kind.upper()} solution is unstable: another lies lower")
            break
    if mf.e_tot < first_energy:
        note(
            f"the first {kind.upper()} solution was unstable; using one that lies "
            f"{first_energy - mf.e_tot:.3g} hartree lower (--stability check keeps the first)"
        )


def _descend(mf: Any, orbitals: Any) -> bool:
    """Move to a lower solution near `orbitals`, or else stay. DIIS could climb back."""
    current = _solution(mf)
    if _second_order(mf, orbitals, accept_loose=True) and mf.e_tot < current["e_tot"] - _LOWER:
        return True
    vars(mf).update(current)
    return False


def _restore_symmetry(mf: Any) -> None:
    """A soft rotation can keep an asymmetry far above the gradient, and cost the ADC its group."""
    if (density := restored_density(mf)) is not None:
        current = _solution(mf)
        if not (_diis(mf, density) and abs(mf.e_tot - current["e_tot"]) < _LOWER):
            vars(mf).update(current)


def _solution(mf: Any) -> dict[str, Any]:
    return {name: getattr(mf, name) for name in SOLUTION}


def _log_cycle(state: dict[str, Any]) -> None:
    numbers = state["cycle"] + 1, state["e_tot"], state["norm_gorb"]
    logger.info("SCF cycle %d: energy %.10f, gradient %.1e", *numbers)
