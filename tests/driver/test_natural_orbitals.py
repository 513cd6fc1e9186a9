"""Frozen natural orbitals, against the whole calculation and against frozen virtual orbitals."""

import logging
import weakref
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf
from symmetric_molecules import mean_field

import adc_generated
from adc_generated import (
    ConvergenceWarning,
    InputError,
    MemoryBudgetError,
    ea_adc2x,
    ea_adc3,
    ip_adc2,
    ip_adc2x,
    ip_adc3,
    ip_adc4,
)
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.driver import assembly, fno_options, fno_steps
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.find_states import solve
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions
from adc_generated.driver.plan import make_plan
from adc_generated.driver.workload import NUMBERS_PER_MB
from adc_generated.solver import davidson

pytestmark = pytest.mark.filterwarnings("ignore:nroots=.* cuts through")


@cache
def field(name, basis="cc-pvdz", seed=1):
    return mean_field(name, seed, basis=basis)


@pytest.mark.parametrize(
    ("module", "name", "options"),
    [
        (ea_adc3, "water", {"point_group": "C2v", "auxbasis": "cc-pvdz-ri"}),
        (ip_adc3, "water cation", {"self_energy": "4+", "density_order": 3}),
        (ea_adc2x, "amidogen", {}),
        (ip_adc4, "water", {"frozen": 2}),
    ],
)
def test_keeping_every_orbital_changes_nothing(module, name, options):
    options |= {"nroots": 2, "tol": 1e-7, "properties": True}
    whole, kept = (module.run(field(name, "6-31g"), fno=f, **options) for f in (False, 1e-12))
    assert all(count == total for count, total in kept.natural_virtuals)
    assert kept.energies == pytest.approx(whole.energies, abs=1e-6)
    assert kept.correlation_energy == pytest.approx(whole.correlation_energy, abs=1e-10)
    assert np.allclose(kept.dyson_orbitals, whole.dyson_orbitals, atol=1e-5)
    assert np.allclose(kept.density_matrices, whole.density_matrices, atol=1e-5)
    assert (kept.irreps, kept.orbital_labels) == (whole.irreps, whole.orbital_labels)


@pytest.mark.parametrize("name", ["water", "water cation"])
def test_the_result_is_that_of_freezing_the_rest_plus_the_change_at_second_order(name):
    mf = field(name)
    with open_job(ip_adc3.METHOD, mf, RunOptions(2, fno=2e-3, point_group="C2v")) as job:
        solution = solve(job)
    states, orbitals, frozen = solution.states, [], []
    for spin, whole in zip(
        solution.matrices[0].ground.reference.spins, job.reference.spins, strict=True
    ):
        rest = np.linalg.svd(whole.virtual.T @ mf.get_ovlp() @ spin.virtual)[0]
        rest = whole.virtual @ rest[:, spin.virtual.shape[1] :]
        orbitals.append(np.hstack([spin.occupied, spin.virtual, rest]))
        frozen.append(list(range(len(spin.numbers), mf.mol.nao)))
    assert min(map(len, frozen)) > 4
    turned = mf.copy().set(mo_coeff=np.squeeze(orbitals))
    frozen = tuple(frozen) if mf.mol.spin else frozen[0]
    third, second = (module.run(turned, 2, frozen=frozen) for module in (ip_adc3, ip_adc2))
    whole = ip_adc2.run(mf, 2)
    assert states.energies - states.fno_corrections == pytest.approx(third.energies, abs=1e-7)
    assert states.fno_corrections == pytest.approx(whole.energies - second.energies, abs=2e-6)
    shift = whole.correlation_energy - second.correlation_energy
    assert states.correlation_energy == pytest.approx(third.correlation_energy + shift, abs=1e-9)


