"""The eigensolver against dense diagonalisation, on matrices built to trap it."""

import numpy as np
import pytest
from dense_sector import DenseSector, LongSector, model_sector, peak_vectors
from scipy.linalg import block_diag

from adc_generated.base.errors import MemoryBudgetError
from adc_generated.solver import halves
from adc_generated.solver.davidson import Required, lowest_roots, vectors_needed
from adc_generated.solver.inner_solve import inner_solve

LEAST, WANTED = 0, 1
both_budgets = pytest.mark.parametrize("budget", [LEAST, WANTED], ids=["least", "wanted"])


def solve(sectors, nroots, budget=WANTED, **options):
    options = {"tol": 1e-6, "max_cycle": 200, "dense_limit": 0} | options
    max_vectors = vectors_needed(nroots, len(sectors), options.get("main_lines", False))[budget]
    return lowest_roots(sectors, nroots, max_vectors=max_vectors, **options)


def assert_lowest(sectors, nroots, budget=WANTED, **options):
    roots = solve(sectors, nroots, budget, **options)
    exact = np.sort(np.concatenate([np.linalg.eigvalsh(sector.matrix) for sector in sectors]))
    np.testing.assert_allclose(roots.energies, exact[:nroots], rtol=0, atol=1e-8)
    assert roots.converged.all()
    cut = len(exact) > nroots and exact[nroots] - exact[nroots - 1] < 1e-6
    assert roots.cuts_degenerate_level == cut
    return roots


def with_hidden(sector, *blocks):
    """Append satellites that couple to nothing else, as another symmetry or spin would."""
    return DenseSector(block_diag(sector.matrix, *blocks), len(sector.primary_block))


def collective(energy, diagonal, size):
    """A block with one eigenvalue at `energy`, far below its diagonal."""
    binding = (diagonal - energy) / (size - 1)
    return (diagonal + binding) * np.eye(size) - binding


@both_budgets
@pytest.mark.parametrize("nroots", [1, 4, 15])
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_roots_are_orthonormal_eigenpairs_of_their_sectors(nroots, tol, budget):
    sectors = [model_sector(200, 5, seed=1), model_sector(150, 4, seed=2)]
    roots = assert_lowest(sectors, nroots, budget, tol=tol)
    assert roots.products == sum(sector.products for sector in sectors)
    for k, vector in enumerate(roots.vectors):
        residual = sectors[roots.sectors[k]].matrix @ vector - roots.energies[k] * vector
        assert np.linalg.norm(residual) <= tol
        assert np.linalg.norm(residual) == pytest.approx(roots.residual_norms[k], abs=1e-12)
    for index in set(roots.sectors):
        rows = np.array([roots.vectors[k] for k in np.flatnonzero(roots.sectors == index)])
        np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-12)


@both_budgets
@pytest.mark.parametrize("depth", [0.3, 0.01, 1e-3, 3e-5])
@pytest.mark.parametrize(("diagonal", "size"), [(1.0, 2), (1.5, 12), (3.0, 40)])
def test_finds_an_uncoupled_root_far_below_its_diagonal(depth, diagonal, size, budget):
    visible = model_sector(200, 5)
    energy = np.linalg.eigvalsh(visible.matrix)[2] - depth
    assert_lowest([with_hidden(visible, collective(energy, diagonal, size))], 3, budget)


@both_budgets
@pytest.mark.parametrize("nroots", range(1, 9))
def test_finds_every_member_of_a_hidden_degenerate_level(nroots, budget):
    hidden = [collective(0.45, 1.4, 6)] * 5
    assert_lowest([with_hidden(model_sector(150, 5), *hidden)], nroots, budget)


@both_budgets
@pytest.mark.parametrize(("height", "found"), [(2e-3, 4), (4e-3, 3)])
def test_a_further_root_is_returned_only_within_the_margin(height, found, budget):
    visible = model_sector(200, 5)
    levels = np.linalg.eigvalsh(visible.matrix)
    assert levels[3] > levels[2] + 4e-3
    sectors = [with_hidden(visible, collective(levels[2] + height, 1.5, 12))]
    roots = solve(sectors, 5, budget, required=Required(3, margin=3e-3))
    expected = [*levels[:3], levels[2] + height][:found]
    np.testing.assert_allclose(roots.energies, expected, rtol=0, atol=1e-8)
    assert roots.converged.all() and not roots.cuts_degenerate_level


def test_finds_a_root_in_a_sector_that_starts_with_none():
    high = DenseSector(model_sector(100, 3).matrix + np.eye(100), 3)
    roots = assert_lowest([model_sector(150, 6), with_hidden(high, collective(0.1, 2.0, 8))], 2)
    assert roots.sectors.tolist() == [1, 0]


