"""G in closed form when the satellite block is diagonal, as at ADC(2).

With A the main block, C its coupling to the satellites, g = 1 / (z - satellite energies)
and T = (T1, T2):

    G = T2 g T2^T + U^T (z - A - C g C^T)^-1 U,    U = T1^T + C g T2^T.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from adc_generated.base.arrays import Array, ComplexArray, IntArray
from adc_generated.solver.greens.systems import ShiftedSystems, Solved
from adc_generated.solver.sector import Sector

# The model levels, index arrays and the smallest batch of products.
_FIXED = 10
# Satellites more than this many half-widths from the window's centre contribute so smoothly
# that a polynomial through `_NODES` points gives their sum to about 1e-12.
_FAR = 2.0
_NODES = 24
_POINTS_AT_ONCE = 16
_SLAB = 2048


def orbitals_at_once(sector: Sector, max_vectors: int) -> int:
    """How many orbitals fit; zero or less if this solver cannot be used."""
    if not sector.satellites_are_diagonal:
        return 0
    return (max_vectors - _FIXED) // 2 - len(sector.primary_block)


def sweep(systems: ShiftedSystems) -> Iterator[Solved]:
    points, primary = systems.points, systems.model.primary_count
    coupling = _coupling(systems)
    products = primary

    centre = (points[0].real + points[-1].real) / 2
    radius = max(points[-1].real - centre, 8 * points[0].imag)
    satellites = np.arange(primary, systems.sector.size)
    is_far = np.abs(systems.model.levels[primary:] - centre) > _FAR * radius
    # Interpolation pays only if it replaces more sums than it costs.
    is_far &= 2 * len(points) > _NODES
    near, far = satellites[~is_far], satellites[is_far]
    nodes = chebyshev.chebpts1(_NODES)
    at_nodes = _satellite_sums(systems, coupling, far, centre + radius * nodes)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))

    for start in range(0, len(points), _POINTS_AT_ONCE):
        indices = np.arange(start, min(start + _POINTS_AT_ONCE, len(points)))
        z = points[indices]
        weights = chebyshev.chebvander((z - centre) / radius, _NODES - 1) @ to_series
        crossed, direct = _satellite_sums(systems, coupling, near, z)
        for total, samples in zip((crossed, direct), at_nodes, strict=True):
            total.real += np.tensordot(weights.real, samples, 1)
            total.imag += np.tensordot(weights.imag, samples, 1)

        schur = z[:, None, None] * np.eye(primary) - systems.sector.primary_block
        schur -= crossed[:, :, :primary]
        dressed = systems.sources[:, :primary].T + crossed[:, :, primary:]
        solved = np.linalg.solve(schur, dressed)
        if systems.full:
            direct += dressed.transpose(0, 2, 1) @ solved
        else:
            direct += np.sum(dressed * solved, axis=1)
        yield Solved(indices, direct, products)
        products = 0


def _coupling(systems: ShiftedSystems) -> Array:
    """The main rows of M."""
    primary, size = systems.model.primary_count, systems.sector.size
    rows = np.eye(primary, size)
    width = min(32, primary + 1)
    for start in range(0, primary, width):
        rows[start : start + width] = systems.sector.apply(rows[start : start + width])
    return rows


def _satellite_sums(
    systems: ShiftedSystems, coupling: Array, satellites: IntArray, points: Array | ComplexArray
) -> tuple[np.ndarray, np.ndarray]:
    """C g (C, T2)^T, and T2 g T2^T or its diagonal, over some satellites at each point."""
    primary, count = len(coupling), len(systems.sources)
    crossed = np.zeros((len(points), primary, primary + count), dtype=points.dtype)
    direct = np.zeros((len(points), count, count)[: 3 if systems.full else 2], dtype=points.dtype)
    width = min(_SLAB, max(systems.sector.size // 32, 64))
    for start in range(0, len(satellites), width):
        columns = satellites[start : start + width]
        both = np.vstack([coupling[:, columns], systems.sources[:, columns]])
        moments = both[primary:]
        factors = 1 / (points[:, None] - systems.model.levels[columns])
        # Real products on each part take half the work of a complex product.
        for part in (np.real, np.imag) if np.iscomplexobj(points) else (np.real,):
            weights = np.ascontiguousarray(part(factors))
            for k, weight in enumerate(weights):
                part(crossed)[k] += (both[:primary] * weight) @ both.T
                if systems.full:
                    part(direct)[k] += (moments * weight) @ moments.T
            if not systems.full:
                part(direct)[:] += weights @ (moments**2).T
    return crossed, direct
