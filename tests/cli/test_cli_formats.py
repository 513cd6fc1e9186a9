"""Other programs' geometries, what titles say of charge and spin, and point charges."""

import sys

import numpy as np
import pytest
from pyscf.data.nist import BOHR

from adc_generated import AdcWarning, InputError
from adc_generated.cli.molecule import build_molecule
from adc_generated.cli.readers.formats import read_input
from adc_generated.cli.readers.point_charges import read_point_charges

ATOMS = (("O", (0.0, 0.0, 0.125)), ("H", (0.0, 0.75, -0.5)))
ROWS = "O 0.0 0.0 0.125\nH 0.0 0.75 -0.5\n"
MOL = """
  made-up           3D

  2  1  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.1250 O   0  0  0  0  0  0  0  0  0  0  0  0
    0.0000    0.7500   -0.5000 H   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
M  CHG  1   1  -1
M  END
"""
V3000 = """hydroxide


  0  0  0     0  0            999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 2 1 0 0 0
M  V30 BEGIN ATOM
M  V30 1 O 0 0 0.125 0 CHG=-1
M  V30 2 H 0 0.75 -0.5 0
M  V30 END ATOM
M  V30 BEGIN BOND
M  V30 1 1 1 2
M  V30 END BOND
M  V30 END CTAB
M  END
"""
PDB = """\
HETATM    1  O   UNL     1       0.000   0.000   0.125  1.00  0.00           O1-
HETATM    2  H   UNL     1       0.000   0.750  -0.500  1.00  0.00           H
END
"""
GAUSSIAN = f"%chk=a.chk\n#p hf/sto-3g\n\nhydroxide\n\n-1 1\n{ROWS}\n"
ORCA = f"! HF STO-3G\n* xyz -1 1\n{ROWS}*\n"
GAUSSIAN_OUTPUT = """\
 Entering Gaussian System, Link 0=g16
 Symbolic Z-matrix:
 Charge = -1 Multiplicity = 1
 O                     0.        0.        0.125
 H                     0.        0.75     -0.5

                         Standard orientation:
 ---------------------------------------------------------------------
 Center     Atomic      Atomic             Coordinates (Angstroms)
 Number     Number       Type             X           Y           Z
 ---------------------------------------------------------------------
      1          8           0        0.000000    0.000000    0.125000
      2          1           0        0.000000    0.750000   -0.500000
 ---------------------------------------------------------------------
 Normal termination of Gaussian 16
"""
ORCA_OUTPUT = f"""\
                                 * O   R   C   A *
CARTESIAN COORDINATES (ANGSTROEM)
---------------------------------
{ROWS.replace("0.125", "0.3")}
CARTESIAN COORDINATES (ANGSTROEM)
---------------------------------
{ROWS}
 Total Charge           Charge          ....   -1
 Multiplicity           Mult            ....    1
TOTAL RUN TIME: 0 days 0 hours 0 minutes 1 seconds 0 msec
"""
HYDROXIDE = {
    "mol": MOL,
    "sdf": MOL + "> <name>\nhydroxide\n\n$$$$\n",
    "v3000": V3000,
    "pdb": PDB,
    "gaussian": GAUSSIAN,
    "gaussian with bonds and a second step": GAUSSIAN
    + "1 2 1.0\n2\n\n--Link1--\n# geom=check\n\nagain\n\n-1 1\n\n",
    "gaussian with fragments and flags": GAUSSIAN.replace("-1 1", "-1,1 -1,2 0,2")
    .replace("O ", "O(Fragment=1) -1 ")
    .replace("H ", "H(Iso=2,Fragment=2) 0 "),
    "orca": ORCA,
    "orca with comments": ORCA.replace("* xyz -1 1\n", "# not in Bohrs\n*XYZ -1 1 # ion\n# O\n"),
    "gaussian output": GAUSSIAN_OUTPUT,
    "orca output": ORCA_OUTPUT,
}


@pytest.fixture
def save(tmp_path):
    def save(text, **form):
        (tmp_path / "input").write_text(text, **form)
        return str(tmp_path / "input")

    return save


@pytest.fixture
def build(save):
    return lambda text, **given: build_molecule(read_input(save(text)), "sto-3g", **given).mol


@pytest.mark.filterwarnings("error::adc_generated.AdcWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", HYDROXIDE)
def test_every_format_gives_the_atoms_and_the_charge(save, name, encoding):
    geometry = read_input(save(HYDROXIDE[name], encoding=encoding, newline="\r\n"))
    mol = build_molecule(geometry, "sto-3g").mol
    assert (geometry.atoms, mol.charge, mol.spin) == (ATOMS, -1, 0)


@pytest.mark.parametrize(
    "text", [ORCA.replace("HF", "HF Bohrs"), GAUSSIAN.replace("#p", "#p Units=(Deg,AU)")]
)
def test_the_unit_is_the_files(save, text):
    assert read_input(save(text)).atoms[0][1][2] == pytest.approx(0.125 * BOHR)
    with pytest.raises(InputError, match="is in bohr by its format"):
        read_input(save(text), "angstrom")


@pytest.mark.parametrize("label", ["@H", "Gh(H)", "ghost-h", "H-Bq", "H:", "H :", "X-H"])
def test_ghost_atoms(build, label):
    mol = build(ORCA.replace("*\n", f"{label} 0 0 3\n*\n"))
    assert (mol.atom_charges().tolist(), mol.nao) == ([8, 1, 0], 7)


