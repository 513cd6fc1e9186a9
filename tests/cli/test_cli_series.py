"""Many geometries, several bases and pictures from the command, against the Python interface."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf

from adc_generated import ensemble, extrapolate, ip_adc2, wigner
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli import calculation
from adc_generated.cli.readers.formats import read_frames
from adc_generated.results.states import States

BASIS = ("--basis", "6-31g")
MINIMUM = 0.73  # of H2 at RHF/6-31G


def xyz(*lengths):
    return "".join(f"2\n{n}\nH 0 0 0\nH 0 0 {length}\n" for n, length in enumerate(lengths))


def hydrogen(length=MINIMUM, basis="6-31g"):
    return gto.M(atom=f"H 0 0 0; H 0 0 {length}", basis=basis, verbose=0)


def states(mol):
    return ip_adc2.run(scf.RHF(mol).run(conv_tol=1e-12))


@pytest.fixture(autouse=True)
def files(adc):
    for name, lengths in {"a": [MINIMUM], "b": [0.8], "both": [MINIMUM, 0.8]}.items():
        Path(name).write_text(xyz(*lengths))


def test_files_and_frames_give_the_mean(adc, adc_json):
    expected = [states(hydrogen(length)).energies for length in (MINIMUM, 0.8)]
    for words in (["a", "b"], ["both", "--frames"]):
        found = adc_json("ip", *words, *BASIS)
        np.testing.assert_allclose(found["frame_energies_hartree"], expected, atol=1e-7)
    assert "or give --frames" in adc("ip", "both", *BASIS, status=2).err
    assert "For each of 2 geometries" in adc("ip", "a", "b", *BASIS, "--dry-run").out


def test_a_failing_frame_loses_no_other_and_a_stopped_run_resumes(adc, monkeypatch):
    Path("odd").write_text("H 0 0 0")
    words = ("ip", "a", "b", "odd", *BASIS, "--multiplicity", 1, "--checkpoint", "kept")
    first = adc(*words, "--plot", "a.svg", status=3)
    assert "2 of 3 geometries" in first.out
    assert "FAILED: frame 2" in first.out
    assert Path("a.svg").exists()
    monkeypatch.setattr(calculation, "run_scf", None)
    assert adc(*words, status=3).out == first.out
    assert "--method = 'adc2', not 'adc3'" in adc(*words, "--method", "adc3", status=2).err
    Path("b").write_text(xyz(0.9))
    assert "another geometry" in adc(*words, status=2).err


def test_ranks_share_the_frames(adc_json):
    pytest.importorskip("mpi4py")
    if not (launcher := shutil.which("mpiexec", path=Path(sys.executable).parent)):
        pytest.skip("no MPI launcher")
    words = ["ip", "a", "--wigner", "3", *BASIS, "--fit-scf"]
    command = [launcher, "-n", "2", sys.executable, "-m", "adc_generated", *words, "--json", "-"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    assert "frame 1 of" not in run.stderr  # which is the silent rank's
    shared, alone = (
        r["frame_energies_hartree"] for r in (json.loads(run.stdout), adc_json(*words))
    )
    np.testing.assert_allclose(shared, alone, atol=1e-7)


def test_wigner_sampling_with_a_computed_or_a_given_hessian(adc_json):
    mf = scf.RHF(hydrogen()).run(conv_tol=1e-12)
    expected = ensemble(wigner(mf, 2, seed=5), states).frame_energies
    np.save("h.npy", mf.Hessian().kernel())
    for more in ([], ["--hessian", "h.npy"]):
        found = adc_json("ip", "a", *BASIS, "--wigner", 2, "--seed", 5, *more)
        np.testing.assert_allclose(found["frame_energies_hartree"], expected, atol=1e-6)


@pytest.mark.parametrize("write", ["MolToMolBlock", "MolToPDBBlock"])
def test_frames_of_sdf_and_pdb_files(write):
    chem = pytest.importorskip("rdkit.Chem")
    blocks = [getattr(chem, write)(chem.MolFromXYZBlock(xyz(r).replace("H", "Ne"))) for r in (3, 4)]
    Path("many").write_text("".join(text + "$$$$\n" * ("M  END" in text) for text in blocks))
    assert [frame.atoms[1][1][2] for frame in read_frames("many", None, True)] == [3, 4]


def test_extrapolation(adc_json):
    expected = extrapolate([states(hydrogen(basis=f"cc-pv{x}z")) for x in "dt"])
    found = adc_json("ip", "a", "--basis", "cc-pV[D,T]Z", "--checkpoint", "job")
    np.testing.assert_allclose(found["lines"]["energy_hartree"], expected.energies, atol=1e-7)
    assert sorted(path.name for path in Path().glob("job*")) == ["job.dz", "job.tz"]


def test_line_shapes_and_a_measurement_reach_the_plot(adc, monkeypatch):
    Path("m.csv").write_text("n;E (meV);counts\n1;15000,5;1\n2;16000,5;4\n3;17000,5;2\n")
    words = ["ip", "a", *BASIS, "--plot", "a.svg", "--compare", "m.csv"]
    assert "--columns 0 1" in adc(*words, status=2).err
    words += ["--columns", 1, 2]
    assert "give --compare-unit" in adc(*words, status=2).err
    words += ["--compare-unit", "meV", "--shift", -0.5]
    adc("spectrum", *words, "--from", 15, "--to", 17)
    assert Path("a.svg").exists()
    given = {}
    monkeypatch.setattr(States, "plot", lambda *_, **keywords: given.update(keywords))
    adc(*words, "--shape", "voigt", "--eta", 0.1, "--gaussian-eta", 0.2)
    numbers = [given["shift"], given["eta"], given["gaussian_eta"], given["compare"].energies[0]]
    np.testing.assert_allclose(np.multiply(numbers, EV_PER_HARTREE), [-0.5, 0.1, 0.2, 15.0005])
    assert given["shape"] == "voigt"


def test_only_the_first_geometry_is_told_of_a_missed_symmetry(adc):
    for name, length in {"exact": 0.6, "rough": 0.601}.items():
        Path(name).write_text(f"O 0 0 0\nH 0 0.75 0.6\nH 0 -0.75 {length}\n")
    assert "just misses" in adc("ip", "rough", "exact", *BASIS).err
    assert "just misses" not in adc("ip", "exact", "rough", *BASIS).err
