"""A density of states on a frequency grid."""

import math
import numbers
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from adc_generated.base.arrays import Array, BoolArray, ComplexArray, IntArray
from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.base.files import FilePath
from adc_generated.results import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A maximum is a peak if it rises above its surroundings by this share of the highest density,
# which is ten times the error of the solvers at their default tolerance,
RIPPLE_HEIGHT = 1e-4
# and by more than a line of this spectroscopic factor would.
FAINTEST_LINE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum:
    """The density of states -Im Tr G / pi, over both spins. Energies are in hartree."""

    kind: str  # "ip" or "ea"
    method: str
    omega: Array
    eta: float  # half width at half maximum of each line
    orbital_density: Array  # (frequencies, orbitals); the parts sum to `density`
    orbital_labels: tuple[str, ...]
    converged: BoolArray  # per frequency
    sigma_products: int
    greens_function: tuple[ComplexArray, ...] | None = None  # per spin: (frequencies, n, n)
    sticks: tuple[Array, Array] | None = None  # energies and spectroscopic factors

    @cached_property
    def density(self) -> Array:
        """States per hartree at each frequency."""
        return self.orbital_density.sum(axis=1)

    @cached_property
    def peaks(self) -> Array:
        """Positions of the maxima inside the window, ascending, interpolated between points."""
        return np.array(
            [
                _lorentzian_centre(self.omega[i - 1 : i + 2], self.density[i - 1 : i + 2])
                for i in self._peak_points
            ]
        )

    @cached_property
    def _peak_points(self) -> IntArray:
        from scipy.signal import find_peaks

        highest = self.density.max(where=np.isfinite(self.density), initial=0.0)
        ripple = max(RIPPLE_HEIGHT * highest, FAINTEST_LINE / (math.pi * self.eta))
        return find_peaks(self.density, prominence=ripple)[0]

    def plot(self, path: FilePath | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the curve in eV, into `ax` if given; save the figure to `path` if given."""
        from adc_generated.results.plots import plot_spectrum

        return plot_spectrum(self, path, ax)

    def to_csv(self, path: FilePath) -> None:
        """Write one row per frequency: the density and its parts by orbital."""
        tables.write_spectrum_csv(self, path)

    def __repr__(self) -> str:
        return tables.peak_table(self, self._peak_points).text()

    def _repr_html_(self) -> str:
        return tables.peak_table(self, self._peak_points).html()


def _lorentzian_centre(omega: Array, density: Array) -> float:
    """The vertex of the parabola through 1/density at three points: exact for a lone line."""
    if not density.min() > 0:
        return float(omega[1])
    left, right = np.diff(1 / density) / np.diff(omega)
    if left == right:
        return float(omega[1])
    # A chord's slope is the parabola's slope at the middle of the chord.
    return float((omega[0] + omega[1] + (omega[2] - omega[0]) * left / (left - right)) / 2)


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
