"""XYZ files as people save them."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.data.elements import ELEMENTS
from pyscf.data.nist import BOHR

from adc_generated import AdcWarning, InputError
from adc_generated.cli.readers.formats import read_input
from adc_generated.cli.readers.geometry import MAX_ATOMS, parse_xyz
from adc_generated.cli.readers.text import Line

ATOMS = (("O", (0.0, 0.0, 0.125)), ("Cl", (0.0, 1.5, -0.5)), ("H", (0.0, -0.75, -0.5)))
ROWS = "O 0.0 0.0 0.125\nCl 0.0 1.5 -0.5\nH 0.0 -0.75 -0.5\n"
PLAIN = "3\nhypochlorous acid, \N{ANGSTROM SIGN}\n" + ROWS
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None):
        path = tmp_path / "molecule.xyz"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_input(path, unit)

    return read


def with_rows(template):
    rows = (
        template.format(s, *xyz, i=i, z=ELEMENTS.index(s)) for i, (s, xyz) in enumerate(ATOMS, 1)
    )
    return "3\ntitle\n" + "\n".join(rows)


SAME_MOLECULE = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{name: PLAIN.encode(name) for name in ("utf-16-le", "utf-16-be", "shift_jis")},
    "cp1252": ("3\ncaf\xe9\n" + ROWS.replace("-", "\N{EN DASH}")).encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "dos end of file": PLAIN + "\x1a",
    "tabs": PLAIN.replace(" ", "\t"),
    "no-break spaces": PLAIN.replace(" ", "\xa0"),
    "blank lines": "\n\n" + PLAIN.replace("\n", "\n \n"),
    "upper case": PLAIN.upper(),
    "lower case": PLAIN.lower(),
    "typographic minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "decimal commas": PLAIN.replace(".", ","),
    "semicolons": "3;;;\n;;;\n" + ROWS.replace(".", ",").replace(" ", ";"),
    "commas": with_rows("{},{},{},{}"),
    "commas and blanks": with_rows("{}, {}, {}, {}"),
    "quoted decimal commas": with_rows('{},"{}","{}","{}"').replace(".", ","),
    "atomic numbers": with_rows("{z} {1} {2} {3}"),
    "labels": with_rows("{}{i} {} {} {}"),
    "names": ROWS.replace("O", "Oxygen").replace("Cl", "chlorine").replace("H", "D"),
    "numbered": with_rows("{i} {} {} {} {}"),
    "nuclear charges": with_rows("{} {z}.0 {} {} {}"),
    "extra columns": with_rows("{} {} {} {} -0.4 12 frozen"),
    "comments": "# made by a script\n" + with_rows("{} {} {} {} ! atom {i}"),
    "fortran exponents": with_rows("{} {:E} {:E} {:E}").replace("E", "D"),
    "mathematica exponents": with_rows("{} {:E} {:E} {:E}").replace("E", "*^"),
    "no count": "HOCl at its minimum\n" + ROWS,
    "no title": "3\n" + ROWS,
    "no count or title": ROWS,
    "count with words": "3 atoms\n\n" + ROWS,
    "numeric title": "3\n1\n" + ROWS,
    "title like a formula": "3\nH2O 0.96 104.5 0.0\n" + ROWS,
    "extended": '3\nProperties=species:S:1:pos:R:3 pbc="F F F"\n' + ROWS,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME_MOLECULE)
def test_every_spelling_gives_the_same_atoms(read, name):
    assert read(SAME_MOLECULE[name]).atoms == ATOMS


REFUSED = {
    "is empty": " \n",
    "holds no atoms": "# nothing\n",
    "not a text file": b"PK\x03\x04\x00\x00\x08\x00",
    "line 6: a second frame": PLAIN + PLAIN,
    "line 4: a second frame": ROWS + PLAIN,
    "line 1: the count is 4, but 3 atoms": "4\ntitle\n" + ROWS,
    "line 1: the count is 2, but 3 atoms": "2\n" + ROWS,
    "line 4: this H overlaps the H of line 3": ROWS + "H 0.0 -0.75 -0.51",
    "line 3: 'Qq' is not an element": PLAIN.replace("O ", "Qq "),
    "line 1: 'Zz' is not an element": ROWS.replace("O ", "Zz "),
    "line 5: this X overlaps the X of line 4": ROWS + "X 4 4 4\nBq 4 4 4",
    "line 2: Properties must": '3\nproperties = "species:S:1:vel:R:3:pos:R:3"\n' + ROWS,
    "line 4: the coordinate 'nan' is not": PLAIN.replace("1.5", "nan"),
    "line 4: the coordinate '1e999' is not": PLAIN.replace("1.5", "1e999"),
    "line 4: the coordinate '3/2' is not": PLAIN.replace("1.5", "3/2"),
    "line 4: the coordinate '1\xb2' is not": PLAIN.replace("1.5", "1\xb2"),
    "line 1: the coordinate 'x' is not": "C x y z\n" + ROWS,
    "line 1: expected .* found 'O 0.0 0.125'": ROWS.replace("0.0 0.0", "0.0"),
    "line 1: expected .* found 'O #VALUE": ROWS.replace("0.0 0.0", "#VALUE! 0.0"),
    "line 3: expected .* found 'O,0,0,0,0,0,125'": with_rows("{},{},{},{}").replace(".", ","),
    "line 2: expected .* found .H 1 0.96": "O\nH 1 0.96\nH 1 0.96 2 104.5\n",
    "line 3: cannot tell which columns": with_rows("{} 0 {} {} {}"),
    "line 1: cannot tell which columns": "1 8 0.0 0.0 0.0\n2 1 0.0 0.0 1.0",
    "line 2: Properties must begin": "3\nProperties=species:S:1:forces:R:3:pos:R:3\n" + ROWS,
    "line 4: a coordinate is past the limit": PLAIN.replace("1.5", "1e300"),
    "limit of 2000 atoms": "".join(f"H {x} 0 0\n" for x in range(MAX_ATOMS + 1)),
    "limit of 2 MB": ("#" * 999 + "\n") * 2001,
    "line 1: longer than the limit": "x" * 200_000,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_or_wrong_is_refused_by_line(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "END", "line 6: text after the last atom"),
        ("3\ncoordinates in Bohr\n" + ROWS, "line 2: the title speaks of bohr"),
        ('3\nLattice="9 0 0 0 9 0 0 0 9"\n' + ROWS, "line 2: the lattice is ignored"),
    ],
)
def test_what_is_ignored_is_warned_of(read, content, message):
    with pytest.warns(AdcWarning, match=message):
        assert read(content).atoms == ATOMS


def test_bohr(read):
    positions = [xyz for _, xyz in read(PLAIN, "bohr").atoms]
    np.testing.assert_allclose(positions, BOHR * np.array([xyz for _, xyz in ATOMS]))


def test_a_coordinate_is_never_evaluated(read, tmp_path):
    witness = tmp_path / "witness"
    with pytest.raises(InputError, match="line 3"):
        read(f"1\n\nHe 0 0 open('{witness}','w').write('')")
    assert not witness.exists()


def parse(texts):
    lines = [Line("test", number, text.strip()) for number, text in enumerate(texts, 1)]
    return parse_xyz([line for line in lines if line.text], "test")


@SEEDED
@given(
    symbols=st.lists(st.sampled_from(ELEMENTS[1:]), min_size=1, max_size=5),
    shift=st.tuples(*[st.integers(-99_999, 99_999)] * 3),
    label=st.sampled_from([str.upper, str.lower, "{}12".format, lambda s: str(ELEMENTS.index(s))]),
    number=st.sampled_from(["{:.3f}", "{:+.3f}", "{:.8e}", "{:.8E}"]),
    decimal_mark=st.sampled_from(".,"),
    separator=st.sampled_from([" ", "\t", " ; ", "   "]),
    header=st.sampled_from([[], ["{}"], ["a title"], ["{}", ""], ["{}", "a title"]]),
)
def test_whatever_is_written_is_read_back(
    symbols, shift, label, number, decimal_mark, separator, header
):
    atoms = [(s, tuple((x + 1000 * i) / 1000 for x in shift)) for i, s in enumerate(symbols)]
    rows = [
        separator.join([label(s), *(number.format(x).replace(".", decimal_mark) for x in xyz)])
        for s, xyz in atoms
    ]
    assert list(parse([line.format(len(atoms)) for line in header] + rows).atoms) == atoms


WORDS = [
    "H",
    "Cl2",
    "8",
    "1",
    "2",
    "0",
    "-1.5",
    "0,5",
    "1d400",
    "nan",
    "X",
    "#",
    '"',
    ",",
    ";",
    "\t",
]
JUMBLED_LINE = st.builds(
    str.join, st.sampled_from([" ", ",", ";", ""]), st.lists(st.sampled_from(WORDS), max_size=7)
)


@SEEDED
@given(st.lists(JUMBLED_LINE | st.sampled_from(ROWS.splitlines()), max_size=6))
def test_jumbled_lines_give_atoms_or_an_input_error(texts):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdcWarning)
        try:
            atoms = parse(texts).atoms
        except InputError as error:
            assert str(error).startswith("test")
        else:
            assert {
                atom for atom, row in zip(ATOMS, ROWS.splitlines(), strict=True) if row in texts
            } <= set(atoms)
            assert np.isfinite([xyz for _, xyz in atoms]).all()


@SEEDED
@given(place=st.integers(0, len(PLAIN)), removed=st.integers(0, 3), inserted=st.binary(max_size=4))
def test_damaged_bytes_never_change_the_number_of_atoms(tmp_path_factory, place, removed, inserted):
    content = PLAIN.encode()
    place = max(place, 2)  # past the count
    path = tmp_path_factory.getbasetemp() / "damaged.xyz"
    path.write_bytes(content[:place] + inserted + content[place + removed :])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdcWarning)
        try:
            assert len(read_input(path).atoms) == 3
        except InputError as error:
            assert str(path) in str(error)
