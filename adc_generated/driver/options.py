"""Every option, declared once. The entry modules' signatures and docstrings are made from here."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from adc_generated.base.errors import InputError


def positive_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value!r}.")
    return float(value)


def _flag(_name: str, value: Any) -> bool:
    return bool(value)


def _group(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be 'auto' or the name of a group, not {value!r}.")
    return value


def _one_of(*allowed: Any) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if not (isinstance(value, str | numbers.Integral) and value in allowed):
            raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
        return value

    return check


def _flag_or_number(name: str, value: Any) -> bool | float:
    is_flag = value is None or isinstance(value, bool | np.bool_)
    return bool(value) if is_flag else positive_number(name, value)


def _option(
    default: Any,
    meaning: str,
    check: Callable[[str, Any], Any] = lambda _, value: value,
    *,
    positional: bool = False,
    kinds: tuple[str, ...] = ("ip", "ea"),
    recorded: bool = True,
) -> Any:
    """Those that are `recorded` go into a result's inputs, and all ranks must agree on them."""
    notes = {"meaning": meaning, "check": check, "kinds": kinds, "recorded": recorded}
    return field(default=default, kw_only=not positional, metadata=notes)


@dataclass(frozen=True)
class Options:
    """What defines M: the options of `matrix`, which `run` and `spectrum` have too."""

    frozen: Any = _option(
        None, 'A count, a list of orbitals, one of either per spin, or "auto" for the core.'
    )
    auxbasis: Any = _option(
        None,
        'A fitting basis or "auto". By default the mean field\'s own fit, if it has one, and '
        "otherwise exact integrals.",
    )
    max_memory: float | None = _option(
        None, "The most that the call may add, in MB. By default `mf.max_memory`.", recorded=False
    )
    core: Any = _option(
        None,
        "For core-valence separation, a count of lowest orbitals, a list of orbitals, or an "
        'edge such as "C 1s".',
        kinds=("ip",),
    )
    double_core_holes: bool = _option(
        True, "Whether `core` keeps the configurations with two core holes.", _flag, kinds=("ip",)
    )
    point_group: str = _option(
        "auto", 'The group whose symmetry is used: D2h or a subgroup. "C1" turns it off.', _group
    )
    self_energy: str = _option(
        "strict", 'With "4+", ADC(3) has the iterated static self-energy.', _one_of("strict", "4+")
    )
    precision: str = _option(
        "double", 'With "single", the large tensors have 32 bits.', _one_of("double", "single")
    )

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.precision)

    def checked(self) -> Self:
        checks = {option.name: option.metadata["check"] for option in fields(self)}
        return replace(self, **{n: check(n, getattr(self, n)) for n, check in checks.items()})

    def recorded(self) -> dict[str, Any]:
        """In the types of JSON, with the same meaning."""

        def plain(value: Any) -> Any:
            if isinstance(value, np.ndarray | np.generic):
                return value.tolist()
            return list(value) if isinstance(value, range) else repr(value)

        values = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata["recorded"]}
        values = json.loads(json.dumps(values, default=plain, skipkeys=True))
        if isinstance(self.frozen, tuple) and len(self.frozen) == 2:
            # As a list, a pair of counts would name two orbitals.
            values["frozen"] = [
                list(range(part)) if isinstance(part, int) else part or []
                for part in values["frozen"]
            ]
        return values


@dataclass(frozen=True)
class SolverOptions(Options):
    checkpoint: str | PathLike[str] | None = _option(
        None,
        "A file that keeps the work done, and from which the same call resumes.",
        recorded=False,
    )
    comm: Any = _option(
        None, "An mpi4py communicator, all of whose ranks make this call.", recorded=False
    )


@dataclass(frozen=True)
class RunOptions(SolverOptions):
    nroots: int = _option(1, "How many states.", positive_count, positional=True)
    tol: float = _option(1e-5, "The residual norm at which a state is converged.", positive_number)
    max_cycle: int = _option(200, "The most Davidson iterations.", positive_count)
    main_lines: bool = _option(
        False, "Skip satellites, and find the lowest states that one orbital dominates.", _flag
    )
    irrep: str | None = _option(None, 'Only states of this symmetry, such as "B2g".')
    properties: bool = _option(
        False, "Also compute density matrices, dipole moments and <S^2>.", _flag
    )
    spin_squares: bool = _option(
        True, "Whether `properties` has <S^2>, for which open shells need more amplitudes.", _flag
    )
    density_order: int = _option(
        2, "With 3, ADC(3) densities of main lines are of third order.", _one_of(2, 3)
    )
    fno: bool | float = _option(
        False,
        "Keep only the leading natural virtual orbitals, and correct for the rest at ADC(2). "
        "A number is the least occupation that is kept.",
        _flag_or_number,
    )
    spin_orbit: bool = _option(False, "Also couple the states by the spin-orbit operator.", _flag)
    optical_permittivity: float | None = _option(
        None,
        "With a PCM mean field, the square of the solvent's refractive index.",
        lambda name, value: value if value is None else positive_number(name, value),
    )


@dataclass(frozen=True)
class SpectrumOptions(SolverOptions):
    omega: ArrayLike = _option(MISSING, "Ascending frequencies.", positional=True, recorded=False)
    eta: float = _option(0.01, "The Lorentzian half width.", positional=True)
    orbitals: Sequence[int] | None = _option(
        None, "Treat only these orbitals, by their numbers in the mean field.", recorded=False
    )
    full: bool = _option(False, "Also return the complex matrix G_pq.", _flag)
    solver: Any = _option(
        "shared",
        '"shared" solves all frequencies in one space; "cg" runs conjugate gradients at each.',
    )
    tol: float = _option(
        1e-4, "The residual norm at which a frequency is converged.", positive_number
    )
