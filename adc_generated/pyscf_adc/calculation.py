"""PySCF's ADC objects: their settings, turned into jobs for the engine."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from pyscf import df, lib, scf

from adc_generated.base.errors import InputError, warn
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions, positive_count, positive_number
from adc_generated.pyscf_adc.layout import Orbitals
from adc_generated.pyscf_adc.methods import find_method
from adc_generated.pyscf_adc.results import ChargedStates, Result
from adc_generated.reference.active import read_reference
from adc_generated.reference.mean_field import hamiltonian_owner

AnyResult = TypeVar("AnyResult", bound=Result)

_DEFAULTS = {
    "method": "adc(2)",
    "method_type": "ip",
    "ncvs": None,
    "conv_tol": 1e-8,
    "tol_residual": 1e-5,
    "max_cycle": RunOptions.max_cycle,
    "compute_properties": True,
    "approx_trans_moments": False,
    "with_df": None,
    "evec_print_tol": 0.1,
    "spec_factor_print_tol": 0.1,
}
_SETTINGS = {*_DEFAULTS, "frozen", "max_memory", "verbose", "stdout"}
# PySCF's ways to spend memory and disk. Here the memory plan decides, and no result changes.
_PLANNED = {"max_space", "incore_complete", "async_io", "blkmin", "memorymin", "chkfile"}
# PySCF's switches that can only stay off.
_LACKING = {
    "if_naf": "There are no natural auxiliary functions.",
    "if_heri_eris": "Integrals are reused by themselves, and are not handed out.",
    "compute_spin_square": "For <S^2>, call a method's own `run` with properties=True.",
}
_NO_EE = "There is no EE-ADC here, only IP and EA. Use pyscf.adc for neutral excitations."


class _Calculation(lib.StreamObject):
    def __init__(
        self,
        mf: Any,
        frozen: Any = None,
        mo_coeff: Any = None,
        mo_occ: Any = None,
        mo_energy: Any = None,
        f_ov: Any = None,
    ) -> None:
        given = {"mo_coeff": mo_coeff, "mo_occ": mo_occ, "mo_energy": mo_energy, "f_ov": f_ov}
        for name, value in given.items():
            if value is not None and not np.array_equal(value, getattr(mf, name, ())):
                raise InputError(
                    f"{name} cannot be given: the orbitals are the mean field's, and the Fock "
                    "matrix is built from them."
                )
        self._scf = self._suited(mf)
        self._latest: Result | None = None
        self._states: ChargedStates | None = None
        self.set(frozen=frozen, max_memory=mf.max_memory, verbose=mf.verbose, stdout=mf.stdout)
        self.set(**_DEFAULTS)

    def _suited(self, mf: Any) -> Any:
        """The mean field that the engine is given."""
        raise NotImplementedError

    def _frozen(self) -> Any:
        """`frozen` in the engine's notation."""
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _PLANNED:
            warn(f"{name} has no effect here: max_memory alone decides what is held, and where.")
        elif name in _LACKING:
            if value:
                raise InputError(f"{name} cannot be turned on. {_LACKING[name]}")
        elif name not in {*_SETTINGS, "_scf", "_latest", "_states"}:
            raise InputError(f"{name} cannot be set. These can: {', '.join(sorted(_SETTINGS))}.")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"adc_generated.pyscf_adc does not offer {name}; see docs/pyscf.md.")

    def set(self, **settings: Any) -> Self:
        for name, value in settings.items():  # not PySCF's loop, to which warnings would point
            setattr(self, name, value)
        return self

    @property
    def mol(self) -> Any:
        return self._scf.mol

    @property
    def scf_energy(self) -> float:
        return self._scf.e_tot

    @property
    def e_corr(self) -> float | None:
        return self._latest.energy if self._latest else None

    @property
    def e_tot(self) -> float | None:
        return self.scf_energy + self._latest.energy if self._latest else None

    @property
    def t1(self) -> Any:
        return self._latest.amplitudes[0] if self._latest else None

    @property
    def t2(self) -> Any:
        return self._latest.amplitudes[1] if self._latest else None

    def _orbitals(self) -> Orbitals:
        return Orbitals(self._scf, read_reference(self._scf, self._frozen()))

    @property
    def mo_coeff(self) -> Any:
        """The active orbitals, over which eigenvectors and amplitudes run."""
        orbitals = self._orbitals()
        return orbitals.by_spin(orbitals.active)

    def get_frozen_mask(self) -> Any:
        """True for each active orbital."""
        orbitals = self._orbitals()
        every = np.arange(orbitals.whole[0].shape[1])
        return orbitals.by_spin([np.isin(every, numbers) for numbers in orbitals.numbers])

    def density_fit(self, auxbasis: Any = None, with_df: Any = None) -> Self:
        """Use fitted integrals from now on: by default the mean field's, or else an MP2 fit."""
        if auxbasis is not None and with_df is not None:
            raise InputError("Give density_fit either auxbasis or with_df, not both.")
        if auxbasis is None and with_df is None:
            with_df = getattr(hamiltonian_owner(self._scf), "with_df", None)
        if with_df is None:
            with_df = df.DF(self.mol, auxbasis or df.make_auxbasis(self.mol, mp2fit=True))
        return self.set(with_df=with_df)

    def _auxbasis(self) -> Any:
        fit = self.with_df
        if fit is None or fit is getattr(hamiltonian_owner(self._scf), "with_df", None):
            return None
        if not isinstance(fit, df.DF) or (fit._cderi is not None and fit.auxmol is None):
            raise InputError(
                "with_df must be a pyscf.df.DF that names its fitting basis. To use integrals of "
                "your own, make it the mean field's with_df."
            )
        return fit.auxbasis or df.make_auxbasis(self.mol)

    def _core(self) -> list[int]:
        """PySCF counts `ncvs` from the first orbital that is not frozen."""
        count, orbitals = positive_count("ncvs", self.ncvs), self._orbitals()
        cores = [orbitals.of(spin, "o")[:count].tolist() for spin in range(len(orbitals.numbers))]
        if min(map(len, cores)) < count:
            raise InputError(f"ncvs={count} exceeds the active occupied orbitals of a spin.")
        if cores[0] != cores[-1]:
            raise InputError(
                f"ncvs={count} means orbitals {cores[0]} for alpha spin and {cores[1]} for beta. "
                "Freeze the same core orbitals for both."
            )
        return cores[0]

    def _calculate(
        self, make: Callable[..., AnyResult], kind: str, nroots: int = 1, core: Any = None
    ) -> AnyResult:
        method, ip_method = (
            find_method(each, self.method, self.approx_trans_moments) for each in (kind, "ip")
        )
        # An energy's error is of second order in the residual.
        residual = math.sqrt(positive_number("conv_tol", self.conv_tol))
        options = RunOptions(
            nroots=nroots,
            frozen=self._frozen(),
            auxbasis=self._auxbasis(),
            max_memory=self.max_memory,
            core=core,
            tol=min(residual, positive_number("tol_residual", self.tol_residual)),
            max_cycle=self.max_cycle,
        )
        with open_job(method, self._scf, options) as job:
            return make(self._scf, job, ip_method)

    def _keep(self, result: Result) -> None:
        self._latest = result
        lib.logger.note(self, "Correlation energy of the ground state: %.10f", result.energy)

    def kernel_gs(self, eris: Any = None) -> tuple[Any, Any, Any]:
        """The correlation energy, t1 and t2."""
        _refuse(eris=eris)
        result = self._calculate(Result, "ip")
        t1, t2 = result.amplitudes
        self._keep(result)
        return result.energy, t1, t2

    def _solve(self, kind: str, cvs: bool, nroots: int, guess: Any, eris: Any) -> tuple:
        _refuse(guess=guess, eris=eris)
        if self.ncvs and not cvs:
            warn(f"ncvs={self.ncvs} applies only to ip_cvs_adc, and to kernel for IP.")
        core = self._core() if cvs else None
        found = self._calculate(partial(ChargedStates, settings=self), kind, nroots, core)
        self._keep(found)
        for root in range(len(found.E)):
            lib.logger.info(self, "%s", found.summary(root))
        return found.E, found.U, found.P, found.X, found

    def kernel(self, nroots: int = 1, guess: Any = None, eris: Any = None) -> tuple:
        """Energies, eigenvectors, spectroscopic factors and spectroscopic amplitudes."""
        kind, self._states = str(self.method_type).lower(), None
        if kind == "ee":
            raise InputError(_NO_EE)
        if kind not in ("ip", "ea"):
            raise InputError(f"method_type must be 'ip' or 'ea', not {self.method_type!r}.")
        cvs = kind == "ip" and bool(self.ncvs)
        *values, self._states = self._solve(kind, cvs, nroots, guess, eris)
        return tuple(values)

    def ip_adc(self, nroots: int = 1, guess: Any = None, eris: Any = None) -> tuple:
        """What `kernel` returns, and then an object that analyses these states."""
        return self._solve("ip", False, nroots, guess, eris)

    def ea_adc(self, nroots: int = 1, guess: Any = None, eris: Any = None) -> tuple:
        return self._solve("ea", False, nroots, guess, eris)

    def ip_cvs_adc(self, nroots: int = 1, guess: Any = None, eris: Any = None) -> tuple:
        return self._solve("ip", True, nroots, guess, eris)

    def ee_adc(self, *_arguments: Any, **_keywords: Any) -> NoReturn:
        raise InputError(_NO_EE)

    def _of_kernel(self) -> ChargedStates:
        if self._states is None:
            raise InputError("There are no states yet. Call kernel first.")
        return self._states

    def analyze(self) -> None:
        self._of_kernel().analyze()

    def compute_dyson_mo(self) -> Any:
        return self._of_kernel().compute_dyson_mo()

    def make_rdm1(self, with_frozen: bool = True, ao_repr: bool = False) -> Any:
        return self._of_kernel().make_rdm1(with_frozen, ao_repr)

    def make_ref_rdm1(self, with_frozen: bool = True, ao_repr: bool = False) -> Any:
        return self._of_kernel().make_ref_rdm1(with_frozen, ao_repr)


