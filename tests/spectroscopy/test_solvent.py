import csv
import logging
from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, scf
from symmetric_molecules import molecule

from adc_generated import InputError, ea_adc2, extrapolate, ip_adc2, ip_adc3, load
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.spectroscopy.solvent import permittivities

STATIC, OPTICAL = 78.3553, 1.776


def solvated(mf, **settings):
    mf = mf.PCM()
    mf.with_solvent.set(**{"lebedev_order": 11} | settings)
    return mf.run(conv_tol=1e-11)


@pytest.fixture(scope="module")
def water():
    return solvated(scf.RHF(molecule("water")))


@pytest.mark.parametrize(
    ("method", "solver", "atom", "charge", "spin", "model"),
    [
        (ip_adc3, scf.RHF, "Ne", 0, 0, "C-PCM"),
        (ip_adc2, scf.RHF, "F", -1, 0, "IEF-PCM"),
        (ea_adc2, scf.UHF, "N", 0, 3, "SS(V)PE"),
        (ea_adc2, scf.ROHF, "O", 1, 3, "C-PCM"),
    ],
)
def test_born_shift_in_a_large_sphere(method, solver, atom, charge, spin, model):
    radius, mol = 12.0, gto.M(atom=atom, basis="6-31g", charge=charge, spin=spin, verbose=0)
    mf = solvated(solver(mol), method=model, radii_table=np.full(20, radius), lebedev_order=17)
    states = method.run(mf, 3, optical_permittivity=OPTICAL)
    gas = method.run(solver(mol).run(conv_tol=1e-11), 3)
    change = 1 if states.kind == "ip" else -1
    static = -(1 - 1 / STATIC) * charge * change / radius
    fast = -(1 - 1 / OPTICAL) / (2 * radius)
    assert states.energies - gas.energies == pytest.approx(static + fast, rel=0.02)
    assert states.solvent.static_shifts == pytest.approx(static, rel=0.02, abs=1e-6)
    assert states.solvent.fast_shifts == pytest.approx(fast, rel=0.02)


def test_the_static_field_is_in_the_fock_matrix_and_the_mean_field_is_unchanged(water):
    before = dict(vars(water)), dict(vars(water.with_solvent))
    # Without virtual orbitals, and without a response, the energies are Koopmans's.
    states = ip_adc2.run(water, 2, frozen=list(range(5, 13)), optical_permittivity=1)
    assert states.energies == pytest.approx(-water.mo_energy[[4, 3]], abs=1e-6)
    assert states.scf_energy == pytest.approx(water.e_tot, abs=1e-9)
    for old, new in zip(before, (vars(water), vars(water.with_solvent)), strict=True):
        assert all(new[key] is old[key] for key in new)


def test_roots_that_change_places_keep_their_own_fields():
    mol = gto.M(atom="He 0 0 0; Ne 0 0 9", basis="6-31g", verbose=0)
    mf = solvated(scf.RHF(mol), radii_table=np.array([0, 0, 1.2, *[7.0] * 8]))
    slow, full = (ip_adc2.run(mf, 4, optical_permittivity=e, properties=True) for e in (1, 20))
    assert (np.diff(full.energies) > -1e-12).all()
    assert full.configurations[0][0].holes == slow.configurations[3][0].holes
    assert full.energies[0] - full.solvent.fast_shifts[0] == pytest.approx(slow.energies[3])
    assert full.dyson_orbitals[:, 0] == pytest.approx(slow.dyson_orbitals[:, 3], abs=1e-5)
    assert full.density_matrices[0] == pytest.approx(slow.density_matrices[3], abs=1e-5)


def test_ground_state_is_shared_and_checkpoints_resume(water, caplog, tmp_path):
    options = {"optical_permittivity": OPTICAL, "point_group": "C2v"}
    first = ip_adc2.run(water, 2, checkpoint=tmp_path / "a.h5", **options)
    with caplog.at_level(logging.INFO, "adc_generated"):
        ea_adc2.run(water, **options)
    assert "point group" in caplog.text
    assert "transforming" not in caplog.text
    again = ip_adc2.run(water.copy(), 2, checkpoint=tmp_path / "a.h5", **options)
    assert again.energies == pytest.approx(first.energies, abs=1e-8)
    assert again.sigma_products < first.sigma_products


def test_wrapped_and_turned_mean_fields_agree(water):
    expected = ip_adc2.run(water, 2, optical_permittivity=OPTICAL).energies
    newton = water.newton().run()
    turned = solvated(scf.RHF(molecule("water", seed=1)).sfx2c1e().density_fit())
    for mf, error in ((newton, 1e-6), (turned, 2e-3)):
        states = ip_adc2.run(mf, 2, optical_permittivity=OPTICAL)
        assert states.energies == pytest.approx(expected, abs=error)


def test_both_parts_are_shown_and_kept(water, tmp_path):
    states = ip_adc2.run(water, 2, optical_permittivity=OPTICAL)
    states.save(tmp_path / "a.json")
    loaded = load(tmp_path / "a.json")
    assert loaded.to_dict() == states.to_dict()
    loaded.to_csv(tmp_path / "a.csv")
    row = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    for part in ("static", "fast"):
        value = getattr(states.solvent, f"{part}_shifts")[0] * EV_PER_HARTREE
        assert float(row[f"solvent_{part}_ev"]) == pytest.approx(value)
        assert f"{value:.4f}" in str(loaded)
    other = replace(states, solvent=replace(states.solvent, static_permittivity=30.0))
    with pytest.raises(InputError, match="solvent"):
        extrapolate([states, other])


def test_refusals(water):
    mol, edited = water.mol, water.copy()
    edited.with_solvent = water.with_solvent.copy().set(eps=4.0)
    for mf, optical, cause in [
        (water, None, "needs optical_permittivity"),
        (water, 0.5, "between 1 and"),
        (water, 200, "between 1 and"),
        (water, "water", "must be a number"),
        (scf.RHF(mol), 2, "needs a PCM"),
        (scf.RHF(mol).PCM(), 2, "not been run"),
        (scf.RHF(mol).ddCOSMO(), 2, "ddCOSMO"),
        (scf.RHF(mol).SMD(), 2, "SMD"),
        (scf.RHF(mol).PCM(dm=water.make_rdm1()), 2, "frozen"),
        (edited, 2, "changed after the SCF"),
    ]:
        with pytest.raises(InputError, match=cause):
            ip_adc2.run(mf, optical_permittivity=optical)
    for call in (lambda: ip_adc2.matrix(water), lambda: ip_adc2.spectrum(water, [0.4])):
        with pytest.raises(InputError, match="olvent"):
            call()


def test_solvents_by_name():
    assert permittivities("Water") == pytest.approx((STATIC, OPTICAL), abs=1e-3)
    with pytest.raises(InputError, match="Did you mean acetonitrile"):
        permittivities("acetonitril")
    with pytest.raises(InputError, match="Unknown solvent"):
        permittivities("")
