"""The ground state as the kernels of one spin channel see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.ladder import Ladder
from adc_generated.integrals.workspace import Workspace
from adc_generated.matrix.ground_state import GroundState
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.tensors.operations import outer_sum
from adc_generated.tensors.ranks import Ranks

_WHOLE_SPACES = str.maketrans("cwCW", "ooOO")


def whole_spaces(spaces: str) -> str:
    """The block of which a core or valence block is a part."""
    return spaces.translate(_WHOLE_SPACES)


@dataclass(frozen=True)
class GroundView:
    """Kernels are written for the alpha channel; `swapped` shows them beta in its place."""

    state: GroundState
    reference: Reference
    make_ladder: Callable[[], Ladder]
    workspace: Workspace
    swapped: bool = False

    @property
    def ranks(self) -> Ranks:
        return self.state.integrals.ranks

    def actual(self, spaces: str) -> str:
        """The name under which a kernel's block is held."""
        whole = whole_spaces(spaces)
        if self.reference.kind == "rhf":
            return whole.lower()
        return whole.swapcase() if self.swapped else whole

    def spin(self, space: str) -> SpinOrbitals:
        return self.reference.spins[self.actual(space).isupper()]

    def count(self, space: str) -> int:
        return self.state.integrals.count(self.actual(space))

    def part(self, spaces: str) -> tuple[slice, ...]:
        """Where a block lies in that of the whole spaces."""
        cores = [self.spin(space).core_count for space in spaces]
        return tuple(
            {"c": slice(core), "w": slice(core, None)}.get(space, slice(None))
            for space, core in zip(spaces.lower(), cores, strict=True)
        )

    def tensor(self, name: str, spaces: str) -> Array:
        held = self.actual(spaces)
        if name == "g":
            block = self._integrals(spaces)
        elif name == "f":
            block = self.spin(spaces[0]).fock_ov
        elif name == "s":
            left, right = (self.state.integrals.orbitals[space] for space in held)
            block = left.T @ self.reference.overlap @ right
        else:  # amplitudes are held with their alpha columns first
            axes = sorted(range(len(held)), key=lambda axis: held[axis].isupper())
            block = self.state.quantities[name]["".join(held[axis] for axis in axes)]
            block = block.transpose(np.argsort(axes))
        return np.ascontiguousarray(block[self.part(spaces)])

    def _integrals(self, spaces: str) -> Array:
        """Only fourth order asks for whole blocks with three or four virtual indices."""
        virtuals = spaces.lower().count("v")
        if virtuals == 3:
            return self.state.integrals.whole_ovvv(self.actual(spaces))
        if virtuals == 4:
            shape = (self.count(spaces[0]), self.count(spaces[2]))
            result = np.empty([self.count(space) for space in spaces])
            for c, unit in enumerate(np.eye(shape[0])):
                units = unit[:, None] * np.eye(shape[1])[:, None, :]
                result[c] = self.ladder(spaces[::2], units).transpose(1, 0, 2)
            return result
        return self.state.integrals.block(self.actual(spaces))

    def energy_terms(self, spaces: str, weights: Sequence[float]) -> list[Array]:
        spins = map(self.spin, spaces)
        return [
            weight * (spin.virtual_energies if space == "v" else spin.occupied_energies)
            for space, spin, weight in zip(spaces.lower(), spins, weights, strict=True)
        ]

    def denominator(self, spaces: str, weights: Sequence[float]) -> Array:
        return outer_sum(self.energy_terms(spaces, weights))

    def contract_ovvv(self, spaces: str, subscripts: str, operand: Array) -> Array:
        rows = range(self.count(spaces[0]))[self.part(spaces)[0]]
        integrals = self.state.integrals
        return integrals.contract_ovvv(
            self.actual(spaces), rows, subscripts, operand, self.workspace
        )

    def ladder(
        self,
        spaces: str,
        operand: Array,
        antisymmetric: bool = False,
        pair_symmetric: bool = False,
    ) -> Array:
        first, second = (self.state.integrals.orbitals[space] for space in self.actual(spaces))
        if not operand.size:
            return np.zeros(operand.shape)
        bases = (first, second) if self.make_ladder().plan.atomic else None
        return self.make_ladder().apply(operand, bases, antisymmetric, pair_symmetric)

    def coulomb(self, target: str, source: str, operand: Array) -> Array:
        rows = operand.shape[:-2]
        densities = operand.reshape(int(np.prod(rows)), *operand.shape[-2:])
        spaces = self.actual(target), self.actual(source)
        result = self.state.integrals.coulomb(*spaces, densities, self.workspace)
        return result.reshape(*rows, *result.shape[1:])

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        return self.state.integrals.pair_integrals(kind, *self.actual(first + second))
