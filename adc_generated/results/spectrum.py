"""A density of states on a frequency grid."""

import math
import numbers
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.base.files import FilePath
from adc_generated.results import tables
from adc_generated.results.data import SpectrumData
from adc_generated.results.line_shapes import LineShape, checked_broadening
from adc_generated.results.measurement import Measurement, read_measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOT_MARGIN = 12  # half widths beyond the outermost lines
POINTS_PER_WIDTH = 10
MEASURED_MARGIN = 0.1  # hartree by which a plot grows to show more of a measurement


class Spectrum(SpectrumData):
    """The density of states -Im Tr G / pi, over both spins. Energies are in hartree."""

    def plot(
        self,
        path: FilePath | None = None,
        ax: "Axes | None" = None,
        *,
        compare: Measurement | FilePath | None = None,
        shift: float = 0.0,
        labels: bool = True,
    ) -> "Figure":
        """Draw the curve in eV, moved by `shift` hartree, over the measurement `compare`."""
        from adc_generated.results.plots import plot_spectrum

        return plot_spectrum(self, path, ax, _measured(compare), _checked_shift(shift), labels)

    def to_csv(self, path: FilePath) -> None:
        """Write one row per frequency: the density and its parts by orbital."""
        tables.write_spectrum_csv(self, path)

    def __repr__(self) -> str:
        return tables.peak_table(self).text()

    def _repr_html_(self) -> str:
        return tables.peak_table(self).html()


class Lines:
    """Results that are lines at `energies`, and so can be broadened and drawn."""

    energies: Array

    def _broadened(self, omega: Array, **line: Any) -> Spectrum:
        raise NotImplementedError

    def broaden(
        self,
        omega: ArrayLike,
        eta: float = 0.01,
        *,
        shape: str = "lorentzian",
        gaussian_eta: float | None = None,
    ) -> Spectrum:
        """The density of states of these lines alone, each of half width `eta`."""
        grid, _ = checked_grid(omega, LineShape.named(shape, eta, gaussian_eta).width)
        return self._broadened(grid, eta=float(eta), shape=shape, gaussian_eta=gaussian_eta)

    def plot(
        self,
        path: FilePath | None = None,
        ax: "Axes | None" = None,
        eta: float = 0.01,
        *,
        shape: str = "lorentzian",
        gaussian_eta: float | None = None,
        compare: Measurement | FilePath | None = None,
        shift: float = 0.0,
        labels: bool = True,
    ) -> "Figure":
        """Draw sticks and their broadened curve; see `broaden` and `Spectrum.plot`."""
        step = LineShape.named(shape, eta, gaussian_eta).width / POINTS_PER_WIDTH
        # Dense around each line, since core and valence lines can lie thousands of eta apart.
        reach = PLOT_MARGIN * POINTS_PER_WIDTH
        centres = np.unique(np.round(self._all_energies() / step))
        near = step * np.unique(centres[:, None] + np.arange(-reach, reach + 1))
        first, last = near[[0, -1]]
        if measured := _measured(compare):
            low, high = measured.energies[[0, -1]] - _checked_shift(shift)
            first = np.clip(low, first - MEASURED_MARGIN, first)
            last = np.clip(high, last, last + MEASURED_MARGIN)
        omega = np.union1d(near, step * np.round(np.linspace(first, last, 1000) / step))
        spectrum = self._broadened(omega, eta=float(eta), shape=shape, gaussian_eta=gaussian_eta)
        return spectrum.plot(path, ax, compare=measured, shift=shift, labels=labels)

    def _all_energies(self) -> Array:
        return self.energies


def _measured(compare: Measurement | FilePath | None) -> Measurement | None:
    if not isinstance(compare, Measurement | str | os.PathLike | None):
        raise InputError(f"compare must be a file name or a Measurement, not {compare!r}")
    return read_measurement(compare) if isinstance(compare, str | os.PathLike) else compare


def _checked_shift(shift: float) -> float:
    if isinstance(shift, bool) or not isinstance(shift, numbers.Real) or not math.isfinite(shift):
        raise InputError(f"shift must be a number, in hartree, not {shift!r}")
    return float(shift)


def checked_grid(omega: ArrayLike, eta: float) -> tuple[Array, float]:
    """A copy of the frequencies, and the broadening, once both are known to make sense."""
    eta = checked_broadening(eta)
    advice = "give ascending frequencies in hartree, such as numpy.linspace(0.3, 1.5, 400)"
    try:
        grid = np.atleast_1d(omega)
    except ValueError:
        raise InputError(f"omega is not a list of numbers; {advice}") from None
    if grid.dtype.kind == "c":
        raise InputError(f"omega is complex, but its imaginary part belongs in eta; {advice}")
    if grid.dtype.kind not in "fiu" or grid.ndim != 1:
        raise InputError(f"omega is not a one-dimensional list of numbers; {advice}")
    grid = grid.astype(np.float64)
    if grid.size == 0:
        raise InputError(f"the window omega is empty; {advice}")
    if not np.isfinite(grid).all():
        raise InputError(f"the window omega holds a value that is not finite; {advice}")
    steps = np.diff(grid)
    if (steps <= 0).any():
        raise InputError(f"the window omega is not strictly ascending; {advice}")
    if (steps > eta * (1 + 1e-6)).any():
        warn(
            f"the grid is too coarse for its broadening: a step of "
            f"{tables.in_both_units(steps.max())} exceeds eta = {tables.in_both_units(eta)}, so "
            "peaks can be missed; use a step of at most eta, or a larger eta"
        )
    return grid, eta
