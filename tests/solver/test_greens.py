"""The Green's function solvers against the sum over the poles of model matrices."""

import numpy as np
import pytest
from dense_sector import DenseSector, LongSector, model_sector, peak_vectors

from adc_generated.base.errors import InputError, MemoryBudgetError
from adc_generated.solver.greens import cg, lanczos, reduced, schur
from adc_generated.solver.greens import solve as greens

ETA = 0.02
OMEGA = np.random.default_rng(0).uniform(0.3, 1.3, 30)
both_solvers = pytest.mark.parametrize("solver", ["shared", "cg"])
both_shapes = pytest.mark.parametrize("full", [False, True], ids=["diagonal", "full"])


def solve(sector, omega=OMEGA, orbitals=None, *, solver="shared", eta=ETA, **options):
    orbitals = range(sector.orbital_count) if orbitals is None else orbitals
    options.setdefault("max_vectors", greens.vectors_needed(len(orbitals), solver)[1])
    return greens.solve(sector, omega, eta, orbitals, solver=solver, **options)


def assert_exact(sector, omega=OMEGA, orbitals=None, *, eta=ETA, full=False, **options):
    sector.products = 0
    result = solve(sector, omega, orbitals, eta=eta, full=full, **options)
    poles, vectors = np.linalg.eigh(sector.matrix)
    residues = (sector.moments if orbitals is None else sector.moments[orbitals]) @ vectors
    exact = (residues / (omega[:, None, None] + 1j * eta - poles)) @ residues.T
    bound = 2 * options.get("tol", greens.DEFAULT_TOL) ** 2 / eta
    np.testing.assert_allclose(result.diagonal, np.einsum("wpp->wp", exact), rtol=0, atol=bound)
    if full:
        np.testing.assert_allclose(result.matrix, exact, rtol=0, atol=bound)
    else:
        assert result.matrix is None
    assert result.converged.all()
    assert result.products == sector.products
    return result


@pytest.fixture
def routes(monkeypatch):
    """The names of the methods that a solve has tried, in order."""
    used = []

    def watch(module, name):
        original = getattr(module, name)

        def recording(*arguments):
            used.append(module.__name__.rpartition(".")[2])
            return original(*arguments)

        monkeypatch.setattr(module, name, recording)

    watch(cg, "sweep")
    watch(schur, "sweep")
    watch(reduced, "attempt")
    watch(lanczos, "attempt")
    return used


@both_solvers
@both_shapes
@pytest.mark.parametrize("mixing", [0.0, 0.05])
@pytest.mark.parametrize("budget", [0, 1], ids=["least", "wanted"])
def test_matches_the_sum_over_poles(solver, full, mixing, budget):
    max_vectors = greens.vectors_needed(3, solver, full)[budget]
    sector = model_sector(150, 4, mixing=mixing)
    assert_exact(sector, orbitals=[5, 0, 2], solver=solver, full=full, max_vectors=max_vectors)


@both_solvers
def test_a_tighter_tolerance_is_met(solver):
    assert_exact(model_sector(150, 4), OMEGA[:5], solver=solver, full=True, tol=1e-6)


@both_shapes
@pytest.mark.parametrize("omega", [OMEGA, OMEGA[:1], np.linspace(2.0, 2.001, 20)])
def test_diagonal_satellites_cost_one_product_per_line(routes, full, omega):
    result = assert_exact(model_sector(200, 4, mixing=0.0), omega, full=full, tol=1e-6)
    assert routes == ["schur"]
    assert result.products == 4


def test_one_reduced_space_is_far_cheaper_than_conjugate_gradients(routes):
    sector = model_sector(400, 4, top=20.0)
    shared = assert_exact(sector)
    assert routes == ["reduced"]
    assert 10 * shared.products < assert_exact(sector, solver="cg").products


@both_shapes
def test_a_full_space_gives_way_to_narrower_windows(routes, full):
    omega = np.linspace(0.3, 3.0, 60)
    sector = model_sector(500, 4, top=20.0)
    assert_exact(sector, omega, [0, 3], eta=0.005, full=full, max_vectors=400)
    assert len(routes) > 2
    assert set(routes) == {"reduced"}


@both_shapes
def test_a_dense_narrow_spectrum_goes_to_lanczos(routes, full):
    assert_exact(model_sector(300, 4, mixing=0.2, top=1.5), full=full, max_vectors=200)
    assert routes[-1] == "lanczos"


