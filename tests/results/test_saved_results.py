import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf
from result_samples import WATER, koopmans_states, labelled_states, mean_field

import adc_generated
from adc_generated import InputError, load

# Users hold files like this one. It must open in every release: never regenerate it.
VERSION_1 = Path(__file__).parents[1] / "data" / "states_version_1.json"


@pytest.fixture
def load_content(tmp_path):
    def write_and_load(content):
        (tmp_path / "result.json").write_text(json.dumps(content))
        return load(tmp_path / "result.json")

    return write_and_load


@pytest.fixture
def stored():
    return json.loads(VERSION_1.read_text())


@pytest.mark.parametrize(("spin", "properties"), [(0, False), (2, True)])
def test_every_field_loads_back(spin, properties, tmp_path):
    states = koopmans_states(mean_field(spin=spin), properties=properties)
    states.save(tmp_path / "states.json")
    loaded = load(tmp_path / "states.json")
    for field in fields(states):
        if field.name != "mol":
            np.testing.assert_equal(getattr(loaded, field.name), getattr(states, field.name))
    assert loaded.to_dict() == states.to_dict()
    assert states.to_dict()["versions"]["adc_generated"] == adc_generated.__version__


@pytest.mark.parametrize(
    "options",
    [
        {"atom": "O1 0 0 0; H 0 0 1", "basis": {"O1": "cc-pvdz", "H": "sto-3g"}, "charge": -1},
        {"atom": "I 0 0 0; H 0 0 1.6", "basis": "def2-svp", "ecp": {"I": "def2-svp"}},
        {"atom": "N 0 0 0; ghost-N 0 1 1", "basis": "6-31g*", "cart": True, "spin": 3},
        {"atom": "H 1 2 3; F 1.5 2.5 3.5", "basis": "unc-sto-3g", "symmetry": True},
    ],
    ids=["labels", "ecp", "ghost", "symmetry"],
)
def test_molecule_is_rebuilt(options, load_content):
    mol = gto.M(**options)
    states = replace(koopmans_states(mean_field()), mol=mol, dyson_orbitals=np.ones((mol.nao, 3)))
    rebuilt = load_content(states.to_dict()).mol
    assert rebuilt.nelec == mol.nelec
    assert rebuilt.intor("int1e_nuc") == pytest.approx(mol.intor("int1e_nuc"), abs=1e-10)


def test_model_hamiltonian_loads_without_a_molecule(load_content):
    assert load_content(replace(koopmans_states(mean_field()), mol=gto.M()).to_dict()).mol is None


def test_json_is_strict(tmp_path):
    states = replace(
        koopmans_states(mean_field()),
        residual_norms=np.array([np.nan, np.inf, 0.5]),
        inputs={"frozen": np.arange(2), "max_memory": np.inf, "checkpoint": Path("run.h5")},
    )
    states.save(tmp_path / "states.json")
    content = json.loads((tmp_path / "states.json").read_text(), parse_constant=pytest.fail)
    assert content["inputs"] == {"frozen": [0, 1], "max_memory": None, "checkpoint": "run.h5"}
    np.testing.assert_equal(load(tmp_path / "states.json").residual_norms, [np.nan, np.nan, 0.5])


def test_version_1_file_opens(stored):
    states = load(VERSION_1)
    assert stored["format_version"] == 1
    assert list(states.energies) == stored["energies_hartree"]
    assert states.spins == ("beta", "alpha")
    assert states.configurations[0][0].holes == ("HOMO(b)",)
    assert states.natural_orbitals(0)[0].sum() == pytest.approx(8)
    norms = np.diag(
        states.dyson_orbitals.T @ states.mol.intor("int1e_ovlp") @ states.dyson_orbitals
    )
    assert norms == pytest.approx(states.spectroscopic_factors)


