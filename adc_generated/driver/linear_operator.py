"""M for a user's own solver."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adc_generated.base.arrays import Array
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import open_job
from adc_generated.driver.options import Options
from adc_generated.matrix.configurations import whole_basis
from adc_generated.tensors.kernel import Method


def linear_operator(method: Method, mf: Any, options: Options) -> LinearOperator:
    with open_job(method, mf, options) as job:
        _, matrices = assemble(job)
    starts = np.cumsum([0, *(sum(s.size for s in matrix.sectors) for matrix in matrices)])
    places = [
        [n + own for own in whole_basis(m.sectors)] for n, m in zip(starts, matrices, strict=False)
    ]
    size = int(starts[-1])

    def multiply_real(columns: Array) -> Array:
        rows = np.asarray(columns, dtype=float).reshape(size, -1).T
        result = np.empty(rows.shape)
        for matrix, by_irrep in zip(matrices, places, strict=True):
            products = matrix.apply([rows.take(own, 1) for own in by_irrep])
            for own, product in zip(by_irrep, products, strict=True):
                result[:, own] = product
        return result.T

    def multiply(columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return multiply_real(columns.real) + 1j * multiply_real(columns.imag)
        return multiply_real(columns)

    return LinearOperator((size, size), multiply, multiply, multiply, float, multiply)
