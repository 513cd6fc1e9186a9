"""The array operations that generated kernels are written in."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.tensors.threads import matmul


def einsum(subscripts: str, *operands: Array) -> Array:
    """A transposed view of one operand, or the product of two."""
    if len(operands) == 2:
        return contract(subscripts, *operands)
    [operand] = operands
    return _transposed(operand, *subscripts.split("->"))


def _transposed(array: Array, source: str, target: str) -> Array:
    return array.transpose([source.index(letter) for letter in target])


def contract(subscripts: str, left: Array, right: Array) -> Array:
    """einsum as one matrix product. An operand is copied unless its summed axes end or begin it."""
    first, second, result = subscripts.replace("->", ",").split(",")

    def spared(order: str) -> int:
        pairs = ((first, left), (second, right))
        return sum(a.size for word, a in pairs if word.startswith(order) or word.endswith(order))

    orders = ("".join(x for x in word if x not in result) for word in (first, second))
    summed = max(orders, key=spared)
    rows, columns = ("".join(x for x in word if x in result) for word in (first, second))
    left, right = (
        _transposed(left, first, rows + summed),
        _transposed(right, second, summed + columns),
    )
    shapes = left.shape[: len(rows)], right.shape[: len(summed)], right.shape[len(summed) :]
    height, inner, width = map(math.prod, shapes)
    product = matmul(left.reshape(height, inner), right.reshape(inner, width))
    return _transposed(product.reshape(shapes[0] + shapes[2]), rows + columns, result)


def outer_sum(terms: Sequence[Array]) -> Array:
    return reduce(np.add.outer, terms)
