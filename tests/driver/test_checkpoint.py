"""Checkpoints: resuming after SIGKILL, reuse, and the files that are refused."""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import gto, scf

from adc_generated import AdcWarning, InputError, ea_adc3, ip_adc2, ip_adc3, release_memory
from adc_generated.cli import calculation
from adc_generated.cli.main import main
from adc_generated.driver import checkpoint_file
from adc_generated.kernels.rhf.ground import t2_1

TESTS = Path(__file__).parents[1]
WATER_XYZ = str(TESTS.parent / "examples/water.xyz")
WATER = [WATER_XYZ, "--basis", "6-31g", "--method", "adc3"]
# Every later release must open this file.
# Made by: adc ip h4.xyz --basis 6-31g --method adc3 --checkpoint checkpoint_version_1.h5, and
# then by `adc spectrum` with the window below and --tol 1e-7.
VERSION_1 = TESTS / "data/checkpoint_version_1.h5"
H4_XYZ = "H 0 0 0\nH 0 0.1 0.9\nH 0.2 0 1.9\nH 0 0 2.7\n"
WINDOW = ["--from", "10", "--to", "20", "--step", "2"]
# The command, killed in the given call for sigma products, with a write at every opportunity.
KILLED = """
import itertools, os, signal, sys
from adc_generated.cli.main import main
from adc_generated.driver import checkpoint_file
from adc_generated.matrix.spin_matrix import SpinMatrix
checkpoint_file._WORK_PER_WRITE = 0
calls, apply = itertools.count(1), SpinMatrix.apply
def fatal(*arguments):
    if next(calls) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return apply(*arguments)
SpinMatrix.apply = fatal
main(sys.argv[2:])
"""


def no_scf(*_, **__):
    pytest.fail("the SCF was run")


def mean_field(atom=WATER_XYZ, basis="6-31g", **keywords):
    return scf.HF(gto.M(atom=atom, basis=basis, verbose=0, **keywords)).run(conv_tol=1e-12)


@pytest.fixture(scope="module")
def water():
    return mean_field()


