"""Which group the electrons have, and the orbitals adapted to it."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf, symm
from symmetric_molecules import CASES, mean_field, molecule, moved

from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.reference.active import read_reference
from adc_generated.reference.orbital_labels import expected_irreps, orbital_labels
from adc_generated.reference.symmetry import find_symmetry, keeps_integrals


def active(spin):
    return np.hstack([spin.occupied, spin.virtual])


def energies(spin):
    return np.append(spin.occupied_energies, spin.virtual_energies)


def checked(reference, *args, **options):
    """The symmetry, after a check of all that it promises."""
    symmetry = find_symmetry(reference, *args, **options)
    group = symmetry.group
    for old, new, turn in zip(reference.spins, symmetry.spins, symmetry.turns, strict=True):
        assert np.allclose(turn.T @ turn, np.eye(len(turn)), atol=1e-12)
        assert np.allclose(active(new) @ turn, active(old), atol=1e-10)
        assert np.allclose(turn.T * energies(new) @ turn, np.diag(energies(old)), atol=1e-7)
        assert turn.diagonal().min() > 0.1
        for operation, signs in zip(group.operations, group.characters.T, strict=True):
            images = operation.on_functions(reference.mol) @ active(new)
            assert np.allclose(images, active(new) * signs[new.irreps], atol=1e-6)
    return symmetry


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("name", CASES)
def test_every_group_is_found_in_any_orientation(name, seed):
    assert checked(read_reference(mean_field(name, seed))).group.name == CASES[name].group


def in_field(mol, field):
    mf = scf.RHF(mol)
    core = mf.get_hcore() + np.tensordot(field, mol.intor("int1e_r"), 1)
    mf.get_hcore = lambda *_: core
    return read_reference(mf.run(conv_tol=1e-12))


@pytest.mark.parametrize(
    ("name", "field", "group"),
    [
        ("water", (0, 0, 1e-2), "C2v"),
        ("water", (1e-5, 0, 0), "Cs"),
        ("water", (1e-2, 1e-2, 0), "C1"),
        ("nitrogen", (1e-2, 2e-2, 0), "C2v"),
        ("nitrogen", (1e-2, 2e-2, 1e-2), "Cs"),
        ("neon", (1e-2, 2e-2, 3e-2), "C2v"),
        ("methane", (1e-2, 0, 0), "C2v"),
        ("methane", (1e-2, -1e-2, 1e-2), "Cs"),
        *(("ammonia", (np.cos(a) / 99, np.sin(a) / 99, 0), "Cs") for a in np.radians([0, 60, 120])),
    ],
)
def test_a_field_leaves_a_subgroup(name, field, group):
    assert checked(in_field(molecule(name), field)).group.name == group


def test_an_open_delta_shell_keeps_its_mirror_planes():
    mol = gto.M(atom=moved("H 0 0 0; H 0 0 1", 4), basis={"H": [[2, [1, 1]]]}, charge=1, spin=1)
    mf = scf.UHF(mol).set(verbose=0).run()
    reference = read_reference(mf)
    labels = orbital_labels(reference, find_symmetry(reference))[1]
    assert sum("delta" in label for label in labels) == 4
    beta = reference.spins[1]
    first, second = (n for n, label in enumerate(labels) if label == "1delta_g")
    mixed = beta.virtual[:, [first, second]] @ [[0.6, -0.8], [0.8, 0.6]]
    split = replace(beta, virtual=beta.virtual.copy(), virtual_energies=energies(beta))
    split.virtual[:, [first, second]] = mixed
    split.virtual_energies[first] -= 0.05
    assert checked(replace(reference, spins=(split, split))).group.name == "D2h"


def test_broken_spin_symmetry_loses_the_inversion():
    mf = scf.UHF(gto.M(atom=moved("H 0 0 0; H 0 0 2.5", 1), verbose=0))
    mf.run(np.array([np.diag([1.0, 0]), np.diag([0, 1.0])]))
    with pytest.warns(AdcWarning, match="contamination"):
        assert checked(read_reference(mf)).group.name == "C2v"


@pytest.mark.filterwarnings("ignore:frozen=")
@pytest.mark.parametrize("choice", [{"frozen": [0]}, {"core": [0]}, {"frozen": [8]}])
def test_the_chosen_spaces_must_have_the_symmetry(choice):
    reference = read_reference(mean_field("nitrogen", 1), **choice)
    assert checked(reference).group.name == "D2h"
    (spin,) = reference.spins
    whole = read_reference(mean_field("nitrogen", 1)).spins[0]
    local = whole.occupied[:, :2] @ [[1, 1], [1, -1]] / np.sqrt(2)
    if choice == {"frozen": [8]}:  # some of the frozen pi orbital goes into sigma_u
        virtual = spin.virtual.copy()
        virtual[:, 1] = 0.8 * virtual[:, 1] + 0.6 * whole.virtual[:, 1]
        spin = replace(spin, virtual=virtual)
        assert len(find_symmetry(replace(reference, spins=(spin,))).group.operations) < 8
        return
    count = spin.frozen_occupied.shape[1]
    occupied = np.hstack([local, whole.occupied[:, 2:]])
    spin = replace(spin, frozen_occupied=occupied[:, :count], occupied=occupied[:, count:])
    assert checked(replace(reference, spins=(spin,))).group.name == "C2v"


def test_the_rohf_coupling_must_have_the_symmetry():
    reference = read_reference(mean_field("amidogen", 1))
    spins = tuple(replace(spin, fock_ov=spin.fock_ov + 1e-5) for spin in reference.spins)
    assert find_symmetry(replace(reference, spins=spins)).group.name == "C1"


def test_a_group_can_be_asked_for():
    reference = read_reference(mean_field("ethylene", 1))
    for name in ("C1", "Cs", "Ci", "C2", "C2v", "C2h", "D2", "D2h"):
        assert checked(reference, name.upper()).group.name == name
    assert np.array_equal(find_symmetry(reference, "c1").turns[0], np.eye(14))
    with pytest.raises(InputError, match="must be 'auto' or one of"):
        find_symmetry(reference, "D6h")
    polarised = in_field(molecule("water"), (0.01, 0, 0))
    with pytest.raises(InputError, match=r"orbitals break it.*Found Cs"):
        find_symmetry(polarised, "C2v")
    with pytest.raises(InputError, match=r"geometry or basis lacks it.*Found Cs"):
        find_symmetry(polarised, "D2h")


def test_a_model_has_no_symmetry():
    reference = replace(read_reference(mean_field("hydrogen")), overlap=np.eye(4))
    assert find_symmetry(reference).group.name == "C1"
    with pytest.raises(InputError, match="model"):
        find_symmetry(reference, "D2h")


@pytest.mark.parametrize("packing", [1, 4, 8])
def test_one_edited_integral_is_noticed(packing):
    mf = mean_field("water", 1)
    reference, eri = read_reference(mf), ao2mo.restore(1, mf._eri, mf.mol.nao)
    for edit, group in ((0, "C2v"), (1e-5, "Cs")):
        eri[-1, -1, -1, -1] += edit
        accept = keeps_integrals(mf.mol, ao2mo.restore(packing, eri, mf.mol.nao))
        assert find_symmetry(reference, accept=accept).group.name == group


def with_pi_mixed(reference, angle):
    (spin,) = find_symmetry(reference).spins
    occupied = spin.occupied.copy()
    occupied[:, 4:6] @= np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return replace(reference, spins=(replace(spin, occupied=occupied),))


def test_kept_orbitals_are_not_turned():
    reference = read_reference(mean_field("nitrogen", 1))
    for angle, group in ((0, "D2h"), (0.3, "C2h")):
        symmetry = checked(with_pi_mixed(reference, angle), keep_orbitals=True)
        assert symmetry.group.name == group
        assert np.array_equal(symmetry.turns[0], np.eye(10))


def test_rounding_does_not_decide_an_even_mixture():
    reference = read_reference(mean_field("nitrogen", 1))
    one, other = (checked(with_pi_mixed(reference, np.pi / 4 + d)) for d in (-1e-13, 1e-13))
    assert np.allclose(active(one.spins[0]), active(other.spins[0]), rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "symmetry"),
    # Under Coov, PySCF's SCF does not converge tightly for an open pi shell.
    [(name, "C2v" if name == "hydroxyl" else True) for name in list(CASES)[1:]]
    + [("water", "Cs"), ("ethylene", "C2v")],
)
def test_a_declared_group_keeps_the_names_of_pyscf(name, symmetry):
    mf = mean_field(name, 2, symmetry=symmetry)
    found, mol = checked(read_reference(mf)), mf.mol
    assert found.group.name == {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}.get(
        mol.groupname, mol.groupname
    )
    for spin in found.spins:
        theirs = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, active(spin), check=False)
        assert np.array_equal(spin.irreps, np.array(theirs) % 10)


@pytest.mark.parametrize(
    ("name", "frozen", "irrep"),
    [("water", None, "A1"), ("water cation", 1, "B1"), ("dioxygen", 2, "B1g")],
)
def test_the_irrep_of_the_determinant(name, frozen, irrep):
    symmetry = find_symmetry(read_reference(mean_field(name, 3), frozen))
    assert symmetry.group.irrep_names[symmetry.reference_irrep] == irrep


@pytest.mark.parametrize(
    ("name", "frozen", "start"),
    [
        ("water", None, "1a1 2a1 1b2 3a1 1b1 4a1"),
        ("water", [0, 3], "2a1 1b2 1b1 4a1"),
        ("water", [6], "1a1 2a1 1b2 3a1 1b1 4a1 b2"),
        ("ethylene", 2, "2ag 2b1u 1b2u 3ag 1b3g 1b3u 1b2g"),
        ("uneven water", 1, "2a' 3a' 4a' 1a''"),
        ("nitrogen", 2, "2sigma_g 2sigma_u 1pi_u 1pi_u 3sigma_g 1pi_g"),
        ("hydroxyl", None, "1sigma 2sigma 3sigma 1pi 1pi"),
        ("neon", 1, "2s 2p 2p 2p 3p 3p 3p 3s 3d 3d 3d 3d 3d"),
    ],
)
def test_orbitals_have_their_usual_names(name, frozen, start):
    reference = read_reference(mean_field(name, 5), frozen)
    assert " ".join(orbital_labels(reference, find_symmetry(reference))[0]).startswith(start)


@pytest.mark.parametrize("name", ["bent ammonia", "water", "diazene", "ethylene", "nitrogen"])
def test_irreps_are_foreseen_without_an_scf(name):
    reference = read_reference(mean_field(name, 1))
    symmetry = find_symmetry(reference)
    expected = expected_irreps(reference.mol, symmetry.group)
    for count in (reference.mol.nelec[0], None):
        assert sorted(expected[:count]) == sorted(symmetry.spins[0].irreps[:count])
