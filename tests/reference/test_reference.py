"""Reading a mean field: what is accepted, what is refused, and which orbitals are chosen."""

from functools import cache

import numpy as np
import pytest
from pyscf import ao2mo, dft, gto, qmmm, scf
from pyscf.pbc import gto as periodic_gto
from pyscf.pbc import scf as periodic_scf

from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.reference.active import count_orbitals, read_reference

pytestmark = pytest.mark.filterwarnings("error::adc_generated.base.errors.AdcWarning")

WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
AMINO = "N 0 0 0; H 0 0.80 0.63; H 0.1 -0.85 0.60"


def molecule(atom=WATER, basis="6-31g", **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


def converge(mf):
    return mf.run(conv_tol=1e-12)


@cache
def water():
    return converge(scf.RHF(molecule()))


@cache
def amino(method):
    return converge(method(molecule(AMINO, spin=1)))


def edited(mf, **attributes):
    return mf.copy().set(**attributes)


def mixed(mf, first, second, angle):
    orbitals = np.array(mf.mo_coeff)
    cos, sin = np.cos(angle), np.sin(angle)
    orbitals[:, [first, second]] = orbitals[:, [first, second]] @ [[cos, sin], [-sin, cos]]
    return edited(mf, mo_coeff=orbitals)


def ring(sites, repulsion):
    mol = gto.M(verbose=0)
    mol.nelectron = sites
    hopping = -np.roll(np.eye(sites), 1, axis=0)
    integrals = np.zeros((sites,) * 4)
    integrals[np.diag_indices(sites, 4)] = repulsion
    mf = scf.RHF(mol)
    mf.get_hcore = lambda *_: hopping + hopping.T
    mf.get_ovlp = lambda *_: np.eye(sites)
    mf._eri = ao2mo.restore(8, integrals, sites)
    return mf.run(init_guess="1e")


def without_stored_integrals():
    return edited(water(), _eri=None)


def with_dependency_removed():
    mol = molecule("He 0 0 0; ghost-He 0 0 1e-6", "cc-pvdz")
    mf = converge(scf.RHF(mol))
    assert mf.mo_coeff.shape[1] < mol.nao
    return mf


def with_point_charge():
    return converge(qmmm.add_mm_charges(scf.RHF(molecule()), [(0, 1, 4)], [0.5]))


@cache
def hydrogen_iodide():
    return converge(scf.RHF(molecule("I 0 0 0; H 0 0 1.6", "def2-svp", ecp={"I": "def2-svp"})))


ACCEPTED = {
    "rhf": water,
    "direct": without_stored_integrals,
    "second order": lambda: converge(scf.RHF(molecule()).newton()),
    "fitted hessian": lambda: converge(scf.RHF(molecule()).newton().density_fit()),
    "fitted": lambda: converge(scf.RHF(molecule()).density_fit()),
    "fitted coulomb": lambda: converge(scf.RHF(molecule()).density_fit(only_dfj=True)),
    "fitted uhf": lambda: converge(scf.UHF(molecule(AMINO, spin=1)).density_fit()),
    "symmetry": lambda: converge(scf.RHF(molecule(symmetry=True))),
    "cartesian": lambda: converge(scf.RHF(molecule(basis="6-31g*", cart=True))),
    "x2c": lambda: converge(scf.RHF(molecule()).sfx2c1e()),
    "ecp": hydrogen_iodide,
    "point charge": with_point_charge,
    "dependency removed": with_dependency_removed,
    "model": lambda: ring(6, 2.0),
    "closed-shell rohf": lambda: converge(scf.ROHF(molecule())),
    "uhf": lambda: amino(scf.UHF),
    "no beta electron": lambda: converge(scf.UHF(molecule("H 0 0 0; H 0 0 0.9", spin=2))),
    "no virtual": lambda: converge(scf.RHF(molecule("He", "sto-3g"))),
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_accepted_mean_fields_keep_their_levels_and_are_left_unchanged(name):
    mf = ACCEPTED[name]()
    attributes, orbitals = dict(vars(mf)), np.array(mf.mo_coeff)
    reference = read_reference(mf)

    assert reference.kind == ("uhf" if isinstance(mf, scf.uhf.UHF) else "rhf")
    assert reference.energy == pytest.approx(mf.e_tot, abs=1e-9)
    for spin, levels in zip(reference.spins, np.atleast_2d(mf.mo_energy), strict=True):
        energies = np.concatenate([spin.occupied_energies, spin.virtual_energies])
        assert energies == pytest.approx(levels, abs=1e-5)
    assert vars(mf).keys() == attributes.keys()
    assert all(vars(mf)[key] is value for key, value in attributes.items())
    assert np.array_equal(mf.mo_coeff, orbitals)


def moved_after_the_scf():
    return edited(water(), mol=molecule(WATER.replace("0.117", "0.127")))


def periodic():
    cell = periodic_gto.M(atom="He 0 0 0", a=4 * np.eye(3), basis="sto-3g", verbose=0)
    return periodic_scf.RHF(cell)


def excited():
    mol = molecule("H 0 0 0; H 0 0 0.5", "sto-3g", symmetry=True)
    return converge(scf.RHF(mol).set(irrep_nelec={"A1u": 2}))


REFUSED = [
    ("Expected a PySCF mean field", molecule),
    ("not been run", lambda: scf.RHF(molecule())),
    ("not converged", lambda: scf.RHF(molecule()).run(max_cycle=1)),
    ("gradient", lambda: mixed(water(), 3, 5, 0.05).set(e_tot=0)),
    ("Kohn-Sham", lambda: dft.RKS(molecule())),
    ("GHF", lambda: scf.GHF(molecule())),
    ("Periodic", periodic),
    ("Solvent", lambda: scf.RHF(molecule()).PCM()),
    ("SGX", lambda: scf.RHF(molecule()).COSX()),
    ("complex", lambda: edited(water(), mo_coeff=water().mo_coeff * 1j)),
    ("fractionally", lambda: scf.addons.smearing(scf.RHF(molecule()), sigma=0.1).run()),
    ("vanishing gap", lambda: ring(4, 0.0)),
    ("negative gap", excited),
    ("not orthonormal", moved_after_the_scf),
    ("basis functions", lambda: edited(water(), mol=molecule(basis="sto-3g"))),
    ("10 electrons", lambda: edited(water(), mol=molecule(charge=2))),
    ("reports", lambda: edited(water(), get_hcore=lambda: 1.001 * water().get_hcore())),
    ("needs its two-electron", lambda: edited(ring(6, 2.0), _eri=None)),
    ("one real float64 array", lambda: edited(water(), _eri=np.zeros(7))),
]


@pytest.mark.parametrize(("cause", "build"), REFUSED, ids=[cause for cause, _ in REFUSED])
def test_refusals_name_the_cause(cause, build):
    mf = build()
    with pytest.raises(InputError, match=cause):
        read_reference(mf)


def test_doubtful_references_warn():
    with pytest.warns(AdcWarning, match="spin contamination"):
        read_reference(scf.UHF(molecule("H 0 0 0; H 0 0 2; H 0 0 4", spin=1)).run())
    with pytest.warns(AdcWarning, match="loosely converged"):
        read_reference(mixed(water(), 3, 5, 1e-3).set(e_tot=0))
    with pytest.warns(AdcWarning, match="part of a degenerate level"):
        read_reference(converge(scf.RHF(molecule("Ne"))), frozen=3)
    radical = molecule("F", "cc-pvdz", spin=1, symmetry=True)
    with pytest.warns(AdcWarning, match="symmetry='D2h'"):
        read_reference(scf.UHF(radical).run())


@pytest.mark.parametrize("method", [scf.RHF, scf.UHF])
@pytest.mark.parametrize("symmetry", [False, True])
def test_one_electron_gets_fock_levels_not_core_hamiltonian_levels(method, symmetry):
    mf = method(molecule("H", "aug-cc-pvdz", spin=1, symmetry=symmetry)).run()
    reference = read_reference(mf)
    alpha, beta = reference.spins
    assert reference.kind == "uhf"
    assert alpha.occupied_energies == pytest.approx([mf.e_tot])
    assert beta.occupied.shape == (9, 0)
    assert beta.virtual_energies.min() == pytest.approx(0.018, abs=5e-4)


def test_canonical_orbitals_are_kept_even_when_degenerate():
    mf = scf.RHF(molecule("N 0 0 0; N 0.6 0.7 0.6")).run()
    (spin,) = read_reference(edited(mf, mo_energy=None)).spins
    assert np.hstack([spin.occupied, spin.virtual]) == pytest.approx(mf.mo_coeff, abs=1e-3)


def test_rotated_orbitals_are_made_canonical_again():
    (expected,) = read_reference(water()).spins
    (spin,) = read_reference(mixed(mixed(water(), 1, 3, 0.5), 5, 8, -0.4)).spins
    assert spin.occupied == pytest.approx(expected.occupied, abs=1e-9)
    assert spin.virtual == pytest.approx(expected.virtual, abs=1e-9)
    assert spin.virtual_energies == pytest.approx(expected.virtual_energies, abs=1e-10)


def test_orbitals_in_any_order():
    mf = water()
    backward = edited(mf, mo_coeff=mf.mo_coeff[:, ::-1], mo_occ=mf.mo_occ[::-1])
    (spin,) = read_reference(backward, frozen="auto").spins
    assert spin.numbers[:5].tolist() == [8, 9, 10, 11, 0]
    assert spin.names[:5] == ("HOMO", "HOMO-1", "HOMO-2", "HOMO-3", "LUMO+7")
    assert spin.occupied_energies == pytest.approx(mf.mo_energy[4:0:-1], abs=1e-6)
    assert read_reference(backward, core=1).spins[0].numbers[0] == 12
    with pytest.raises(InputError, match="not all of them are occupied"):
        read_reference(backward, frozen=1)


def test_irreps_follow_the_orbitals_and_go_when_symmetry_is_broken():
    mf = converge(scf.RHF(molecule(symmetry=True)))
    (spin,) = read_reference(mf, core=[2]).spins
    assert spin.irreps.tolist() == mf.get_orbsym()[spin.numbers].tolist()
    assert read_reference(mixed(mf, 2, 3, 0.3)).spins[0].irreps is None
    assert read_reference(water()).spins[0].irreps is None


@pytest.mark.parametrize("unpaired", [1, -1])
def test_rohf_is_semicanonical_outside_the_frozen_orbitals(unpaired):
    mf = edited(amino(scf.ROHF), mol=molecule(AMINO, spin=unpaired))
    reference = read_reference(mf, frozen=[0, 12])
    focks = mf.get_hcore() + scf.UHF(mf.mol).get_veff(dm=np.asarray(mf.make_rdm1()))
    assert reference.kind == "rohf"
    for spin, fock, electrons in zip(reference.spins, focks, mf.mol.nelec, strict=True):
        assert spin.occupied.shape[1] == electrons - 1
        assert np.array_equal(spin.frozen_occupied, mf.mo_coeff[:, :1])
        orbitals = np.hstack([spin.occupied, spin.virtual])
        expected = np.block(
            [
                [np.diag(spin.occupied_energies), spin.fock_ov],
                [spin.fock_ov.T, np.diag(spin.virtual_energies)],
            ]
        )
        assert orbitals.T @ fock @ orbitals == pytest.approx(expected, abs=1e-9)
        assert np.abs(spin.fock_ov).max() > 1e-3
        assert np.abs(orbitals.T @ reference.overlap @ mf.mo_coeff[:, [0, 12]]).max() < 1e-10


def test_rohf_core_is_the_nearest_semicanonical_orbital():
    mf = amino(scf.ROHF)
    reference = read_reference(mf, core=[1])
    for spin in reference.spins:
        assert spin.occupied[:, 0] @ reference.overlap @ mf.mo_coeff[:, 1] > 0.99


def test_a_core_that_canonical_orbitals_do_not_resemble_is_refused():
    localised = mixed(converge(scf.RHF(molecule("N 0 0 0; N 0 0 1.1"))), 0, 1, np.pi / 4)
    with pytest.raises(InputError, match="strongly with orbital 1"):
        read_reference(localised, core=[0])
    assert read_reference(localised, core=2).spins[0].core_count == 2


def test_core_orbitals_come_first_and_names_count_frozen_orbitals():
    (spin,) = read_reference(water(), frozen=[0, 4, 5], core=[2]).spins
    assert spin.numbers[:4].tolist() == [2, 1, 3, 6]
    assert spin.names[:4] == ("HOMO-2", "HOMO-3", "HOMO-1", "LUMO+1")
    assert spin.occupied_energies == pytest.approx(water().mo_energy[[2, 1, 3]], abs=1e-6)


@pytest.mark.parametrize(
    ("build", "frozen", "core", "expected"),
    [
        (water, None, None, [(5, 8, 0)]),
        (water, np.int64(2), None, [(3, 8, 0)]),
        (water, [], 5, [(5, 8, 5)]),
        (water, (1, [0]), None, [(4, 8, 0)]),
        (water, np.array([0, 12]), range(1, 3), [(4, 7, 2)]),
        (water, "auto", None, [(4, 8, 0)]),
        (hydrogen_iodide, "auto", None, [(9, 18, 0)]),
        (lambda: amino(scf.UHF), [0, 1], None, [(3, 8, 0), (2, 9, 0)]),
        (lambda: amino(scf.UHF), (None, 1), None, [(5, 8, 0), (3, 9, 0)]),
        (lambda: amino(scf.UHF), [[0, 12], [0]], [1], [(4, 7, 1), (3, 9, 1)]),
        (lambda: amino(scf.ROHF), None, 1, [(5, 8, 1), (4, 9, 1)]),
    ],
)
def test_counts_with_and_without_an_scf(build, frozen, core, expected):
    mf = build()
    reference = read_reference(mf, frozen, core)
    counts = [(s.occupied.shape[1], s.virtual.shape[1], s.core_count) for s in reference.spins]
    assert counts == expected
    assert list(count_orbitals(mf.mol, reference.kind, frozen, core)) == expected


@pytest.mark.parametrize(
    ("frozen", "core", "cause"),
    [
        (True, None, "must be a count"),
        (1.0, None, "must be a count"),
        ("core", None, "must be a count"),
        ([0, 1.0], None, "must be a count"),
        (-1, None, "negative"),
        (6, None, "not all of them are occupied"),
        (5, None, "no active electron"),
        ([1, 1], None, "twice"),
        ([13], None, "out of range"),
        ([-1], None, "out of range"),
        ((0, 1), None, "must be the same"),
        (1, 1, "is frozen"),
        ("auto", [0], "is frozen"),
        (None, [5], "unoccupied"),
        (None, 6, "unoccupied"),
        (None, [13], "out of range"),
        (None, [0, 0], "twice"),
        (None, 0, "selects no orbital"),
        (None, [], "selects no orbital"),
        (None, True, "must be a count"),
        (None, [False], "must be a count"),
        (None, 1.5, "must be a count"),
    ],
)
def test_bad_choices_of_orbitals(frozen, core, cause):
    with pytest.raises(InputError, match=cause):
        read_reference(water(), frozen, core)
    with pytest.raises(InputError, match=cause):
        count_orbitals(water().mol, "rhf", frozen, core)


def test_open_shell_choices_name_the_spin():
    with pytest.raises(InputError, match="unoccupied for spin beta"):
        read_reference(amino(scf.UHF), core=[4])
    with pytest.raises(InputError, match="closed shell"):
        count_orbitals(amino(scf.UHF).mol, "rhf")
