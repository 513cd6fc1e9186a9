"""The folded eigensolver against dense diagonalisation."""

import numpy as np
import pytest
from dense_sector import DenseSector, LongSector, model_sector, peak_vectors
from scipy.linalg import block_diag

from adc_generated.solver import folded


def solve(sectors, nroots, budget=0, **options):
    def multiply(blocks):
        return [sector.apply(rows) for sector, rows in zip(sectors, blocks, strict=True)]

    settings = {"tol": 1e-7, "max_cycle": 200, "multiply": multiply} | options
    max_vectors = folded.vectors_needed(nroots, len(sectors))[budget]
    return folded.lowest_roots(sectors, nroots, max_vectors=max_vectors, **settings)


def assert_lowest(sectors, nroots, **options):
    roots = solve(sectors, nroots, **options)
    exact = np.sort(np.concatenate([np.linalg.eigvalsh(sector.matrix) for sector in sectors]))
    np.testing.assert_allclose(roots.energies, exact[:nroots], rtol=0, atol=1e-8)
    assert roots.converged.all()
    for energy, vector, n in zip(roots.energies, roots.vectors, roots.sectors, strict=True):
        assert np.linalg.norm(sectors[n].matrix @ vector - energy * vector) < 1.01e-7
    return roots


@pytest.mark.parametrize("seed", range(24))
def test_random_sectors_with_roots_among_the_satellites(seed):
    random = np.random.default_rng(seed)
    shapes = [(150, int(random.integers(1, 9))), (0, 0), (40, 0), (3, 3), (90, 2)][: 1 + seed % 5]
    sectors = [model_sector(*shape, seed=seed + n, mixing=0.0) for n, shape in enumerate(shapes)]
    assert_lowest(sectors, int(random.integers(1, 14)), budget=seed % 2)


@pytest.mark.parametrize("nroots", [1, 3])
def test_a_high_line_that_its_satellites_push_lowest(nroots):
    matrix = block_diag(3.0, model_sector(100, 5, mixing=0.0).matrix, 4.0)
    matrix[0, -1] = matrix[-1, 0] = 3.3
    assert assert_lowest([DenseSector(matrix, 6)], nroots).vectors[0][0] > 0.5


def test_a_level_of_dark_satellites_that_is_cut():
    matrix = block_diag(model_sector(100, 3, mixing=0.0).matrix, 0.5 * np.eye(20))
    assert assert_lowest([DenseSector(matrix, 3)], 4).cuts_degenerate_level


def test_a_guess_saves_products():
    sectors, saved = [model_sector(200, 6, mixing=0.0)], []
    fresh = assert_lowest(sectors, 3, on_iteration=saved.append)
    assert assert_lowest(sectors, 3, guess=saved[-1]).products < fresh.products


def test_a_guess_of_the_wrong_states():
    sectors = [model_sector(100, 4, seed=seed, mixing=0.0) for seed in range(2)]
    higher = np.linalg.eigh(sectors[1].matrix).eigenvectors.T[[2, 3, 50]]
    assert_lowest(sectors, 3, guess=[np.empty((0, 100)), higher])


@pytest.mark.parametrize("budget", [0, 1])
@pytest.mark.parametrize(("nroots", "sector_count"), [(1, 1), (4, 1), (5, 8)])
def test_memory_stays_within_max_vectors(nroots, sector_count, budget):
    size = 50_000
    sectors = [LongSector(size, 8, True, seed) for seed in range(sector_count)]
    roots, peak = peak_vectors(lambda: solve(sectors, nroots, budget, on_iteration=len), size)
    assert roots.converged.all()
    assert peak <= folded.vectors_needed(nroots, sector_count)[budget]
