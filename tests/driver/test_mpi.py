"""Real mpiexec runs on this machine: the library, through mpi_worker.py, and the command."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from adc_generated import InputError, ip_adc2
from adc_generated.cli.main import main
from adc_generated.cli.memory import available_memory

TESTS = Path(__file__).parents[1]
EXAMPLES = TESTS.parent / "examples"
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Ranks can outnumber the cores, so one that waits must yield its own.
MPICH_SETTINGS = {"MPIEXEC_TIMEOUT": "240", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
ADC = ("-m", "adc_generated")
WATER = (str(EXAMPLES / "water.xyz"), "--basis", "6-31g")
FAILURES = {
    "integrals": "OSError: the disk is full",
    "product": "OSError: the disk is full",
    "solver": "OSError: the disk is full",
    "spectrum": "OSError: the disk is full",
    "argument": "InputError: nroots must be",
    "call": "another nroots than rank 0",
    "molecule": "another geometry than rank 0",
    "hamiltonian": "another set of two-electron integrals than rank 0",
}


def mpiexec(ranks, *words, status=0, **environ):
    run = subprocess.run(
        [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, words)],
        env=os.environ | ONE_THREAD | MPICH_SETTINGS | environ,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert run.returncode == status, run.stdout + run.stderr
    return run


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """By the number of ranks, the report of each."""
    folder = tmp_path_factory.mktemp("mpi")
    for size in (2, 1, 3):
        mpiexec(size, "-m", "mpi4py", TESTS / "mpi_worker.py", folder)
    return {
        size: [pickle.loads((folder / f"{rank} of {size}").read_bytes()) for rank in range(size)]
        for size in (1, 2, 3)
    }


@pytest.mark.parametrize("size", [2, 3])
def test_results_do_not_depend_on_the_number_of_ranks(reports, size):
    for name, alone in reports[1][0]["numbers"].items():
        first, *others = (report["numbers"][name] for report in reports[size])
        np.testing.assert_allclose(first, alone, rtol=0, atol=1e-8, err_msg=name)
        assert all(np.array_equal(other, first) for other in others), name


def test_each_rank_holds_only_its_slice(reports):
    whole = np.array(reports[1][0]["held"])
    assert len(whole) == 4 and whole.all()
    for report in reports[2]:
        assert np.all(np.array(report["held"]) <= 0.55 * whole)


@pytest.mark.parametrize("size", [2, 3])
def test_only_the_first_rank_logs_and_warns(reports, size):
    first, *others = reports[size]
    assert first["log lines"] and any("did not converge" in text for text in first["warnings"])
    assert not any(other["log lines"] or other["warnings"] for other in others)


@pytest.mark.parametrize("size", [2, 3])
def test_a_failure_on_one_rank_is_raised_on_all(reports, size):
    for report in reports[size]:
        for name, message in FAILURES.items():
            assert message in report["failures"][name], name
        assert report["failures"]["afterwards"] is None
    assert f"on rank {size - 1} of {size}" in reports[size][0]["failures"]["product"]


@pytest.mark.parametrize("size", [1, 3])
def test_a_checkpoint_resumes_on_another_number_of_ranks(reports, size):
    energies, products, density, spectrum_products = reports[2][0]["resumed"]
    for report in reports[size]:
        again = report["resumed"]
        assert again[0] == pytest.approx(energies, abs=1e-10) and again[1] < products
        assert np.array_equal(again[2], density) and again[3] == 0 < spectrum_products


def test_comm_must_be_a_communicator():
    with pytest.raises(InputError, match="mpi4py communicator"):
        ip_adc2.run(None, comm=4)


@pytest.mark.parametrize(
    "system", [WATER, (str(EXAMPLES / "hubbard_ring.fcidump"),)], ids=["molecule", "model"]
)
def test_the_command_prints_once_what_it_prints_alone(system, capsys):
    words = ["gap", *system, "--method", "adc3", "--json", "-"]
    run = mpiexec(2, *ADC, *words)
    assert main(words) == 0
    alone = json.loads(capsys.readouterr().out)
    assert json.loads(run.stdout)["gap_hartree"] == pytest.approx(alone["gap_hartree"], abs=1e-8)
    assert run.stderr.count("RHF energy") == run.stderr.count("ground state: t2_1") == 1


def test_the_command_ends_with_the_message_of_the_rank_that_failed():
    script = f"""
import os, sys
from adc_generated.cli.main import main
from adc_generated.tensors.store import Store
def fail(*_, **__): raise OSError("the disk is full")
if os.environ["PMI_RANK"] == "1": Store.put = fail
sys.exit(main(["ea", *{WATER}, "--quiet"]))
"""
    run = mpiexec(2, "-c", script, status=2)
    assert run.stderr == "adc: error: the disk is full (on rank 1 of 2)\n"


def test_mpi4py_is_needed_only_under_a_launcher(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('it is not installed')")
    hidden = {"PYTHONPATH": str(tmp_path)}
    assert "adc-generated[mpi]" in mpiexec(2, *ADC, "ip", *WATER, status=2, **hidden).stderr
    assert mpiexec(2, *ADC, "ip", "--no-mpi", "--help", **hidden).stdout.count("usage:") == 2
    assert "IP-ADC(2)" in mpiexec(1, *ADC, "ip", *WATER, **hidden).stdout


def test_ranks_divide_the_cores_and_the_memory_of_a_node(tmp_path):
    script = """
import os
from adc_generated.cli.launch import join
launch = join()
if launch.is_first: print(launch.ranks_on_node, os.environ["OMP_NUM_THREADS"])
"""
    unset = dict.fromkeys([*ONE_THREAD, "MKL_NUM_THREADS"], "")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    assert mpiexec(2, "-c", script, **unset).stdout == f"2 {max(1, cores // 2)}\n"
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemAvailable: 1000000 kB")
    assert available_memory(tmp_path, {}, ranks_on_node=4) == 256


def test_a_dry_run_plans_what_will_run(capsys):
    def plan(*words):
        uracil = (str(EXAMPLES / "uracil.xyz"), "--basis", "cc-pvdz", "--max-memory", "20GB")
        assert main([*words, *uracil, "--method", "adc3", "--dry-run"]) == 0
        return capsys.readouterr().out.split("\n", 1)[1]

    window = ("--from", "0", "--to", "5")
    plans = [
        plan("ea"),
        plan("ea", "--ranks", "8"),
        plan("ea", "--properties"),
        plan("spectrum", "ea", *window),
        plan("spectrum", "ea", *window, "--orbitals", "29,", "--solver", "cg"),
    ]
    assert len(set(plans)) == len(plans)
