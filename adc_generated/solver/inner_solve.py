"""The Jacobi-Davidson correction of a Ritz pair, by preconditioned MINRES.

Among many close states, a restarted basis forgets the neighbours as fast as it learns them. This
recurrence needs seven vectors however many neighbours there are, and its residual never rises.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from adc_generated.base.arrays import Array

# Yields a vector, and is sent M times it.
InnerSolve = Generator[Array, Array, None]


def inner_solve(
    vector: Array,
    energy: float,
    residual: Array,
    precondition: Callable[[Array], object],
    reduction: float,
) -> InnerSolve:
    """Overwrite `residual` r with t, where (M - energy) t = r in the complement of `vector`.

    `precondition` acts in place and is positive definite. The solve may be dropped at any step.
    """

    def preconditioned(row: Array) -> tuple[Array, float]:
        row -= (vector @ row) * vector
        result = row.copy()
        precondition(result)
        result -= (vector @ result) * vector
        return result, math.sqrt(max(float(row @ result), 0.0))

    # The last two Lanczos vectors and search directions, and the last two Givens rotations.
    current, previous = residual.copy(), np.zeros_like(residual)
    direction, last_direction = np.zeros_like(residual), np.zeros_like(residual)
    cos, sin, last_cos, last_sin = 1.0, 0.0, 1.0, 0.0
    trial, beta = preconditioned(current)
    solution, remaining, target = residual, beta, reduction * beta
    solution[:] = 0.0
    # A long correction outweighs the vector, so that its error counts for less.
    while abs(remaining) > target * math.sqrt(1 + solution @ solution):
        current /= beta
        trial /= beta
        previous *= -beta
        previous += yield trial
        previous -= energy * trial
        alpha = float(trial @ previous)
        previous -= alpha * current
        current, previous = previous, current

        last_direction *= -last_sin * beta
        last_direction -= (cos * last_cos * beta + sin * alpha) * direction
        last_direction += trial
        direction, last_direction = last_direction, direction
        diagonal = cos * alpha - sin * last_cos * beta
        trial, beta = preconditioned(current)
        pivot = math.hypot(diagonal, beta)
        if not pivot:
            return
        last_cos, last_sin, cos, sin = cos, sin, diagonal / pivot, beta / pivot
        direction /= pivot
        solution += cos * remaining * direction
        remaining *= -sin
