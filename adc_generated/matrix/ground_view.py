"""The ground state as the kernels of one spin channel see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.integrals.fitted import FittedIntegrals
from adc_generated.integrals.spaces import Spaces
from adc_generated.integrals.virtual_block import VirtualBlock
from adc_generated.integrals.workspace import Workspace
from adc_generated.matrix.ground_state import GroundState
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.tensors.kernel import Tensors
from adc_generated.tensors.layout import Axes, Layout, Range, counts, fused
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.sliced import Sliced, Slicing, is_large
from adc_generated.tensors.tensor import Denominator, Tensor

_WHOLE_SPACES = str.maketrans("cwCW", "ooOO")


def whole_spaces(spaces: str) -> str:
    """The block of which a core or valence block is a part."""
    return spaces.translate(_WHOLE_SPACES)


@dataclass(frozen=True)
class GroundView:
    """Kernels are written for the alpha channel; `swapped` shows them beta in its place."""

    state: GroundState
    reference: Reference
    virtual_block: VirtualBlock
    workspace: Workspace
    slicing: Slicing | None
    swapped: bool = False
    stand_ins: Tensors = field(default_factory=dict)  # by name, for singles that were not made

    @property
    def ranks(self) -> Ranks:
        return self.state.integrals.ranks

    @property
    def _fitted(self) -> FittedIntegrals:
        assert isinstance(self.state.integrals, FittedIntegrals)
        return self.state.integrals

    def actual(self, spaces: str) -> str:
        """The name under which a kernel's block is held."""
        whole = whole_spaces(spaces)
        if self.reference.kind == "rhf":
            return whole.lower()
        return whole.swapcase() if self.swapped else whole

    def spin(self, space: str) -> SpinOrbitals:
        return self.reference.spins[self.actual(space).isupper()]

    @property
    def spaces(self) -> Spaces:
        return self.state.integrals.spaces

    @property
    def group_order(self) -> int:
        return self.spaces.group_order

    def axes(self, spaces: str) -> Axes:
        return self.spaces.axes(self.actual(spaces))

    def layout(self, spaces: str) -> Layout:
        return self.spaces.layout(self.actual(spaces))

    def irreps(self, spaces: str) -> list[IntArray]:
        """For each axis, those of its orbitals in the reference's order."""
        return [self.spaces.irreps[space] for space in self.actual(spaces)]

    def _range(self, space: str) -> Range:
        [whole], [irreps] = self.axes(space), self.irreps(space)
        cores, start = counts(irreps[: self.spin(space).core_count], len(whole)), (0,) * len(whole)
        valence = tuple(n - core for n, core in zip(whole, cores, strict=True))
        return {"c": (start, cores), "w": (cores, valence)}.get(space.lower(), (start, whole))

    def part(self, tensor: Tensor, spaces: str) -> Tensor:
        """A core or valence block of a tensor whose last axes are the whole spaces."""
        for axis, space in enumerate(spaces, -len(spaces)):
            if space in "cwCW":
                tensor = tensor.part(axis, *self._range(space))
        return tensor

    def tensor(self, name: str, spaces: str) -> Tensor:
        held, ours = self.actual(spaces), self.spaces
        if name == "g":
            block = self._integrals(held)
        elif name in self.stand_ins:
            block = self.stand_ins[name]
        elif name == "fit":
            block = self._fitted.factors[held]
        elif name == "f":
            block = Tensor.from_dense(
                self.spin(spaces[0]).fock_ov, self.irreps(spaces), ours.group_order
            )
        elif name == "s":
            block = ours.overlaps(held)
        else:  # amplitudes are held with their alpha columns first
            axes = sorted(range(len(held)), key=lambda axis: held[axis].isupper())
            block = self.state.quantities[name]["".join(held[axis] for axis in axes)]
            if axes != sorted(axes):
                block = block.transpose(np.argsort(axes).tolist())
        if self.slicing and is_large(held):
            block = Sliced.of(block, held)
        return self.part(block, spaces).stored()

    def kept(self, tensor: Tensor) -> Tensor:
        """What a kernel has returned, in the form in which it is held from then on."""
        if not isinstance(tensor, Sliced):
            return tensor
        return self.slicing.keep(tensor) if self.slicing else tensor.read()

    def _integrals(self, spaces: str) -> Tensor:
        """Only fourth order asks for whole blocks with three or four virtual indices."""
        integrals = self.state.integrals
        if self.slicing and is_large(spaces):
            return integrals.sliced_block(spaces, self.slicing)
        ladder = partial(self.virtual_block.whole, workspace=self.workspace)
        whole: dict[int, Callable[[str], Tensor]] = {3: integrals.whole_ovvv, 4: ladder}
        return whole.get(spaces.lower().count("v"), integrals.block)(spaces)

    def energy_terms(self, spaces: str, weights: Sequence[float]) -> list[Array]:
        """The orbital energies of each axis in the reference's order, times its weight."""
        spins = map(self.spin, spaces)
        return [
            weight * (spin.virtual_energies if space == "v" else spin.occupied_energies)
            for space, spin, weight in zip(spaces.lower(), spins, weights, strict=True)
        ]

    def denominator(self, spaces: str, weights: Sequence[float]) -> Denominator:
        terms = zip(self.energy_terms(spaces, weights), self.irreps(spaces), strict=True)
        return Denominator([term[np.argsort(irreps, kind="stable")] for term, irreps in terms])

    def contract_ovvv(self, spaces: str, subscripts: str, operand: Tensor) -> Tensor:
        rows, integrals = self._range(spaces[0]), self.state.integrals
        return integrals.contract_ovvv(
            self.actual(spaces), rows, subscripts, operand, self.workspace
        )

    def contract_factor(self, spaces: str, subscripts: str, operand: Tensor) -> Tensor:
        return self._fitted.contract_factor(self.actual(spaces), subscripts, operand)

    def ladder(
        self,
        spaces: str,
        operand: Tensor,
        antisymmetric: bool = False,
        pair_symmetric: bool = False,
    ) -> Tensor:
        return self.virtual_block.ladder(
            self.actual(spaces), operand, self.workspace, antisymmetric, pair_symmetric
        )

    def coulomb(self, target: str, source: str, operand: Tensor) -> Tensor:
        operand = operand.stored(len(operand.axes) - 2)
        rows, split, irrep, order = operand.axes[:-2], *operand.layout[1:]
        # The leading axes as one, whose irreps are those of the densities.
        shifted = [h ^ irrep for h in range(order)]
        axes = (tuple(fused(rows, order)[h] for h in shifted), *operand.axes[-2:])
        densities = Tensor(Layout(axes, 1, 0, order), [operand.matrices[h] for h in shifted])
        spaces = self.actual(target), self.actual(source)
        result = self.state.integrals.coulomb(*spaces, densities, self.workspace).stored(1)
        layout = Layout(rows + self.axes(2 * target), split, irrep, order)
        return Tensor(
            layout, [result.matrices[h] for h in shifted], scale=operand.scale * result.scale
        )

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        """In the reference's order."""
        pairs = self.state.integrals.pair_integrals(kind, *self.actual(first + second))
        orders = (np.argsort(irreps, kind="stable") for irreps in self.irreps(first + second))
        return pairs[np.ix_(*map(np.argsort, orders))]