@both_budgets
def test_cuts_a_level_of_exact_diagonal_states_larger_than_the_basis(budget):
    sector = with_hidden(model_sector(100, 3, mixing=0.0), 0.5 * np.eye(90))
    assert_lowest([sector], 3, budget)


def test_twin_sectors_are_a_degenerate_level():
    assert assert_lowest([model_sector(100, 4), model_sector(100, 4)], 3).cuts_degenerate_level


@pytest.mark.parametrize("dense_limit", [0, 40])
@pytest.mark.parametrize(
    "shapes",
    [[(0, 0), (5, 2)], [(1, 1)], [(3, 3), (2, 0)], [(60, 0)], [(60, 60)], [(9, 2)], [(0, 0)]],
)
def test_small_and_empty_parts(shapes, dense_limit):
    sectors = [model_sector(*shape, seed=seed) for seed, shape in enumerate(shapes)]
    roots = assert_lowest(sectors, 6, dense_limit=dense_limit)
    assert len(roots.vectors) == min(6, sum(size for size, _ in shapes))


def test_a_poor_diagonal_only_slows_it():
    sector = model_sector(200, 4)
    sector.diagonal[4:] += np.random.default_rng(0).uniform(0.0, 0.8, 196)
    assert_lowest([sector], 8)


def test_stopping_early_is_reported():
    assert not solve([model_sector(200, 5)], 3, max_cycle=2).converged.any()


def test_converged_vectors_are_not_trusted_before_the_probe_has_finished():
    visible = model_sector(200, 5)
    guess = np.pad(np.linalg.eigh(visible.matrix)[1].T[:2], ((0, 0), (0, 10)))
    sectors = [with_hidden(visible, collective(0.2, 1.5, 10))]
    assert not solve(sectors, 2, guess=[guess], max_cycle=0).converged.all()
    assert_lowest(sectors, 2, guess=[guess])


