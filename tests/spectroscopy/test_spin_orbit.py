import csv
import warnings
from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, lib, scf
from symmetric_molecules import mean_field

from adc_generated import AdcWarning, InputError, ea_adc2, ip_adc2, ip_adc3, load
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.driver.find_states import solve
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions
from adc_generated.spectroscopy.spin_orbit import SPIN, couple
from adc_generated.spectroscopy.spin_orbit_operator import mean_field_operator


def closed_shell(atom, basis, **options):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options)).run(conv_tol=1e-11)


@pytest.fixture(scope="module")
def argon():
    mf = scf.RHF(gto.M(atom="Ar", basis="dyall-v2z", verbose=0)).sfx2c1e().run()
    return ip_adc3.run(mf, 3, frozen=1, spin_orbit=True)


def test_argon_is_within_a_tenth_of_experiment(argon):
    low, same, high = argon.spin_orbit.energies * EV_PER_HARTREE
    assert same == pytest.approx(low, abs=1e-5)
    assert high - low == pytest.approx(0.178, rel=0.1)
    assert argon.spin_orbit.composition[2] == pytest.approx(1 / 3, abs=1e-4)


def test_an_electron_in_a_hydrogen_like_shell_has_the_closed_form_splitting():
    # Two electrons sit far away, so that the added one sees only the bare nucleus.
    charge, exponents = 4, 0.1 * 2.2 ** np.arange(10)
    basis = {"Be": [[1, [a, 1]] for a in exponents], "Ne": [[0, [30, 1]]]}
    mf = closed_shell("Be 0 0 0; Ne 0 0 400", basis, charge=12)
    low, high, same = ea_adc2.run(mf, 3, spin_orbit=True).spin_orbit.energies
    assert same == pytest.approx(high, abs=1e-6)
    assert high - low == pytest.approx(charge**4 / (32 * lib.param.LIGHT_SPEED**2), rel=0.01)


@pytest.mark.parametrize("cart", [False, True])
def test_operator_is_close_to_that_from_all_integrals(cart):
    mf = closed_shell("F 0 0 0; H 0.3 0.5 0.7", "6-31g*", cart=cart)
    mol, density = mf.mol, mf.make_rdm1()
    integrals = mol.intor("int2e_p1vxp1").reshape(3, *[mol.nao] * 4)
    exact = mol.intor("int1e_pnucxp") + np.einsum("xpqrs,rs->xpq", integrals, density)
    for subscripts in ("xprsq,rs->xpq", "xsqpr,rs->xpq"):
        exact -= 1.5 * np.einsum(subscripts, integrals, density)
    exact /= 2 * lib.param.LIGHT_SPEED**2
    error = mean_field_operator(mol, density, None) - exact
    occupied = mf.mo_coeff[:, :5]
    error, exact = (np.linalg.norm(occupied.T @ m @ occupied) for m in (error, exact))
    assert error < 0.02 * exact


def test_without_correlation_the_levels_are_those_of_the_orbitals():
    mf = closed_shell("S 0 0 0; H 1.3 0.1 0; H 0 1.4 0.2", "sto-3g")
    levels = ip_adc2.run(mf, 9, frozen=[9, 10], spin_orbit=True).spin_orbit
    occupied = mf.mo_coeff[:, :9]
    operator = occupied.T @ mean_field_operator(mf.mol, mf.make_rdm1(), None) @ occupied
    fock = np.diag(mf.mo_energy[:9].repeat(2)) + 1j * sum(map(np.kron, operator, SPIN))
    assert levels.energies == pytest.approx(-np.linalg.eigvalsh(fock)[::-2], abs=1e-6)


def test_levels_depend_on_neither_orientation_nor_point_group():
    options = {"spin_orbit": True, "tol": 1e-8}
    plain = ip_adc3.run(mean_field("hydrogen fluoride"), 4, point_group="C1", **options)
    turned = ip_adc3.run(mean_field("hydrogen fluoride", 2), 4, point_group="C2v", **options)
    levels = turned.spin_orbit
    assert levels.energies[1] - levels.energies[0] > 1e-3
    assert levels.energies == pytest.approx(plain.spin_orbit.energies, abs=1e-7)
    assert levels.intensities == pytest.approx(plain.spin_orbit.intensities, abs=1e-6)
    assert levels.intensities.sum() == pytest.approx(turned.spectroscopic_factors.sum())


