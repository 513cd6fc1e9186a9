"""The third-order singles, as far as the spectroscopic amplitudes of a few roots see them.

For IP those hold the sum over i of y[i] r[ia] / (e_i - e_a). As a varies, y[i] / (e_i - e_a)
keeps to a few dimensions for each root y, and r is needed only there. For EA, i and a swap.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.matrix.spin_matrix import Rows, SpinMatrix, row_batches
from adc_generated.tensors.layout import Layout
from adc_generated.tensors.tensor import Tensor

logger = logging.getLogger(__name__)


def expected_rows(nroots: int, tol: float) -> int:
    """Each further dimension of a root weighs about twenty times less."""
    return nroots * max(1, math.ceil(-math.log(tol, 20)))


def _span(main_parts: Array, differences: Array, tol: float) -> Array:
    """Orthonormal rows. What they miss is less than `tol` times r, and so less than y's error."""
    weighted = main_parts[:, None, :] / differences.T
    if not weighted.size:
        return main_parts[:0]
    _, values, rows = np.linalg.svd(np.concatenate(weighted), full_matrices=False)
    return rows[values > tol]


def stand_in_singles(matrix: SpinMatrix, roots: Rows, tol: float) -> None:
    """Let the matrix's T serve these roots, unless the singles are there whole."""
    kernel, ground = matrix.kernels.singles, matrix.ground
    if not (kernel and kernel.rows_of) or kernel.rows_of[0] in ground.state.quantities:
        return
    (name, weights), own = kernel.rows_of, matrix.kernels.blocks[0].spaces
    other, order = "ov".replace(own, ""), ground.group_order
    differences = Tensor.zeros(ground.layout("ov"))
    differences.fill(np.add.outer(*ground.denominator("ov", weights).terms))
    by_irrep = [block if own == "o" else block.T for block in differences.matrices]
    main_parts = matrix.tensors(roots, dual=True)[own]
    spans = ground.ranks.from_first(
        lambda: [_span(main_parts.matrix(1, h), by_irrep[h], tol) for h in range(order)]
    )
    logger.info("%d rows of the third-order singles", sum(map(len, spans)))
    singles = Tensor.zeros(ground.layout("ov"))
    for cuts in row_batches(list(map(len, spans)), matrix.batch):
        rows = [np.ascontiguousarray(span[cut]) for span, cut in zip(spans, cuts, strict=True)]
        layout = Layout((tuple(map(len, rows)), *ground.axes(own)), 1, 0, order)
        made = kernel(ground, {own: Tensor(layout, rows)})[other]
        for h, block in enumerate(singles.matrices):
            part = made.scale * rows[h].T @ made.matrix(1, h) / by_irrep[h]
            block += part if own == "o" else part.T
    matrix.ground = replace(ground, stand_ins={name: singles})
