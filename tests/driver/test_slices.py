"""Slicing, spilling and folding change no result, whatever else is asked for."""

import errno
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from forced_plan import forced
from pyscf import gto, lib, scf

import adc_generated
from adc_generated import ea_adc2, ea_adc2x, ea_adc3, ip_adc2, ip_adc2x, ip_adc3
from adc_generated.driver import assembly, plan
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.options import RunOptions
from adc_generated.driver.workload import Workload
from adc_generated.integrals.fitted import FittedIntegrals
from adc_generated.integrals.needs import Basis
from adc_generated.matrix.ground_state import LATEST
from adc_generated.solver import davidson
from adc_generated.tensors import sliced, store

EXAMPLES = Path(__file__).parents[2] / "examples"
WATER = "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586"
AMIDOGEN = "N 0 0 0; H 0 0.80 0.63; H 0 -0.80 0.63"
FIT = "def2-svp-ri"

pytestmark = pytest.mark.filterwarnings("error::adc_generated.ConvergenceWarning")


@cache
def mean_field(reference):
    atoms = WATER if reference == "rhf" else AMIDOGEN
    mol = gto.M(atom=atoms, basis="6-31g", spin=None, verbose=0)
    return getattr(scf, reference.upper())(mol).run(conv_tol=1e-12)


def outcome(module, reference, nroots=2, **options):
    states = module.run(mean_field(reference), nroots, tol=1e-9, **options)
    parts = [states.energies, states.spectroscopic_factors, states.correlation_energy]
    if options.get("properties"):
        parts.append(states.density_matrices)
    if states.spin_squares is not None:
        parts.append(states.spin_squares)
    if options.get("spin_orbit"):
        parts.append(states.spin_orbit.energies)
    return np.concatenate([np.ravel(part) for part in parts])


def assert_unchanged(how, module, reference, atol=1e-8, **options):
    adc_generated.release_memory()
    expected = outcome(module, reference, **options)
    with forced(**how) as plans:
        np.testing.assert_allclose(
            outcome(module, reference, **options), expected, rtol=0, atol=atol
        )
    return plans


@pytest.mark.parametrize("module", [ip_adc2, ea_adc2, ip_adc3, ea_adc3])
@pytest.mark.parametrize(
    ("reference", "auxbasis", "group", "thickness"),
    [
        ("rhf", FIT, "C1", 1),
        ("rhf", FIT, "C2v", 2),
        ("rhf", None, "C2v", 3),
        ("uhf", FIT, "Cs", 3),
        ("rohf", FIT, "C1", 3),
        ("rohf", None, "C1", 5),
    ],
)
def test_slices(module, reference, auxbasis, group, thickness):
    how = {"thickness": thickness, "spills_factors": thickness != 1}
    assert_unchanged(how, module, reference, auxbasis=auxbasis, point_group=group)


@pytest.mark.parametrize(
    ("module", "reference", "options"),
    [
        (ip_adc2, "rhf", {"core": 1, "nroots": 1}),
        (ip_adc2x, "uhf", {"core": 1, "nroots": 1}),
        (ip_adc3, "rhf", {"core": 2, "nroots": 1, "point_group": "C2v"}),
        (ea_adc2x, "rhf", {"frozen": 1}),
        (ip_adc2, "uhf", {"properties": True}),
        (ea_adc2, "rohf", {"properties": True}),
        (ea_adc3, "rhf", {"properties": True, "density_order": 3, "self_energy": "4+"}),
        (ip_adc3, "uhf", {"properties": True, "density_order": 3, "self_energy": "4+"}),
        (ip_adc2, "rhf", {"spin_orbit": True, "nroots": 3}),
        (ip_adc3, "rhf", {"main_lines": True}),
    ],
)
def test_slices_with_other_options(module, reference, options):
    assert_unchanged({"thickness": 3}, module, reference, auxbasis=FIT, **options)


