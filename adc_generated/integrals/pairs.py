"""Index pairs p >= q, packed row by row."""

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.threads import matmul


def pair_count(size: int) -> int:
    return size * (size + 1) // 2


def pair_address(first: IntArray, second: IntArray) -> IntArray:
    """The packed position of (p, q), in either order."""
    larger = np.maximum(first, second)
    return larger * (larger + 1) // 2 + np.minimum(first, second)


def pair_table(size: int) -> IntArray:
    """That of every pair. Its corners serve smaller sizes."""
    return pair_address(np.arange(size)[:, None], np.arange(size))


def triangle_positions(size: int) -> tuple[IntArray, IntArray]:
    """Where each pair, and its transpose, lies in a flattened square."""
    rows, columns = np.tril_indices(size)
    return rows * size + columns, columns * size + rows


def gather(matrix: Array, positions: IntArray) -> Array:
    """matrix[:, positions]; the mode spares a bounds check for each element."""
    return matrix.take(positions, axis=1, mode="wrap")


def transposed(matrix: Array) -> Array:
    """A contiguous transpose of a wide matrix."""
    return np.ascontiguousarray(matrix.T)


def packed_densities(squares: Array) -> Array:
    """Weights for packed pairs, whose sum with symmetric integrals equals that over the square."""
    size = squares.shape[-1]
    flat = squares.reshape(len(squares), size**2)
    lower, upper = triangle_positions(size)
    return (gather(flat, lower) + gather(flat, upper)) / (1 + (lower == upper))


def sandwich(left: Array, squares: Array, right: Array) -> Array:
    """left.T @ square @ right for each of a stack of matrices."""
    count, rows, columns = squares.shape
    half = matmul(squares.reshape(count * rows, columns), right)
    return matmul(left.T, half.reshape(count, rows, right.shape[1]))


def batches(count: int, size: int) -> list[slice]:
    """range(count) in nearly equal slices of at most `size`, and at least 1."""
    parts = -(-count // max(1, size))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
