import csv
import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from pyscf import gto
from pyscf.data import nist
from pyscf.tools import molden
from result_samples import FACTOR, koopmans_states, labelled_states, mean_field

from adc_generated import AdcWarning, InputError, ip_adc2, load
from adc_generated.base import units

HYDROXYL = "O 0 0 0; H 0 0 0.97"


@pytest.fixture
def water():
    return koopmans_states(mean_field(), properties=True)


def rows_of(states):
    return str(states).split("\n\n")[1].splitlines()[2:]


def test_package_import_is_light():
    code = (
        "import sys, adc_generated as a; assert 'numpy' not in sys.modules\n"
        "a.States, a.Spectrum, a.load; assert 'pyscf' not in sys.modules\n"
        "[getattr(a, name) for name in a.__all__]\n"
        "print([m for m in sys.modules if 'kernels' in m or m == 'matplotlib'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_units_are_those_of_pyscf():
    assert (units.EV_PER_HARTREE, units.DEBYE_PER_ATOMIC_UNIT) == (nist.HARTREE2EV, nist.AU2DEBYE)


def test_table_shows_electronvolts_debye_and_configurations(water):
    assert rows_of(water)[0].split()[:6] == [
        "0",
        f"{-mean_field().mo_energy[4] * nist.HARTREE2EV:.4f}",
        "0.9000",
        "0.850",
        f"{np.linalg.norm(water.dipole_moments[0]) * nist.AU2DEBYE:.3f}",
        "0.750",
    ]
    assert rows_of(water)[1].endswith("85% HOMO-1; 12% HOMO-1,HOMO-4 -> LUMO+7")
    assert f"{np.linalg.norm(mean_field().dip_moment(verbose=0)):.3f} D" in str(water)
    assert "&lt;S^2&gt;" in water._repr_html_()
    assert water._repr_html_().count("<tr>") == 4


def test_attachment_table_shows_affinity_spin_irrep_and_failure():
    states = replace(
        koopmans_states(mean_field(HYDROXYL, spin=1), nroots=2),
        kind="ea",
        energies=np.array([-0.1, 0.1]),
        irreps=("B1", "B2"),
        converged=np.array([True, False]),
    )
    bound, unbound = rows_of(states)
    assert bound.split()[:6] == ["0", "-2.7211", "2.7211", "0.9000", "beta", "B1"]
    assert "NOT CONVERGED" in unbound and "NOT CONVERGED" not in bound
    assert "electron affinity" in str(states)
    assert "dipole" not in str(states)
    assert not states.broaden([0.0]).converged.any()


def test_csv(water, tmp_path):
    replace(water, kind="ea").to_csv(tmp_path / "states.csv")
    rows = list(csv.DictReader((tmp_path / "states.csv").read_text().splitlines()))
    assert [float(row["energy_hartree"]) for row in rows] == list(water.energies)
    assert float(rows[1]["electron_affinity_ev"]) == -water.energies[1] * nist.HARTREE2EV
    assert rows[0]["configurations"] == "85% HOMO; 12% HOMO,HOMO-4 -> LUMO+7"
    assert (rows[0]["converged"], rows[0]["spin"]) == ("1", "")


def test_broadening_counts_both_spins(water):
    omega = np.linspace(0.4, 0.8, 81)
    restricted = water.broaden(omega, 0.02)
    poles = FACTOR / (omega[:, None] - water.energies + 0.02j)
    assert restricted.density == pytest.approx(-2 * poles.sum(axis=1).imag / np.pi)
    homo = restricted.orbital_density[:, restricted.orbital_labels.index("HOMO")]
    assert homo == pytest.approx(-2 * poles[:, 0].imag / np.pi)

    unrestricted = koopmans_states(mean_field(unrestricted=True), nroots=6).broaden(omega, 0.02)
    assert unrestricted.density == pytest.approx(restricted.density, rel=1e-4)
    beta = unrestricted.orbital_density[:, unrestricted.orbital_labels.index("HOMO(b)")]
    assert beta == pytest.approx(homo / 2, rel=1e-4)


@pytest.mark.parametrize("spin", [0, 1])
def test_all_roots_broaden_into_the_spectrum_of_the_greens_function(spin):
    mf = mean_field("Be 0 0 0; H 0 0 1.3" if spin else "Li 0 0 0; H 0 0 1.6", "sto-3g", spin)
    omega = np.linspace(0.1, 1.0, 91)
    direct = ip_adc2.spectrum(mf, omega)
    broadened = ip_adc2.run(mf, nroots=ip_adc2.matrix(mf).shape[0]).broaden(omega)
    assert broadened.orbital_labels == direct.orbital_labels
    error = np.abs(broadened.orbital_density - direct.orbital_density).max()
    assert error < 1e-5 * direct.density.max()


def test_plot_draws_sticks_into_given_axes_and_saves(water, tmp_path):
    ax = Figure().add_subplot()
    assert water.plot(tmp_path / "water.png", ax=ax) is ax.figure
    tops = next(line for line in ax.lines if line.get_label() == "roots")
    assert tops.get_xdata() == pytest.approx(water.energies * nist.HARTREE2EV)
    (factor_axis,) = ax.child_axes
    scale = factor_axis.get_ylim()[1] / ax.get_ylim()[1]
    assert scale * tops.get_ydata() == pytest.approx(FACTOR)
    assert (tmp_path / "water.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="picture format"):
        water.plot(tmp_path / "water.picture")
    assert len(list(tmp_path.iterdir())) == 1


def test_natural_orbitals_of_determinants(water):
    occupations, orbitals = water.natural_orbitals()
    assert occupations == pytest.approx([2] * 5 + [0] * 8, abs=1e-9)
    assert orbitals.T @ water.overlap @ orbitals == pytest.approx(np.eye(13), abs=1e-9)
    occupations, orbitals = water.natural_orbitals(1)
    assert occupations[:6] == pytest.approx([2, 2, 2, 2, 1, 0], abs=1e-9)
    assert abs(orbitals[:, 4] @ water.overlap @ mean_field().mo_coeff[:, 3]) == pytest.approx(1)
    with pytest.raises(InputError, match="no root 3"):
        water.natural_orbitals(3)
    with pytest.raises(InputError, match="properties=True"):
        koopmans_states(mean_field()).natural_orbitals()


@pytest.mark.parametrize("cart", [False, True])
def test_molden_file_reads_back(cart, tmp_path):
    states = koopmans_states(mean_field(basis="6-31g*", cart=cart))
    states.to_molden(tmp_path / "dyson.molden")
    _, energies, orbitals, factors, _, _ = molden.load(tmp_path / "dyson.molden")
    assert energies == pytest.approx(states.energies)
    assert orbitals == pytest.approx(states.dyson_orbitals, abs=1e-9)
    assert factors == pytest.approx(FACTOR)


@pytest.mark.parametrize(("nroots", "spins"), [(1, ["Beta"]), (2, ["Alpha", "Beta"])])
def test_molden_file_marks_spins(nroots, spins, tmp_path):
    koopmans_states(mean_field(HYDROXYL, spin=1), nroots).to_molden(tmp_path / "dyson.molden")
    lines = (tmp_path / "dyson.molden").read_text().splitlines()
    assert lines.count("[MO]") == 1
    assert [line.split()[1] for line in lines if "Spin=" in line] == spins


def test_molden_export_says_what_h_functions_held(water, tmp_path):
    mol = gto.M(atom="He", basis=[[0, [1.0, 1.0]], [5, [1.0, 1.0]]])
    orbitals = np.zeros((12, 3))
    orbitals[0], orbitals[4] = 0.8, 0.5
    with pytest.warns(AdcWarning, match=r"h and higher.*2\.5e-01"):
        replace(water, mol=mol, dyson_orbitals=orbitals).to_molden(tmp_path / "dyson.molden")
    assert molden.load(tmp_path / "dyson.molden")[2] == pytest.approx(np.full((1, 3), 0.8))
    assert mol.nao == 12


def test_cube_holds_a_diffuse_orbital_whole(water, tmp_path):
    mol = gto.M(atom="He 1 2 3", basis=[[1, [0.01, 1.0]]])
    replace(water, mol=mol, dyson_orbitals=np.diag([0.9, 0.6, 0.3])).to_cube(
        tmp_path / "dyson.cube", root=1, points=24
    )
    lines = (tmp_path / "dyson.cube").read_text().splitlines()
    voxel = np.linalg.det(np.loadtxt(lines[3:6])[:, 1:])
    values = np.array(" ".join(lines[7:]).split(), dtype=float)
    assert voxel * values @ values == pytest.approx(0.36, rel=1e-3)


def test_model_hamiltonian_has_no_orbitals_to_draw(water, tmp_path):
    model = replace(water, mol=gto.M())
    for export in (model.to_molden, model.to_cube):
        with pytest.raises(InputError, match="model Hamiltonian"):
            export(tmp_path / "orbital")


@pytest.mark.parametrize(("encoding", "label"), [("utf-8", "1πu"), ("ascii", "1piu")])
def test_tables_show_symmetry_in_letters_that_the_terminal_has(encoding, label, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    states = labelled_states()
    assert rows_of(states)[0].endswith(f"85% HOMO [{label}]; 12% HOMO,HOMO-4 -> LUMO+7")
    assert [row.split()[3] for row in rows_of(states)] == ["O1", "-", "H2"]
    assert "Point group C2v" in str(states)
    spectrum = states.broaden(np.linspace(0.4, 0.8, 81))
    assert f"HOMO [{label}]" in rows_of(spectrum)[0]
    assert "HOMO [1πu]" in spectrum.plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", "\t=1", "\r=1", "a;=1+1"])
def test_no_text_in_a_csv_is_a_formula(text, tmp_path):
    names = ((text, *labelled_states().orbital_names[0][1:]),)
    states = replace(labelled_states(), irreps=(text,) * 3, atoms=(text,) * 3, orbital_names=names)
    replace(states, kind="ea").to_csv(tmp_path / "states.csv")
    states.broaden([0.5]).to_csv(tmp_path / "spectrum.csv")
    row = next(csv.DictReader((tmp_path / "states.csv").read_text().splitlines()))
    header = next(csv.reader((tmp_path / "spectrum.csv").read_text().splitlines()))
    for cell in (row["irrep"], row["atom"], header[5]):
        assert cell.split(";")[-1].startswith("'")
    assert float(row["electron_affinity_ev"]) < 0
    assert row["orbitals"] == "1piu"


def test_natural_orbital_corrections_are_shown_and_kept(water, tmp_path):
    corrections = np.array([0.1, np.nan, -0.2]) / units.EV_PER_HARTREE
    replace(water, fno_corrections=corrections, natural_virtuals=((5, 8),)).save(tmp_path / "a")
    loaded = load(tmp_path / "a")
    np.testing.assert_equal(loaded.fno_corrections, corrections)
    assert loaded.natural_virtuals == ((5, 8),)
    for row, cell in zip(rows_of(loaded), ["0.1000", "uncorrected", "-0.2000"], strict=True):
        assert cell in row.split()
    assert "kept: 5 of 8." in str(loaded)
    loaded.to_csv(tmp_path / "a.csv")
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    first, second, _ = (row["fno_correction_ev"] for row in rows)
    assert (float(first), second) == (pytest.approx(0.1), "uncorrected")


def test_titles_name_the_self_energy(water):
    iterated = replace(water, method="adc3", inputs={"self_energy": "4+"})
    for title in (str(iterated), iterated.plot(labels=False).axes[0].get_title()):
        assert title.startswith("IP-ADC(3) with Sigma(4+),")
    assert "Sigma" not in str(water)