def _refuse(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} cannot be given: the calculation makes its own.")


def _is_unrestricted(mf: Any) -> bool:
    return isinstance(mf, scf.uhf.UHF | scf.rohf.ROHF)


class RADC(_Calculation):
    """On RHF. Spectroscopic factors count both spins."""

    def _suited(self, mf: Any) -> Any:
        if _is_unrestricted(mf):
            raise InputError(f"RADC needs RHF, not {type(mf).__name__}. Use ADC or UADC.")
        return mf

    def _frozen(self) -> Any:
        return list(self.frozen) if isinstance(self.frozen, tuple) else self.frozen


class UADC(_Calculation):
    """On UHF or ROHF. A closed shell is treated as UHF."""

    def _suited(self, mf: Any) -> Any:
        is_paired = isinstance(mf, scf.hf.RHF) and np.isin(mf.mo_occ, (0, 2)).all()
        return scf.addons.convert_to_uhf(mf) if is_paired else mf

    def _frozen(self) -> Any:
        if not isinstance(self.frozen, list | tuple | range | np.ndarray):
            return self.frozen
        if len(self.frozen) != 2:
            raise InputError(f"UADC takes frozen as a pair (alpha, beta), not {self.frozen!r}.")
        return tuple(self.frozen)


def ADC(mf: Any, *arguments: Any, **keywords: Any) -> RADC | UADC:
    """RADC or UADC, whichever suits the mean field."""
    return (UADC if _is_unrestricted(mf) else RADC)(mf, *arguments, **keywords)
