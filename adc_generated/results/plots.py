"""Pictures of spectra. Figures are made without pyplot, so no global state is touched."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath, atomic_path
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results.data import SpectrumData
from adc_generated.results.tables import method_title

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
AXIS_LABELS = {
    "ip": "Ionization energy (eV)",
    "ea": "Attachment energy, E(N+1) \N{MINUS SIGN} E(N) (eV)",
}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
ORBITAL_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442")
STICK_COLOUR = "#a33a00"
VISIBLE_SHARE = 0.03  # of the highest density, for an orbital to get a colour
HEADROOM = 1.08


class NotebookFigure(Figure):
    """A figure that a notebook shows even when pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot_format(path: FilePath) -> str:
    """The picture format that a file name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(
            f"cannot tell a picture format from the name {path}; "
            f"end it in one of .{', .'.join(FORMATS)}"
        )
    return suffix


def save_figure(figure: Figure, path: FilePath) -> None:
    picture_format = plot_format(path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=picture_format, dpi=150)


def plot_spectrum(spectrum: SpectrumData, path: FilePath | None, ax: Axes | None) -> Figure:
    if ax is None:
        ax = NotebookFigure(figsize=(7.5, 4.2), layout="constrained").add_subplot()
    energies = spectrum.omega * EV_PER_HARTREE
    density = spectrum.density / EV_PER_HARTREE
    highest = float(density.max(where=np.isfinite(density), initial=0.0))

    marker = "o" if len(energies) == 1 else ""
    ax.plot(energies, density, color="0.1", linewidth=1.3, marker=marker, label="total")
    _shade_orbitals(spectrum, ax, highest)
    if spectrum.sticks is not None and highest > 0:
        _draw_sticks(spectrum, ax, highest)
    if not np.all(spectrum.converged):
        failed = np.logical_not(spectrum.converged)
        every = max(1, np.count_nonzero(failed) // 150)
        marked = energies[failed][::every], density[failed][::every]
        ax.plot(*marked, "x", color="red", markersize=4, label="NOT CONVERGED")

    ax.set_xlabel(AXIS_LABELS[spectrum.kind])
    ax.set_ylabel("Density of states (1/eV)")
    width = f"\N{GREEK SMALL LETTER ETA} = {spectrum.eta * EV_PER_HARTREE:.2g} eV"
    ax.set_title(f"{method_title(spectrum.kind, spectrum.method)}, {width}")
    ax.margins(x=0)
    # The user's axes may hold a higher curve already.
    ax.set_ylim(0, HEADROOM * ax.dataLim.y1 if highest > 0 else 1)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.legend(frameon=False, fontsize="small")

    figure = ax.figure.figure
    if path is not None:
        save_figure(figure, path)
    return figure


def _shade_orbitals(spectrum: SpectrumData, ax: Axes, highest: float) -> None:
    """Stack the largest parts under the curve, from left to right."""
    parts = spectrum.orbital_density.T / EV_PER_HARTREE
    heights = parts.max(axis=1)
    largest = np.argsort(-heights, kind="stable")[: len(ORBITAL_COLOURS)]
    shown = [orbital for orbital in largest if heights[orbital] > VISIBLE_SHARE * highest]
    shown.sort(key=lambda orbital: parts[orbital].argmax())
    if shown:
        ax.stackplot(
            spectrum.omega * EV_PER_HARTREE,
            parts[shown],
            labels=[spectrum._orbital_title(orbital) for orbital in shown],
            colors=ORBITAL_COLOURS,
            alpha=0.45,
            linewidth=0,
        )


def _draw_sticks(spectrum: SpectrumData, ax: Axes, highest: float) -> None:
    """Sticks are read on an axis of their own, on which the tallest reaches the curve's top."""
    assert spectrum.sticks is not None
    energies, factors = spectrum.sticks
    inside = (spectrum.omega[0] <= energies) & (energies <= spectrum.omega[-1])
    if not factors[inside].any():
        return
    scale = highest / factors[inside].max()
    positions = energies[inside] * EV_PER_HARTREE
    ax.vlines(positions, 0, scale * factors[inside], color=STICK_COLOUR, linewidth=1.3)
    ax.plot(positions, scale * factors[inside], ".", color=STICK_COLOUR, label="roots")
    axis = ax.secondary_yaxis(
        "right", functions=(lambda y: np.divide(y, scale), lambda y: np.multiply(y, scale))
    )
    axis.set_ylabel("Spectroscopic factor", color=STICK_COLOUR)
    axis.tick_params(colors=STICK_COLOUR)
