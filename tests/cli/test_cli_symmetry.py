"""The command's flags and notes about the point group."""

from pathlib import Path

import numpy as np
import pytest
from symmetric_molecules import mean_field, molecule, moved

from adc_generated import load
from adc_generated.cli import hartree_fock
from adc_generated.cli.symmetry import restored_density

WATER = (Path(__file__).parents[2] / "examples" / "water.xyz", "--basis", "6-31g")


def written(atoms, digits=12):
    rows = (f"{symbol} " + " ".join(f"{x:.{digits}f}" for x in xyz) for symbol, xyz in atoms)
    Path("m.xyz").write_text("\n".join(rows))
    return "m.xyz", "--basis", "6-31g"


def test_irrep_and_point_group(adc):
    adc("ip", *WATER, "--roots", 3, "--point-group", "c1", "--json", "all")
    run = adc("ip", *WATER, "--point-group", "c2v", "--irrep", "b2", "--json", "one")
    assert "note: point group C2v\n" in run.err
    assert load("one").irreps == ("B2",)
    assert load("one").energies[0] == pytest.approx(load("all").energies[2], abs=1e-7)
    for words, cause in {"--irrep B2g": "A1, A2", "--point-group D2h": "have C2v"}.items():
        refusal = adc("ip", *WATER, *words.split(), status=2).err
        assert cause in refusal
        assert "SCF cycle" not in refusal


def test_a_spectrum_names_its_group_once(adc):
    assert adc("spectrum", "ip", *WATER, "--from", 10, "--to", 11).err.count("note: point gr") == 1
    assert adc("gap", *WATER).err.count("note: point group C2v") == 1


def test_a_rounded_geometry_is_pointed_to_symmetrize(adc):
    words = written(moved(molecule("ethylene").atom, seed=3), digits=3)
    assert "just misses D2h; --symmetrize" in adc("ip", *words, "--dry-run").err
    err = adc("ip", *words, "--symmetrize").err
    assert "e-04 angstrom, which gives D2h" in err
    assert "note: point group D2h" in err
    assert "misses" not in err


def test_the_plan_does_not_count_on_symmetry_that_charges_break(adc):
    words = (*written(molecule("ethylene").atom)[:2], "cc-pvtz", "--point-charges", "q")
    Path("q").write_text("x y z q\n0 0 5 1\n0 0 -5 1")
    assert "blocks  D2h" in adc("ip", *words, "--point-group", "D2h", "--dry-run").out
    Path("q").write_text("x y z q\n0 0 5 1\n0 0 -5 2")
    assert "blocks  C2v" in adc("ip", *words, "--dry-run").out
    Path("q").write_text("x y z q\n3 4 5 1")
    assert "symmetry blocks" not in adc("ip", *words, "--dry-run").out
    assert "broken by" in adc("ip", *words, "--point-group", "Cs", status=2).err
    err = adc("ip", *WATER, "--point-charges", "q").err
    assert "point group C1: the geometry has C2v, but the electrons lost it" in err


def test_a_trace_of_asymmetry_is_removed_from_the_scf():
    mf = mean_field("ethylene", seed=1).set(conv_tol_grad=1e-7)
    assert restored_density(mf) is None
    energy = mf.e_tot
    mf.mo_coeff[:, 7] += 1e-5 * mf.mo_coeff[:, 8]
    assert np.abs(restored_density(mf) - mf.make_rdm1()).max() > 1e-6
    hartree_fock._restore_symmetry(mf)
    assert restored_density(mf) is None
    assert mf.e_tot == pytest.approx(energy, abs=1e-9)
