"""Calls on one mean field pay for integrals and amplitudes once, and never get stale ones."""

import gc
import logging
import re
import weakref

import numpy as np
import pytest
from pyscf import gto, scf

import adc_generated
from adc_generated import ea_adc3, ip_adc2, ip_adc3
from adc_generated.matrix.ground_state import GroundState


def molecule(distance=1.6, charge=0):
    atoms = f"Li 0 0 0; H 0 0 {distance}"
    return gto.M(atom=atoms, basis="6-31g", charge=charge, spin=charge, verbose=0)


@pytest.fixture
def work(caplog):
    """Runs a method, and returns its energy and the ground-state steps that it logged."""
    caplog.set_level(logging.INFO, "adc_generated")

    def run(method, mf, **options):
        caplog.clear()
        energy = method.run(mf, tol=1e-7, **options).energies[0]
        return energy, [m for m in caplog.messages if re.match("transforming|ground state", m)]

    return run


def from_scratch(work, method, mf, **options):
    adc_generated.release_memory()
    energy, steps = work(method, mf, **options)
    assert steps[0].startswith("transforming")
    return pytest.approx(energy, abs=1e-10), steps


@pytest.mark.parametrize("options", [{}, {"auxbasis": "def2-svp-ri"}], ids=["exact", "fitted"])
@pytest.mark.parametrize("charge", [0, 1], ids=["rhf", "uhf"])
def test_ea_after_ip_repeats_nothing(work, charge, options):
    mf = scf.UHF(molecule(charge=1)).run() if charge else scf.RHF(molecule()).run()
    expected, _ = from_scratch(work, ea_adc3, mf, **options)
    _, first = from_scratch(work, ip_adc3, mf, **options)
    assert "ground state: t2_2" in first
    assert work(ea_adc3, mf, **options) == (expected, [])


def test_a_higher_order_adds_only_what_is_missing(work):
    mf = scf.RHF(molecule()).run()
    expected, everything = from_scratch(work, ip_adc3, mf)
    _, first = from_scratch(work, ip_adc2, mf)
    energy, second = work(ip_adc3, mf)
    assert energy == expected
    assert sorted(first + second) == sorted(everything)


def another_molecule(mf):
    mf.reset(molecule(1.8)).run()


def moved_in_place(mf):
    mf.mol.set_geom_("Li 0 0 0; H 0 0 1.8")
    mf.reset().run()


def in_a_field(mf):
    core = mf.get_hcore() + 0.01 * mf.mol.intor("int1e_r")[2]
    mf.get_hcore = lambda *_: core
    mf.run()


def scaled_integrals(mf):
    mf._eri *= 0.95
    mf.run()


@pytest.mark.parametrize("change", [another_molecule, moved_in_place, in_a_field, scaled_integrals])
def test_a_changed_mean_field_is_not_served_the_old_ground_state(work, change):
    mf = scf.RHF(molecule()).run()
    before, _ = work(ip_adc3, mf)
    change(mf)
    after = work(ip_adc3, mf)
    assert abs(after[0] - before) > 1e-4
    assert after == from_scratch(work, ip_adc3, mf)


@pytest.mark.parametrize("options", [{"frozen": 1}, {"auxbasis": "def2-svp-ri"}])
def test_other_orbitals_or_integrals_are_not_served_it_either(work, options):
    mf = scf.RHF(molecule()).run()
    work(ip_adc3, mf)
    assert work(ip_adc3, mf, **options) == from_scratch(work, ip_adc3, mf, **options)


def test_the_ground_state_goes_with_its_mean_field(monkeypatch):
    made, build = [], GroundState.__init__

    def record(state, *arguments):
        made.append(weakref.ref(state))
        build(state, *arguments)

    monkeypatch.setattr(GroundState, "__init__", record)
    mf = scf.RHF(molecule()).run()
    states = ip_adc2.run(mf)
    gc.collect()
    assert made[0]() is not None
    del mf
    gc.collect()
    assert made[0]() is None
    assert states.converged.all()


def test_integrals_edited_in_place_are_not_taken_from_the_last_call():
    """(aa|aa) of a virtual orbital is not in the Fock matrix, so no orbital shows the edit."""
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 2, True
    mf = scf.RHF(mol)
    mf.get_hcore, mf.get_ovlp = lambda *_: np.diag([-1.0, 1.0]), lambda *_: np.eye(2)
    mf._eri = np.array([0.5, 0.0, 0.1, 0.3, 0.0, 0.4])
    mf.run()
    before = ea_adc3.matrix(mf) @ np.eye(2)
    mf._eri[-1] += 0.05
    after = ea_adc3.matrix(mf) @ np.eye(2)
    assert after[1, 1] - before[1, 1] == pytest.approx(0.05, abs=1e-12)