def test_gap_file_gives_both_halves(stored, load_content):
    gap = {"format_version": 1, "kind": "gap", "gap_hartree": 1.0, "ip": stored}
    ip, ea = load_content(gap | {"ea": stored | {"kind": "ea"}})
    assert (ip.kind, ea.kind) == ("ip", "ea")
    with pytest.raises(InputError, match="ea is missing"):
        load_content(gap)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a JSON file"),
        (b"\x89HDF\r\n", "not a JSON file"),
        (VERSION_1.read_bytes()[:500], "damaged"),
        (b"[" * 100_000, "damaged"),
        (b"[1, 2]", "no format_version"),
        (b'{"name": "other"}', "no format_version"),
        (b'{"format_version": 1}', "kind is missing"),
        (b'{"format_version": 2}', "newer"),
    ],
    ids=range(8),
)
def test_unreadable_files_name_the_cause(content, cause, tmp_path):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.json.*{cause}"):
        load(tmp_path / "bad.json")


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "absent.json")


def test_damage_to_any_key_is_named(stored, load_content):
    for key in stored.keys() - {"versions"}:
        damages = ["text", [["1.0"]], True]
        if isinstance(stored[key], list) and key not in ("energies_hartree", "dyson_orbitals"):
            damages.append(stored[key][:-1])
        for damage in damages:
            with pytest.raises(InputError, match=key):
                load_content(stored | {key: damage})


@pytest.mark.parametrize(
    "change",
    [
        {"basis": {"O": "O S\n 2*1.0 1.0", "H": "sto-3g"}},
        {"ecp": {"O": "crenbl"}},
        {"atoms": ["O 0 0 1+1", "H"]},
        {"coordinates_bohr": [[0, 0, "1+1"], [0, 0, 0]]},
    ],
)
def test_text_never_reaches_the_parsers_of_pyscf(change, stored, load_content):
    with pytest.raises(InputError, match=f"{next(iter(change))} has the wrong type"):
        load_content(stored | {"molecule": stored["molecule"] | change})


def fractional_charge(mol):
    mol._atm[0, [gto.NUC_MOD_OF, gto.PTR_FRAC_CHARGE]] = gto.NUC_FRAC_CHARGE, len(mol._env)
    mol._env = np.append(mol._env, 8.25)
    mol.nelectron = 10


@pytest.mark.parametrize(
    ("options", "edit"),
    [
        ({"basis": "gth-szv", "pseudo": "gth-pade"}, None),
        ({"nucmod": {"O": "G"}}, None),
        ({"nucprop": {"H": {"mass": 2.014}}}, None),
        ({}, fractional_charge),
        ({}, lambda mol: mol.set_nuc_mod(1, 3.0)),
        ({}, lambda mol: setattr(mol, "nelectron", 6)),
        ({}, lambda mol: setattr(mol, "nelec", (5, 3))),
        ({}, lambda mol: setattr(mol, "enuc", 1.5)),
        ({}, lambda mol: setattr(mol, "omega", 0.3)),
    ],
)
def test_hamiltonian_of_the_molecule_loads_whole(options, edit, load_content):
    mol = gto.Mole(atom=WATER, verbose=0, **options).build()
    if edit:
        edit(mol)
    states = replace(koopmans_states(mean_field()), mol=mol, dyson_orbitals=np.ones((mol.nao, 3)))
    rebuilt = load_content(states.to_dict()).mol
    assert (rebuilt.nelec, rebuilt.nelectron) == (mol.nelec, mol.nelectron)
    for part in (scf.hf.get_hcore, gto.Mole.energy_nuc, gto.Mole.atom_mass_list):
        assert part(rebuilt) == pytest.approx(part(mol), abs=1e-12)
    assert rebuilt.enuc == pytest.approx(mol.enuc)
    assert rebuilt.intor("int2e") == pytest.approx(mol.intor("int2e"), abs=1e-12)


def test_symmetry_and_atoms_load_back_and_are_checked(load_content):
    content = labelled_states().to_dict()
    loaded = load_content(content)
    assert (loaded.point_group, loaded.atoms) == ("C2v", ("O1", "", "H2"))
    assert loaded.orbital_labels == labelled_states().orbital_labels
    for key, damage in {"point_group": 2, "atoms": ["O1"], "orbital_labels": [["1a1"]]}.items():
        with pytest.raises(InputError, match=key):
            load_content(content | {key: damage})
