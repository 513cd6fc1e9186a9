"""What each part may import from outside, and what a run loads. import-linter checks the layers."""

import ast
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PEERS = r"pyscf\.(adc|mp|cc)\b"
GENERATOR = r"(generator|jinja2|opt_einsum|sympy)\b"
KERNEL_NEEDS = r"dataclasses|adc_generated\.(kernels|tensors\.(kernel|operations))\b"

# What the files under each path may not import.
FORBIDDEN = {
    "generator": r"pyscf\b|adc_generated\.(?!driver\.options\.)",
    "adc_generated": f"{GENERATOR}|{PEERS}",
    "adc_generated/solver": r"pyscf|mpi4py|h5py|pathlib|os\b",
    "adc_generated/kernels": f"(?!{KERNEL_NEEDS})",
}
RUN = f"""
import re, sys
import pyscf
from pyscf import gto, scf

mf = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)).run()
# PySCF's SCF loads its own correlated methods. Forget them, so that a new import shows.
for name in [name for name in sys.modules if re.match({PEERS!r}, name)]:
    del sys.modules[name]
    vars(pyscf).pop(name.removeprefix("pyscf."), None)

from adc_generated import ea_adc3
assert ea_adc3.run(mf, properties=True).converged.all()
print(*sys.modules)
"""


@cache
def imports(path):
    """Every name that a file imports, in full, those inside functions included."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"a relative import in {path} would escape these rules"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


@pytest.mark.parametrize("place", FORBIDDEN)
def test_nothing_forbidden_is_imported(place):
    paths = sorted(ROOT.glob(f"{place}/**/*.py"))
    found = [(path.name, name) for path in paths for name in imports(path)]
    assert found
    assert not [(file, name) for file, name in found if re.match(FORBIDDEN[place], name)]


@pytest.fixture(scope="module")
def loaded():
    return subprocess.check_output([sys.executable, "-c", RUN], cwd=ROOT, text=True).split()


def test_a_run_loads_neither_the_generator_nor_a_peer(loaded):
    assert "pyscf.scf" in loaded
    assert not [name for name in loaded if re.match(f"{GENERATOR}|{PEERS}", name)]


def test_third_order_loads_no_fourth_order_code_and_no_other_reference(loaded):
    ours = [name for name in loaded if name.startswith("adc_generated.")]
    assert "adc_generated.kernels.rhf.ea_adc3" in ours
    unwanted = r"adc4|3p2h|3h2p|energy_4|t3_2|t2_3|t1_3$|\.uhf|\.rohf|\.ip_|\.cli"
    assert not [name for name in ours if re.search(unwanted, name)]
