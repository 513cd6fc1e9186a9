"""Installed from a wheel or a git URL, with or without extras, the package runs on its own."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from pyscf import gto, scf
from test_docs import blocks, commands

from adc_generated import ea_adc3

ROOT = Path(__file__).resolve().parents[1]
WATER = ROOT / "examples/water.xyz"
EXTRAS = ("bse", "formats", "mpi")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A copy, since setuptools leaves files where it builds."""
    source = tmp_path_factory.mktemp("repository") / "source"
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, source, ignore=leftovers)
    shutil.copy(ROOT / ".gitignore", source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
        subprocess.run([*git, *words], cwd=source, check=True)
    return source


@pytest.fixture(scope="module")
def wheel(repository):
    subprocess.run([sys.executable, "-m", "build", "-w", "--no-isolation", repository], check=True)
    [built] = repository.glob("dist/*.whl")
    return built


def install(folder, source, extras=()):
    """A folder with the package, and links to only those libraries that its metadata asks for."""
    options = ["--no-deps", "--no-index", "--no-compile", "--no-build-isolation", "--no-cache-dir"]
    pip = [sys.executable, "-m", "pip", "install", *options, "--target", folder]
    subprocess.run([*pip, source], check=True)
    [ours] = metadata.distributions(path=[str(folder)])
    assert set(extras) <= set(ours.metadata.get_all("Provides-Extra"))
    waiting, seen = [(ours, extras)], set()
    while waiting:
        distribution, chosen = waiting.pop()
        for need in map(Requirement, distribution.requires or ()):
            wanted = (not need.marker or need.marker.evaluate({"extra": e}) for e in ("", *chosen))
            if any(wanted) and need.name not in seen:
                seen.add(need.name)
                library = metadata.distribution(need.name)
                waiting.append((library, need.extras))
                for name in {file.parts[0] for file in library.files}:
                    if not (folder / name).exists():
                        (folder / name).symlink_to(library.locate_file(name))
    return folder


@pytest.fixture(scope="module")
def complete(wheel, tmp_path_factory):
    return install(tmp_path_factory.mktemp("complete"), wheel, EXTRAS)


@pytest.fixture(scope="module")
def bare(repository, tmp_path_factory):
    return install(tmp_path_factory.mktemp("bare"), f"git+{repository.as_uri()}")


@pytest.fixture
def python(tmp_path):
    """Runs beside a copy of examples/, and sees one installation and nothing else."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def run(installed, *arguments, status=0, **variables):
        environment = os.environ | {"PYTHONPATH": str(installed)} | variables
        command = [sys.executable, "-S", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run


def test_the_wheel_holds_only_the_package(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("adc_generated/**/*.py")}
    assert names == sources | {"adc_generated/py.typed"}


def test_git_gives_the_same_files_as_the_wheel(bare, complete):
    files = [
        {path.relative_to(folder) for path in folder.glob("adc_generated/**/*.py")}
        for folder in (bare, complete)
    ]
    assert files[0] == files[1] != set()


def test_the_readme_runs_without_extras_or_the_generator(bare, python):
    readme = ROOT / "README.md"
    code = (
        "import adc_generated.pyscf_adc, importlib.util\n"
        "for name in ('generator', 'sympy', 'mpi4py', 'rdkit', 'cclib', 'basis_set_exchange'):\n"
        "    assert importlib.util.find_spec(name) is None, name\n"
        "print(adc_generated.__file__)"
    )
    printed = python(bare, "-c", "\n".join([*blocks(readme, "python"), code])).splitlines()
    assert len(printed) > 1
    assert Path(printed[-1]).is_relative_to(bare)
    assert python(bare, bare / "bin/adc", *shlex.split(commands(readme)[0], comments=True)[1:])


def test_the_installed_command_agrees_with_the_checkout(complete, python):
    arguments = ["ea", WATER, "--basis", "sto-3g", "--method", "adc3", "--json", "-"]
    result = json.loads(python(complete, complete / "bin/adc", *arguments))
    mf = scf.RHF(gto.M(atom=str(WATER), basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    assert result["energies_hartree"] == pytest.approx(ea_adc3.run(mf).energies, abs=1e-6)


HELIUM = """helium


  1  0  0  0  0  0  0  0  0  0999 V2000
    0.1000    0.2000    0.3000 He  0  0
M  END
"""


@pytest.mark.parametrize(
    ("extra", "arguments", "variables"),
    [
        ("formats", ["helium.mol", "--basis", "6-31g"], {}),
        ("bse", [WATER, "--basis", "sapporo-dzp"], {}),
        ("mpi", [WATER, "--basis", "sto-3g"], {"PMI_SIZE": "2"}),
    ],
)
def test_a_missing_extra_is_named(bare, python, tmp_path, extra, arguments, variables):
    (tmp_path / "helium.mol").write_text(HELIUM)
    message = python(bare, bare / "bin/adc", "ip", *arguments, status=2, **variables)
    assert f"adc-generated[{extra}]" in message
    assert "Traceback" not in message


def test_the_extras_bring_what_was_missing(complete, python, tmp_path):
    (tmp_path / "helium.mol").write_text(HELIUM)
    arguments = ["ip", "helium.mol", "--basis", "sapporo-dzp", "--json", "-"]
    assert all(json.loads(python(complete, complete / "bin/adc", *arguments))["converged"])
    python(complete, "-c", "import mpi4py, cclib.parser")
