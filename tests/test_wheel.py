"""The built wheel holds the whole package and nothing else, and runs outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from pyscf import gto, scf

from adc_generated import ea_adc3

ROOT = Path(__file__).resolve().parents[1]
WATER = ROOT / "examples/water.xyz"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, since setuptools leaves files where it builds."""
    source = tmp_path_factory.mktemp("wheel") / "source"
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, source, ignore=leftovers)
    subprocess.run([sys.executable, "-m", "build", "-w", "--no-isolation", source], check=True)
    [built] = source.glob("dist/*.whl")
    return built


@pytest.fixture(scope="module")
def target(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    options = ["--no-deps", "--no-index", "--no-compile", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, wheel], check=True)
    return folder


def run_installed(target, folder, *arguments):
    # -S leaves out the .pth files, through which an editable install reaches the checkout.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    environment = os.environ | {"PYTHONPATH": path}
    command = [sys.executable, "-S", *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def test_the_wheel_holds_only_the_package(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("adc_generated/**/*.py")}
    assert names == sources | {"adc_generated/py.typed"}


def test_an_entry_module_imports_without_the_generator(target, tmp_path):
    code = (
        "import adc_generated.ea_adc3, importlib.util\n"
        "assert importlib.util.find_spec('generator') is None\n"
        "print(adc_generated.ea_adc3.__file__)"
    )
    assert Path(run_installed(target, tmp_path, "-c", code).strip()).is_relative_to(target)


def test_the_installed_command_agrees_with_the_checkout(target, tmp_path):
    shutil.copy(WATER, tmp_path)
    arguments = ["ea", "water.xyz", "--basis", "sto-3g", "--method", "adc3", "--json", "-"]
    result = json.loads(run_installed(target, tmp_path, target / "bin/adc", *arguments))
    mf = scf.RHF(gto.M(atom=str(WATER), basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    assert result["energies_hartree"] == pytest.approx(ea_adc3.run(mf).energies, abs=1e-6)
