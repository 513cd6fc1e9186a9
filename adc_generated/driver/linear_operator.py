"""M for a user's own solver."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adc_generated.base.arrays import Array
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import open_job
from adc_generated.driver.options import Options
from adc_generated.tensors.kernel import Method


def linear_operator(method: Method, mf: Any, options: Options) -> LinearOperator:
    with open_job(method, mf, options) as job:
        _, matrices = assemble(job)
    stops = np.cumsum([matrix.size for matrix in matrices])
    size = int(stops[-1])

    def multiply_real(columns: Array) -> Array:
        rows = np.asarray(columns, dtype=float).reshape(size, -1).T
        parts = zip(matrices, np.hsplit(rows, stops[:-1]), strict=True)
        return np.hstack([matrix.apply(np.ascontiguousarray(part)) for matrix, part in parts]).T

    def multiply(columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return multiply_real(columns.real) + 1j * multiply_real(columns.imag)
        return multiply_real(columns)

    return LinearOperator((size, size), multiply, multiply, multiply, float, multiply)
