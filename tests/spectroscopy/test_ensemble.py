import csv
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf
from result_samples import WATER, koopmans_states, mean_field
from scipy.spatial.transform import Rotation

from adc_generated import AdcWarning, ConvergenceWarning, InputError, ensemble, load
from adc_generated.base.units import EV_PER_HARTREE

SHIFTS = [0.0, 0.01, 0.05]
SETTINGS = {"basis": "6-31g", "tol": 1e-6}


def shifted(shift):
    states = koopmans_states(mean_field())
    return replace(states, energies=states.energies + shift)


def test_table_files_and_spectrum_hold_the_averages(tmp_path):
    bands = ensemble(SHIFTS, shifted)
    assert bands.energies == pytest.approx(shifted(0.02).energies)
    assert bands.widths == pytest.approx([np.std(SHIFTS, ddof=1)] * 3)
    assert f"{bands.energies[0] * EV_PER_HARTREE:.4f}" in str(bands)
    omega = np.linspace(0.4, 0.9, 101)
    parts = [shifted(shift).broaden(omega, shape="gaussian").density for shift in SHIFTS]
    assert bands.broaden(omega, shape="gaussian").density == pytest.approx(np.mean(parts, axis=0))
    assert "mean of 3 geometries" in bands.plot().axes[0].get_title()
    bands.to_csv(tmp_path / "bands.csv")
    rows = list(csv.DictReader((tmp_path / "bands.csv").read_text().splitlines()))
    assert float(rows[1]["width_ev"]) == bands.widths[1] * EV_PER_HARTREE
    assert rows[1]["label"] == "HOMO-1"
    bands.save(tmp_path / "bands.json")
    content = json.loads((tmp_path / "bands.json").read_text())
    assert content["frame_energies_hartree"] == bands.frame_energies.tolist()
    with pytest.raises(InputError, match="summary of an ensemble"):
        load(tmp_path / "bands.json")


def test_lines_are_followed_through_rotation_and_crossing():
    mol = gto.M(atom=WATER, basis="6-31g*", verbose=0)
    turn = Rotation.from_rotvec([0.9, -0.4, 1.7]).as_matrix()
    turned = mol.set_geom_(mol.atom_coords() @ turn + 3, "bohr", inplace=False)
    first, second = (koopmans_states(scf.RHF(one).run(), nroots=4) for one in (mol, turned))
    crossed = replace(second, dyson_orbitals=second.dyson_orbitals[:, [2, 0, 1, 3]])
    lost = replace(first, dyson_orbitals=first.dyson_orbitals * [1, 1, 1, 0])
    bands = ensemble(range(3), [first, crossed, lost].__getitem__)
    assert bands.roots.tolist() == [[0, 1, 2, 3], [1, 2, 0, 3], [0, 1, 2, -1]]
    assert "biased" in str(bands)


def test_atoms_in_another_order_are_paired_by_energy():
    atoms = [WATER, ";".join(WATER.split(";")[::-1])]
    bands = ensemble(atoms, lambda atom: koopmans_states(mean_field(atom)))
    assert bands.widths == pytest.approx(0, abs=1e-6)
    assert "paired by energy" in str(bands)


def test_failed_and_unconverged_frames_are_reported():
    def calculate(frame):
        changes = [{}, {"converged": np.array([True, False, True])}, {"method": "adc3"}]
        return replace(shifted(0.1 * frame), **changes[frame])

    with pytest.warns(AdcWarning) as caught:
        bands = ensemble([7, 0, 1, 2], calculate)
    assert [w.category for w in caught] == [AdcWarning, AdcWarning, ConvergenceWarning]
    assert bands.energies == pytest.approx(shifted(0.05).energies)
    assert list(bands.converged) == [True, False, True]
    assert not bands.broaden([0.5]).converged.any()
    for note in ("frame 0: IndexError", "frame 3: its method", "included: frames 2", "2 of 4"):
        assert note in str(bands)
    with pytest.raises(InputError, match=r"all 2 frames failed.*NoneType"):
        ensemble([0, 1], lambda frame: None)


def test_a_stopped_run_resumes_and_another_is_refused(tmp_path):
    calls = []

    def calculate(shift):
        calls.append(shift)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return shifted(shift)

    with pytest.raises(KeyboardInterrupt):
        ensemble(SHIFTS, calculate, store=tmp_path, settings=SETTINGS)
    bands = ensemble(SHIFTS, calculate, store=tmp_path, settings=SETTINGS)
    assert calls == [*SHIFTS, 0.05]
    assert bands.to_dict() == ensemble(SHIFTS, shifted).to_dict()
    assert np.array_equal(load(tmp_path / "frame-00001.json").energies, shifted(0.01).energies)
    for shifts, settings, cause in [
        ([0.0, 0.02], SETTINGS, "00001.json is of another geometry"),
        (SHIFTS, SETTINGS | {"tol": 1e-7}, "tol = 1e-06, not 1e-07"),
        (SHIFTS, None, "needs settings"),
    ]:
        with pytest.raises(InputError, match=cause):
            ensemble(shifts, calculate, store=tmp_path, settings=settings)
    (tmp_path / "frame-00002.json").write_text("{")
    with pytest.raises(InputError, match=r"00002\.json is damaged"):
        ensemble(SHIFTS, calculate, store=tmp_path, settings=SETTINGS)
    assert len(calls) == 4


def test_a_store_knows_a_molecule_by_its_basis_too(tmp_path):
    def run(basis):
        mol = gto.M(atom=WATER, basis=basis, verbose=0)
        ensemble([mol], lambda _: shifted(mol.enuc), store=tmp_path, settings={})

    run("6-31g")
    run("6-31g")
    with pytest.raises(InputError, match="another geometry or molecule"):
        run("3-21g")


WORKER = """
import json, sys
from dataclasses import replace
from mpi4py import MPI
import adc_generated

comm, states = MPI.COMM_WORLD, adc_generated.load(sys.argv[1])
def calculate(frame):
    return replace(states, sigma_products=comm.rank, energies=states.energies + 1 / (frame - 3))
bands = adc_generated.ensemble(range(5), calculate, comm=comm, store=sys.argv[2], settings={})
everyone = comm.gather([[frame and frame.sigma_products for frame in bands.frames], bands.failures])
if comm.rank == 0:
    print(json.dumps(everyone))
"""


def test_ranks_share_the_frames_and_survive_a_failure(tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    shifted(0).save(tmp_path / "states.json")
    command = [mpiexec, "-n", "2", sys.executable, "-c", WORKER]
    command += [tmp_path / "states.json", tmp_path / "store"]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=240)
    expected = [[0, 1, 0, None, 0], {"3": "ZeroDivisionError: division by zero"}]
    assert json.loads(output) == [expected] * 2
    assert len(list((tmp_path / "store").iterdir())) == 4
