"""The benchmark's records as Markdown tables and a picture, with checks of their values."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from studies.report import table

from adc_generated.base.methods import METHOD_TITLES
from benchmarks.sections import SYSTEMS, Record
from benchmarks.systems import system

Section = dict[str, Record]

# Both sides stop at a residual of 1e-5, which leaves about that much in a factor.
SAME_ENERGY, SAME_FACTOR, SAME_DENSITY = 1e-6, 1e-4, 1e-5
TITLES = {method: METHOD_TITLES[method] for method in ("adc2", "adc3")}


class Disagreement(Exception):
    """Two runs that must give the same numbers do not."""


def _require(difference: float, limit: float, what: str) -> None:
    if not difference <= limit:
        raise Disagreement(f"{what} differ by {difference:.1e}")


def _pairs(rows: Section, method: str) -> Iterator[tuple[str, str, Record, Record]]:
    for name, kind in product(SYSTEMS, ("ip", "ea")):
        ours, peer = (rows.get(f"{name} {kind} {method} {side}") for side in ("ours", "peer"))
        if ours and peer:
            yield system(name).title, f"{kind.upper()}-{TITLES[method]}", ours, peer


def _shared_roots(label: str, ours: Record, peer: Record) -> int:
    """PySCF may skip roots, but each that it finds within our range must be one of ours."""
    energies, factors = np.array(ours["energies"]), np.array(ours["factors"])
    shared = 0
    for energy, factor in zip(peer["energies"], peer["factors"], strict=True):
        if energy < energies[-1] + SAME_ENERGY:
            nearest = np.abs(energies - energy).argmin()
            _require(abs(energies[nearest] - energy), SAME_ENERGY, f"{label}: energies")
            _require(abs(factors[nearest] - factor), SAME_FACTOR, f"{label}: factors")
            shared += 1
    if not shared:
        raise Disagreement(f"{label}: no root in common")
    return shared


def states(rows: Section) -> str:
    lines, means = [], []
    for method, title in TITLES.items():
        ratios = []
        for name, job, ours, peer in _pairs(rows, method):
            ratios.append(peer["seconds"] / ours["seconds"])
            lines.append(
                [
                    name,
                    job,
                    f"{ours['seconds']:.2f} / {peer['seconds']:.2f}",
                    f"**{ratios[-1]:.1f}**",
                    f"{ours['peak_mb'] / 1e3:.1f} / {peer['peak_mb'] / 1e3:.1f}",
                    f"{ours['products']} / {peer['products']}",
                    f"{ours['operations'] / ours['seconds'] / ours['machine_rate']:.0%}",
                    str(_shared_roots(f"{name} {job}", ours, peer)),
                ]
            )
        if ratios:
            means.append(f"{np.exp(np.mean(np.log(ratios))):.1f} for {title}")
    headings = ["system", "method", "seconds", "speed-up", "peak GB", "sigma products"]
    text = table([*headings, "share of rate", "same roots"], lines)
    return f"{text}\n\nPairs are ours / PySCF. Geometric mean speed-up: {', '.join(means)}."


def spectrum(rows: Section) -> str:
    runs = rows["water-tz"]
    lines = []
    for solver, run in runs.items():
        if isinstance(run, dict):
            _require(run["error"], SAME_DENSITY, f"{solver} and the exact density")
            cells = [f"{run['seconds']:.2f}", f"{run['products']:,}", f"{run['error']:.0e}"]
            lines.append([f"`{solver}`", *cells])
    text = table(["solver", "seconds", "sigma products", "error / peak height"], lines)
    return f"{text}\n\nSpeed-up: {runs['cg']['seconds'] / runs['shared']['seconds']:.0f}."


def memory(rows: Section) -> str:
    lines = []
    first = np.array(next(iter(rows.values()))["energies"])
    for name, run in rows.items():
        change = np.abs(run["energies"] - first).max()
        _require(change, 1e-8, "energies under different budgets")
        _require(run["added_mb"] - run["budget_mb"], 0.1 * run["budget_mb"], "memory and budget")
        budget, integrals = name.split()
        if budget == "least":
            budget = f"{run['budget_mb']}, the least accepted"
        cells = (run["added_mb"], run["peak_mb"], f"{run['seconds']:.1f}", f"{change:.0e}")
        lines.append([budget, integrals, *map(str, cells)])
    headings = ["`max_memory`", "atomic integrals", "added MB", "process peak MB", "seconds"]
    return table([*headings, "energy change"], lines)


def _chains(rows: Section, method: str) -> tuple[list[int], list[float]]:
    times = {int(name.split()[1]): run["seconds"] for name, run in rows.items() if method in name}
    return sorted(times), [times[length] for length in sorted(times)]


def scaling(rows: Section) -> str:
    lines = []
    for method, title in TITLES.items():
        lengths, times = _chains(rows, method)
        slopes = np.diff(np.log(times)) / np.diff(np.log(lengths))
        lines.append([title, *(f"{time:.2f}" for time in times), f"{slopes.max():.1f}"])
    return table(["seconds", *(f"H{n}" for n in lengths), "steepest exponent"], lines)


def fourth_order(rows: Section) -> str:
    lines = [
        [
            f"{kind.upper()}-ADC(4)",
            f"{run['seconds']:.1f}",
            str(run["peak_mb"]),
            str(run["products"]),
        ]
        for kind, run in rows.items()
    ]
    return table(["water, cc-pVDZ, 4 roots", "seconds", "peak MB", "sigma products"], lines)


def cluster(rows: Section) -> str:
    lines = []
    for job, record in rows.items():
        one, two = record["one"], record["two"]
        scale = np.abs(one["values"]).max()
        _require(np.abs(np.subtract(one["values"], two["values"])).max() / scale, 1e-5, job)
        alone, shared = np.median(one["seconds"]), np.median(two["seconds"])
        ratios = np.divide(one["seconds"], two["seconds"])
        lines.append(
            [
                f"{job}: {one['system']}",
                f"{alone:.1f} / {shared:.1f}",
                f"**{alone / shared:.2f}**",
                f"{ratios.min():.2f} to {ratios.max():.2f}",
                f"{one['products']} / {two['products']}",
                f"{max(two['distributed_numbers']) / one['distributed_numbers'][0]:.1%}",
            ]
        )
    headings = ["job", "seconds", "speed-up", "in single runs", "sigma products"]
    return f"{table([*headings, 'largest share held'], lines)}\n\nPairs are 1 rank / 2 ranks."


TABLES = {t.__name__: t for t in (states, spectrum, memory, scaling, fourth_order, cluster)}


def picture(results: dict[str, Section]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    bars, growth = figure.subplots(1, 2, width_ratios=(3, 2))
    jobs = list(_pairs(results.get("states", {}), "adc3"))[::-1]
    labels = [f"{name.split(',')[0]}, {job[:2]}" for name, job, _, _ in jobs]
    ratios = [peer["seconds"] / ours["seconds"] for _, _, ours, peer in jobs]
    bars.bar_label(bars.barh(labels, ratios), fmt="%.0f", padding=3)
    bars.margins(x=0.1)
    bars.set(xlabel="times faster than PySCF", title="ADC(3), 4 roots with factors")
    for (method, title), power in zip(TITLES.items(), (5, 6), strict=True):
        lengths, times = _chains(results.get("scaling", {}), method)
        if lengths:
            [line] = growth.loglog(lengths, times, "o-", label=title)
            bound = times[-1] * (np.array(lengths) / lengths[-1]) ** power
            growth.loglog(lengths, bound, ":", color=line.get_color(), label=f"$N^{power}$")
            growth.set_xticks(lengths, list(map(str, lengths)))
            growth.legend()
    growth.set_xticks([], minor=True)
    growth.set(xlabel="hydrogen atoms", ylabel="seconds", title="Band gap, STO-6G")
    return figure