CARBENE = MOL.replace(" O ", " N ").replace("CHG  1   1  -1", "RAD  1   1   3")
REFUSED = {
    "leaves 1 hydrogens without": MOL.replace("M  CHG  1   1  -1\n", ""),
    "2D drawing": MOL.replace("3D", "2D").replace("0.1250", "0.0000").replace("-0.5", " 0.0"),
    "line 14: a second molecule": f"{MOL}$$$$\n{MOL}",
    "no valid SDF": MOL[:150],
    "atom 1 is no element": MOL.replace(" O ", " * "),
    "2 radical electrons; give --multiplicity": CARBENE,
    "electrons would be odd; give --charge": PDB.replace("1-", ""),
    "line 4: a second model": PDB + PDB,
    "line 1: the coordinates must fill": PDB.replace("   0.125", "    0.125"),
    "line 1: this atom has alternate": PDB.replace("O   UNL", "O  AUNL"),
    "line 2: columns 77 and 78": PDB.replace("           H\n", "\n"),
    "line 7: a Z-matrix": GAUSSIAN.replace(ROWS, "O\nH 1 0.96\n"),
    "line 9: a blank line parts": GAUSSIAN.replace("\nH", "\n\nH"),
    "line 15: a second molecule starts": GAUSSIAN * 2,
    "line 2: only '\\* xyz'": ORCA.replace("xyz", "gzmt"),
    "cut short": ORCA[:-4],
    "line 5: 'Q' is not an element": ORCA.replace("*\n", "Q 0.5 0 0 3\n*\n"),
    "line 3: expected three coordinates": ORCA.replace("O 0.0", "O 8.0 0.0"),
    "cclib finds no geometry": GAUSSIAN_OUTPUT[:60],
    "has ghost atoms": GAUSSIAN_OUTPUT.replace(" H   ", " H-Bq"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_incomplete_or_ambiguous_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build(REFUSED[message])


def test_flags_settle_what_a_file_leaves_open_and_override_it(build):
    assert build(CARBENE, multiplicity=3).spin == 2
    assert build(MOL.replace("CHG  1   1  -1", "RAD  1   1   2")).nelec == (5, 4)
    assert build(ORCA.replace("-1 1", "1 3")).nelec == (5, 3)
    assert build(ORCA, charge=0, multiplicity=2).nelec == (5, 4)


def test_an_unfinished_job_is_warned_of(build):
    with pytest.warns(AdcWarning, match="did not finish"):
        build(ORCA_OUTPUT.partition("TOTAL RUN")[0])


@pytest.mark.parametrize("text", [MOL, PDB, ORCA_OUTPUT])
def test_a_missing_extra_is_named(build, monkeypatch, text):
    for module in ("rdkit.Chem", "cclib.parser"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"adc-generated\[formats\]"):
        build(text)


def titled(title):
    return f"2\n{title}\nO 0 0 0\nO 0 0 1.2\n"


@pytest.mark.parametrize(
    ("title", "flag"),
    [
        *((title, "charge -1") for title in ("total_charge=-1", "NetCharge = -1.0", "q=-1")),
        *((title, "charge -1") for title in ('{"charge": -1}', "charge 1-", "CHG:-1")),
        *((title, "multiplicity 3") for title in ("spin=3", "spin_multiplicity=3", "2S+1 = 3")),
        *((title, "multiplicity 3") for title in ("uhf=2", "spin = 2", "S=1", "multi='3'")),
    ],
)
def test_a_title_is_never_ignored(build, title, flag):
    with pytest.raises(InputError, match=f"line 2: the title .* --{flag} "):
        build(titled(title))
    assert build(titled(title), charge=0, multiplicity=1).nelec == (8, 8)


@pytest.mark.parametrize("title", ["spin=1", "Triplet oxygen", "O2 anion"])
def test_a_title_that_may_agree_is_warned_of(build, title):
    with pytest.warns(AdcWarning, match="line 2: using .*, but the title"):
        assert build(titled(title)).nelec == (8, 8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", ["charge=0 spin=0 mult=1", "singlet, UHF 6-31G", "discharge 2"])
def test_a_title_that_agrees_is_silent(build, title):
    assert build(titled(title)).nelec == (8, 8)


@pytest.mark.parametrize(
    "text",
    [
        "1\n-0.5 1 2 3",
        "x y z q\n1 2 3 -0.5",
        "# Q X Y Z\n-0.5,1,2,3",
        "x;y;z;charge\n1;2;3;-0,5\n;;;",
    ],
)
def test_point_charges_in_any_stated_order(save, text):
    table = read_point_charges(save(text), "bohr", np.zeros((1, 3)))
    assert table == pytest.approx(np.array([[BOHR, 2 * BOHR, 3 * BOHR, -0.5]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3 4\n4 3 2 1", "line 1: name the columns"),
        ("2\n1 2 3 4", "line 1: the count is '2', but 1"),
        ("1\n1 2 3", "line 2: expected a charge"),
        ("x y z q\n#VALUE! 1 1 1\n1 1 1 1", "line 2: expected a charge"),
        ("1\n1 0 0 0", "line 2: this charge lies on a nucleus"),
        ("", "must hold a header"),
    ],
)
def test_faulty_point_charges_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_point_charges(save(text), None, np.zeros((1, 3)))
