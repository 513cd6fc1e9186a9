"""Every way in which the command can end early: with a message and a status, never a traceback."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from adc_generated.cli import calculation, hartree_fock
from adc_generated.cli.arguments import parse_arguments
from adc_generated.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
ADC = (sys.executable, "-m", "adc_generated")
WATER = "water.xyz --basis sto-3g"
BAD_INPUT = {
    "": "choose one of ip, ea, gap, spectrum",
    f"spectra ip {WATER}": "did you mean spectrum?",
    f"--quiet ip {WATER}": "adc --help",
    "ip": "required: FILE",
    "ip water.xyz": "needs --basis",
    "ip missing.xyz --basis sto-3g": "cannot read missing.xyz",
    "ip . --basis sto-3g": "Is a directory",
    "ip water.xyz --basis cc-pvdx": "did you mean cc-pVDZ",
    f"ip {WATER} --method acd3": "did you mean adc3?",
    f"ip {WATER} --nroots 3": "did you mean --roots?",
    f"ip {WATER} --roots 0": "'0' is not a whole number",
    f"ip {WATER} --roots 1.5": "'1.5' is not a whole number",
    f"ip {WATER} --tol nan": "not a positive number",
    f"ip {WATER} --max-memory lots": "not an amount of memory",
    f"ip {WATER} --max-memory 4,000": "can be read in two ways",
    f"ip {WATER} --multiplicity 2": "10 electrons, which contradicts multiplicity 2",
    f"ip {WATER} --multiplicity 11": "do not fit in 7 orbitals",
    f"ip {WATER} --charge 10": "no electrons",
    f"ip {WATER} --charge 1 --reference rhf": "RHF needs a singlet",
    "ip anion.xyz --basis sto-3g": "line 2: the title seems to give charge -1",
    "ip water.xyz --basis O=sto-3g": "atom 2 (H) has no basis",
    f"ip {WATER} --ghost 0 0 -2": "atom 4 (X) has no basis",
    f"ip {WATER} --ghost 0 0 2 --ghost 0 0 2": "overlaps another",
    f"ip {WATER} --ghost 0 0 2 --basis X=even:2s:1:3 --fit-scf": "no fitting functions",
    f"ip {WATER} --point-charges anion.xyz --symmetry": "cannot be combined with --point-charges",
    f"ip {WATER} --point-charges anion.xyz --csv anion.xyz": "would overwrite the point charges",
    f"ip {WATER} --basis O=anion.xyz --csv anion.xyz": "would overwrite the basis file",
    f"ip {WATER} --ranks 2": "--ranks needs --dry-run",
    f"ip {WATER} --frozen core": "nor auto",
    f"ip {WATER} --frozen 0-999999999": "neither a count",
    f"ip {WATER} --frozen 5": "no active electron",
    f"ip {WATER} --frozen 1 --core 1": "is frozen",
    f"ip {WATER} --core 6,": "is unoccupied",
    f"ip {WATER} --no-double-core-holes": "needs --core",
    f"ip {WATER} --density-fit cc-pvdz-rj": "did you mean ccpvdzri",
    f"ip {WATER} --density-fit anion.xyz": "takes the name of a basis",
    "ip water.xyz --basis sbkjc --x2c": "cannot be combined with an ECP",
    "ip hubbard_ring.fcidump --x2c": "--x2c needs a geometry",
    "ip hubbard_ring.fcidump --frozen auto": "--frozen auto needs a geometry",
    f"ip {WATER} --json nowhere/a.json": "there is no directory",
    f"ip {WATER} --json water.xyz": "would overwrite the input",
    f"ip {WATER} --json a --csv ./a": "would overwrite the output of --json",
    f"ip {WATER} --csv -": "only --json",
    f"ip {WATER} --plot a.docx": "picture format",
    f"ip {WATER} --cube nowhere/a.cube": "there is no directory",
    f"spectrum ip {WATER} --from 20 --to 10": "the window is empty",
    f"spectrum ip {WATER} --from 10 --to 20 --eta 0": "not a positive number",
    f"spectrum ip {WATER} --from 10 --to 20 --step 11": "wider than the window",
    f"spectrum ip {WATER} --from 10 --to 20 --step 1e-8": "past the limit",
    f"spectrum ip {WATER} --from 10 --to 20 --orbitals 7": "from 0 to 6",
    f"spectrum ip {WATER} --from 10 --to 20 --orbitals 0 --frozen auto": "Orbital 0 in",
    f"spectrum ea {WATER} --from -5 --to 5 --core 1": "ionization only",
    f"spectrum ip {WATER} --from 1 --to 2 --fno": "--fno is only for adc ip, ea, gap",
    f"spectrum ip {WATER} --from 1 --to 2 --shape gaussian": "Lorentzian lines",
    f"gap {WATER} --irrep a1": "--irrep is only for adc ip, ea",
    f"ip {WATER} --core 'C 1s'": "the molecule has no C",
    f"ip {WATER} --core 'O 1s' --irrep a1": "give --roots",
    f"ip {WATER} --self-energy 4": "not one of strict, 4+",
    f"ip {WATER} --self-energy 4+": "needs ADC(3)",
    f"ip {WATER} --density-order 3": "needs ADC(3)",
    f"ip {WATER} --spin-orbit --charge 1": "--spin-orbit needs an RHF reference",
    f"ip {WATER} --spin-orbit --irrep a1": "--spin-orbit cannot be combined with --irrep",
    f"ip {WATER} --solvent watter": "Did you mean water",
    f"ip {WATER} --solvent water --point-charges q": "--solvent cannot be combined",
    f"spectrum ip {WATER} --from 1 --to 2 --solvent water": "--solvent is only for",
    f"ip {WATER} --eta 0.1": "--eta needs --plot",
    f"ip {WATER} --plot a.png --shape voigt": "go together",
    f"ip {WATER} --compare water.xyz": "--compare needs --plot",
    f"ip {WATER} --plot a.png --compare missing": "cannot read missing",
    f"ip {WATER} --wigner 2 --hessian missing": "cannot read missing",
    f"ip {WATER} --wigner 2 --irrep a1": "--wigner cannot be combined with --irrep",
    f"ip {WATER} --wigner 2 --point-charges q": "needs --hessian",
    f"ip {WATER} --frames --molden a": "--frames cannot be combined with --molden",
    f"ip {WATER} --wigner 2 --checkpoint anion.xyz": "many geometries need a folder",
    f"ip {WATER} --seed 1": "--seed needs --wigner",
    f"gap water.xyz {WATER}": "more than one FILE cannot be combined with adc gap",
    f"ip hubbard_ring.fcidump {WATER}": "need a geometry file",
    "ip water.xyz --basis cc-pv[t]z": "two or more of d, t, q",
    "ip water.xyz --basis cc-pv[d,t]z --basis O=cc-pv[t,q]z": "the same for all atoms",
    "ip water.xyz --basis cc-pv[d,t]z --basis H=sto-3g": "H is not correlation consistent",
    "ip water.xyz --basis cc-pv[d,t]z --plot a.png": "cannot be combined with --plot",
}


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    for name in ("water.xyz", "hubbard_ring.fcidump"):
        shutil.copy(EXAMPLES / name, tmp_path)
    (tmp_path / "anion.xyz").write_text("1\nfluoride, charge=-1\nF 0 0 0\n")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("line", BAD_INPUT)
def test_bad_input_is_refused_before_the_scf(line, capsys, monkeypatch):
    monkeypatch.setattr(calculation, "run_scf", None)
    before = sorted(os.listdir())
    assert main(shlex.split(line)) == 2
    out, err = capsys.readouterr()
    assert BAD_INPUT[line] in err.splitlines()[-1]
    assert (out, sorted(os.listdir())) == ("", before)


@pytest.mark.parametrize(
    ("words", "name", "value"),
    [
        ("--method ADC(2)-X", "method", "adc2x"),
        ("--frozen 2", "frozen", 2),
        ("--frozen 2,", "frozen", [2]),
        ("--core [2]", "core", [2]),
        ("--frozen 5-7,0", "frozen", [0, 5, 6, 7]),
        ("--max-memory 1.5GB", "max_memory", 1500),
        ("--max-memory 2e3", "max_memory", 2000),
        ("--charge \N{MINUS SIGN}1", "charge", -1),
        ("--tol 1d-7", "tol", 1e-7),
    ],
)
def test_spellings_of_values(words, name, value):
    assert getattr(parse_arguments(f"ip {WATER} {words}".split()), name) == value


def test_an_scf_that_cannot_converge_has_status_3(capsys, monkeypatch):
    monkeypatch.setattr(hartree_fock, "_diis", lambda *_: False)
    monkeypatch.setattr(hartree_fock, "_second_order", lambda *_, **__: False)
    assert main(f"ip {WATER}".split()) == 3
    assert "RHF equations did not converge" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["", "ip", "ea", "gap", "spectrum"])
def test_help_loads_no_numerical_library(command):
    words = [sys.executable, "-X", "importtime", *ADC[1:], *command.split(), "--help"]
    run = subprocess.run(words, capture_output=True, text=True, check=True)
    assert run.stdout.startswith(f"usage: adc {command}")
    assert "numpy" not in run.stderr


@pytest.mark.parametrize("command", ["ip", "spectrum"])
def test_the_first_screen_of_help_is_enough_for_a_first_run(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main([command, "--help"]) == 0
    screen = "\n".join(capsys.readouterr().out.splitlines()[:23])
    for words in (f"  adc {command} ", "  FILE", "  --basis", "  --method", "  --multiplicity"):
        assert words in screen


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_traceback_and_no_file(number, tmp_path):
    os.mkfifo("unread")  # so that the run cannot finish before the signal arrives
    before = sorted(os.listdir())
    with subprocess.Popen(
        [*ADC, "ea", *WATER.split(), "--json", "unread"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path), "PYSCF_TMPDIR": str(tmp_path)},
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("SCF cycle" in line for line in process.stderr)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 128 + number
    assert sorted(os.listdir()) == before


def test_a_closed_pipe_is_quiet_and_the_files_are_still_written():
    reader, writer = os.pipe()
    os.close(reader)
    words = [*ADC, "ip", *WATER.split(), "--quiet", "--json", "a.json"]
    run = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (run.returncode, run.stderr) == (128 + signal.SIGPIPE, "")
    assert Path("a.json").stat().st_size > 0
