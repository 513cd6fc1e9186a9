"""The symmetry that a calculation has, and how much of it the kernels use."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.base.errors import InputError
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.fit import Fit, OwnFit
from adc_generated.reference.operation import Operation
from adc_generated.reference.orbitals import Reference
from adc_generated.reference.point_group import PointGroup
from adc_generated.reference.symmetry import Symmetry, Veto, find_symmetry, keeps_integrals
from adc_generated.tensors.layout import Axis, counts, fused

# With fewer numbers in a block of the largest amplitudes, blocks cost more than they save.
_LEAST_BLOCK = 1500

Irreps = Sequence[tuple[IntArray, int, int]]  # per spin: of the active orbitals; occupied; core


@dataclass(frozen=True)
class Blocking:
    symmetry: Symmetry  # all of it, which labels the states
    group: PointGroup  # the subgroup by which tensors are blocked
    reduced: IntArray  # its irrep for each of the whole group's

    @property
    def order(self) -> int:
        return len(self.group.irrep_names)

    def __str__(self) -> str:
        whole, used = self.symmetry.group.name, self.group.name
        return f"point group {whole}" + f", of which tensors this small use {used}" * (
            used != whole
        )

    def adapted(self, reference: Reference) -> Reference:
        """With the orbitals and irreps that the kernels work in."""
        spins = (replace(spin, irreps=self.reduced[spin.irreps]) for spin in self.symmetry.spins)
        return replace(reference, spins=tuple(spins))

    @cached_property
    def digest(self) -> str:
        """Tells whether stored tensors have these blocks. Empty for the mean field's own basis."""
        turns = [np.round(turn - np.eye(len(turn)), 7) + 0.0 for turn in self.symmetry.turns]
        if self.order == 1 and not any(turn.any() for turn in turns):
            return ""
        irreps = [self.reduced[spin.irreps].tolist() for spin in self.symmetry.spins]
        return hashlib.sha256(b"".join(map(bytes, turns)) + str(irreps).encode()).hexdigest()


def irrep_number(group: PointGroup, name: Any) -> int:
    names, spelt = (
        [known.lower() for known in group.irrep_names],
        str(name).lower().replace("''", '"'),
    )
    if spelt not in names:
        raise InputError(
            f"irrep={name!r} is not one of {group.name}, the point group of this calculation: "
            f"choose from {', '.join(group.irrep_names)}."
        )
    return names.index(spelt)


def active_irreps(spins: Sequence[Any]) -> Irreps:
    return [(spin.irreps, len(spin.occupied_energies), spin.core_count) for spin in spins]


def axes_of(irreps: Irreps, reduced: IntArray) -> list[tuple[Axis, Axis, Axis]]:
    """Per spin, the occupied, virtual and core orbitals in each irrep of a subgroup."""
    order = int(reduced.max()) + 1
    return [
        (counts(mine[:occupied], order), counts(mine[occupied:], order), counts(mine[:core], order))
        for whole, occupied, core in irreps
        for mine in [reduced[whole]]
    ]


def kernel_group(
    group: PointGroup, irreps: Irreps, excitations: int, wanted: str
) -> tuple[PointGroup, IntArray]:
    """The group that was asked for, or else the subgroup that makes the kernels fastest."""
    if wanted.lower() != "auto":
        return group, np.arange(len(group.irrep_names))

    def cost(candidate: tuple[PointGroup, IntArray]) -> tuple[bool, int, int]:
        occupied, virtual, _ = axes_of(irreps, candidate[1])[0]
        order, axes = len(occupied), (occupied, virtual) * excitations
        blocks = fused(tuple(tuple(min(n, 1) for n in axis) for axis in axes), order)[0]
        is_slow = order > 1 and fused(axes, order)[0] <= _LEAST_BLOCK * blocks
        return is_slow, sum(n**3 for n in fused((occupied, virtual), order)), order

    return min(group.subgroups(), key=cost)


def checked_symmetry(
    reference: Reference, mf: Any, fit: Fit | None, wanted: str, keep_orbitals: bool
) -> Symmetry:
    """That of the orbitals, as far as the two-electron integrals have it too."""

    def fit_keeps(operations: tuple[Operation, ...]) -> bool:
        auxmol = fit and fit.auxmol
        return auxmol is not None and all(g.on_shells(auxmol) is not None for g in operations)

    accept: Veto = fit_keeps if fit else lambda _: True
    if not (fit or mf._eri is None or reference.is_model):
        accept = keeps_integrals(reference.mol, mf._eri)
    symmetry = find_symmetry(reference, wanted, accept=accept, keep_orbitals=keep_orbitals)
    is_in_doubt = isinstance(fit, OwnFit) and symmetry.group.name != "C1"
    if (
        fit
        and is_in_doubt
        and not BlockedFit(fit, reference.mol, symmetry.group).equals_the_given_fit()
    ):
        return find_symmetry(reference, wanted, accept=lambda _: False)
    return symmetry
