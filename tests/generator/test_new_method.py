"""A method is one row of the generator's table."""

import os
import shutil
import subprocess
import sys

import pytest
from pyscf import gto, scf

from adc_generated import ip_adc2x
from generator.render.environment import ROOT

# The matrix of ADC(2)-X, with the moments of ADC(2).
ROW = 'Level("adc2y", "ADC(2)-Y", ((2,), (1, 1)), (2, 1), ("rhf",), False),'
ATOMS = "Li 0 0 0\nH 0 0 1.6\n"
RUN = """
import runpy, sys
from adc_generated import load

sys.argv = "adc ip lih.xyz --basis sto-3g --method adc2y --roots 2 --json states.json".split()
try:
    runpy.run_module("adc_generated", run_name="__main__")
except SystemExit as stop:
    assert not stop.code
print(*load("states.json").energies)
"""


def test_a_new_row_gives_a_method_that_the_command_runs_and_load_reads(tmp_path):
    for folder in ("adc_generated", "generator", "templates"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    table = tmp_path / "generator/theory/methods.py"
    table.write_text(table.read_text().replace("LEVELS = (", f"LEVELS = (\n    {ROW}"))
    (tmp_path / "lih.xyz").write_text(f"2\n\n{ATOMS}")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    python("-m", "generator", "--only", "ip_adc2y")
    *table, energies = python("-c", RUN).splitlines()

    assert "IP-ADC(2)-Y" in "".join(table)
    assert (tmp_path / "docs/equations/ip_adc2y.md").is_file()
    expected = ip_adc2x.run(scf.RHF(gto.M(atom=ATOMS, verbose=0)).run(), nroots=2).energies
    assert list(map(float, energies.split())) == pytest.approx(expected, abs=1e-6)
