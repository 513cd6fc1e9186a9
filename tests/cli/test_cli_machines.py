"""Launchers, signals and platforms, all made up."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from adc_generated.cli import launch
from adc_generated.cli.main import main

ROOT = Path(__file__).parents[2]
WATER = ["ip", str(ROOT / "examples/water.xyz"), "--basis", "sto-3g"]
SRUN = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_TASKS_PER_NODE": "3,1"}


@pytest.mark.parametrize(
    ("environ", "launched", "on_node"),
    [
        ({}, False, 1),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, False, 1),  # a batch script itself
        ({"PMI_RANK": "0", "PMI_SIZE": "1"}, False, 1),
        ({"PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}, False, 1),
        (SRUN, True, 3),
        (SRUN | {"SLURM_STEP_TASKS_PER_NODE": "2(x16)"}, True, 2),
        ({"PMI_SIZE": "1", "OMPI_COMM_WORLD_SIZE": "4"}, True, 1),
        ({"PMI_SIZE": "1", "PMIX_RANK": "0"}, True, 1),
        ({"PMI_SIZE": "8", "MPI_LOCALNRANKS": "4"}, True, 4),
    ],
)
def test_launchers_are_known_by_their_variables(monkeypatch, environ, launched, on_node):
    monkeypatch.setattr(os, "environ", environ)
    assert launch.is_launched([]) == launched
    assert not launch.is_launched(["--no-mpi"])
    assert launch.alone().ranks_on_node == on_node


def test_copies_that_mpi_does_not_connect_are_refused(monkeypatch, capsys):
    unconnected = SimpleNamespace(COMM_WORLD=SimpleNamespace(Get_size=lambda: 1))
    monkeypatch.setitem(sys.modules, "mpi4py", SimpleNamespace(MPI=unconnected))
    monkeypatch.setattr(os, "environ", SRUN)
    assert main(WATER) == 2
    assert "4 processes were started, but MPI does not connect" in capsys.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_does_not_wait_for_a_call_that_never_returns(number, tmp_path):
    script = """
import hashlib, signal, threading
from adc_generated.base.files import atomic_path
from adc_generated.cli.signals import prompt_stops
signal.signal(signal.SIGINT, signal.default_int_handler)
with prompt_stops(), atomic_path("result"):
    threading.Timer(0.2, print, ["busy"], {"flush": True}).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 10_000)
"""
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, **where) as run:
        try:
            assert run.stdout.readline() and os.listdir(tmp_path)
            run.send_signal(number)
            assert run.wait(60) == 128 + number
        finally:
            run.kill()
    assert not os.listdir(tmp_path)


def test_the_command_runs_without_what_only_unix_has(tmp_path):
    script = f"""
import os, signal, sys
import h5py, psutil, pyscf.scf, scipy.sparse.linalg  # these have their own ways on Windows
pyscf.lib.current_memory = lambda: (0, 0)
sys.modules.update(dict.fromkeys(["resource", "fcntl", "pwd", "grp", "termios"]))
for name in ("sched_getaffinity sysconf statvfs pread pwrite preadv pwritev fork getuid "
             "register_at_fork posix_fallocate posix_fadvise fchmod O_DIRECTORY").split():
    vars(os).pop(name, None)
del signal.SIGPIPE, signal.SIGHUP, signal.SIGKILL, signal.SIGALRM, psutil.Process.rlimit
from adc_generated.cli import console
from adc_generated.cli.main import main
words = {WATER} + ["--json", "a.json", "--checkpoint", "a.h5"]
assert main(words) == main(words) == 0
def closed(_): raise BrokenPipeError
console.print_result = closed
assert main(words) == 141
"""
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **where)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("IP-ADC(2)") == 2
