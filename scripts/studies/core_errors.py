"""The core study's errors, in binding energy and in chemical shift."""

from itertools import combinations

from matplotlib.figure import Figure

from .accuracy import TITLES, Census, error_cells, mean_absolute
from .core_levels import CORE_VARIANTS, LARGE, SMALL
from .report import Tally, table
from .study import Results, Study

ELEMENTS = "CNOF"


def molecules(results: Results, basis: str) -> list[str]:
    """Those that every method has been run on."""
    done = (name for name, row in results.items() if row.keys() >= {*CORE_VARIANTS})
    return [name.removesuffix(f"-{basis}") for name in done if name.endswith(basis)]


def line_errors(
    results: Results, basis: str, variant: str, names: list[str]
) -> list[tuple[str, float]]:
    """Each line's element and error."""
    return [
        (element, ours - measured)
        for record in (results[f"{name}-{basis}"][variant] for name in names)
        for element, ours, measured in zip(
            record["elements"], record["energy_ev"], record["measured_ev"], strict=True
        )
    ]


def shift_errors(lines: list[tuple[str, float]]) -> list[float]:
    """Of the distance between any two lines of one element, so that no line is the standard."""
    return [abs(x - y) for (first, x), (second, y) in combinations(lines, 2) if first == second]


def _tables(results: Results) -> tuple[str, Tally]:
    small, large = molecules(results, SMALL), molecules(results, LARGE)
    both = [name for name in large if name in small]
    rows = []
    subset = both if both != small else []  # to compare the bases on the same molecules
    for basis, names in ((SMALL, small), (SMALL, subset), (LARGE, both)):
        for variant in CORE_VARIANTS if names else ():
            lines = line_errors(results, basis, variant, names)
            shifts = shift_errors(lines) or [float("nan")]
            cells = error_cells([error for _, error in lines])
            cells += [f"{mean_absolute(shifts):.2f}", f"{max(shifts):.2f}"]
            rows.append([TITLES[variant], basis, *cells])
    headings = ["error/eV", "basis", "lines", "mean absolute", "mean", "largest"]
    text = table([*headings, "shift, mean absolute", "shift, largest"], rows)
    text += f"\n\n{len(small)} molecules were run in {SMALL}, and {len(both)} of them in {LARGE}"
    left = ", ".join(name.replace("_", " ") for name in small if name not in both)
    text += f": all but {left}." if left else "."
    return text, Census(results=results)


def _draw(results: Results) -> Figure:
    figure = Figure(figsize=(8, 3), layout="constrained")
    for ax, basis in zip(figure.subplots(1, 2, sharey=True), (SMALL, LARGE), strict=True):
        for index, variant in enumerate(CORE_VARIANTS):
            lines = line_errors(results, basis, variant, molecules(results, basis))
            places = [ELEMENTS.index(element) + 0.18 * (index - 1.5) for element, _ in lines]
            label = TITLES[variant] if basis == SMALL else None
            ax.plot(places, [error for _, error in lines], "osD*"[index], ms=4, label=label)
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.set_xticks(range(len(ELEMENTS)), [f"{element} 1s" for element in ELEMENTS])
        ax.set_title(basis)
    figure.axes[0].set_ylabel("Computed \N{MINUS SIGN} measured (eV)")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


CORE = Study("core", {}, _tables, _draw)  # its rows come from the user's folder
