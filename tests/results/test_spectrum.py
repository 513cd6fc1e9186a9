import csv
from dataclasses import replace

import numpy as np
import pytest
from pyscf.data.nist import HARTREE2EV

from adc_generated import AdcWarning, InputError, Spectrum
from adc_generated.results.spectrum import checked_grid

ETA = 0.01
GRID = np.linspace(0.3, 1.5, 241)


def spectrum_of(lines, omega=GRID, noise=0.0):
    """Each (energy, weight) is one orbital's pole."""
    parts = np.array([-(weight / (omega - energy + 1j * ETA)).imag for energy, weight in lines]).T
    parts = parts / np.pi + noise * np.random.default_rng(0).standard_normal(parts.shape)
    return Spectrum(
        kind="ip",
        method="adc2x",
        omega=omega,
        eta=ETA,
        orbital_density=parts,
        orbital_labels=tuple(f"HOMO-{number + 1}" for number in range(len(lines))),
        converged=np.full(len(omega), True),
        sigma_products=1,
    )


@pytest.mark.parametrize("omega", [GRID, np.geomspace(0.3, 1.5, 150)], ids=["even", "uneven"])
@pytest.mark.parametrize("energy", [0.5, 0.5025, 0.71234567])
def test_lone_line_is_placed_exactly(omega, energy):
    assert spectrum_of([(energy, 1.8)], omega).peaks == pytest.approx([energy], abs=1e-12)


def test_weak_satellite_is_a_peak_but_ripples_are_not():
    spectrum = spectrum_of([(0.5, 2.0), (1.2012, 0.004)], noise=2e-4)
    rises = np.diff(spectrum.density) > 0
    assert np.count_nonzero(rises[:-1] & ~rises[1:]) > 5
    assert spectrum.peaks == pytest.approx([0.5, 1.2012], abs=5e-4)


@pytest.mark.parametrize(
    "spectrum",
    [
        spectrum_of([(0.29, 1.0)]),
        spectrum_of([(0.5, 0.0)], noise=1e-15),
        spectrum_of([(0.5, 1.0)], np.array([0.5])),
    ],
    ids=["tail", "rounding", "one point"],
)
def test_window_without_a_peak(spectrum, tmp_path):
    assert spectrum.peaks.shape == (0,)
    assert "no peak" in str(spectrum)
    assert "no peak" in spectrum._repr_html_()
    spectrum.plot(tmp_path / "empty.svg")
    assert "<svg" in (tmp_path / "empty.svg").read_text()


def test_table_names_peaks_and_marks_the_unconverged():
    spectrum = spectrum_of([(0.5, 2.0), (1.2, 2.0)])
    assert "IP-ADC(2)-X" in str(spectrum)
    assert "CONVERGED" not in str(spectrum)
    text = str(replace(spectrum, converged=GRID < 1.0025))
    first, second = (line for line in text.splitlines() if "HOMO" in line)
    assert first.startswith("13.6057") and "100% HOMO-1" in first and "NOT" not in first
    assert second.startswith("32.6537") and "NOT CONVERGED" in second
    assert "NOT CONVERGED at 100 of 241" in text


def test_csv_holds_both_units_and_the_parts(tmp_path):
    spectrum = replace(spectrum_of([(0.5, 2.0), (1.2, 1.0)]), converged=GRID < 1)
    spectrum.to_csv(tmp_path / "spectrum.csv")
    header, *rows = csv.reader((tmp_path / "spectrum.csv").read_text().splitlines())
    table = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    assert np.array_equal(table["energy_hartree"], GRID)
    assert np.array_equal(table["density_per_hartree"], spectrum.density)
    assert np.array_equal(table["converged"], GRID < 1)
    assert table["energy_ev"] == pytest.approx(GRID * HARTREE2EV)
    assert table["density_per_ev"] == pytest.approx(spectrum.density / HARTREE2EV)
    assert table["HOMO-1_per_ev"] + table["HOMO-2_per_ev"] == pytest.approx(table["density_per_ev"])


def test_plot_is_in_electronvolts_and_marks_the_unconverged():
    spectrum = replace(spectrum_of([(0.5, 2.0)]), converged=GRID < 1)
    (ax,) = spectrum.plot().axes
    curve, marks = ax.lines
    assert curve.get_xdata() == pytest.approx(GRID * HARTREE2EV)
    assert curve.get_ydata() == pytest.approx(spectrum.density / HARTREE2EV)
    assert marks.get_xdata() == pytest.approx(GRID[GRID >= 1] * HARTREE2EV)
    assert ax.get_xlabel() == "Ionization energy (eV)"


@pytest.mark.parametrize(
    ("omega", "cause"),
    [
        ([], "empty"),
        ([0.5, 0.4], "ascending"),
        ([0.5, 0.5], "ascending"),
        ([0.5, np.nan], "not finite"),
        ([0.5 + 0.01j], "complex"),
        ([[0.5, 0.6]], "one-dimensional"),
        ([[0.5], 0.6], "list of numbers"),
        ("0.5", "list of numbers"),
        (None, "list of numbers"),
    ],
)
def test_bad_window_is_refused(omega, cause):
    with pytest.raises(InputError, match=f"{cause}.*;"):
        checked_grid(omega, ETA)


@pytest.mark.parametrize("eta", [0, -0.01, np.nan, np.inf, 0.01j, "0.01", None, True])
def test_bad_broadening_is_refused(eta):
    with pytest.raises(InputError, match="positive"):
        checked_grid(GRID, eta)


@pytest.mark.filterwarnings("error")
def test_only_a_step_above_eta_warns():
    grid, _ = checked_grid(np.arange(-0.1, 0.1, ETA), ETA)
    assert len(grid) == 20
    with pytest.warns(AdcWarning, match="too coarse"):
        checked_grid(grid, 0.9 * ETA)
