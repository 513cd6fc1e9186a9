"""From a PySCF mean field to the canonical active orbitals of the correlated calculation."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyscf.data import elements

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.reference.advice import check_edge, mixes_core_with_valence, split_core
from adc_generated.reference.canonical import (
    DEGENERATE,
    ascending,
    canonical_closed_shells,
    canonical_rotation,
    closed_shells,
    occupied_by_level,
)
from adc_generated.reference.mean_field import (
    MeanField,
    SpinField,
    hamiltonian_owner,
    read_mean_field,
)
from adc_generated.reference.orbitals import Edge, Reference, ReferenceKind, SpinOrbitals, is_model
from adc_generated.reference.selection import Core, Frozen, Selection, is_auto, select_orbitals
from adc_generated.reference.subshells import (
    Subshell,
    inner_subshells,
    locate,
    named_subshell,
    populations,
    surely_lowest,
)

_SMALLEST_GAP = 1e-4
_CORE_COUPLING = 1e-4  # a core-valence Fock element below this is what an SCF leaves behind
_CORE_WEIGHT = 0.75


def read_reference(
    mf: Any, frozen: Frozen = None, core: Core = None, *, double_core_holes: bool = True
) -> Reference:
    """Check `mf`, choose the active and core orbitals, and make them canonical for each spin.

    Orbitals frozen by number are the mean field's own. Every other one is replaced by the canonical
    one that resembles it most, and passes on its number and its place in the core. That is a real
    change for ROHF, for one electron and for localised orbitals; otherwise it only removes what
    the SCF left unconverged.
    """
    field, mol = read_mean_field(mf), mf.mol.copy()
    has_atoms = not is_model(mol, field.overlap)
    if isinstance(core, str) and not has_atoms:
        raise InputError(
            f"core={core!r} needs atoms, which a model Hamiltonian lacks. List orbitals."
        )
    named = named_subshell(mol, core) if isinstance(core, str) else None
    canonical, rotations = canonical_closed_shells(field)
    inner = inner_subshells(mol) if has_atoms else []
    located = _located(canonical, mol, inner, named)
    if is_auto(frozen) or (named and frozen is None):
        field = canonical
    occupied, size = occupied_by_level(field), len(field.spins[0].fock)
    selections = select_orbitals(
        occupied, size, frozen, named or core, located, elements.chemcore(mol)
    )
    spins = tuple(map(_active_orbitals, field.spins, selections))
    for spin in spins:
        _check_gap(spin)

    if any(map(_freezes_part_of_a_level, field.spins, spins)):
        warn(
            f"frozen={frozen!r} freezes only part of a degenerate level, which breaks the "
            "symmetry of the results. Freeze all of the level or none of it."
        )
    elif not is_auto(frozen) and any(map(mixes_core_with_valence, rotations, selections, located)):
        warn(
            f"frozen={frozen!r} mixes core with valence: it freezes some of the valence and leaves "
            "some of the core, as happens with localised orbitals. frozen='auto' takes the core."
        )
    levels = [spin.fock.diagonal() for spin in canonical.spins]
    if complaint := next(filter(None, map(split_core, selections, levels, located)), None):
        warn(complaint)
    if not double_core_holes and any(
        part.n > 1 and set(numbers) & set(selections[0].core)
        for part, numbers in located[0].items()
    ):
        warn(
            "Beyond a K edge, configurations with two core holes couple strongly to the main "
            "lines. Keep double_core_holes=True."
        )
    if named:
        check_edge(mol, named, bool(getattr(hamiltonian_owner(mf), "with_x2c", None)))
    edge = _edge(named, located) if named else None
    return Reference(field.kind, spins, mol, field.overlap, field.energy, edge)


def count_orbitals(
    mol: Any,
    kind: ReferenceKind,
    frozen: Frozen = None,
    core: Core = None,
    *,
    orbitals: Iterable[int] = (),
) -> tuple[tuple[int, int, int], ...]:
    """The active (occupied, virtual, core) counts of each spin, without an SCF.

    The core is part of the occupied count. Orbitals are taken to fill from the bottom, and none
    to be removed as linearly dependent. As in `Reference`, RHF has one entry and the others two.
    Any of the `orbitals` that is sure to be frozen is refused.
    """
    alpha, beta = mol.nelec
    if alpha + beta == 0:
        raise InputError("The molecule has no electrons.")
    if kind == "rhf" and alpha != beta:
        raise InputError("RHF needs a closed shell. Use UHF or ROHF for this molecule.")
    if max(alpha, beta) > mol.nao:
        raise InputError(
            f"The basis has {mol.nao} functions, too few for {max(alpha, beta)} electrons of "
            "one spin."
        )
    occupied = [list(range(count)) for count in ((alpha,) if kind == "rhf" else (alpha, beta))]
    named = named_subshell(mol, core) if isinstance(core, str) else None
    inner = _with_room(inner_subshells(mol), named, min(alpha, beta))
    edge = sum(part.size for part in inner if named and part.shell == named.shell)
    if is_auto(frozen) and inner:
        # Only the SCF tells where the rest of the frozen orbitals lie, so they are just counted.
        parts = [p for p in inner if p.is_chemical_core and not (named and p.shell == named.shell)]
        frozen = surely_lowest(parts, inner)
        unplaced = sum(part.size for part in parts) - frozen
    else:
        unplaced = 0
    located: list[dict[Subshell, list[int]]] = [{}] * len(occupied)
    numbered = None if edge else named or core
    chosen = select_orbitals(occupied, mol.nao, frozen, numbered, located, elements.chemcore(mol))
    counts = [
        (len(c.core + c.valence) - unplaced, len(c.virtual), edge or len(c.core)) for c in chosen
    ]
    if any(holes > active for active, _, holes in counts) or not any(c[0] for c in counts):
        raise InputError(
            "The core is frozen, or no active electron is left. Freeze fewer orbitals."
        )
    for number in orbitals:
        if not any(number in c.core + c.valence + c.virtual for c in chosen):
            raise InputError(f"Orbital {number} in `orbitals` is frozen or does not exist.")
    return tuple(counts)


def _located(
    field: MeanField, mol: Any, inner: list[Subshell], named: Subshell | None
) -> list[dict[Subshell, list[int]]]:
    closed = closed_shells(field)
    if not (inner := _with_room(inner, named, min(map(len, closed)))):
        return [{} for _ in closed]
    return [
        locate(inner, populations(mol, field.overlap, spin.coefficients[:, numbers]), numbers)
        for spin, numbers in zip(field.spins, closed, strict=True)
    ]


def _with_room(inner: list[Subshell], named: Subshell | None, room: int) -> list[Subshell]:
    """The subshells that are filled. A highly charged ion may have only its chemical core."""
    needed = [p for p in inner if p.is_chemical_core or (named and p.shell == named.shell)]
    return next((parts for parts in (inner, needed) if sum(p.size for p in parts) <= room), [])


def _edge(named: Subshell, located: list[dict[Subshell, list[int]]]) -> Edge:
    above = [p.size for p in located[0] if p.shell == named.shell and p.angular > named.angular]
    numbers = tuple(tuple(found[named]) for found in located)
    return Edge(named.name, named.size, numbers, sum(above))


def _active_orbitals(spin: SpinField, chosen: Selection) -> SpinOrbitals:
    occupied = np.array(chosen.core + chosen.valence, dtype=np.intp)
    virtual = np.array(chosen.virtual, dtype=np.intp)
    numbers = np.concatenate([occupied, virtual])

    rotation = canonical_rotation(spin, [occupied, virtual])
    _check_core_survives(spin.fock, rotation, chosen)

    fock = rotation.T @ spin.fock @ rotation
    energies = fock.diagonal()
    names = _names(energies, spin)
    return SpinOrbitals(
        occupied=spin.coefficients @ rotation[:, occupied],
        virtual=spin.coefficients @ rotation[:, virtual],
        occupied_energies=energies[occupied],
        virtual_energies=energies[virtual],
        fock_ov=fock[np.ix_(occupied, virtual)],
        core_count=len(chosen.core),
        frozen_occupied=spin.coefficients[:, chosen.frozen_occupied],
        numbers=numbers,
        names=tuple(names[number] for number in numbers),
        irreps=None if spin.irreps is None else spin.irreps[numbers],
    )


def _check_core_survives(fock: Array, rotation: Array, chosen: Selection) -> None:
    if np.abs(fock[np.ix_(chosen.core, chosen.valence)]).max(initial=0) < _CORE_COUPLING:
        return
    if np.linalg.norm(rotation[np.ix_(chosen.core, chosen.core)], -2) ** 2 < _CORE_WEIGHT:
        leak = np.sum(rotation[np.ix_(chosen.valence, chosen.core)] ** 2, axis=1)
        raise InputError(
            f"The core orbitals {chosen.core} are far from canonical: the Fock matrix mixes them "
            f"strongly with orbital {chosen.valence[leak.argmax()]}. Add it to the core."
        )


def _names(energies: Array, spin: SpinField) -> dict[int, str]:
    """Every orbital named from the HOMO or LUMO of its spin, frozen ones counted."""
    order = ascending(energies)
    is_occupied = spin.is_occupied[order]
    downward = enumerate(order[is_occupied][::-1].tolist())
    upward = enumerate(order[~is_occupied].tolist())
    return {number: f"HOMO-{step}" if step else "HOMO" for step, number in downward} | {
        number: f"LUMO+{step}" if step else "LUMO" for step, number in upward
    }


def _check_gap(spin: SpinOrbitals) -> None:
    gap = spin.virtual_energies.min(initial=np.inf) - spin.occupied_energies.max(initial=-np.inf)
    if gap < -_SMALLEST_GAP:
        raise InputError(
            f"The mean field has a negative gap: an occupied level lies {-gap:.4f} hartree above "
            "a virtual one of the same spin. Converge to the ground state, or freeze that orbital."
        )
    if gap < _SMALLEST_GAP:
        raise InputError(
            f"The mean field has a vanishing gap ({gap:.1e} hartree) between its occupied and "
            "virtual levels, so perturbation theory diverges. Try UHF or another spin state."
        )


def _freezes_part_of_a_level(spin: SpinField, active: SpinOrbitals) -> bool:
    energies = spin.fock.diagonal()
    distances = np.abs(np.delete(energies, active.numbers)[:, None] - energies[active.numbers])
    return bool(np.any(distances < DEGENERATE))