@pytest.mark.parametrize("module", [ip_adc2, ea_adc3])
def test_slices_in_single_precision(module):
    expected = module.run(mean_field("rhf"), 2, auxbasis=FIT).energies
    with forced(spills_factors=True):
        states = module.run(mean_field("rhf"), 2, auxbasis=FIT, precision="single")
    assert LATEST._state.quantities["t2_1"]["ovov"].dtype == np.float32
    np.testing.assert_allclose(states.energies, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("module", [ip_adc2, ea_adc2, ip_adc3])
def test_spectra(module):
    def density():
        omega = np.linspace(0.1, 0.7, 5)
        return module.spectrum(mean_field("rhf"), omega, 0.05, tol=1e-7, auxbasis=FIT).density

    expected = density()
    with forced():
        np.testing.assert_allclose(density(), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("module", [ip_adc2, ea_adc2])
@pytest.mark.parametrize("reference", ["rhf", "uhf", "rohf"])
def test_fitted_second_order_keeps_no_doubles(module, reference):
    kept, tiles = [], sliced.Tiles.__init__

    def watched(self, slicing, shape, dtype, occupied):
        kept.append(len(occupied))
        tiles(self, slicing, shape, dtype, occupied)

    with forced(), mock.patch.object(sliced.Tiles, "__init__", watched):
        outcome(module, reference, auxbasis=FIT, properties=True, spin_squares=False)
    assert set(kept) == ({3} if module is ip_adc2 else set())  # (oo|ov) alone
    has_virtual_factors = "vv" in LATEST._state.integrals.factors._tensors
    assert has_virtual_factors == (module is ea_adc2)


@pytest.mark.parametrize(("module", "passes"), [(ip_adc2, 2), (ea_adc2, 3)])
def test_a_loop_makes_each_slice_of_the_doubles_once(module, passes, monkeypatch):
    """One pass gives the energy, the singles and M. The others are the moments' loops."""
    made, summed = [], FittedIntegrals._summed

    def watched(self, subscripts, *arguments):
        made.append(summed(self, subscripts, *arguments))
        return made[-1]

    monkeypatch.setattr(FittedIntegrals, "_summed", watched)
    monkeypatch.setattr(assembly, "_warn_of_large_amplitudes", lambda _: None)
    with forced(thickness=3):
        outcome(module, "rhf", auxbasis=FIT, point_group="C1")
    whole = LATEST._state.quantities["t2_1"]["ovov"]
    doubles = [part for part in made if part.axes[1::2] == whole.axes[1::2]]
    assert sum(part.size for part in doubles) == passes * whole.size


@pytest.mark.parametrize("reference", ["rhf", "uhf"])
def test_densities_without_spin_squares(reference):
    whole = ip_adc2.run(mean_field(reference), 2, properties=True)
    adc_generated.release_memory()
    states = ip_adc2.run(mean_field(reference), 2, properties=True, spin_squares=False)
    assert states.spin_squares is None and "t2_2" not in LATEST._state.quantities
    np.testing.assert_allclose(states.density_matrices, whole.density_matrices, atol=1e-8)


@pytest.mark.parametrize(
    ("module", "reference", "options"),
    [
        (ea_adc2, "rhf", {"nroots": 4}),
        (ea_adc2, "rhf", {"nroots": 4, "point_group": "C2v", "auxbasis": FIT}),
        (ea_adc2, "uhf", {"nroots": 3}),
        (ip_adc2, "rhf", {"nroots": 9, "point_group": "C2v"}),
        (ip_adc2, "rhf", {"nroots": 2, "irrep": "A2", "point_group": "C2v"}),
        (ip_adc2, "rhf", {"nroots": 1, "core": 1}),
        (ip_adc2, "rohf", {"nroots": 5}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cuts through")
def test_folded_satellites(module, reference, options):
    assert assert_unchanged({"folds": True}, module, reference, **options)[0].folds


def test_folding_finds_a_root_that_its_first_search_misses(monkeypatch):
    expected = outcome(ip_adc2, "rhf", 3, point_group="C2v")
    search, calls = davidson.lowest_roots, []

    def forgetful(sectors, nroots, **keywords):
        calls.append(nroots)
        if len(calls) > 1:
            return search(sectors, nroots, **keywords)
        more = {"max_vectors": 1000}
        return search(sectors, nroots + 1, **keywords | more).take(np.arange(1, nroots + 1))

    monkeypatch.setattr(davidson, "lowest_roots", forgetful)
    with forced(folds=True):
        found = outcome(ip_adc2, "rhf", 3, point_group="C2v")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert len(calls) == 3


def test_folded_roots_say_when_they_have_not_converged():
    with forced(folds=True), pytest.warns(adc_generated.ConvergenceWarning):
        states = ea_adc2.run(mean_field("rhf"), 3, tol=1e-9, max_cycle=1)
    assert not states.converged.all()


@pytest.mark.parametrize(
    ("module", "molecule", "basis", "group", "budget"),
    [
        (ip_adc2, "pentacene", "cc-pvtz", "C1", 4000),
        (ea_adc2, "pentacene", "cc-pvtz", "C1", 10000),
        (ea_adc3, "anthracene", "cc-pvdz", "C1", 1537),
    ],
)
def test_large_molecules_get_a_plan(module, molecule, basis, group, budget, monkeypatch):
    monkeypatch.setattr(plan, "_free_scratch", lambda: 10**11)
    mol = gto.M(atom=str(EXAMPLES / f"{molecule}.xyz"), basis=basis, verbose=0)
    options = RunOptions(4, frozen="auto", auxbasis="auto", point_group=group, max_memory=budget)
    made = dry_run(module.METHOD, mol, "rhf", options)
    assert made.least <= made.peak <= made.budget and "in slices of" in str(made)


def test_the_manual_has_the_plan_of_a_thousand_functions_on_64_ranks(monkeypatch):
    monkeypatch.setattr(plan, "_free_scratch", lambda: 10**13)
    basis = Basis(np.zeros(1000, int), mock.Mock(axis=(2500,), members=np.ones((1, 2500))), 0)
    options, counts = RunOptions(4, max_memory=40000), [((50,), (950,), (0,))]
    work = Workload(ea_adc3.METHOD, options, "rhf", "C1", counts, basis, 64, False)
    made = plan.make_plan(work)
    page = (EXAMPLES.parent / "docs" / "cluster.md").read_text(encoding="utf-8")
    assert f"at least {8e-9 * plan.least_memory(work):.0f} GB on each rank" in page
    assert made.peak <= made.budget


def test_a_ground_state_is_reused_whether_it_is_sliced_or_not():
    adc_generated.release_memory()
    expected = outcome(ip_adc3, "rhf", auxbasis=FIT)
    state = LATEST._state
    with forced(fresh=False, spills_factors=True, keeps_spent=True):
        np.testing.assert_allclose(
            outcome(ip_adc3, "rhf", auxbasis=FIT), expected, rtol=0, atol=1e-8
        )
    assert isinstance(state.quantities["t2_2"]["ovov"], sliced.Sliced)
    np.testing.assert_allclose(outcome(ip_adc3, "rhf", auxbasis=FIT), expected, rtol=0, atol=1e-8)
    assert LATEST._state is state


@pytest.mark.parametrize("group", ["C1", "C2v"])
def test_checkpoints_pass_between_slices_and_whole_tensors(group, tmp_path, caplog):
    def resumed(name):
        caplog.clear()
        with caplog.at_level("INFO", "adc_generated"):
            found = outcome(ip_adc3, "rhf", checkpoint=tmp_path / name, point_group=group)
        adc_generated.release_memory()
        return found, "t2_2, from the checkpoint" in caplog.text

    adc_generated.release_memory()
    expected, _ = resumed("whole.h5")
    with forced():
        assert not resumed("sliced.h5")[1]
    with forced(thickness=1):
        results = [resumed("whole.h5"), resumed("sliced.h5")]
    for found, was_read in [*results, resumed("sliced.h5")]:
        assert was_read
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_a_disk_that_fills_up_is_named_and_leaves_the_checkpoint_whole(tmp_path, monkeypatch):
    path, opened, real = tmp_path / "run.h5", [], store.tempfile.TemporaryFile

    def filling(**keywords):
        opened.append(real(**keywords))
        if len(opened) < 4:
            return opened[-1]
        full = OSError(errno.ENOSPC, "No space left on device")
        return mock.Mock(wraps=opened[-1], write=mock.Mock(side_effect=full))

    monkeypatch.setattr(lib.param, "TMPDIR", str(tmp_path))
    expected = outcome(ip_adc3, "rhf")
    with (
        forced(tile_room=0),
        mock.patch.object(store.tempfile, "TemporaryFile", filling),
        pytest.raises(OSError, match="No space left on device, in the scratch folder"),
    ):
        outcome(ip_adc3, "rhf", checkpoint=path)
    assert [file.name for file in tmp_path.iterdir()] == ["run.h5"]
    adc_generated.release_memory()
    np.testing.assert_allclose(
        outcome(ip_adc3, "rhf", checkpoint=path), expected, rtol=0, atol=1e-8
    )
