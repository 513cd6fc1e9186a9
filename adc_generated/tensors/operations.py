"""The array operations that generated kernels are written in."""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.tensors.threads import matmul, shares, spread

CACHED_NUMBERS = 1 << 15  # a temporary of this size stays in the processor's cache
_WORTH_SPREADING = 1 << 18


@cache
def _transposition(subscripts: str) -> tuple[int, ...]:
    source, target = subscripts.split("->")
    return tuple(map(source.index, target))


@cache
def _matrix_axes(subscripts: str) -> tuple[tuple[int, ...], tuple[int, ...], int, tuple[int, ...]]:
    left, right, result = subscripts.replace("->", ",").split(",")
    summed = [letter for letter in left if letter in right]
    rows = [letter for letter in left if letter not in summed]
    columns = [letter for letter in right if letter not in summed]
    return (
        tuple(map(left.index, rows + summed)),
        tuple(map(right.index, summed + columns)),
        len(summed),
        tuple(map((rows + columns).index, result)),
    )


def contract(subscripts: str, left: Array, right: Array) -> Array:
    """einsum as one matrix product. An operand is copied unless its summed axes end or begin it."""
    left_axes, right_axes, summed, result_axes = _matrix_axes(subscripts)
    left, right = left.transpose(left_axes), right.transpose(right_axes)
    rows, columns = left.shape[: left.ndim - summed], right.shape[summed:]
    inner = math.prod(right.shape[:summed])
    product = matmul(left.reshape(math.prod(rows), inner), right.reshape(inner, math.prod(columns)))
    return product.reshape(rows + columns).transpose(result_axes)


def _elementwise(operation: Callable[[Array, Array], object], target: Array, source: Array) -> None:
    if target.size < _WORTH_SPREADING:
        operation(target, source)
        return
    # A short first axis, such as that of a batch, would share the work out unevenly.
    axis = int(target.ndim > 2 and len(target) < 16 and len(target) < target.shape[1])
    parts = [(slice(None),) * axis + (part,) for part in shares(target.shape[axis])]
    spread(lambda part: operation(target[part], source[part]), parts)


def permute(subscripts: str, source: Array, scale: float = 1) -> Array:
    """A new contiguous array: scale * einsum(subscripts, source)."""
    view = source.transpose(_transposition(subscripts))
    result = np.empty(view.shape)
    _elementwise(lambda out, part: np.multiply(part, scale, out=out), result, view)
    return result


def add(target: Array, subscripts: str, source: Array, scale: float = 1) -> None:
    """target += scale * einsum(subscripts, source), without a large temporary."""
    view = source.transpose(_transposition(subscripts))
    _elementwise(lambda out, part: _add_scaled(out, part, scale), target, view)


def _add_scaled(target: Array, source: Array, scale: float) -> None:
    if scale == 1:
        target += source
    elif scale == -1:
        target -= source
    elif target.size <= CACHED_NUMBERS:
        target += scale * source
    elif len(target) == 1:
        _add_scaled(target[0], source[0], scale)
    else:
        step = max(1, CACHED_NUMBERS * len(target) // target.size)
        for start in range(0, len(target), step):
            _add_scaled(target[start : start + step], source[start : start + step], scale)


def outer_sum(terms: Sequence[Array]) -> Array:
    return reduce(np.add.outer, terms)


def divide(target: Array, terms: Sequence[Array]) -> None:
    """Divide by the outer sum of one vector per axis."""
    others = outer_sum(terms[1:])
    for part, first in zip(target, terms[0], strict=True):
        part /= others + first