@both_solvers
@pytest.mark.parametrize("max_vectors", [30, 2000])
def test_deep_core_lines_in_a_very_wide_spectrum(solver, max_vectors):
    sector = model_sector(300, 4, mixing=0.3)
    shifts = np.concatenate([[350.0, 42.0, 4.0, 0.0], np.geomspace(0.01, 4000.0, 296)])
    sector = DenseSector(sector.matrix + np.diag(shifts), 4, sector.moments)
    omega = (np.diag(sector.primary_block)[:3, None] + np.linspace(-0.02, 0.02, 5)).ravel()
    result = assert_exact(sector, omega, eta=0.01, solver=solver, max_vectors=max_vectors)
    assert -result.diagonal[2, 0].imag > 90


@both_solvers
@both_shapes
@pytest.mark.parametrize("mixing", [0.0, 0.05])
@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (3, 3), (7, 0), (7, 2)])
def test_small_and_empty_parts(solver, full, mixing, shape):
    sector = model_sector(*shape, mixing=mixing)
    sector.moments[-1] = 0.0
    assert_exact(sector, OMEGA[[0, 1, 1, 2]], solver=solver, full=full)


@both_solvers
def test_no_frequencies_or_no_orbitals(solver):
    sector = model_sector(20, 2)
    assert solve(sector, OMEGA[:0], solver=solver).diagonal.shape == (0, 5)
    assert solve(sector, orbitals=[], solver=solver).diagonal.shape == (len(OMEGA), 0)


@both_solvers
@pytest.mark.parametrize(("full", "max_vectors"), [(True, 2000), (False, 2000), (False, 30)])
def test_each_frequency_is_reported_once_with_its_final_value(solver, full, max_vectors):
    reports = []
    result = solve(
        model_sector(100, 3),
        solver=solver,
        full=full,
        max_vectors=max_vectors,
        on_finished=lambda *report: reports.append(report),
    )
    assert len(reports) > 1
    reported = [
        (point, column) for points, group, _ in reports for point in points for column in group
    ]
    assert sorted(reported) == list(np.ndindex(result.diagonal.shape))
    for indices, group, values in reports:
        expected = result.matrix[indices] if full else result.diagonal[np.ix_(indices, group)]
        np.testing.assert_array_equal(values, expected)


def test_unconverged_frequencies_say_so_and_are_not_reported(monkeypatch):
    monkeypatch.setattr(cg, "_MAX_ITERATIONS", 4)
    reported = []
    result = solve(
        model_sector(100, 3),
        np.array([1.0, -50.0]),
        solver="cg",
        on_finished=lambda indices, *_: reported.extend(indices),
    )
    assert result.converged.tolist() == [False, True]
    assert reported == [1]


@both_shapes
@pytest.mark.parametrize(
    ("solver", "diagonal", "extra", "route"),
    [
        ("cg", False, 0, "cg"),
        ("cg", False, 60, "cg"),
        ("shared", True, 5, "schur"),
        ("shared", False, 0, "lanczos"),
        ("shared", False, 180, "reduced"),
    ],
)
def test_memory_stays_within_max_vectors(routes, full, solver, diagonal, extra, route):
    size = 20_000
    sector = LongSector(size, 4, diagonal)
    max_vectors = greens.vectors_needed(4, solver, full)[0] + extra
    omega = np.linspace(0.3, 0.6, 2 if solver == "cg" else 40)
    result, peak = peak_vectors(
        lambda: solve(sector, omega, solver=solver, eta=0.3, full=full, max_vectors=max_vectors),
        size,
    )
    assert route in routes
    assert result.converged.all()
    assert peak <= max_vectors


def test_a_reduced_space_multiplies_no_more_rows_at_once_than_it_budgets(routes):
    sector, widths = model_sector(300, 50), []
    sector.apply = lambda rows: widths.append(len(rows)) or rows @ sector.matrix
    solve(sector)
    assert routes == ["reduced"]
    assert 32 < max(widths) <= reduced._BLOCK


def test_bad_requests_are_refused():
    with pytest.raises(MemoryBudgetError, match="fewer orbitals"):
        solve(model_sector(20, 2), max_vectors=5)
    with pytest.raises(InputError, match="unknown solver"):
        greens.vectors_needed(3, "lanczos")