@pytest.mark.parametrize(
    ("module", "basis", "options"),
    [(ea_adc3, "aug-cc-pvdz", {"frozen": 1}), (ip_adc2x, "aug-cc-pvdz", {"core": 1})],
)
def test_a_diffuse_anion_and_a_core_hole_in_the_mean_fields_orbitals(
    module, basis, options, tmp_path
):
    mf = field("water", basis)
    whole, kept = (module.run(mf, fno=fno, **options) for fno in (False, True))
    assert kept.natural_virtuals[0][0] < 30 < kept.natural_virtuals[0][1]
    assert kept.energies == pytest.approx(whole.energies, abs=0.05 / EV_PER_HARTREE)
    assert np.allclose(kept.spectroscopic_amplitudes, whole.spectroscopic_amplitudes, atol=0.02)
    assert kept.orbital_names == whole.orbital_names
    first, expected = kept.configurations[0][0], whole.configurations[0][0]
    assert (first.holes, first.particles) == (expected.holes, expected.particles)
    kept.save(tmp_path / "states.json")
    loaded = adc_generated.load(tmp_path / "states.json")
    assert loaded.fno_corrections == pytest.approx(kept.fno_corrections)


@pytest.mark.parametrize(
    ("name", "options"), [("hydrogen fluoride", {"irrep": "B1"}), ("methane", {})]
)
def test_a_cut_level_keeps_whole_degenerate_sets(name, options):
    mf = field(name)
    with open_job(ip_adc2x.METHOD, mf, RunOptions(1, fno=1e-3, frozen=1, **options)) as job:
        kept = solve(job).matrices[0].ground.reference.spins[0].virtual
    # Then every orbital of a canonical level has the same share in the kept ones.
    shares = np.sum((mf.mo_coeff.T @ mf.get_ovlp() @ kept) ** 2, axis=1)
    is_partner = np.diff(mf.mo_energy) < 1e-7
    assert np.abs(np.diff(shares)[is_partner]).max() < 1e-5 < 0.5 < 1 - shares[5:].min()


def test_roots_are_paired_across_a_change_of_order(monkeypatch):
    """ADC(2) puts nitrogen's sigma hole below the pi holes in this geometry, and ADC(3) above."""
    mf = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.3", basis="cc-pvdz", verbose=0)).run()
    second, whole = (module.run(mf, 3, frozen=2) for module in (ip_adc2, ip_adc3))
    assert second.irreps[0] == "Ag" != whole.irreps[0]
    kept = ip_adc3.run(mf, 3, frozen=2, fno=5e-3)
    is_sigma = np.array(kept.irreps) == "Ag"
    assert np.ptp(kept.fno_corrections[~is_sigma]) < 1e-7 < 1e-4 < np.ptp(kept.fno_corrections)
    assert np.all(np.diff(kept.energies) >= 0)
    # With no spare state in reach, the line that overtakes is noticed, and a wider choice made.
    monkeypatch.setattr(fno_steps, "_WINDOW", np.ptp(second.energies) / 2)
    first = ip_adc3.run(mf, 1, frozen=2, fno=5e-3)
    assert first.irreps[0] != "Ag" and np.isfinite(first.fno_corrections).all()


@pytest.mark.parametrize(("limit", "threshold"), [(1.0, 3e-4), (1e-6, 2e-4)])
def test_a_large_correction_of_an_anion_keeps_more_orbitals(limit, threshold, monkeypatch):
    monkeypatch.setattr(fno_steps, "LARGEST_SHIFT", limit)
    mf = field("water", "aug-cc-pvdz")
    runs = {fno: ea_adc2x.run(mf, 1, frozen=1, fno=fno) for fno in (True, 3e-4, 2e-4)}
    assert runs[3e-4].natural_virtuals != runs[2e-4].natural_virtuals
    assert runs[True].natural_virtuals == runs[threshold].natural_virtuals
    assert runs[True].energies == pytest.approx(runs[threshold].energies, abs=1e-7)


