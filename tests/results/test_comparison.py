from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text
from result_samples import FACTOR, koopmans_states, labelled_states, mean_field

from adc_generated import AdcWarning, InputError, read_measurement
from adc_generated.base.units import EV_PER_HARTREE

ROWS = [(12.5, 0.5), (13.25, 1234.5), (14.0, -3.0)]
PLAIN = "12.5,0.5\n13.25,1234.5\n14,-3\n"


@pytest.fixture
def lone_line():
    return replace(koopmans_states(mean_field(), nroots=1), energies=np.array([0.50031]))


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "scan.csv").write_bytes(data)
        return read_measurement(tmp_path / "scan.csv", **options)

    return write_and_read


def test_gaussian_has_the_area_half_width_and_centre_of_its_line(lone_line):
    omega = np.linspace(0.4, 0.6, 101)
    spectrum = lone_line.broaden(omega, 0.01, shape="gaussian")
    height = 2 * FACTOR * np.sqrt(np.log(2) / np.pi) / 0.01
    assert spectrum.density == pytest.approx(height * 0.5 ** (((omega - 0.50031) / 0.01) ** 2))
    assert spectrum.peaks == pytest.approx([0.50031], abs=1e-12)
    assert "Gaussian" in str(spectrum)


def test_voigt_is_the_convolution_of_the_other_two(lone_line):
    omega = 0.50031 + np.linspace(-0.2, 0.2, 401)
    lorentzian = lone_line.broaden(omega, 0.004).density
    gaussian = lone_line.broaden(omega, 0.01, shape="gaussian").density
    voigt = lone_line.broaden(omega, 0.004, shape="voigt", gaussian_eta=0.01).density
    convolved = np.convolve(lorentzian, gaussian / gaussian.sum(), "same")
    assert voigt[100:300] == pytest.approx(convolved[100:300], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": "box"}, "line shape"),
        ({"shape": "voigt"}, "go together"),
        ({"gaussian_eta": 0.01}, "go together"),
        ({"shape": "voigt", "gaussian_eta": 0}, "gaussian_eta must"),
        ({"shift": "1 eV"}, "shift must"),
        ({"compare": [1, 2]}, "compare must"),
    ],
)
def test_bad_options_are_named(options, cause, lone_line):
    with pytest.raises(InputError, match=cause):
        lone_line.plot(**options)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        "Intensit\xe4t 21.2 eV\rE;I\r12,5;0,5\r13,25;1.234,5\r;\r14;-3\rSumme;1232\r".encode(
            "cp1252"
        ),
        '\ufeff"E (eV)","I"\r\n"12.5","0.5"\r\n"13.25","1,234.5"\r\n"14","\u22123"\r\n',
        "[Region 1]\nSize=3\n3\n[Data 1]\n  1.4D+01  -3\n 1.325E1 1234.5 # top\n 12.5 .5\n",
        "\t12,5\t0,5\t\n\t13,25\t1 234,5\t\n\t14\t-3\t\n",
        "Points,3\n\uff11\uff12\uff0e5" + PLAIN[4:],
        "12,5 0,5\n13,25 1234,5\n14 -3",
    ],
    ids=range(9),
)
def test_files_as_they_are_saved(content, read):
    measured = read(content)
    table = np.column_stack([measured.energies * EV_PER_HARTREE, measured.intensities])
    assert table == pytest.approx(np.array(ROWS))


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "top"),
    [
        ("1;900\n2;1,234\n3;5", "line 2.*thousands", {"decimal": "."}, (3, 1234)),
        ("1;900\n2;1.234\n3;5", "line 2.*thousands", {"decimal": ","}, (3, 1234)),
        ("1,7,9\n2,8,9\n3,5,9", "3 columns", {"columns": (0, 1)}, (3, 8)),
        ("counts,eV\n5,1\n7,2\n9,3", "intensity first", {"columns": (1, 0)}, (3, 9)),
        ("5,1\n9,2\n7,3", "line 3.*neither rise", {"columns": (1, 0)}, (3, 9)),
        ("E,I\nmeV,cps\n10,5\n20,9\n30,7", "in mev", {"unit": "meV"}, (0.03, 9)),
    ],
)
def test_ambiguous_files_are_refused_until_explained(content, cause, remedy, top, read):
    with pytest.raises(InputError, match=cause):
        read(content)
    measured = read(content, **remedy)
    assert (measured.energies[-1] * EV_PER_HARTREE, measured.intensities.max()) == pytest.approx(
        top
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no line of two"),
        (b"PK\3\4\0\0\0\0", "not a text file"),
        ("Kinetic Energy (eV),Counts\n" + PLAIN, "kinetic"),
        (PLAIN + "15,n/a\n16,2", "line 4"),
        ("E,I\nNaN,2\n" + PLAIN, "line 2"),
        ("E,I\n#N/A,2\n" + PLAIN, "line 2"),
        ("E,I\n11,\n" + PLAIN, "line 2"),
        (PLAIN + "15", "line 4"),
        (PLAIN + "15,1e999", "line 4"),
        (PLAIN + "Region 2\n15,1", "line 4"),
        ("1.5;2\n2,5;3\n3;4", "line 2"),
    ],
)
def test_bad_files_name_the_cause(content, cause, read):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_our_curve_is_shifted_and_the_measurement_is_not(lone_line, read, tmp_path):
    read(PLAIN)
    (ax,) = lone_line.plot(compare=tmp_path / "scan.csv", shift=-0.5 / EV_PER_HARTREE).axes
    ours, theirs, stick = (line.get_xydata() for line in ax.lines)
    centre = 0.50031 * EV_PER_HARTREE - 0.5
    assert ours[ours[:, 1].argmax(), 0] == pytest.approx(centre, abs=0.02)
    assert stick[0, 0] == pytest.approx(centre)
    assert theirs == pytest.approx(np.array(ROWS) * [1, ours[:, 1].max() / 1234.5])
    assert "shifted by -0.5 eV" in ax.get_title()
    with pytest.warns(AdcWarning, match="not drawn"):
        lone_line.plot(compare=read("280 1\n281 2\n282 1"))


def test_peaks_are_named_and_no_label_covers_another():
    def labels(states, **options):
        figure = states.plot(**options)
        figure.draw_without_rendering()
        texts = figure.axes[0].texts
        boxes = map(Text.get_window_extent, texts)
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        return [text.get_text() for text in sorted(texts, key=lambda text: text.xy[0])]

    valence = replace(labelled_states(), atoms=None)
    assert labels(valence) == ["1πu", "3a1", "1b2"]
    assert labels(valence, labels=False) == []
    crowded = replace(
        koopmans_states(mean_field(), nroots=5),
        energies=np.array([10.7, 10.7, 10.703, 10.706, 10.9]),
        atoms=("C1", "C2", "C3", "C4", "C5"),
    )
    assert labels(crowded, eta=0.0005) == ["C1, C2", "C3", "C4", "C5"]
