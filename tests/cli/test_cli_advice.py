"""What the command says about cost and about the basis, and the flags of the library's options."""

import re
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf

from adc_generated import ip_adc2, load
from adc_generated.cli import advice
from adc_generated.cli.basis import has_diffuse_functions

EXAMPLES = Path(__file__).parents[2] / "examples"
WATER = (EXAMPLES / "water.xyz", "--basis", "6-31g")
URACIL = ("ip", EXAMPLES / "uracil.xyz", "--basis", "cc-pvdz", "--method", "adc3", "--dry-run")


def test_a_refusal_names_options_and_the_memory_with_which_they_run(adc):
    refusal = adc(*URACIL, "--max-memory", 200, status=2).err
    rows = re.findall(r"\n  (--.*?) +at least +([\d,]+) MB", refusal)
    flags = " ".join(flags for flags, _ in rows).split()
    assert {"--fit-scf", "--frozen", "--method"} <= set(flags)
    least = int(rows[-1][1].replace(",", ""))
    flags = [flag for flag in flags if flag != "--fno"]
    adc(*URACIL, *flags, "--max-memory", least)
    adc(*URACIL, *flags, "--max-memory", least - 2, status=2)


def test_the_time_follows_the_rate_and_a_slow_job_is_told_of_faster_options(adc, monkeypatch):
    monkeypatch.setattr(advice, "_rate", lambda: 1e11)
    quick = adc(*URACIL)
    assert re.search(r"Time, roughly: \d+ s for the SCF and \d+ s for ADC, at the 100 G", quick.out)
    assert "will take" not in quick.err
    monkeypatch.setattr(advice, "SLOW", 1)
    assert re.search(r"(?s)will take roughly \d+ s.*--fit-scf .* MB, roughly", adc(*URACIL).err)


@pytest.mark.parametrize("atom", ["H", "C", "O", "F", "S"])
def test_diffuse_functions_are_known_by_their_exponents(atom):
    def judged(name):
        return has_diffuse_functions(gto.M(atom=atom, basis=gto.load(name, atom), spin=None))

    assert all(map(judged, ["aug-cc-pvdz", "aug-cc-pv5z", "6-31++g"]))
    assert not any(map(judged, ["sto-3g", "6-311g", "cc-pvdz", "cc-pv5z", "def2-qzvp"]))


def test_only_the_ea_of_a_neutral_or_an_anion_needs_diffuse_functions(adc):
    assert "no diffuse functions" in adc("gap", *WATER, "--dry-run").err
    ghost = ["--ghost", 0, 0, 2, "--basis", "X=even:2s:0.05:3"]
    for words in (["ip"], ["ea", "--charge", 1], ["ea", "--basis", "O=6-31+g"], ["ea", *ghost]):
        assert "diffuse" not in adc(words[0], *WATER, *words[1:], "--dry-run").err


def test_an_edge_gives_a_main_line_for_each_of_its_orbitals(adc):
    atoms = "N 0 0 0\nN 0 0 1.13\nO 0 0 2.32"
    Path("m").write_text(atoms)
    adc("ip", "m", "--basis", "6-31g", "--core", "N 1s", "--json", "a")
    mf = scf.RHF(gto.M(atom=atoms, basis="6-31g", verbose=0)).run(conv_tol=1e-12)
    expected = ip_adc2.run(mf, 2, core=[1, 2], main_lines=True)
    np.testing.assert_allclose(load("a").energies, expected.energies, atol=1e-6)


def test_a_plan_for_other_nodes_is_not_held_to_the_free_memory(adc):
    words = ("ip", *WATER, "--dry-run", "--max-memory", "900TB")
    assert "are free" in adc(*words).err
    assert "are free" not in adc(*words, "--ranks", 8).err