@pytest.mark.parametrize("main_lines", [False, True])
def test_a_guess_saves_products(main_lines):
    sectors = [model_sector(200, 6, seed=1), model_sector(150, 5, seed=2)]
    saved = []
    fresh = solve(sectors, 4, main_lines=main_lines, on_iteration=saved.append)
    resumed = solve(sectors, 4, main_lines=main_lines, guess=saved[len(saved) // 2])
    np.testing.assert_allclose(resumed.energies, fresh.energies, rtol=0, atol=1e-9)
    assert resumed.products < fresh.products

    fresh = solve(sectors, 6, main_lines=main_lines)
    extended = solve(sectors, 6, main_lines=main_lines, guess=saved[-1])
    np.testing.assert_allclose(extended.energies, fresh.energies, rtol=0, atol=1e-9)
    assert extended.products < fresh.products


def test_a_redundant_guess_gives_no_spurious_root():
    sector = model_sector(100, 4)
    guess = np.vstack([np.ones((3, 100)), np.zeros((1, 100))])
    assert_lowest([sector], 4, guess=[guess])


def test_a_short_guess_ends_in_zeros():
    sector, rows = model_sector(100, 4), np.random.default_rng(0).normal(size=(3, 30))
    short, long = (solve([sector], 4, guess=[g]) for g in (rows, np.pad(rows, [(0, 0), (0, 70)])))
    np.testing.assert_allclose(short.energies, long.energies, rtol=0, atol=1e-9)
    assert_lowest([sector], 4, guess=[rows])


def test_four_lines_take_few_products():
    assert solve([model_sector(400, 8)], 4, tol=1e-5).products <= 45


@both_budgets
def test_main_lines_pass_over_the_satellites_beneath_them(budget):
    matrix = model_sector(150, 4, top=12.0).matrix
    matrix[:4, :4] += 0.6 * np.eye(4)
    energies, vectors = np.linalg.eigh(matrix)
    lines = energies[np.sum(vectors[:4] ** 2, axis=0) > 0.5]
    assert len(lines) == 4
    assert energies[0] < lines[0]
    roots = solve([DenseSector(matrix, 4)], 6, budget, main_lines=True)
    np.testing.assert_allclose(roots.energies, lines, rtol=0, atol=1e-8)
    assert roots.converged.all()


def test_main_lines_are_ordered_by_their_final_energies():
    relaxing = np.array([[0.9, 1.2], [1.2, 3.0]])
    matrix = block_diag(np.diag([0.5, 0.6]), relaxing, np.diag(np.linspace(0.1, 4.0, 50)))
    roots = solve([DenseSector(matrix, 3)], 1, main_lines=True)
    assert roots.energies == pytest.approx([np.linalg.eigvalsh(relaxing)[0]], abs=1e-9)


@both_budgets
@pytest.mark.parametrize("main_lines", [False, True])
@pytest.mark.parametrize(("nroots", "sector_count"), [(1, 1), (6, 1), (3, 2), (5, 8)])
def test_memory_stays_within_max_vectors(nroots, sector_count, main_lines, budget):
    size = 20_000
    sectors = [LongSector(size, 8, seed=seed) for seed in range(sector_count)]
    roots, peak = peak_vectors(
        lambda: solve(sectors, nroots, budget, main_lines=main_lines, on_iteration=len), size
    )
    assert roots.converged.all()
    assert peak <= vectors_needed(nroots, sector_count, main_lines)[budget]


def test_too_little_memory_is_refused():
    least, _ = vectors_needed(4, 1)
    with pytest.raises(MemoryBudgetError, match=f"{least} vectors"):
        lowest_roots([model_sector(99, 4)], 4, tol=1e-5, max_cycle=9, max_vectors=least - 1)


def many_sectors(seed):
    """Sixteen of unequal sizes: empty, tiny, without main functions, high, or hiding a root."""
    random = np.random.default_rng(seed)
    shapes = [(0, 0), (1, 0), (2, 2), (7, 1), (60, 0), (90, 0)]
    shapes += [(int(random.integers(40, 120)), int(random.integers(1, 5))) for _ in range(10)]
    sectors = []
    for k in random.permutation(16):
        size, main = shapes[k]
        matrix = model_sector(size, main, seed=16 * seed + k, mixing=0.05 * (k % 2)).matrix
        sectors.append(DenseSector(matrix + random.uniform(0.0, 0.6) * np.eye(size), main))
    return sectors


@both_budgets
@pytest.mark.parametrize("seed", range(8))
def test_many_sectors_skip_nothing_and_share_one_product_a_cycle(seed, budget):
    sectors, calls, cycles = many_sectors(seed), [], []
    hidden = [collective(0.3 + 0.04 * seed, 2.0, 8)] * (1 + seed % 4)
    sectors[seed] = with_hidden(sectors[seed], *hidden)

    def multiply(blocks):
        calls.append([len(block) for block in blocks])
        return [block @ sector.matrix for block, sector in zip(blocks, sectors, strict=True)]

    nroots = 1 + 3 * seed % 11
    roots = assert_lowest(sectors, nroots, budget, multiply=multiply, on_iteration=cycles.append)
    assert not any(sector.products for sector in sectors)
    assert len(calls) == len(cycles)
    assert np.sum(calls) == roots.products
    assert sum(calls[0]) == nroots + 2
    assert_lowest(sectors, nroots, budget, guess=cycles[len(cycles) // 2])
    assert_lowest(sectors, max(1, nroots - 3), budget, guess=cycles[-1])


@both_budgets
@pytest.mark.parametrize("dense_limit", [0, 40])
@pytest.mark.parametrize("seed", range(4))
def test_main_lines_of_many_sectors(seed, dense_limit, budget):
    sectors, lines, saved = many_sectors(seed), [], []
    for sector in sectors:
        energies, vectors = np.linalg.eigh(sector.matrix)
        lines += list(energies[np.sum(vectors[: len(sector.primary_block)] ** 2, axis=0) > 0.5])
    options = {"main_lines": True, "dense_limit": dense_limit}
    for nroots, more in [(5, {"on_iteration": saved.append}), (3, {}), (7, {})]:
        roots = solve(sectors, nroots, budget, guess=saved[-1] if saved else None, **options | more)
        np.testing.assert_allclose(roots.energies, np.sort(lines)[:nroots], rtol=0, atol=1e-8)
        assert roots.converged.all()


def test_memory_grows_with_the_sum_of_roots_and_sectors():
    for budget in (LEAST, WANTED):
        few, many = (
            vectors_needed(40, count)[budget] - vectors_needed(4, count)[budget]
            for count in (1, 16)
        )
        assert few == many


def broken_lines(seed):
    """Two sound lines, and one among satellites that mix by far more than their spacing."""
    matrix = model_sector(250, 3, seed=seed, mixing=0.2, top=3.0).matrix
    matrix[:3, :3] += np.diag([-0.3, -0.4, 0.5])
    return DenseSector(matrix, 3)


@both_budgets
@pytest.mark.parametrize(("tol", "seeds"), [(1e-5, [0]), (1e-10, [1]), (1e-5, [2, 3])])
def test_broken_lines_converge_in_any_memory(tol, seeds, budget):
    sectors, calls, cycles = [broken_lines(seed) for seed in seeds], [], []

    def multiply(blocks):
        calls.append(sum(map(len, blocks)))
        return [block @ sector.matrix for block, sector in zip(blocks, sectors, strict=True)]

    options = {"main_lines": True, "tol": tol, "multiply": multiply, "on_iteration": cycles.append}
    roots = solve(sectors, 3 * len(seeds), budget, **options)
    assert roots.converged.all()
    assert sum(calls) == roots.products
    assert budget == WANTED or len(calls) > len(cycles)  # there were inner solves
    for energy, vector, index in zip(roots.energies, roots.vectors, roots.sectors, strict=True):
        assert np.linalg.norm(sectors[index].matrix @ vector - energy * vector) <= 1.01 * tol
    assert 0.03 < np.sum(roots.vectors[-1][:3] ** 2) < 0.5


def test_inner_solves_are_bounded_by_max_cycle_and_max_vectors():
    size, cycles = 20_000, []
    sector = LongSector(size, 2, strength=0.01)
    sector.diagonal[2:] = np.linspace(0.6, 1.6, size - 2)
    options = {"main_lines": True, "max_cycle": 30, "on_iteration": lambda _: cycles.append(0)}
    roots, peak = peak_vectors(lambda: solve([sector], 2, LEAST, **options), size)
    assert roots.converged.tolist() == [True, False]
    assert 3 * len(cycles) < roots.products < 30 * 28
    assert peak <= vectors_needed(2, 1)[LEAST]


def test_an_inner_solve_solves_the_projected_indefinite_system():
    matrix = model_sector(60, 3).matrix
    vector = np.eye(60)[20]
    energy = matrix[20, 20]
    residual = matrix[20] - energy * vector
    solution, scales = residual.copy(), np.abs(np.diag(matrix) - energy) + 0.1
    steps = inner_solve(vector, energy, solution, lambda r: np.divide(r, scales, out=r), 1e-10)
    with pytest.raises(StopIteration):
        trial = next(steps)
        for _ in range(200):
            trial = steps.send(matrix @ trial)
    image = matrix @ solution - energy * solution
    np.testing.assert_allclose(image - (vector @ image) * vector, residual, atol=1e-9)
    assert abs(vector @ solution) < 1e-12


@pytest.mark.parametrize("apart", [False, True], ids=["one sector", "two sectors"])
def test_a_fragment_does_not_displace_the_line_of_a_lower_function(apart):
    """The function at 0.62 has its strongest state below the line at 0.6."""
    broken = np.array([[0.62, 0.05, 0.06], [0.05, 0.6, 0.0], [0.06, 0.0, 0.7]])
    energies, vectors = np.linalg.eigh(broken)
    assert energies[0] < 0.6 and 0.5 > vectors[0, 0] ** 2 == np.max(vectors[0] ** 2)
    sectors = [DenseSector(block_diag(0.6, broken), 2)]
    if apart:
        sectors = [DenseSector(broken, 1), DenseSector(np.array([[0.6]]), 1)]
    assert solve(sectors, 1, main_lines=True).energies == pytest.approx([0.6])
    assert solve(sectors, 2, main_lines=True).energies == pytest.approx([energies[0], 0.6])


@both_budgets
@pytest.mark.parametrize("nroots", [1, 3, 12])
@pytest.mark.parametrize("seed", range(4))
def test_halved_corrections_find_the_same_roots(seed, nroots, budget, monkeypatch):
    monkeypatch.setattr(halves, "LEAST_SIZE", 0)
    shapes = (300, 40), (120, 2), (60, 0), (300, 40)  # the twins make every level degenerate
    sectors = [model_sector(*shape, seed=seed, mixing=0) for shape in shapes]
    roots = assert_lowest(sectors, nroots, budget, tol=1e-9)
    for energy, sector, vector in zip(roots.energies, roots.sectors, roots.vectors, strict=True):
        np.testing.assert_allclose(sectors[sector].matrix @ vector, energy * vector, atol=1e-9)


def test_halved_corrections_need_fewer_couplings(monkeypatch):
    def couplings(least_size):
        monkeypatch.setattr(halves, "LEAST_SIZE", least_size)
        sector, counts = model_sector(600, 60, mixing=0), []

        def multiply(blocks):
            [rows] = blocks
            counts.extend(len(rows) for part in np.hsplit(rows, [60]) if part.any())
            return [sector.apply(rows)]

        assert_lowest([sector], 3, multiply=multiply, tol=1e-5)
        return sum(counts)

    assert couplings(0) < 0.85 * couplings(601)
