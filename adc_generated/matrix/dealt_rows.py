"""Kernels whose vectors are dealt out to the ranks.

Each rank runs the kernels on its own vectors. Only where a kernel meets distributed integrals are
the operands of all joined, so that each rank applies its slice to all of them in one pass.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.ladder import Part
from adc_generated.matrix.ground_view import GroundView

_VECTOR_AXIS = "z"  # in the subscripts of generated kernels


class DealtGround:
    """The ground state for this rank's turn among the vectors with these numbers.

    A rank that is dealt none runs the kernels on a stand-in, since its integrals are still needed.
    """

    def __init__(self, ground: GroundView, numbers: range) -> None:
        self._ground, self._ranks = ground, ground.ranks
        self.mine = self._ranks.turn(numbers)
        self.run_on = self.mine or numbers[:1]

    def tensor(self, name: str, spaces: str) -> Array:
        return self._ground.tensor(name, spaces)

    def energy_terms(self, spaces: str, weights: Sequence[float]) -> list[Array]:
        return self._ground.energy_terms(spaces, weights)

    def contract_ovvv(self, spaces: str, subscripts: str, operand: Array) -> Array:
        operation = partial(self._ground.contract_ovvv, spaces, subscripts)
        _, given, made = subscripts.replace("->", ",").split(",")
        if _VECTOR_AXIS not in given:
            return operation(operand)
        return self._joined(operation, operand, given.index(_VECTOR_AXIS), made.index(_VECTOR_AXIS))

    def ladder(
        self, spaces: str, operand: Array, antisymmetric: bool = False, pair_symmetric: bool = False
    ) -> Array:
        # An operand with pair symmetry has no axis for vectors.
        part = None if pair_symmetric else self._part(math.prod(operand.shape[:-2]))
        return self._ground.ladder(spaces, operand, antisymmetric, pair_symmetric, part)

    def coulomb(self, target: str, source: str, operand: Array) -> Array:
        rows = operand.shape[:-2]
        squares = operand.reshape(math.prod(rows), *operand.shape[-2:])
        result = self._joined(partial(self._ground.coulomb, target, source), squares, 0, 0)
        return result.reshape(*rows, *result.shape[1:])

    def _part(self, length: int) -> Part:
        lengths = self._ranks.gather(length if self.mine else 0)
        start = sum(lengths[: self._ranks.rank])
        return Part(range(start, start + lengths[self._ranks.rank]), sum(lengths))

    def _joined(
        self, operation: Callable[[Array], Array], operand: Array, axis: int, result_axis: int
    ) -> Array:
        mine, total = self._part(operand.shape[axis])
        joined = np.zeros((*operand.shape[:axis], total, *operand.shape[axis + 1 :]))
        if mine:
            joined.swapaxes(0, axis)[mine.start : mine.stop] = operand.swapaxes(0, axis)
        result = operation(self._ranks.sum(joined))
        return result.take(mine or range(operand.shape[axis]), result_axis)
