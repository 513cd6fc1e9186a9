"""The `adc` command from its arguments to its output, against PySCF and the Python interface."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import adc as peer
from pyscf import dft, gto, qmmm, scf
from pyscf.tools import fcidump, molden

import adc_generated
from adc_generated import ea_adc2, ip_adc2
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli import calculation

EXAMPLES = Path(__file__).parents[2] / "examples"
WATER = (EXAMPLES / "water.xyz", "--basis", "6-31g")
HYDROXYL = (EXAMPLES / "hydroxyl.xyz", "--basis", "6-31g")


def mean_field(path, _, basis, spin=0):
    mol = gto.M(atom=str(path), basis=basis, spin=spin, verbose=0)
    return scf.HF(mol).set(conv_tol=1e-12)


@pytest.fixture(scope="module")
def water():
    return mean_field(*WATER).run()


def peer_energies(mf, kind, roots=1, method="adc(2)", frozen=None, **settings):
    solver = peer.ADC(mf, frozen=frozen).set(method=method, method_type=kind, **settings)
    return solver.kernel(nroots=roots)[0]


@pytest.mark.parametrize("kind", ["ip", "ea"])
@pytest.mark.parametrize("method", ["adc(2)", "adc(2)-x", "adc(3)"])
def test_energies_match_pyscf(adc_json, water, kind, method):
    result = adc_json(kind, *WATER, "--method", method, "--roots", 2)
    assert result["energies_hartree"] == pytest.approx(
        peer_energies(water, kind, 2, method), abs=2e-6
    )
    assert result["converged"] == [True, True]


@pytest.mark.parametrize(
    ("words", "settings"),
    [
        (["--frozen", "auto"], {"frozen": 1}),
        (["--frozen", "0,11-12"], {"frozen": [0, 11, 12]}),
        (["--core", "1"], {"ncvs": 1}),
        (["--main-lines", "--max-memory", "0.5GB", "--tol", "1e-7"], {}),
    ],
)
def test_options_reach_the_solver(adc_json, water, words, settings):
    energies = adc_json("ip", *WATER, *words)["energies_hartree"]
    assert energies == pytest.approx(peer_energies(water, "ip", **settings), abs=2e-6)


@pytest.mark.parametrize(
    ("words", "keywords"),
    [
        (["--density-fit"], {"auxbasis": "auto"}),
        (["--density-fit", "def2-svp-ri"], {"auxbasis": "def2-svp-ri"}),
        (["--properties", "--no-spin-squares"], {"properties": True, "spin_squares": False}),
        (["--core", "0,", "--no-double-core-holes"], {"core": [0], "double_core_holes": False}),
    ],
)
def test_options_mean_what_the_keywords_do(adc_json, water, words, keywords):
    energies = adc_json("ip", *WATER, *words)["energies_hartree"]
    assert energies == pytest.approx(ip_adc2.run(water, **keywords).energies, abs=1e-6)


def test_x2c(adc_json):
    expected = peer_energies(mean_field(*WATER).sfx2c1e().run(), "ip")
    assert adc_json("ip", *WATER, "--x2c")["energies_hartree"] == pytest.approx(expected, abs=2e-6)


def test_an_odd_electron_count_gives_a_uhf_doublet(adc):
    out = adc("ip", *HYDROXYL, "--roots", 2, "--json", "-")
    result = json.loads(out.out)
    expected = peer_energies(mean_field(*HYDROXYL, spin=1).run(), "ip", 4)[:2]
    assert result["energies_hartree"] == pytest.approx(expected, abs=2e-6)
    assert (result["reference"], result["inputs"]["multiplicity"]) == ("uhf", 2)
    assert "taking a doublet" in out.err


def test_rohf_and_properties(adc_json):
    result = adc_json("ea", *HYDROXYL, "--reference", "rohf", "--properties")
    assert result["reference"] == "rohf"
    assert np.shape(result["dipole_moments_au"]) == (1, 3)


def test_symmetry_labels_the_states(adc_json):
    result = adc_json("ip", *WATER, "--symmetry", "--roots", 3)
    assert result["irreps"] == ["B1", "A1", "B2"]


def test_one_electron_ionizes_at_minus_its_energy(adc_json):
    Path("ion.xyz").write_text("H 0 0 0\nH 0 0 2")
    result = adc_json("ip", "ion.xyz", "--basis", "cc-pvdz", "--charge", 1, "--unit", "bohr")
    nuclear_repulsion = 1 / 2
    assert result["energies_hartree"] == pytest.approx(
        [nuclear_repulsion - result["scf_energy_hartree"]]
    )


def test_an_ecp_is_used_and_announced(adc):
    Path("xenon.xyz").write_text("Xe 0 0 0")
    out = adc("ip", "xenon.xyz", "--basis", "def2-svp", "--json", "-")
    mf = scf.RHF(gto.M(atom="Xe", basis="def2-svp", ecp="def2-svp", verbose=0)).run()
    assert json.loads(out.out)["energies_hartree"] == pytest.approx(
        peer_energies(mf, "ip"), abs=2e-6
    )
    assert "ECP" in out.err


def test_an_fcidump_gives_the_energies_of_its_molecule(adc_json, water):
    fcidump.from_scf(water, "FCIDUMP")
    energies = adc_json("ea", "FCIDUMP", "--method", "adc3")["energies_hartree"]
    assert energies == pytest.approx(peer_energies(water, "ea", method="adc(3)"), abs=2e-6)


def test_files_agree_with_the_table(adc, tmp_path):
    files = ("--json", "a.json", "--csv", "a.csv", "--plot", "a.png", "--molden", "a.molden")
    out = adc("ip", *WATER, "--roots", 2, *files)
    states = adc_generated.load("a.json")
    assert out.out == f"{states}\n"
    assert states.inputs["basis"] == "6-31g"
    assert molden.load("a.molden")[1] == pytest.approx(states.energies, abs=1e-8)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files[1::2])
    assert "SCF cycle 1" in out.err
    assert "\x1b" not in out.err


def test_a_cube_is_written_for_each_root(adc, tmp_path):
    Path("h2.xyz").write_text("H 0 0 0\nH 0 0 0.7")
    out = adc("ip", "h2.xyz", "--basis", "sto-3g", "--roots", 4, "--cube", "d.cube", "--quiet")
    assert sorted(path.name for path in tmp_path.glob("d*")) == ["d_0.cube", "d_1.cube"]
    assert out.err.startswith("warning: ")  # only two roots exist


def test_gap(adc, water):
    out = adc("gap", *WATER, "--json", "gap.json", "--quiet")
    expected = peer_energies(water, "ip")[0] + peer_energies(water, "ea")[0]
    gap = json.loads(Path("gap.json").read_text())["gap_hartree"]
    assert gap == pytest.approx(expected, abs=2e-6)
    assert f"Gap {gap * EV_PER_HARTREE:.4f} eV" in out.out
    assert [states.kind for states in adc_generated.load("gap.json")] == ["ip", "ea"]
    assert out.err == ""


@pytest.mark.parametrize("solver", ["shared", "cg"])
def test_a_spectrum_peaks_at_the_root_with_the_width_asked_for(adc, water, solver):
    root = peer_energies(water, "ip")[0] * EV_PER_HARTREE
    window = ("--from", root - 0.2, "--to", root + 0.2, "--step", 0.1, "--eta", 0.2)
    adc("spectrum", "ip", *WATER, *window, "--orbitals", 4, "--solver", solver, "--csv", "s.csv")
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    offsets = np.array([float(row["energy_ev"]) for row in rows]) - root
    density = np.array([float(row["density_per_ev"]) for row in rows])
    assert offsets == pytest.approx([-0.2, -0.1, 0, 0.1, 0.2], abs=1e-6)
    assert density / density[2] == pytest.approx(1 / (1 + (offsets / 0.2) ** 2), abs=1e-3)


def test_an_unconverged_result_is_shown_and_has_status_3(adc):
    out = adc("ea", *WATER, "--max-cycle", 1, "--tol", 1e-12, "--json", "a.json", status=3)
    assert "NOT CONVERGED" in out.out
    assert json.loads(Path("a.json").read_text())["converged"] == [False]


def test_planning_needs_no_scf(adc, monkeypatch):
    monkeypatch.setattr(calculation, "run_scf", None)
    uracil = (EXAMPLES / "uracil.xyz", "--basis", "cc-pvdz", "--method", "adc3")
    assert "Memory budget 9000 MB" in adc("ea", *uracil, "--dry-run", "--max-memory", 9000).out
    assert "MB" in adc("ea", *uracil, "--max-memory", 5, status=2).err


def test_a_ghost_centre_binds_an_electron_as_it_does_in_python(adc, adc_json):
    Path("lih.xyz").write_text("Li 0 0 0\nH 0 0 1.6")
    Path("bq.xyz").write_text("Li 0 0 0\nH 0 0 1.6\nBq 0 0 -1.5")
    diffuse = gto.expand_etbs([(0, 3, 0.02 / 9, 3), (1, 2, 0.02 / 3, 3)])
    basis = {"Li": "6-31g", "H": "cc-pvdz", "X": diffuse}
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6; X 0 0 -1.5", basis=basis, verbose=0)
    expected = ea_adc2.run(scf.RHF(mol).run(conv_tol=1e-12), frozen=1).energies
    words = ("--basis", "6-31g,H=cc-pvdz", "--basis", "X=even:3s2p:0.02:3", "--frozen", 1)
    adc("ea", "lih.xyz", "--ghost", 0, 0, -1.5, *words, "--json", "a.json", "--molden", "a.molden")
    states = adc_generated.load("a.json")
    assert states.energies == pytest.approx(expected, abs=1e-7) and expected < 0
    assert states.mol.nao == mol.nao
    in_file = adc_json("ea", "bq.xyz", *words, "--symmetry", "--properties")
    assert in_file["energies_hartree"] == pytest.approx(expected, abs=1e-7)
    fitted = adc_json("ea", "bq.xyz", *words, "--density-fit")
    assert fitted["energies_hartree"] == pytest.approx(expected, abs=5e-5)


def test_ghost_atoms_have_functions_but_no_core(adc, adc_json):
    Path("pair.xyz").write_text("Ne 0 0 0\n@Ne 0 0 2")
    mf = scf.RHF(gto.M(atom="Ne 0 0 0; ghost-Ne 0 0 2", basis="6-31g", verbose=0)).run()
    words = ("ip", "pair.xyz", "--basis", "6-31g", "--frozen", "auto", "--density-fit")
    expected = ip_adc2.run(mf, 3, frozen=1, auxbasis="cc-pvdz-ri").energies
    energies = adc_json(*words, "cc-pvdz-ri", "--roots", 3)["energies_hartree"]
    assert energies == pytest.approx(expected, abs=1e-6)
    assert "name the set" in adc(*words, "--fit-scf", status=2).err
    automatic = adc_json(*words, "--roots", 3)["energies_hartree"]
    assert automatic == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("x2c", [[], ["--x2c"]])
def test_point_charges(adc, adc_json, x2c):
    Path("field").write_text("2\n-0.8 0 0 3\n0.4 1 0 3.5\n")
    mf = mean_field(*HYDROXYL, spin=1)
    mf = qmmm.mm_charge(mf.sfx2c1e() if x2c else mf, [(0, 0, 3), (1, 0, 3.5)], [-0.8, 0.4]).run()
    words = ("ea", *HYDROXYL, *x2c, "--checkpoint", "a.h5")
    result = adc_json(*words, "--point-charges", "field")
    assert result["scf_energy_hartree"] < mf.e_tot + 1e-8
    assert result["energies_hartree"] == pytest.approx(ea_adc2.run(mf).energies, abs=1e-5)
    assert result["inputs"]["point_charges"] == [[0, 0, 3, -0.8], [1, 0, 3.5, 0.4]]
    assert "one-electron Hamiltonian" in adc(*words, status=2).err


@pytest.mark.parametrize(
    ("solver", "molecule", "words", "keywords"),
    [
        (scf.RHF, {"basis": "cc-pvdz"}, ["--density-fit"], {"auxbasis": "auto"}),
        (scf.RHF, {"basis": "6-31g*", "cart": True, "symmetry": True}, ["--symmetry"], {}),
        (scf.UHF, {"basis": "6-31g", "charge": 1, "spin": 1}, ["--checkpoint", "a.h5"], {}),
        (scf.ROHF, {"basis": "sbkjc", "ecp": {"O": "sbkjc"}, "spin": 2}, [], {}),
    ],
)
def test_a_chkfile_takes_the_place_of_the_scf(adc, solver, molecule, words, keywords):
    mf = solver(gto.M(atom=str(WATER[0]), verbose=0, **molecule)).run(chkfile="scf.chk")
    out = adc("ip", "scf.chk", *words, "--json", "-")
    expected = ip_adc2.run(mf, **keywords).energies
    assert json.loads(out.out)["energies_hartree"] == pytest.approx(expected, abs=1e-8)
    assert "SCF cycle" not in out.err


def test_a_chkfile_must_hold_hartree_fock_and_its_text_is_never_run(adc):
    mol = gto.M(atom="H 0 0 0; H 0 0 0.7", basis="6-31g", verbose=0)
    dft.RKS(mol).run(chkfile="dft.chk")
    assert "from DFT" in adc("ip", "dft.chk", status=2).err
    scf.RHF(mol).run(chkfile="scf.chk")
    assert "--charge needs a geometry" in adc("ip", "scf.chk", "--charge", 1, status=2).err
    assert "holds RHF" in adc("ip", "scf.chk", "--reference", "uhf", status=2).err
    code = "open('witness','w')"
    for changes, status in [
        (dict.fromkeys(("atom", "basis", "ecp", "pseudo"), code), 0),
        ({"_basis": {"H": f"H S\n1.0 {code}"}}, 2),
        ({"_atom": [["H", code]]}, 2),
        ({"_atom": [["H", [0, 0, 0]]], "spin": 1}, 2),
    ]:
        with h5py.File("scf.chk", "r+") as file:
            del file["mol"]
            file["mol"] = json.dumps(json.loads(mol.dumps()) | changes)
        adc("ip", "scf.chk", status=status)
    assert not Path("witness").exists()
