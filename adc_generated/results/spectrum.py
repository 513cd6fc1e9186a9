"""A density of states on a frequency grid."""

import math
import numbers
import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.base.files import FilePath
from adc_generated.results import tables
from adc_generated.results.data import SpectrumData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Spectrum(SpectrumData):
    """The density of states -Im Tr G / pi, over both spins. Energies are in hartree."""

    def plot(self, path: FilePath | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the curve in eV, into `ax` if given; save the figure to `path` if given."""
        from adc_generated.results.plots import plot_spectrum

        return plot_spectrum(self, path, ax)

    def to_csv(self, path: FilePath) -> None:
        """Write one row per frequency: the density and its parts by orbital."""
        tables.write_spectrum_csv(self, path)

    def __repr__(self) -> str:
        return tables.peak_table(self).text()

    def _repr_html_(self) -> str:
        return tables.peak_table(self).html()


def checked_broadening(eta: float) -> float:
    if isinstance(eta, bool) or not isinstance(eta, numbers.Real) or not 0 < eta < math.inf:
        raise InputError(f"the broadening eta must be a positive number, not {eta!r}")
    return float(eta)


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
        warnings.warn(
            f"the grid is too coarse for its broadening: a step of "
            f"{tables.in_both_units(steps.max())} exceeds eta = {tables.in_both_units(eta)}, so "
            "peaks can be missed; use a step of at most eta, or a larger eta",
            AdcWarning,
            stacklevel=3,
        )
    return grid, eta