@pytest.mark.parametrize(
    ("module", "options"),
    [
        (ip_adc2x, {"nroots": 8}),
        (ip_adc2x, {"nroots": 4, "main_lines": True}),  # the last lies among satellites
        (ea_adc2x, {"nroots": 4}),
    ],
)
def test_the_second_order_steps_are_converged_far_enough(module, options, monkeypatch):
    mf = field("water", "aug-cc-pvdz")
    loose = module.run(mf, frozen=1, fno=True, **options)
    for name in ("_LOWEST_ROOT_TOL", "_MAIN_LINE_TOL"):
        monkeypatch.setattr(fno_options, name, 1e-7)
    tight = module.run(mf, frozen=1, fno=True, **options)
    assert loose.sigma_products < tight.sigma_products
    assert loose.natural_virtuals == tight.natural_virtuals
    assert loose.energies == pytest.approx(tight.energies, abs=1e-5)


@pytest.mark.parametrize(
    ("module", "name", "options", "sizes"),
    [
        (ea_adc3, "water", {"auxbasis": "cc-pvdz-ri"}, [4, 8]),
        (ip_adc2x, "water cation", {"core": 1, "main_lines": True}, [4, 8]),
        (ip_adc2x, "hydrogen fluoride", {}, [8, 8]),  # degenerate levels need a tight tol
    ],
)
def test_only_the_first_step_of_a_large_job_is_in_single_precision(
    module, name, options, sizes, monkeypatch
):
    def run():
        adc_generated.release_memory()
        return module.run(field(name), 2, fno=2e-3, **options)

    def watched(*given):
        integrals = build(*given)
        found.append(integrals.spaces.dtype.itemsize)
        return integrals

    found, build = [], assembly._integrals
    monkeypatch.setattr(assembly, "_integrals", watched)
    small = run()
    monkeypatch.setattr(fno_steps, "_LEAST_DOUBLES_FOR_SINGLE", 0)
    large = run()
    assert found == [8, 8, *sizes]
    assert large.natural_virtuals == small.natural_virtuals
    assert large.energies == pytest.approx(small.energies, abs=1e-6)
    assert large.correlation_energy == pytest.approx(small.correlation_energy, abs=1e-6)


def test_single_precision_converges_where_levels_are_degenerate():
    double, single = (
        ip_adc2x.run(field("hydrogen fluoride"), 2, frozen=1, fno=1e-3, precision=precision)
        for precision in ("double", "single")
    )
    assert single.converged.all()
    assert single.energies == pytest.approx(double.energies, abs=1e-5)


def test_satellites_are_uncorrected_and_name_their_particles_honestly():
    states = ip_adc2x.run(field("water"), 5, frozen=1, fno=2e-3)
    is_satellite = states.primary_weights < 0.25
    assert is_satellite[-1]
    assert np.array_equal(np.isnan(states.fno_corrections), is_satellite)
    assert states.configurations[-1][0].particles[0] in ("LUMO", "NV1")


def test_an_unconverged_second_order_step_is_passed_on(monkeypatch):
    options = fno_steps.second_order

    def hurried(*given):
        method, plain = options(*given)
        return method, RunOptions(**vars(plain) | {"max_cycle": 1})

    monkeypatch.setattr(fno_steps, "second_order", hurried)
    with pytest.warns(ConvergenceWarning):
        assert not ip_adc2x.run(field("water"), fno=True).converged.any()


def test_a_checkpoint_serves_only_the_choice_that_made_it(tmp_path, caplog):
    mf, path, choices = field("water"), tmp_path / "water.chk", (1e-3, False, 5e-3)
    expected = [ip_adc3.run(mf, fno=fno).energies for fno in choices]
    caplog.set_level(logging.INFO, "adc_generated")
    for is_resumed in (False, True):
        for fno, energies in zip(choices, expected, strict=True):
            adc_generated.release_memory()
            caplog.clear()
            states = ip_adc3.run(mf, fno=fno, checkpoint=path)
            assert states.energies == pytest.approx(energies, abs=1e-8)
            assert ("t2_1, from the checkpoint" in caplog.text) == is_resumed
            assert ("natural orbitals from the" in caplog.text) == (is_resumed and bool(fno))


