"""Basis names, basis files and the ECPs that come with them."""

import sys

import numpy as np
import pytest
from pyscf import gto
from pyscf.gto.basis import parse_nwchem

from adc_generated import InputError
from adc_generated.cli.basis import load_basis
from adc_generated.cli.molecule import build_molecule
from adc_generated.cli.readers.geometry import Geometry

HYDROGEN_IODIDE = Geometry((("H", (0.0, 0.0, 0.0)), ("I", (0.0, 0.0, 1.6))), {})


def nwchem_text():
    functions = [parse_nwchem.convert_basis_to_nwchem(s, gto.load("def2-svp", s)) for s in "HI"]
    ecp = parse_nwchem.convert_ecp_to_nwchem("I", gto.load_ecp("def2-svp", "I"))
    return "\n".join(['BASIS "ao basis" SPHERICAL PRINT', *functions, "END", "ECP", ecp, "END"])


def gaussian_text():
    lines = ["! def2-SVP"]
    for symbol in "HI":
        lines.append(f"{symbol} 0")
        for momentum, *rows in gto.load("def2-svp", symbol):
            lines.append(f"{'SPD'[momentum]} {len(rows)} 1.00")
            lines += [
                f"{exponent:.12E} {weight:.12E}".replace("E", "D") for exponent, weight in rows
            ]
        lines.append("****")
    electrons, channels = gto.load_ecp("def2-svp", "I")
    lines += ["I 0", f"I-ECP {len(channels) - 1} {electrons}"]
    for _, by_power in channels:
        terms = [f"{power} {a} {c}" for power, rows in enumerate(by_power) for a, c in rows]
        lines += ["a potential", str(len(terms)), *terms]
    return "\n".join(lines)


@pytest.mark.parametrize("text", [nwchem_text, gaussian_text])
def test_a_file_gives_the_integrals_of_the_library_set(tmp_path, text):
    path = tmp_path / "basis.txt"
    path.write_text(text(), encoding="utf-16", newline="\r\n")
    mol = build_molecule(HYDROGEN_IODIDE, str(path)).mol
    expected = gto.M(atom=list(HYDROGEN_IODIDE.atoms), basis="def2-svp", ecp={"I": "def2-svp"})
    assert mol.nelectron == 26
    for integral in ("int1e_kin", "int1e_nuc", "ECPscalar"):
        np.testing.assert_allclose(mol.intor(integral), expected.intor(integral), atol=1e-6)


