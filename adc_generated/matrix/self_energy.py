"""Sigma(4+): the static self-energy of the third-order density, with its singles iterated."""

import logging
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.matrix.ground_view import GroundView
from adc_generated.tensors.kernel import SelfEnergyKernels, Tensors
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.tensor import Tensor

logger = logging.getLogger(__name__)

MOST_ITERATIONS = 100
_TOLERANCE = 1e-8  # of the residual's norm, in elements of the density


def primary_shifts(kernels: SelfEnergyKernels, ground: GroundView) -> list[Tensor]:
    """For each spin, what Sigma(4+) adds to the strict 1h or 1p block. All ranks call this."""
    logger.info("static self-energy")
    density = dict(ground.state.quantities[kernels.density.name])
    source = kernels.singles(ground, density)
    layouts = {spaces: ground.spaces.layout(spaces) for spaces in source}
    ends = np.cumsum([layout.size for layout in layouts.values()])

    def flat(blocks: Tensors) -> Array:
        return np.concatenate([m.ravel() for s in layouts for m in blocks[s].plain().matrices])

    def blocks(vector: Array) -> Tensors:
        parts = map(Tensor.from_flat, layouts.values(), np.split(vector, ends[:-1]))
        return dict(zip(layouts, parts, strict=True))

    singles = _fixed_point(
        flat(source), lambda vector: flat(kernels.response(ground, blocks(vector))), ground.ranks
    )
    density |= {spaces: density[spaces] + block for spaces, block in blocks(singles).items()}
    shifts = kernels.primary_shift(ground, density)
    return [shifts[spaces] for spaces in sorted(shifts, key=str.isupper)]


def _fixed_point(source: Array, response: Callable[[Array], Array], ranks: Ranks) -> Array:
    """z = source + response(z). The first rank iterates, and all take part in each response."""
    if not ranks.is_first:
        while (vector := ranks.broadcast(None)) is not None:
            response(vector)
        return ranks.broadcast(None)
    shape = (len(source),) * 2
    operator = LinearOperator(shape, lambda z: z - response(ranks.broadcast(z)), dtype=float)
    solution, failed = gmres(
        operator, source, rtol=0, atol=_TOLERANCE, restart=MOST_ITERATIONS, maxiter=1
    )
    if failed:
        raise InputError(
            f'The linear equation of self_energy="4+" did not converge in {MOST_ITERATIONS} '
            'iterations. The SCF solution may be close to an instability; use "strict".'
        )
    ranks.broadcast(None)
    return ranks.broadcast(solution)
