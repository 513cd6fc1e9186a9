"""The valence study's errors, as tables and against time."""

import numpy as np
from matplotlib.figure import Figure

from .accuracy import TITLES, Census, error_cells, mean_absolute
from .report import Tally, table
from .study import Record, Results, Study
from .valence import LARGE, PEERS, SMALL

SATELLITE_VARIANTS = ("adc2x", "adc3", "adc3-4+", "adc4")  # those beyond zeroth order for them
SATELLITE_GAP = 0.25  # eV


def _records(results: Results, basis: str, variant: str) -> list[Record]:
    return [
        row[variant] for name, row in results.items() if name.endswith(basis) and variant in row
    ]


def line_errors(results: Results, basis: str, method: str) -> list[float]:
    """`method` is one of ours or a published one, which is taken over the same molecules."""
    errors = []
    for record in _records(results, basis, "adc2" if method in PEERS else method):
        published = record["published_ev"]
        pairs = zip(published.get(method, record["energy_ev"]), published["sCI"], strict=True)
        errors += [value - exact for value, exact in pairs if value is not None]
    return errors


def paired_satellites(results: Results) -> dict[str, dict[str, float]]:
    """Each method's error for a molecule's lowest satellite, where that is one clear state."""
    paired = {}
    for name, row in results.items():
        found = [row.get(variant, {}).get("satellites", []) for variant in SATELLITE_VARIANTS]
        if not all(found) or len({levels[0][1] for levels in found}) > 1:
            continue
        exact = row["adc4"]["published_ev"]["satellites"]
        ladders = [exact, *([level[0] for level in levels] for levels in found)]
        if all(len(ladder) < 2 or ladder[1] - ladder[0] > SATELLITE_GAP for ladder in ladders):
            errors = {n: row[n]["satellites"][0][0] - exact[0] for n in TITLES}
            paired[name.removesuffix(f"-{SMALL}")] = errors
    return paired


def _tables(results: Results) -> tuple[str, Tally]:
    methods = TITLES | {key: f"{title} (published)" for key, title in PEERS.items()}
    columns = ["mean absolute", "mean", "largest"]
    lines = table(
        ["error/eV", f"lines, {SMALL}", *columns, f"lines, {LARGE}", *columns],
        (
            [title, *(c for b in (SMALL, LARGE) for c in error_cells(line_errors(results, b, key)))]
            for key, title in methods.items()
        ),
    )
    paired = paired_satellites(results)
    satellites = table(
        ["error/eV", f"satellites, {SMALL}", *columns],
        (
            [title, *error_cells([errors[key] for errors in paired.values()])]
            for key, title in TITLES.items()
        ),
    )
    names = f"The satellites are those of {', '.join(paired)}."
    return "\n\n".join([lines, satellites, names]), Census(results=results)


def _draw(results: Results) -> Figure:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    for ax, basis in zip(figure.subplots(1, 2, sharey=True), (SMALL, LARGE), strict=True):
        for index, (variant, title) in enumerate(TITLES.items()):
            if records := _records(results, basis, variant):
                seconds = np.mean([record["cpu_seconds"] for record in records])
                error = mean_absolute(line_errors(results, basis, variant))
                label = title if basis == SMALL else None
                ax.plot(seconds, error, "osD*^"[index], color=f"C{index}", ms=9, label=label)
        for peer, title in PEERS.items():
            if errors := line_errors(results, basis, peer):
                ax.axhline(level := mean_absolute(errors), color="0.6", linestyle=":")
                place = ax.get_yaxis_transform()
                ax.text(0.02, level, title, transform=place, va="bottom", color="0.4", size=9)
        ax.set(title=basis, xscale="log", xlabel="Mean CPU time for a molecule (s)")
        ax.set(xlim=(0.03, 3), ylim=(0, 1))
        ax.xaxis.set_major_formatter("{x:g}")
    figure.axes[0].set_ylabel("Mean absolute error of valence IPs (eV)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, columnspacing=1)
    return figure


VALENCE = Study("valence", {}, _tables, _draw)  # its rows come from the user's folder
