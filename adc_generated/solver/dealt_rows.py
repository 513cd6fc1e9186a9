"""Sigma products whose vectors are dealt out to the ranks.

Each rank runs the kernels on its own vectors. Only where a kernel meets distributed integrals are
the operands of all joined, so that each rank applies its slice to all of them in one pass.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from adc_generated.solver.arrays import Array
from adc_generated.solver.channel import Channel
from adc_generated.solver.ground_view import GroundView
from adc_generated.solver.parallel import Ranks

_VECTOR_AXIS = "z"  # in the subscripts of generated kernels


def apply_dealt(channel: Channel, ranks: Ranks, vectors: Array) -> Array:
    """`channel.apply` for one batch of vectors that all ranks have."""
    # A channel skips kernels for vectors without satellites, and all ranks must run the same ones.
    if len(vectors) < 2 or not np.all(vectors[:, len(channel.primary_block) :].any(axis=1)):
        return channel.apply(vectors)
    # Ranks beyond the number of vectors shadow another, since their integrals are still needed.
    owners = min(ranks.size, len(vectors))
    place = ranks.rank % owners
    mine = slice(len(vectors) * place // owners, len(vectors) * (place + 1) // owners)
    dealt = copy.copy(channel)
    dealt.ground = cast(GroundView, _JoiningGround(channel.ground, ranks, owners))
    products = dealt.apply(vectors[mine])
    result = np.zeros_like(vectors)
    if ranks.rank < owners:
        result[mine] = products
    return ranks.sum(result)


class _JoiningGround:
    def __init__(self, ground: GroundView, ranks: Ranks, owners: int) -> None:
        self._ground, self._ranks, self._owners = ground, ranks, owners

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ground, name)

    def contract_ovvv(self, spaces: str, subscripts: str, operand: Array) -> Array:
        operation = partial(self._ground.contract_ovvv, spaces, subscripts)
        _, given, made = subscripts.replace("->", ",").split(",")
        if _VECTOR_AXIS not in given:
            return operation(operand)
        return self._joined(operation, operand, given.index(_VECTOR_AXIS), made.index(_VECTOR_AXIS))

    def ladder(
        self, spaces: str, operand: Array, antisymmetric: bool = False, pair_symmetric: bool = False
    ) -> Array:
        if pair_symmetric:  # such an operand has no axis for vectors
            return self._ground.ladder(spaces, operand, antisymmetric, pair_symmetric)
        return self._stacked(lambda x: self._ground.ladder(spaces, x, antisymmetric), operand)

    def coulomb(self, target: str, source: str, operand: Array) -> Array:
        return self._stacked(partial(self._ground.coulomb, target, source), operand)

    def _stacked(self, operation: Callable[[Array], Array], operand: Array) -> Array:
        """For an operation on the last two axes."""
        rows = operand.shape[:-2]
        squares = operand.reshape(int(np.prod(rows)), *operand.shape[-2:])
        result = self._joined(operation, squares, 0, 0)
        return result.reshape(*rows, *result.shape[1:])

    def _joined(
        self, operation: Callable[[Array], Array], operand: Array, axis: int, result_axis: int
    ) -> Array:
        ranks = self._ranks
        edges = np.cumsum([0, *ranks.gather(operand.shape[axis])[: self._owners]])
        place = ranks.rank % self._owners
        mine = range(edges[place], edges[place + 1])
        joined = np.zeros((*operand.shape[:axis], edges[-1], *operand.shape[axis + 1 :]))
        if ranks.rank < self._owners:
            joined.swapaxes(0, axis)[mine.start : mine.stop] = operand.swapaxes(0, axis)
        return operation(ranks.sum(joined)).take(mine, result_axis)
