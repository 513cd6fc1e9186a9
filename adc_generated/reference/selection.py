"""What the `frozen` and `core` keywords select."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.base.errors import InputError
from adc_generated.reference.subshells import Subshell

OrbitalChoice = int | Sequence[int] | IntArray
Frozen = OrbitalChoice | Sequence[OrbitalChoice | None] | str | None
Core = OrbitalChoice | str | None

_FROZEN_FORMS = "a count, a list of orbital numbers, a tuple (alpha, beta) of either, or 'auto'"
_CORE_FORMS = "a count of lowest orbitals, a list of orbital numbers, or an edge such as 'C 1s'"


@dataclass(frozen=True)
class Selection:
    """The mean field's orbital numbers for one spin, ascending within each space."""

    frozen_occupied: list[int]
    core: list[int]
    valence: list[int]
    virtual: list[int]


def is_auto(frozen: Frozen) -> bool:
    return isinstance(frozen, str) and frozen == "auto"


def select_orbitals(
    occupied: Sequence[list[int]],
    orbital_count: int,
    frozen: Frozen,
    core: Core | Subshell,
    located: Sequence[dict[Subshell, list[int]]],
    chemical_core: int,
) -> tuple[Selection, ...]:
    """Divide the orbitals of each spin; `occupied` lists their numbers, lowest level first.

    Where no subshells are `located`, as in a model, the `chemical_core` is a count of the lowest.
    """
    selections = []
    spin_names = ("",) if len(occupied) == 1 else (" for spin alpha", " for spin beta")
    choices = _frozen_by_spin(occupied, frozen)
    for filled, choice, found, spin in zip(occupied, choices, located, spin_names, strict=True):
        edge = _whole_shell(core, found) if isinstance(core, Subshell) else []
        if is_auto(frozen):
            lowest = filled[: min(chemical_core, *map(len, occupied))]
            choice = [
                n for n in (chemical_core_of(found) if all(located) else lowest) if n not in edge
            ]
        inactive = _frozen_orbitals(choice, filled, orbital_count, spin)
        holes = _core_orbitals(edge or core, filled, inactive, orbital_count, spin)
        selections.append(
            Selection(
                frozen_occupied=sorted(inactive.intersection(filled)),
                core=sorted(holes),
                valence=sorted(set(filled) - inactive - holes),
                virtual=sorted(set(range(orbital_count)).difference(filled, inactive)),
            )
        )
    if not any(selection.core or selection.valence for selection in selections):
        raise InputError(f"frozen={frozen!r} leaves no active electron. Freeze fewer orbitals.")
    return tuple(selections)


def chemical_core_of(located: dict[Subshell, list[int]]) -> list[int]:
    return [n for part, numbers in located.items() if part.is_chemical_core for n in numbers]


def _whole_shell(edge: Subshell, located: dict[Subshell, list[int]]) -> list[int]:
    if edge not in located:
        raise InputError(
            f"core={edge.name!r} needs filled inner shells, and the molecule has too few "
            "electrons for them. List the orbitals instead."
        )
    return [n for part, numbers in located.items() if part.shell == edge.shell for n in numbers]


def _frozen_by_spin(occupied: Sequence[list[int]], frozen: Any) -> list[Any]:
    if frozen is None:
        return [0] * len(occupied)
    is_pair = (
        _is_list(frozen)
        and len(frozen) == 2
        and (isinstance(frozen, tuple) or any(map(_is_list, frozen)))
    )
    if not is_pair:
        return [frozen] * len(occupied)
    pair = [0 if part is None else part for part in frozen]
    if len(occupied) == 2:
        return pair
    alpha, beta = (_count_or_numbers("frozen", part, _FROZEN_FORMS) for part in pair)
    if _expand(alpha) != _expand(beta):
        raise InputError(
            f"frozen={frozen!r} gives one choice per spin, and with RHF the two must be the same. "
            "To name orbitals, use a list in square brackets."
        )
    return [alpha]


def _frozen_orbitals(choice: Any, occupied: list[int], orbital_count: int, spin: str) -> set[int]:
    chosen = _count_or_numbers("frozen", choice, _FROZEN_FORMS)
    if isinstance(chosen, int) and (
        chosen > len(occupied) or not _expand(chosen).issubset(occupied)
    ):
        raise InputError(
            f"frozen={chosen} freezes the first {chosen} orbitals, but not all of them are "
            f"occupied{spin}. Lower the count, or list the orbitals."
        )
    return _in_range("frozen", _expand(chosen), orbital_count)


def _core_orbitals(
    core: Any, occupied: list[int], frozen: set[int], orbital_count: int, spin: str
) -> set[int]:
    if core is None:
        return set()
    chosen = _count_or_numbers("core", core, _CORE_FORMS)
    if not chosen:
        raise InputError(
            f"core={core!r} selects no orbital. Leave it out for the full method, or use "
            "core=[0] for orbital number 0."
        )
    if isinstance(chosen, int):
        if chosen > len(occupied):
            raise InputError(
                f"core={chosen} includes unoccupied orbitals: only {len(occupied)} are "
                f"occupied{spin}."
            )
        chosen = set(occupied[:chosen])
    if empty := _in_range("core", chosen, orbital_count).difference(occupied):
        raise InputError(
            f"Core orbital {min(empty)} is unoccupied{spin}, so it cannot be ionized. "
            "Orbitals are numbered from 0."
        )
    if both := chosen & frozen:
        raise InputError(
            f"Core orbital {min(both)} is frozen{spin}, so it cannot be ionized. "
            "Take it out of either core or frozen."
        )
    return chosen


def _count_or_numbers(keyword: str, value: Any, forms: str) -> int | set[int]:
    if _is_integer(value):
        if value < 0:
            raise InputError(f"{keyword}={value} is negative; it must be {forms}.")
        return int(value)
    if not _is_list(value) or not all(map(_is_integer, value)):
        raise InputError(f"{keyword} must be {forms}; got {value!r}.")
    numbers = set(map(int, value))
    if len(numbers) < len(value):
        raise InputError(f"{keyword}={value!r} names an orbital twice; it must be {forms}.")
    return numbers


def _in_range(keyword: str, numbers: set[int], orbital_count: int) -> set[int]:
    for number in sorted(numbers):
        if not 0 <= number < orbital_count:
            raise InputError(
                f"Orbital {number} in {keyword} is out of range: the orbitals are numbered from "
                f"0 to {orbital_count - 1}."
            )
    return numbers


def _expand(chosen: int | set[int]) -> set[int]:
    return set(range(chosen)) if isinstance(chosen, int) else chosen


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range)
