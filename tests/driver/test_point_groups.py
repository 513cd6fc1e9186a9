"""Symmetry blocks change no result, in any group and orientation."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from pyscf import gto, scf
from symmetric_molecules import CASES, WATER, mean_field, molecule, moved

from adc_generated import InputError, ea_adc3, ip_adc2, ip_adc3, release_memory
from adc_generated.base.threads import TALLY
from adc_generated.driver import blocking
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.ground_state import LATEST

pytestmark = [
    pytest.mark.filterwarnings("error::adc_generated.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:.*(cuts through|asked for, but only)"),
]

FIT = "def2-svp-ri"
METHODS = [f"{kind}_{level}" for level in ("adc3", "adc2", "adc2x") for kind in ("ip", "ea")]


@cache
def turned(name):
    return mean_field(name, seed=len(name))


def summary(states):
    """What does not depend on how degenerate states are mixed."""
    whole = states.energies < states.energies[-1] - 1e-6
    parts = [states.energies, states.correlation_energy, states.spectroscopic_factors[whole]]
    dyson, amplitudes = states.dyson_orbitals[:, whole], states.spectroscopic_amplitudes
    parts.append(dyson @ dyson.T)
    parts.append(sum(np.sum(np.cumsum(x) ** 2) for x in np.array(amplitudes, object)[whole]))
    if states.density_matrices is not None:
        parts += [states.density_matrices[whole].sum(axis=0), states.spin_squares[whole].sum()]
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


def assert_as_without_symmetry(method, mf, group, nroots=4, **options):
    run = import_module(f"adc_generated.{method}").run
    blocked = run(mf, nroots, tol=1e-10, point_group=group, **options)
    assert LATEST._state.integrals.spaces.group_order == {
        "C1": 1,
        "Cs": 2,
        "Ci": 2,
        "C2": 2,
        "D2h": 8,
    }.get(group, 4)
    plain = run(mf, nroots, tol=1e-10, point_group="C1", **options)
    np.testing.assert_allclose(summary(blocked), summary(plain), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_every_group_matches_c1(name):
    """Each molecule meets ADC(3) with exact and with fitted integrals, and one other method."""
    random = np.random.default_rng(list(CASES).index(name))
    mf, group = turned(name), CASES[name].group
    for method, auxbasis in zip(random.permutation(METHODS[:2]), (None, FIT), strict=True):
        assert_as_without_symmetry(method, mf, group, auxbasis=auxbasis)
    assert_as_without_symmetry(random.choice(METHODS[2:]), mf, group, properties=True)


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [
        ("ip_adc4", "water", {"frozen": 1}),
        ("ea_adc4", "hydrogen", {"auxbasis": FIT}),
        ("ea_adc4", "uneven water", {"frozen": 2}),
        ("ip_adc4", "hydroxyl", {"frozen": [0, 10]}),
        ("ip_adc3", "nitrogen", {"core": 2}),
        ("ip_adc3", "amidogen", {"core": 1, "auxbasis": FIT, "double_core_holes": False}),
        ("ip_adc3", "ethylene", {"frozen": "auto", "main_lines": True}),
    ],
)
def test_options_match_c1(method, name, options):
    assert_as_without_symmetry(method, turned(name), CASES[name].group, 3, **options)


@pytest.mark.parametrize("cartesian", [False, True])
def test_a_mean_fields_own_fit_is_blocked(cartesian):
    mf = scf.RHF(molecule("nitrogen", 3, cart=cartesian)).density_fit(FIT).run(conv_tol=1e-13)
    assert_as_without_symmetry("ea_adc3", mf, "D2h")


@pytest.mark.parametrize("name", ["hydrogen fluoride", "hydroxyl"])
@pytest.mark.parametrize("method", [ip_adc2, ea_adc3])
def test_a_spectrum_stays_in_the_mean_fields_orbitals(name, method):
    omega, options = (
        np.linspace(0.3, 0.9, 9),
        {"full": True, "tol": 1e-7, "orbitals": [4, 2, 3, 7, 8]},
    )
    blocked, plain = (
        method.spectrum(turned(name), omega, 0.1, point_group=group, **options)
        for group in ("C2v", "C1")
    )
    np.testing.assert_allclose(blocked.greens_function, plain.greens_function, rtol=0, atol=1e-8)
    np.testing.assert_allclose(blocked.orbital_density, plain.orbital_density, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["water", "water cation", "hydrogen fluoride"])
def test_the_matrix_keeps_its_basis(name, monkeypatch):
    monkeypatch.setattr(blocking, "_LEAST_BLOCK", 0)
    blocked, plain = (ip_adc3.matrix(turned(name), frozen=1, point_group=g) for g in ("auto", "C1"))
    units = np.eye(plain.shape[0])
    np.testing.assert_allclose(blocked @ units, plain @ units, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["water", "water cation"])
@pytest.mark.parametrize("group", ["auto", "C2v"])
def test_an_irrep_gives_its_own_lowest_states(name, group):
    every = ip_adc2.run(turned(name), 12, tol=1e-8)
    for irrep in set(every.irreps):
        expected = every.energies[np.array(every.irreps) == irrep][:2]
        chosen = ip_adc2.run(
            turned(name), len(expected), irrep=irrep.lower(), point_group=group, tol=1e-8
        )
        assert set(chosen.irreps) == {irrep}
        np.testing.assert_allclose(chosen.energies, expected, rtol=0, atol=1e-9)


def test_states_and_orbitals_have_their_chemical_names():
    states = ip_adc2.run(turned("water"), 3)
    assert (states.point_group, states.irreps) == ("C2v", ("B1", "A1", "B2"))
    assert states.orbital_labels[0][:5] == ("1a1", "2a1", "1b2", "3a1", "1b1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"irrep": "B2g"}, "not one of C2v"),
        ({"irrep": "A2", "main_lines": True}, "no main line of irrep A2"),
        ({"point_group": "D2h"}, "D2h cannot be used"),
        ({"point_group": None}, "point_group must be"),
    ],
)
def test_what_the_molecule_lacks_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ip_adc2.run(turned("water"), **options)


def in_a_field(mf):
    core = mf.get_hcore() + 1e-4 * mf.mol.intor("int1e_r")[1]
    mf.get_hcore = lambda *_: core


def with_an_edited_integral(mf):
    mf._eri = mf.mol.intor("int2e", aosym="s8")
    mf._eri[np.flatnonzero(mf._eri == 0)[-1]] = 1e-4


def with_an_edited_fit(mf):
    mf.with_df = mf.density_fit(FIT).with_df.build()
    mf.with_df._cderi[3] *= 1.001


@pytest.mark.parametrize(
    ("change", "group"),
    [(in_a_field, "Cs"), (with_an_edited_integral, None), (with_an_edited_fit, None)],
)
def test_a_hamiltonian_with_less_symmetry_gets_a_subgroup(change, group, monkeypatch):
    monkeypatch.setattr(blocking, "_LEAST_BLOCK", 0)
    mf = scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0))
    mf = mf.density_fit(FIT) if change is with_an_edited_fit else mf
    change(mf)
    states = ea_adc3.run(mf.run(conv_tol=1e-13), 3, tol=1e-9)
    assert states.point_group != "C2v" and group in (None, states.point_group)
    plain = ea_adc3.run(mf, 3, tol=1e-9, point_group="C1")
    np.testing.assert_allclose(states.energies, plain.energies, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["nitrogen", "methane", "ethylene"])
@pytest.mark.parametrize("error", [3e-8, 1e-7, 1e-6, 1e-4])
def test_a_rough_geometry_moves_no_energy_by_a_microhartree(name, error, monkeypatch):
    monkeypatch.setattr(blocking, "_LEAST_BLOCK", 0)
    random = np.random.default_rng(1)
    atoms = [
        (symbol, np.add(at, random.uniform(-error, error, 3)))
        for symbol, at in moved(CASES[name].atoms, 2)
    ]
    mf = scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run()
    blocked, plain = (
        ip_adc2.run(mf, 3, auxbasis=FIT, tol=1e-8, point_group=g) for g in ("auto", "C1")
    )
    assert blocked.point_group == CASES[name].group or error > 5e-8
    np.testing.assert_allclose(blocked.energies, plain.energies, rtol=0, atol=1e-6)


def test_a_blocked_checkpoint_resumes_in_any_group(tmp_path, caplog):
    mf, options = turned("hydrogen fluoride"), {"checkpoint": tmp_path / "job.h5", "tol": 1e-8}
    first = ea_adc3.run(mf, 2, point_group="C2v", **options)
    for group, is_reused in (("C2v", True), ("Cs", False), ("C1", False)):
        release_memory()
        caplog.clear()
        with caplog.at_level("INFO", "adc_generated"):
            again = ea_adc3.run(mf, 2, point_group=group, **options)
        assert ("ground state: t2_2, from the checkpoint" in caplog.messages) == is_reused
        assert again.energies == pytest.approx(first.energies, abs=1e-10)
        assert again.sigma_products < first.sigma_products or not is_reused


@pytest.mark.parametrize("method", [ip_adc3, ea_adc3])
@pytest.mark.parametrize("group", ["C1", "D2h"])
def test_the_plan_counts_the_operations_that_are_done(method, group):
    mf = turned_ethylene()
    options = {"frozen": "auto", "auxbasis": "cc-pvdz-ri", "point_group": group, "max_memory": 2000}
    release_memory()
    before = TALLY.multiplications
    method.run(mf, 2, **options)
    plan = dry_run(method.METHOD, mf.mol, "rhf", RunOptions(2, **options))
    assert 2 * (TALLY.multiplications - before) == pytest.approx(plan.operations, rel=0.3)


@cache
def turned_ethylene():
    return mean_field("ethylene", 1, basis="cc-pvdz")
