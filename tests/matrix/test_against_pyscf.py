"""Live comparison with PySCF's ADC."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from pyscf import adc, ao2mo, gto, lo, qmmm, scf

from adc_generated import InputError, ip_adc2

ENERGY_TOLERANCE = 1e-6
FACTOR_TOLERANCE = 1e-5
ROOTS = 2

PYSCF_NAMES = {"adc2": "adc(2)", "adc2x": "adc(2)-x", "adc3": "adc(3)"}
WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
AMINO = "N 0 0 0; H 0 0.80 0.63; H 0.1 -0.85 0.60"

both_processes = pytest.mark.parametrize("process", ["ip", "ea"])
both_references = pytest.mark.parametrize("kind", ["rhf", "uhf"])
all_methods = pytest.mark.parametrize("method", PYSCF_NAMES)


def unconverged(kind, basis="6-31g", **options):
    atom, spin = (WATER, 0) if kind == "rhf" else (AMINO, 1)
    return scf.HF(gto.M(atom=atom, basis=basis, spin=spin, verbose=0, **options))


def converge(mf):
    return mf.run(conv_tol=1e-12, max_cycle=200)


@cache
def mean_field(kind):
    return converge(unconverged(kind))


def run_pyscf(mf, process, method, frozen=None, auxbasis=None, ncvs=None, nroots=ROOTS):
    peer = adc.ADC(mf, frozen=frozen)
    if auxbasis:
        peer = peer.density_fit(auxbasis)
    peer.set(method=PYSCF_NAMES[method], method_type=process, ncvs=ncvs)
    peer.set(conv_tol=1e-11, tol_residual=1e-7, max_cycle=200, max_space=40)
    energies, _, factors, _ = peer.kernel(nroots=nroots)
    spin_components = 1 if isinstance(mf, scf.uhf.UHF) else 2
    return peer, np.array(energies), np.array(factors) / spin_components


@cache
def plain_pyscf(kind, process, method):
    return run_pyscf(mean_field(kind), process, method)


def compare(mf, process, method, expected, **options):
    """PySCF can skip roots, so each of its roots is looked for among more of ours."""
    peer, energies, factors = expected
    module = import_module(f"adc_generated.{process}_{method}")
    states = module.run(mf, len(energies) + 3, tol=1e-7, **options)
    matches = np.abs(states.energies - energies[:, None]).argmin(axis=1)
    assert states.converged.all()
    assert len(set(matches)) == len(energies)
    assert states.energies[matches] == pytest.approx(energies, abs=ENERGY_TOLERANCE)
    assert states.spectroscopic_factors[matches] == pytest.approx(factors, abs=FACTOR_TOLERANCE)
    assert states.correlation_energy == pytest.approx(peer.e_corr, abs=ENERGY_TOLERANCE)
    return states, matches


@both_processes
@all_methods
@both_references
def test_energies_and_factors(kind, method, process):
    compare(mean_field(kind), process, method, plain_pyscf(kind, process, method))


@both_processes
@pytest.mark.parametrize(
    ("kind", "frozen"),
    [("rhf", 1), ("rhf", [0, 2, 11]), ("uhf", (1, 1)), ("uhf", ([0, 12], 1))],
    ids=str,
)
def test_frozen_orbitals(kind, frozen, process):
    mf = mean_field(kind)
    compare(mf, process, "adc3", run_pyscf(mf, process, "adc3", frozen=frozen), frozen=frozen)


@both_processes
@both_references
def test_density_fitting_on_an_exact_mean_field(kind, process):
    mf, fit = mean_field(kind), {"auxbasis": "cc-pvdz-ri"}
    compare(mf, process, "adc3", run_pyscf(mf, process, "adc3", **fit), **fit)


@all_methods
@both_references
def test_core_valence_separation(kind, method):
    mf = mean_field(kind)
    expected = run_pyscf(mf, "ip", method, ncvs=1, nroots=1 if kind == "rhf" else 2)
    compare(mf, "ip", method, expected, core=1)


def with_ecp():
    atom = "S 0 0 0; H 0 0.96 0.93; H 0.1 -0.98 0.90"
    return scf.RHF(gto.M(atom=atom, basis="lanl2dz", ecp={"S": "lanl2dz"}, verbose=0))


def with_duplicate_functions():
    """PySCF removes the second copy of each hydrogen function."""
    return unconverged("rhf", {"O": "6-31g", "H": ("6-31g", "6-31g")})


OTHER_HAMILTONIANS = {
    "x2c": lambda: unconverged("rhf").sfx2c1e(),
    "ecp": with_ecp,
    "fitted rhf": lambda: unconverged("rhf").density_fit(),
    "fitted uhf": lambda: unconverged("uhf").density_fit(),
    "cartesian": lambda: unconverged("rhf", "6-31g*", cart=True),
    "point charge": lambda: qmmm.add_mm_charges(unconverged("rhf"), [(1, 1, 4)], [0.5]),
}


@both_processes
@pytest.mark.parametrize("name", OTHER_HAMILTONIANS)
def test_other_hamiltonians(name, process):
    mf = converge(OTHER_HAMILTONIANS[name]())
    compare(mf, process, "adc3", run_pyscf(mf, process, "adc3"))


def as_model_hamiltonian():
    mf = mean_field("rhf")
    basis = lo.orth_ao(mf.mol, "lowdin", pre_orth_ao=None)
    mol = gto.M(verbose=0)
    mol.nelectron = mf.mol.nelectron
    model = scf.RHF(mol).set(init_guess="1e")
    model.get_hcore = lambda *_: basis.T @ mf.get_hcore() @ basis
    model.get_ovlp = lambda *_: np.eye(len(basis))
    model._eri = ao2mo.full(mf.mol, basis)
    return converge(model)


def with_mixed_and_reversed_orbitals():
    mf = mean_field("rhf")
    random, orbitals = np.random.default_rng(1), mf.mo_coeff.copy()
    for space in (mf.mo_occ > 0, mf.mo_occ == 0):
        orbitals[:, space] @= np.linalg.qr(random.normal(size=(space.sum(),) * 2))[0]
    return mf.copy().set(mo_coeff=orbitals[:, ::-1], mo_occ=mf.mo_occ[::-1], mo_energy=None)


WATER_IN_OTHER_FORMS = {
    "second order": lambda: converge(unconverged("rhf").newton()),
    "fitted hessian only": lambda: converge(unconverged("rhf").newton().density_fit()),
    "symmetry": lambda: converge(unconverged("rhf", symmetry=True)),
    "closed-shell rohf": lambda: converge(scf.ROHF(mean_field("rhf").mol)),
    "no stored integrals": lambda: mean_field("rhf").copy().set(_eri=None),
    "linear dependencies": lambda: converge(with_duplicate_functions()),
    "model hamiltonian": as_model_hamiltonian,
    "mixed orbitals": with_mixed_and_reversed_orbitals,
}


@both_processes
@pytest.mark.parametrize("name", WATER_IN_OTHER_FORMS)
def test_every_form_of_a_mean_field_gives_the_same_states(name, process):
    compare(WATER_IN_OTHER_FORMS[name](), process, "adc3", plain_pyscf("rhf", process, "adc3"))


@both_processes
@pytest.mark.parametrize("method", ["adc2", "adc2x"])
@both_references
def test_density_matrices(kind, method, process):
    """PySCF scales the ground state's correlation density by the class 1 weight; we do not.

    At ADC(3) PySCF takes the densities one order further; see the next test.
    """
    mf, expected = mean_field(kind), plain_pyscf(kind, process, method)
    states, matches = compare(mf, process, method, expected, properties=True)
    correlation = states.ground_density_matrix - scf.addons.convert_to_uhf(mf).make_rdm1()
    satellite_share = np.multiply.outer(1 - states.primary_weights, correlation)
    densities = (states.density_matrices - satellite_share)[matches]

    peer = expected[0]
    ground, ours = states.ground_density_matrix, densities.swapaxes(0, 1)
    if kind == "rhf":
        ground, ours = ground.sum(axis=0), ours.sum(axis=0)
    assert ground == pytest.approx(np.array(peer.make_ref_rdm1(ao_repr=True)), abs=1e-6)
    assert ours == pytest.approx(np.array(peer.make_rdm1(ao_repr=True)), abs=FACTOR_TOLERANCE)


@both_processes
def test_third_order_densities_differ_by_a_higher_order(process):
    """The gap to PySCF is small beside what correlation and relaxation change."""
    mf, expected = mean_field("rhf"), plain_pyscf("rhf", process, "adc3")
    states, [first, _] = compare(mf, process, "adc3", expected, properties=True)
    ours, peer = states.density_matrices[first].sum(axis=0), expected[0].make_rdm1(ao_repr=True)[0]
    orbital = mf.mo_coeff[:, np.abs(states.spectroscopic_amplitudes[first]).argmax()]
    koopmans = mf.make_rdm1() + (1 if process == "ea" else -1) * np.outer(orbital, orbital)
    assert np.abs(ours - peer).max() < min(0.03, np.abs(koopmans - peer).max() / 3)


@pytest.mark.parametrize("change", ["basis", "integrals"])
def test_a_model_on_a_real_molecule_is_not_given_the_molecule_s_integrals(change):
    real = mean_field("rhf")
    mf = scf.RHF(real.mol)
    if change == "basis":
        orbitals = real.mo_coeff
        mf.get_hcore = lambda *_: orbitals.T @ real.get_hcore() @ orbitals
        mf.get_ovlp = lambda *_: np.eye(len(orbitals))
        mf._eri = ao2mo.full(real._eri, orbitals)
        mf.run(np.diag(real.mo_occ), conv_tol=1e-12)
        states = ip_adc2.run(mf, properties=True)
        assert states.energies == pytest.approx(ip_adc2.run(real).energies, abs=1e-7)
        assert states.dipole_moments is None
    else:
        mf._eri = 0.9 * real._eri
        converge(mf)
    with pytest.raises(InputError, match="model Hamiltonian"):
        ip_adc2.run(mf, auxbasis="auto")