@pytest.fixture(scope="module")
def original(water, tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "original.h5"
    return path, ip_adc3.run(water, 2, checkpoint=path)


@pytest.fixture
def path(original, tmp_path):
    release_memory()
    return Path(shutil.copy(original[0], tmp_path / "job.h5"))


@pytest.fixture
def results(monkeypatch, tmp_path):
    """Run the command, and return its result objects."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        made, calculate = [], calculation.calculate
        with monkeypatch.context() as patch:
            patch.setattr(calculation, "calculate", lambda *a: made.extend(calculate(*a)) or made)
            assert main(list(words)) == 0
        return made

    return run


@pytest.mark.parametrize(
    ("words", "fatal_call", "field"),
    [
        (["ea", *WATER, "--roots", "3", "--tol", "1e-7"], 8, "energies"),
        (["spectrum", "ip", *WATER, *WINDOW, "--solver", "cg", "--tol", "1e-6"], 40, "density"),
    ],
    ids=["roots", "spectrum"],
)
def test_a_killed_run_resumes_with_fewer_products(words, fatal_call, field, results, monkeypatch):
    (whole,) = results(*words)
    words = [*words, "--checkpoint", "job.h5"]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, str(fatal_call), *words], capture_output=True, text=True
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    monkeypatch.setattr(calculation, "run_scf", no_scf)
    (resumed,) = results(*words)
    assert getattr(resumed, field) == pytest.approx(getattr(whole, field), abs=1e-8, rel=0)
    assert 0 < resumed.sigma_products < whole.sigma_products


def test_gap_keeps_both_kinds_in_one_file(results, monkeypatch):
    first = results("gap", *WATER, "--checkpoint", "job.h5")
    monkeypatch.setattr(calculation, "run_scf", no_scf)
    for old, new in zip(first, results("gap", *WATER, "--checkpoint", "job.h5"), strict=True):
        assert new.energies == pytest.approx(old.energies, abs=1e-8)
        assert new.sigma_products < old.sigma_products
    assert os.listdir() == ["job.h5"]


def test_more_roots_reuse_amplitudes_and_vectors(water, path, caplog):
    with caplog.at_level(logging.INFO, "adc_generated"):
        resumed = ip_adc3.run(water, 3, checkpoint=path)
    ground = [line for line in caplog.messages if line.startswith("ground state")]
    assert ground and all("from the checkpoint" in line for line in ground)
    fresh = ip_adc3.run(water, 3)
    assert resumed.energies == pytest.approx(fresh.energies, abs=1e-8)
    assert resumed.sigma_products < fresh.sigma_products


def test_fewer_roots_leave_the_vectors_of_more(water, path):
    ip_adc3.run(water, 1, checkpoint=path)
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], len(file["ip roots/0"])) == (1, 2)


def test_amplitudes_of_other_equations_are_computed_again(water, path, caplog, monkeypatch):
    monkeypatch.setitem(vars(t2_1.KERNEL), "equations", "those of a later release")
    with caplog.at_level(logging.INFO, "adc_generated"):
        ip_adc3.run(water, 2, checkpoint=path)
    assert "ground state: t2_1" in caplog.messages


def test_other_phases_and_degenerate_rotations_resume(tmp_path):
    mf, path = mean_field("F 0 0 0; H 0 0 0.92"), tmp_path / "job.h5"
    first = ea_adc3.run(mf, checkpoint=path)
    turned = mf.copy().set(mo_coeff=mf.mo_coeff * (-1) ** np.arange(mf.mol.nao))
    turned.mo_coeff[:, 3:5] = turned.mo_coeff[:, 3:5] @ [[0.6, 0.8], [-0.8, 0.6]]
    resumed = ea_adc3.run(turned, checkpoint=path)
    assert resumed.energies == pytest.approx(first.energies, abs=1e-8)
    assert resumed.sigma_products < first.sigma_products


def test_a_rotated_open_shell_resumes_with_a_warning(tmp_path):
    mf, path = mean_field("O 0 0 0; H 0 0 0.97", spin=1), tmp_path / "job.h5"
    first = ip_adc2.run(mf, checkpoint=path)
    turn = np.eye(mf.mol.nao)
    for x in mf.mol.search_ao_label("px"):
        turn[x : x + 2, x : x + 2] = [[0.6, 0.8], [-0.8, 0.6]]
    with pytest.warns(AdcWarning, match="another SCF solution"):
        resumed = ip_adc2.run(mf.copy().set(mo_coeff=turn @ mf.mo_coeff), checkpoint=path)
    assert resumed.energies == pytest.approx(first.energies, abs=1e-8)


def in_a_field(water):
    core = water.get_hcore() + 1e-5 * water.mol.intor("int1e_r")[0]
    return scf.RHF(water.mol).set(get_hcore=lambda *_: core).run()


OTHER_INPUTS = {
    "method": lambda mf: (ip_adc2, mf, {}),
    "geometry": lambda _: (ip_adc3, mean_field("O 0 0 0; H 0 0 1; H 0 1 0"), {}),
    "basis": lambda _: (ip_adc3, mean_field(basis="3-21g"), {}),
    "number of electrons": lambda _: (ip_adc3, mean_field(charge=1, spin=1), {}),
    "reference": lambda mf: (ip_adc3, mf.to_uhf(), {}),
    "one-electron Hamiltonian": lambda mf: (ip_adc3, in_a_field(mf), {}),
    "density fit": lambda mf: (ip_adc3, mf, {"auxbasis": "auto"}),
    "choice of frozen": lambda mf: (ip_adc3, mf, {"frozen": 1}),
    "choice of core": lambda mf: (ip_adc3, mf, {"core": 1}),
}


@pytest.mark.parametrize("name", OTHER_INPUTS)
def test_other_inputs_are_refused_by_name(name, water, path):
    method, mf, keywords = OTHER_INPUTS[name](water)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"job.h5 was made with another {name}"):
        method.run(mf, checkpoint=path, **keywords)
    assert path.read_bytes() == before


def flipped(content, position):
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


DAMAGE = {
    "empty": (lambda _: b"", "is empty"),
    "text": (lambda _: b"my notes\n", "some other file"),
    "cut short": (lambda content: content[:-1], "is damaged"),
    "bit in the header": (lambda content: flipped(content, 300), "is damaged"),
    "bit in the structure": (lambda content: flipped(content, 600), "is damaged"),
    "bit in the data": (lambda content: flipped(content, len(content) // 2), "is damaged"),
    "later format": (lambda content: content.replace(b"\n1\n", b"\n2\n", 1), "later release"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_file_is_refused_before_the_scf(name, path, capsys, monkeypatch):
    damage, reason = DAMAGE[name]
    path.write_bytes(content := damage(path.read_bytes()))
    monkeypatch.setattr(calculation, "run_scf", no_scf)
    assert main(["ip", *WATER, "--checkpoint", str(path)]) == 2
    error = capsys.readouterr().err
    assert str(path) in error and reason in error
    assert path.read_bytes() == content


def test_a_failed_write_keeps_the_old_file_and_the_run(water, path, original, monkeypatch):
    def fail(_, file):
        file.write(b"half of it")
        raise OSError("No space left on device")

    monkeypatch.setattr(checkpoint_file.CheckpointFile, "_fill", fail)
    with pytest.warns(AdcWarning, match="could not be updated: No space"):
        assert ip_adc3.run(water, 3, checkpoint=path).converged.all()
    assert path.read_bytes() == original[0].read_bytes()
    assert os.listdir(path.parent) == [path.name]


def test_slow_writes_are_not_repeated_at_every_iteration(water, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(checkpoint_file, "_WORK_PER_WRITE", 1e9)
    with caplog.at_level(logging.INFO, "adc_generated"):
        ip_adc3.run(water, 2, checkpoint=tmp_path / "job.h5")
    assert caplog.messages.count("checkpoint written") == 3  # first, ground state, last


def test_version_1_still_resumes(results, monkeypatch, capsys):
    Path("h4.xyz").write_text(H4_XYZ)
    shutil.copy(VERSION_1, "job.h5")
    words = ["h4.xyz", "--basis", "6-31g", "--method", "adc3"]
    (states,), (curve,) = results("ip", *words), results("spectrum", "ip", *words, *WINDOW)
    monkeypatch.setattr(calculation, "run_scf", no_scf)
    words += ["--checkpoint", "job.h5"]
    assert results("ip", *words)[0].energies == pytest.approx(states.energies, abs=1e-7)
    assert "ground state: t2_2, from the checkpoint" in capsys.readouterr().err
    (resumed,) = results("spectrum", "ip", *words, *WINDOW)
    assert resumed.density == pytest.approx(curve.density, rel=1e-5)
    assert resumed.sigma_products == 0


@pytest.mark.parametrize(
    ("frozen", "plain"),
    [(np.int64(1), 1), (np.arange(2), [0, 1]), (range(1), [0]), ((1, np.array([0])), [[0], [0]])],
)
def test_inputs_are_plain_json(water, frozen, plain):
    inputs = ip_adc2.run(water, np.int32(1), frozen=frozen, main_lines=np.True_).inputs
    assert json.loads(json.dumps(inputs))["frozen"] == plain


def test_a_fit_that_is_switched_off_means_exact_integrals(water, original):
    mf = water.density_fit().set(with_df=False)
    assert ip_adc3.run(mf, 2).energies == pytest.approx(original[1].energies, abs=1e-9)


def test_a_stored_spectrum_serves_only_its_own_self_energy(water, path):
    omega = np.linspace(0.3, 0.7, 9)
    strict = ip_adc3.spectrum(water, omega, 0.05, checkpoint=path)
    iterated = ip_adc3.spectrum(water, omega, 0.05, checkpoint=path, self_energy="4+")
    fresh = ip_adc3.spectrum(water, omega, 0.05, self_energy="4+")
    assert iterated.density == pytest.approx(fresh.density, rel=1e-6)
    assert iterated.density != pytest.approx(strict.density, rel=1e-2)
    assert "Sigma(4+)" in str(iterated)
