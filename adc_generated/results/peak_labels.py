"""Names for the peaks of a spectrum, placed so that none hides another."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from adc_generated.base.arrays import Array
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results.data import SpectrumData

LABELLED_HEIGHT = 0.04  # of the highest peak
LABELLED_SHARE = 0.2  # of a peak, for an orbital to be named
MOST_NAMES = 3
OFFSETS = [(x, y) for x in (0, 16, -16, 32, -32) for y in range(4, 50, 3)]  # points, best first
NEAR = 8  # pixels from a peak to its stick


def peak_names(spectrum: SpectrumData) -> list[str]:
    """For each peak, the labels of the lines nearest to it, or else its leading orbitals."""
    names: list[list[str]] = [[] for _ in spectrum.peaks]
    if spectrum.sticks and spectrum.stick_labels and names:
        for energy, factor, label in zip(*spectrum.sticks, spectrum.stick_labels, strict=True):
            strong = factor >= LABELLED_HEIGHT * spectrum.sticks[1].max()
            if label and strong and spectrum.omega[0] <= energy <= spectrum.omega[-1]:
                names[np.abs(spectrum.peaks - energy).argmin()].append(label)
    else:
        symmetries = spectrum.orbital_symmetries or spectrum.orbital_labels
        for found, point in zip(names, spectrum._peak_points, strict=True):
            shares: Counter[str] = Counter()
            parts = spectrum.orbital_density[point] / spectrum.density[point]
            for name, symmetry, part in zip(
                spectrum.orbital_labels, symmetries, parts, strict=True
            ):
                shares[symmetry or name] += part
            ranked = shares.most_common()
            found += [name for name, share in ranked if share >= min(LABELLED_SHARE, ranked[0][1])]
    distinct = (list(dict.fromkeys(found)) for found in names)
    return [", ".join(n[:MOST_NAMES]) + ", ..." * (len(n) > MOST_NAMES) for n in distinct]


def label_peaks(spectrum: SpectrumData, ax: Axes, sticks: Array) -> None:
    """The highest peaks choose first. A label for which there is no room is left out."""
    ax.figure.figure.draw_without_rendering()
    curve = np.column_stack([spectrum.omega * EV_PER_HARTREE, spectrum.density / EV_PER_HARTREE])
    tops, names = curve[spectrum._peak_points], peak_names(spectrum)
    pixels, frame = ax.transData.transform(np.vstack([curve, sticks])), ax.get_window_extent()
    taken = [Text.get_window_extent(text) for text in ax.texts]
    for peak in np.argsort(-tops[:, 1]):
        if not names[peak] or tops[peak, 1] < LABELLED_HEIGHT * tops[:, 1].max():
            continue
        beside = pixels[np.abs(pixels[:, 0] - ax.transData.transform(tops[peak])[0]) < NEAR]
        top = tops[peak, 0], ax.transData.inverted().transform(beside.max(axis=0))[1]
        leader = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.5, "shrinkA": 0}
        label = ax.annotate(names[peak], top, (0, 0), textcoords="offset points", arrowprops=leader)
        label.set(ha="center", va="bottom", fontsize="small", parse_math=False, in_layout=False)
        label.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5})
        label.get_window_extent()  # puts the text in place; this box includes the leader
        on_peak = Text.get_window_extent(label).padded(1)
        for offset in OFFSETS:
            box = on_peak.translated(*np.multiply(offset, ax.figure.dpi / 72))
            below = pixels[(box.x0 <= pixels[:, 0]) & (pixels[:, 0] <= box.x1), 1]
            inside = frame.contains(box.x0, box.y0) and frame.contains(box.x1, box.y1)
            if inside and (below < box.y0).all() and not box.count_overlaps(taken):
                label.xyann = offset
                taken.append(box)
                break
        else:
            label.remove()