def test_sp_shells_scale_factors_and_cartesian_functions(tmp_path):
    path = tmp_path / "basis.gbs"
    path.write_text("cartesian\n****\nH 0\nSP 2 2.0\n1.0 0.1 0.2\n0.5 0.3 0.4\n****\n")
    basis = load_basis(str(path), ["H"])
    assert basis.functions == {"H": [[0, [4.0, 0.1], [2.0, 0.3]], [1, [4.0, 0.2], [2.0, 0.4]]]}
    assert basis.cartesian


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H S\n1.0 1.0\n", "no functions for I"),
        ("H S\n1.0 open('witness','w')\n", "line 2: .* is not a finite number"),
        ("H S\n1.0 1.0\n2.0\n", "line 3: expected 2 numbers"),
        ("H S\n-1.0 1.0\n", "line 1: exponents must lie"),
        ("H S\n1.0 0.0\n", "line 1: a contraction of this shell vanishes"),
        ("H S\nH P\n1.0 1.0\n", "line 1: no rows"),
        ("H Z\n1.0 1.0\n", "line 1: expected an element and a shell"),
        ("H S\n1.0 1.0\nEND\nH S\n2.0 1.0\n", "line 4: a second basis for H"),
        ("H 0\nS 2 1.0\n1.0 1.0\n****\n", "line 2: expected a shell, its 1 primitives"),
        ("H S\n1.0 1.0\nECP\nI nelec 99\n", "line 4: '99' is not a number of core electrons"),
        ("I S\n1 1\n" + "H S\n1 1\n" * 21_000, "21000 basis functions are past the limit of 20000"),
        ("I S\n1 1\n" + "H S\n1 1\n" * 2001, "past the limit of 2000 for an atom"),
        ("H S\n" + "1 1\n" * 201, "line 1: this shell is past the limit of 200 primitives"),
        ("# nothing\n", "holds no basis functions"),
        (nwchem_text().partition("ECP")[0], "no core functions for I"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_file_is_refused(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "basis.nw").write_text(text)
    with pytest.raises(InputError, match=message):
        load_basis("basis.nw", ["H", "I"])
    assert not (tmp_path / "witness").exists()


@pytest.mark.parametrize(
    ("name", "symbol", "core_electrons"),
    [
        ("def2-SVP", "Kr", None),
        ("def2-SVP", "Rb", 28),
        ("unc-def2-TZVP", "Au", 60),
        ("aug-cc-pVDZ-PP", "Ag", 28),
        ("cc-pwCVTZ-PP", "Zn", 10),
        ("ccECP-cc-pVDZ", "C", 2),
        ("BFD-VDZ", "O", 2),
        ("LANL2DZ", "Cl", 10),
        ("STO-3G", "I", None),
        ("STO-3G", "K", None),
        ("ANO-RCC", "U", None),
        ("6-311+G(2df,2p)", "O", None),
    ],
)
def test_a_basis_gets_the_ecp_it_was_made_for(name, symbol, core_electrons):
    assert load_basis(name, [symbol]).ecps.get(symbol, [None])[0] == core_electrons


@pytest.mark.parametrize(
    ("name", "symbol", "message"),
    [
        ("aug-cc-pvdx", "O", "did you mean aug-cc-pVDZ"),
        ("cc-pvzd", "O", r"did you mean cc-pVDZ\?"),
        ("def2-spv", "O", "did you mean def2-SVP"),
        ("H S\n 1 1+1", "H", "unknown basis"),
        ("", "H", "unknown basis"),
        ("missing.nw", "O", "no basis file 'missing.nw'"),
        ("cc-pvdz", "I", "no functions for I"),
        ("6-31g(9z)", "O", "no functions for O"),
        ("ma-def2-svp", "Yb", "comes with no ECP"),
        ("ma-def2-qzvp", "Ce", "comes with no ECP"),
        ("def2-mtzvp", "U", "comes with no ECP"),
        ("pob-tzvp-rev2", "Yb", "comes with no ECP"),
        ("jul-cc-pV(D+d)Z", "O", r"unknown basis .* 'adc-generated\[bse\]'"),
        ("cc-pvdz", "X", "X is no element"),
        ("even:4s:0.05:1", "X", "a ratio from 1.2"),
        ("even:4z:0.05:3", "X", "must be as even:"),
        ("even:99s:0.05:3", "X", "above 1e-8"),
        ("cc-pVDZ-PP-NR", "Au", "comes with no ECP"),
    ],
)
def test_a_faulty_name_is_refused(name, symbol, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "basis_set_exchange", None)
    with pytest.raises(InputError, match=message):
        load_basis(name, [symbol])


@pytest.mark.parametrize(
    ("name", "symbol", "functions", "core_electrons"),
    [
        ("JUL-cc-pv(d+d)z", "O", 23, None),
        ("unc-STO-2G", "O", 10, None),
        ("def2-SVP", "Yb", 81, 28),
        ("dhf-SVP", "I", 26, 28),
    ],
)
def test_the_basis_set_exchange_fills_the_gaps(name, symbol, functions, core_electrons):
    pytest.importorskip("basis_set_exchange")
    mol = build_molecule(Geometry(((symbol, (0.0, 0.0, 0.0)),)), name).mol
    assert (mol.nao, mol.atom_nelec_core(0)) == (functions, core_electrons or 0)


IODINES = Geometry(
    tuple((symbol, (0.0, 0.0, 3.0 * n)) for n, symbol in enumerate(["I", "I", "H", "GHOST-I"])),
    labels=("I7", "I8", "H", "@I"),
)


@pytest.mark.parametrize(
    ("basis", "functions", "charges"),
    [
        (["def2-svp"], [26, 26, 5, 26], [25, 25, 1, 0]),
        (["sto-3g", "def2-svp", "h = 6-31g(d,p)"], [26, 26, 5, 26], [25, 25, 1, 0]),
        (["H=6-31g(d,p),I=sto-3g"], [27, 27, 5, 27], [53, 53, 1, 0]),
        (["2=sto-3g; I=def2-svp", "6-31g"], [26, 27, 2, 26], [25, 53, 1, 0]),
        (["def2-svp i7=sto-3g @I=even:2s1p:0.1:3"], [27, 26, 5, 5], [53, 25, 1, 0]),
    ],
)
def test_each_atom_gets_its_own_functions_and_ecp(basis, functions, charges):
    mol = build_molecule(IODINES, basis).mol
    assert np.diff(mol.aoslice_by_atom()[:, 2:]).ravel().tolist() == functions
    assert mol.atom_charges().tolist() == charges
    assert mol.nelectron == sum(charges)


@pytest.mark.parametrize("who", ["0", "5", "I2", "Qq"])
def test_a_basis_for_no_atom_is_refused(who):
    with pytest.raises(InputError, match="no atom number from 1 to 4"):
        build_molecule(IODINES, ["sto-3g", f"{who}=def2-svp"])