def test_intensities_do_not_depend_on_the_signs_of_eigenvectors():
    mf = closed_shell("S 0 0 0; H 1.3 0.1 0; H 0 1.4 0.2", "sto-3g")
    with open_job(ip_adc2.METHOD, mf, RunOptions(4, frozen=5, spin_orbit=True)) as job:
        solution = solve(job)
        first, *rest = solution.roots.vectors
        flipped = replace(solution, roots=replace(solution.roots, vectors=[-first, *rest]))
        ours, theirs = (couple(job, each).orbital_intensities for each in (solution, flipped))
    assert ours == pytest.approx(theirs, abs=1e-11)


@pytest.mark.parametrize("approximation", [{"fno": 1e-3}, {"precision": "single"}])
def test_approximations_keep_the_splitting_and_the_solvent_shift(approximation):
    mf = scf.RHF(gto.M(atom="F 0 0 0; H 0 0 0.92", basis="cc-pvdz", verbose=0)).PCM()
    mf.with_solvent.lebedev_order = 11
    options = {"spin_orbit": True, "optical_permittivity": 1.776, "frozen": 1}
    exact, rough = (ip_adc3.run(mf.run(), 3, **options, **more) for more in ({}, approximation))
    splitting = np.diff(exact.spin_orbit.energies)
    assert np.diff(rough.spin_orbit.energies) == pytest.approx(splitting, rel=0.02)
    assert rough.spin_orbit.energies.mean() == pytest.approx(rough.energies.mean())
    assert rough.solvent.fast_shifts == pytest.approx(exact.solvent.fast_shifts, rel=0.01)
    assert all(kept < total for kept, total in rough.natural_virtuals or ())


def test_a_cut_through_a_coupled_set_warns():
    mf = closed_shell("Cl 0 0 0; H 0 0 1.27", "6-31g")
    options = {"core": [1, 2, 3, 4], "spin_orbit": True}
    with pytest.warns(AdcWarning, match="spin-orbit coupling mixes"):
        ip_adc2.run(mf, 2, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error", AdcWarning)
        ip_adc2.run(mf, 2, spin_orbit=True)
        first, second, third = ip_adc2.run(mf, 3, **options).spin_orbit.energies
    assert third - second > 5 * (second - first)


def test_levels_are_shown_drawn_and_kept(argon, tmp_path):
    argon.save(tmp_path / "a.json")
    loaded, levels = load(tmp_path / "a.json"), argon.spin_orbit
    assert loaded.to_dict() == argon.to_dict()
    assert f"{levels.energies[2] * EV_PER_HARTREE:.4f}" in str(loaded)
    loaded.to_csv(tmp_path / "a.csv")
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    energies = [float(row["spin_orbit_energy_ev"]) for row in rows]
    assert energies == pytest.approx(levels.energies * EV_PER_HARTREE)
    omega = levels.energies[0] + np.linspace(-0.01, 0.02, 601)
    spectrum = loaded.broaden(omega, 5e-4, shape="gaussian")
    assert spectrum.peaks == pytest.approx(levels.energies[1:], abs=1e-6)
    heights = np.interp(spectrum.peaks, omega, spectrum.density)
    assert heights[0] / heights[1] == pytest.approx(2, rel=0.01)
    assert "spin-orbit" in loaded.plot(eta=5e-4, labels=False).axes[0].get_title()


def test_levels_in_solution_are_built_on_the_shifted_energies():
    mf = scf.RHF(gto.M(atom="Ne", basis="6-31g", verbose=0)).PCM().run()
    states = ip_adc2.run(mf, 3, spin_orbit=True, optical_permittivity=1.776)
    assert states.spin_orbit.energies.mean() == pytest.approx(states.energies.mean())
    assert states.solvent.fast_shifts.max() < -0.01


def test_refusals():
    model = scf.RHF(gto.M(verbose=0).set(nelectron=2))
    model.get_hcore, model.get_ovlp = lambda *_: np.eye(2) - 1, lambda *_: np.eye(2)
    model._eri = np.zeros((2,) * 4)
    for mf, options, cause in [
        (mean_field("hydroxyl"), {}, "closed-shell"),
        (closed_shell("Ar", "lanl2dz", ecp="lanl2dz"), {}, "ECP"),
        (model.run(), {}, "model Hamiltonian"),
        (mean_field("water"), {"irrep": "B1"}, "irrep"),
    ]:
        with pytest.raises(InputError, match=f"spin_orbit.*{cause}"):
            ip_adc2.run(mf, spin_orbit=True, **options)