@pytest.mark.parametrize(("module", "name"), [(ea_adc3, "water"), (ip_adc4, "water cation")])
def test_the_method_starts_from_the_second_order_vectors(module, name, monkeypatch):
    calls, search = [], davidson.lowest_roots

    def watched(*given, guess, **options):
        calls.append((guess, search(*given, guess=guess, **options)))
        return calls[-1][1]

    monkeypatch.setattr(davidson, "lowest_roots", watched)
    module.run(field(name), 1, frozen=1, fno=2e-3, point_group="C2v")
    start, roots = calls[-1]
    rows = start[roots.sectors[0]]
    assert np.linalg.norm(rows @ roots.vectors[0][: rows.shape[1]]) > 0.98


def test_start_vectors_are_kept_only_in_memory_that_the_plan_leaves():
    with open_job(ip_adc3.METHOD, field("water"), RunOptions(max_memory=200)) as job:
        plan = make_plan(assembly.workload_of(job))
        room = plan.budget - plan.peak
        assert fno_steps._has_room(job, [np.empty(room)])
        assert not fno_steps._has_room(job, [np.empty(room), np.empty(1)])


def test_integrals_are_freed_before_the_next_are_built(monkeypatch):
    made, build = [], assembly._integrals

    def watched(*given):
        assert not any(earlier() for earlier in made)
        made.append(weakref.ref(integrals := build(*given)))
        return integrals

    monkeypatch.setattr(assembly, "_integrals", watched)
    adc_generated.release_memory()
    ip_adc3.run(field("water"), fno=1e-3)
    assert len(made) == 2  # the two steps in the kept orbitals share theirs


def test_a_job_that_is_refused_whole_runs_in_natural_orbitals():
    options = {"frozen": 1, "point_group": "C1"}
    whole = dry_run(
        ip_adc4.METHOD, field("water").mol, "rhf", RunOptions(max_memory=1e3, **options)
    )
    options["max_memory"] = whole.least / NUMBERS_PER_MB - 3
    with pytest.raises(MemoryBudgetError):
        ip_adc4.run(field("water"), **options)
    assert ip_adc4.run(field("water"), fno=1e-2, **options).converged.all()


def test_a_dry_run_accepts_what_fits_only_in_natural_orbitals():
    guanine = str(Path(__file__).parents[2] / "scripts/studies/geometries/guanine.xyz")
    given = ea_adc3.METHOD, gto.M(atom=guanine, basis="aug-cc-pvtz"), "rhf"
    options = {"frozen": "auto", "auxbasis": "aug-cc-pvtz-ri", "point_group": "C1"}
    whole = dry_run(*given, RunOptions(4, max_memory=1e6, **options))
    options["max_memory"] = min(20000, whole.least / NUMBERS_PER_MB - 1)
    with pytest.raises(MemoryBudgetError):
        dry_run(*given, RunOptions(4, **options))
    plan = str(dry_run(*given, RunOptions(4, fno=True, **options)))
    assert "EA-ADC(2) for natural orbitals" in plan and "EA-ADC(3) in about" in plan


@pytest.mark.parametrize(
    ("module", "options", "cause"),
    [
        (ip_adc2, {"fno": True}, r"fno cannot speed up IP-ADC\(2\)"),
        (ip_adc3, {"fno": 1}, "occupation below 1"),
        (ip_adc3, {"fno": True, "irrep": "E"}, "irrep='E'"),
        (ip_adc2x, {"fno": True, "self_energy": "4+"}, r"needs ADC\(3\)"),
        (ip_adc4, {"fno": True, "core": 1}, r"IP-ADC\(4\) has no core-valence"),
    ],
)
def test_refusals_come_before_any_work(module, options, cause, monkeypatch):
    monkeypatch.delattr(assembly, "_integrals")
    with pytest.raises(InputError, match=cause):
        module.run(field("water"), **options)
