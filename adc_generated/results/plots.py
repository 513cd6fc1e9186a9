"""Pictures of spectra. Figures are made without pyplot, so no global state is touched."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.base.files import FilePath, atomic_path
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results.data import SPIN_ORBIT_LEVELS, SpectrumData
from adc_generated.results.measurement import Measurement
from adc_generated.results.peak_labels import label_peaks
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
HEADROOM = 1.2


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


def plot_spectrum(
    spectrum: SpectrumData,
    path: FilePath | None,
    ax: Axes | None,
    measured: Measurement | None,
    shift: float,
    labels: bool,
) -> Figure:
    legend: dict[str, Any] = {}
    if ax is None:
        ax = NotebookFigure(figsize=(7.5, 4.6), layout="constrained").add_subplot()
        legend = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 4}
    sticks = spectrum.sticks and (spectrum.sticks[0] + shift, spectrum.sticks[1])
    spectrum = replace(spectrum, omega=spectrum.omega + shift, sticks=sticks)
    energies = spectrum.omega * EV_PER_HARTREE
    density = spectrum.density / EV_PER_HARTREE
    highest = float(density.max(where=np.isfinite(density), initial=0.0))

    marker = "o" if len(energies) == 1 else ""
    ax.plot(energies, density, color="0.1", linewidth=1.3, marker=marker, label="total")
    _shade_orbitals(spectrum, ax, highest)
    if measured:
        _draw_measurement(measured, spectrum, ax, highest)
    tips = _draw_sticks(spectrum, ax, highest)
    if not np.all(spectrum.converged):
        failed = np.logical_not(spectrum.converged)
        every = max(1, np.count_nonzero(failed) // 150)
        marked = energies[failed][::every], density[failed][::every]
        ax.plot(*marked, "x", color="red", markersize=4, label="NOT CONVERGED")

    ax.set_xlabel(AXIS_LABELS[spectrum.kind])
    ax.set_ylabel("Density of states (1/eV)")
    width = spectrum._line.caption("\N{GREEK SMALL LETTER ETA} =", 2)
    moved = f", shifted by {shift * EV_PER_HARTREE:+.4g} eV" if shift else ""
    title = f"{method_title(spectrum)}, {width}{spectrum._remarks}{moved}"
    ax.set_title(title, fontsize="medium", wrap=True)
    ax.margins(x=0)
    # The user's axes may hold a higher curve already.
    ax.set_ylim(0, HEADROOM * ax.dataLim.y1 if highest > 0 else 1)
    ax.ticklabel_format(axis="x", useOffset=False)
    for text in ax.legend(frameon=False, fontsize="small", **legend).get_texts():
        text.set_parse_math(False)  # a file's name may hold dollar signs
    if labels:
        label_peaks(spectrum, ax, tips)

    figure = ax.figure.figure
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_measurement(
    measured: Measurement, spectrum: SpectrumData, ax: Axes, highest: float
) -> None:
    """Behind our curve, and as high as it within the window."""
    inside = (spectrum.omega[0] <= measured.energies) & (measured.energies <= spectrum.omega[-1])
    energies, intensities = measured.energies * EV_PER_HARTREE, measured.intensities[inside]
    if not (intensities > 0).any():
        warn(
            f"{measured.name} runs from {energies[0]:.4g} to {energies[-1]:.4g} eV and has no "
            "intensity in the plot's window, so it is not drawn; check its axis, and the shift"
        )
        return
    heights = intensities * (highest or 1) / intensities.max()
    ax.fill_between(energies[inside], heights, color="0.88", linewidth=0, zorder=0.5)
    label = f"measured ({measured.name}), scaled"
    ax.plot(energies[inside], heights, color="0.5", linewidth=0.9, zorder=1.5, label=label)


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


def _draw_sticks(spectrum: SpectrumData, ax: Axes, highest: float) -> Array:
    """Sticks, on an axis on which the tallest reaches the curve's top. Returns their tips."""
    energies, factors = spectrum.sticks or (np.empty(0), np.empty(0))
    inside = (spectrum.omega[0] <= energies) & (energies <= spectrum.omega[-1])
    if not factors[inside].any() or highest <= 0:
        return np.empty((0, 2))
    scale = highest / factors[inside].max()
    label = "levels" if SPIN_ORBIT_LEVELS in spectrum.effects else "roots"
    label = label if spectrum.frames == 1 else "mean lines"
    positions = energies[inside] * EV_PER_HARTREE
    ax.vlines(positions, 0, scale * factors[inside], color=STICK_COLOUR, linewidth=1.3)
    ax.plot(positions, scale * factors[inside], ".", color=STICK_COLOUR, label=label)
    axis = ax.secondary_yaxis(
        "right", functions=(lambda y: np.divide(y, scale), lambda y: np.multiply(y, scale))
    )
    axis.set_ylabel("Spectroscopic factor", color=STICK_COLOUR)
    axis.tick_params(colors=STICK_COLOUR)
    return np.column_stack([positions, scale * factors[inside]])
