"""The benchmark's records as Markdown tables and a picture, with checks of their values."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from studies.report import table

from adc_generated.base.methods import METHOD_TITLES
from adc_generated.base.units import EV_PER_HARTREE
from benchmarks.sections import (
    LARGE_JOBS,
    PEERS,
    QUICK_SYMMETRY_JOBS,
    SYMMETRY_JOBS,
    SYSTEMS,
    Record,
)
from benchmarks.systems import case

Section = dict[str, Record]  # the rows of one processor: no table ever sees those of two
Records = dict[str, dict[str, Section]]  # by processor, oldest first, then by section

# Both sides stop at a residual of 1e-5, which leaves about that much in a factor.
SAME_ENERGY, SAME_FACTOR, SAME_DENSITY = 1e-6, 1e-4, 1e-5
MISSING = "-"
TITLES = {method: METHOD_TITLES[method] for method in ("adc2", "adc3")}


class Disagreement(Exception):
    """Two runs that must give the same numbers do not."""


def _require(difference: float, limit: float, what: str) -> None:
    if not difference <= limit:
        raise Disagreement(f"{what} differ by {difference:.1e}")


def _labels(job: str) -> list[str]:
    name, kind, method = job.split()
    return [case(name).title, f"{kind.upper()}-{TITLES[method]}"]


def _peer(rows: Section, job: str) -> Record:
    """PySCF counts with the faster of the threadings that were run."""
    runs = [rows[f"{job} {side}"] for side in PEERS if f"{job} {side}" in rows]
    return min(runs, key=lambda run: run["seconds"], default={})


def _sides(rows: Section, job: str) -> list[Record]:
    """Ours, ours rotated, the release and PySCF, once they agree. A missing one is empty."""
    runs = [rows.get(f"{job} {side}", {}) for side in ("ours", "rotated", "release")]
    present = [run for run in runs if run]
    for run in present:
        _require(_energy_change(run, present[0]), SAME_ENERGY, f"{job}: energies")
    if present and (peer := _peer(rows, job)):
        _shared_roots(job, present[0], peer)
    return [*runs, _peer(rows, job)]


def _energy_change(run: Record, other: Record) -> float:
    return float(np.abs(np.subtract(run["energies"], other["energies"])).max())


def _state_jobs(method: str) -> Iterator[str]:
    return (f"{name} {kind} {method}" for name, kind in product(SYSTEMS, ("ip", "ea")))


def _figures(key: str, style: str, *runs: Record) -> str:
    return " / ".join(format(run[key], style) if run else MISSING for run in runs)


def _share(run: Record, baseline: Record) -> str:
    known = run and baseline.get("added_mb")
    return f"{run['added_mb'] / baseline['added_mb']:.0%}" if known else MISSING


class SpeedUps:
    """Makes the cells of speed-ups, and keeps them by group for their means."""

    def __init__(self) -> None:
        self.groups: dict[tuple[str, str], list[float]] = defaultdict(list)

    def cell(self, group: str, run: Record, name: str, baseline: Record) -> str:
        if not (run and baseline):
            return MISSING
        self.groups[group, name].append(baseline["seconds"] / run["seconds"])
        return f"**{self.groups[group, name][-1]:.2f}**"

    def means(self) -> str:
        lines = [
            [*key, str(len(found)), f"{np.exp(np.mean(np.log(found))):.2f}", f"{min(found):.2f}"]
            for key, found in self.groups.items()
        ]
        headings = ["speed-up of", "over", "jobs", "geometric mean", "least"]
        return f"\n\n{table(headings, lines)}" if lines else ""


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
    lines, gains = [], SpeedUps()
    for method, title in TITLES.items():
        for job in _state_jobs(method):
            ours, _, release, peer = _sides(rows, job)
            rate = ours and ours["operations"] / ours["seconds"] / ours["machine_rate"]
            cells = [
                _figures("seconds", ".2f", ours, release, peer),
                gains.cell(title, ours, "the release", release),
                gains.cell(title, ours, "PySCF", peer),
                _figures("peak_mb", "d", ours, release, peer),
                _figures("products", "d", ours, release, peer),
                f"{rate:.0%}" if ours else MISSING,
                str(_shared_roots(job, ours, peer)) if ours and peer else MISSING,
            ]
            if ours or release or peer:
                lines.append([*_labels(job), *cells])
    headings = ["system", "method", "seconds", "over the release", "over PySCF", "peak MB"]
    text = table([*headings, "sigma products", "share of rate", "same roots"], lines)
    return f"{text}\n\nTriples are ours / the release / PySCF.{gains.means()}"


def symmetry(rows: Section) -> str:
    lines, gains = [], SpeedUps()
    for job, group in (QUICK_SYMMETRY_JOBS | SYMMETRY_JOBS).items():
        ours, rotated, release, peer = _sides(rows, job)
        name, method = _labels(job)
        for run, suffix in ((ours, ""), (rotated, ", rotated")):
            kind = f"{method[3:]} in {group}{suffix}"
            baselines = [run, release, {} if suffix else peer]
            cells = [
                _figures("seconds", ".1f", *baselines),
                gains.cell(kind, run, "the release", release),
                gains.cell(kind, run, "PySCF", baselines[2]),
                _figures("added_mb", "d", *baselines),
                _share(run, release),
                f"{_energy_change(run, release):.0e}" if run and release else MISSING,
            ]
            if run or (not suffix and (release or peer)):
                lines.append([name + suffix, group, method, *cells])
    headings = ["system", "group", "method", "seconds", "over the release", "over PySCF"]
    text = table([*headings, "added MB", "share of the release's", "energy change"], lines)
    return f"{text}\n\nTriples are ours / the release / PySCF.{gains.means()}"


def _require_budget(run: Record) -> None:
    _require(run["added_mb"] - run["budget_mb"], 0.1 * run["budget_mb"], "memory and budget")


def large(rows: Section) -> str:
    lines = []
    for name in filter(rows.__contains__, LARGE_JOBS):
        _require_budget(run := rows[name])
        times = f"{run['seconds']:,.0f}", f"{run['adc_seconds']:,.0f}"
        sizes = (f"{run[key]:,.0f}" for key in ("added_mb", "scratch_mb"))
        lowest = " / ".join(f"{energies[0] * EV_PER_HARTREE:.3f}" for energies in run["energies"])
        lines.append([f"`{LARGE_JOBS[name]}`", str(run["functions"]), *times, *sizes, lowest])
    headings = ["`adc`", "functions", "seconds", "of which ADC", "added MB", "scratch MB"]
    return table([*headings, "lowest root, eV"], lines)


def savings(rows: Section) -> str:
    lines = []
    for name, run in rows.items():
        kind, how = name.split()
        ample = rows.get(f"{kind} ample", {})
        if ample:
            _require(_energy_change(run, ample), 1 / 27211 if how == "single" else 1e-8, name)
        if how == "tight":
            _require_budget(run)
        setting = {
            "tight": f"`max_memory={run.get('budget_mb')}`",
            "single": '`precision="single"`',
        }
        is_compared = ample and run is not ample
        ratios = (
            [
                f"{run['seconds'] / ample['seconds']:.2f}",
                _share(run, ample),
                f"{_energy_change(run, ample):.0e}",
            ]
            if is_compared
            else [""] * 3
        )
        figures = f"{run['seconds']:.1f}", str(run["added_mb"])
        lines.append([f"{kind.upper()}-ADC(3)", setting.get(how, "20 GB"), *figures, *ratios])
    headings = ["method", "setting", "seconds", "added MB", "time over that in 20 GB"]
    return table([*headings, "share of its memory", "energy change"], lines)


def natural_orbitals(rows: Section) -> str:
    lines, gains = [], SpeedUps()
    for job in dict.fromkeys(name.rsplit(maxsplit=1)[0] for name in rows):
        whole, fno, peer = rows.get(f"{job} ours", {}), rows.get(f"{job} fno", {}), _peer(rows, job)
        errors = (
            f"{_energy_change(run, whole) * EV_PER_HARTREE:.3f}" if run and whole else MISSING
            for run in (fno, peer)
        )
        cells = [
            "{} of {}".format(*fno["virtuals"]) if fno else MISSING,
            _figures("seconds", ".1f", whole, fno, peer),
            gains.cell("fno", fno, "all orbitals", whole),
            gains.cell("fno", fno, "PySCF", peer),
            _figures("added_mb", "d", whole, fno, peer),
            " / ".join(errors),
        ]
        lines.append([*_labels(job), *cells])
    headings = ["system", "method", "virtual orbitals", "seconds", "over all orbitals"]
    text = table([*headings, "over PySCF", "added MB", "error in eV, ours / PySCF"], lines)
    return f"{text}\n\nTriples are all orbitals / `fno` / PySCF's natural orbitals."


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
    ours = {name: run for name, run in rows.items() if name.split()[1] not in PEERS}
    first = next(iter(ours.values()), {})
    for name, run in ours.items():
        change = _energy_change(run, first)
        _require(change, 1e-8, "energies under different budgets")
        _require_budget(run)
        budget, integrals = name.split()
        if budget == "least":
            budget = f"{run['budget_mb']}, the least accepted"
        cells = (run["added_mb"], run["peak_mb"], f"{run['seconds']:.1f}", f"{change:.0e}")
        lines.append([budget, integrals, *map(str, cells)])
    if peer := _peer(rows, "3000"):
        if first:
            _shared_roots("PySCF at 3000 MB", first, peer)
        cells = (peer["added_mb"], peer["peak_mb"], f"{peer['seconds']:.1f}", MISSING)
        lines.append(["3000, PySCF", "stored", *map(str, cells)])
    headings = ["`max_memory`", "atomic integrals", "added MB", "process peak MB", "seconds"]
    return table([*headings, "energy change"], lines)


def _chains(rows: Section, method: str) -> tuple[list[int], list[float]]:
    times = {int(name.split()[1]): run["seconds"] for name, run in rows.items() if method in name}
    return sorted(times), [times[length] for length in sorted(times)]


def scaling(rows: Section) -> str:
    lines, columns = [], sorted({int(name.split()[1]) for name in rows})
    for method, title in TITLES.items():
        lengths, times = _chains(rows, method)
        slopes = np.diff(np.log(times)) / np.diff(np.log(lengths))
        cells = [_figures("seconds", ".2f", rows.get(f"{method} {n}", {})) for n in columns]
        lines.append([title, *cells, f"{slopes.max():.1f}" if slopes.size else MISSING])
    return table(["seconds", *(f"H{n}" for n in columns), "steepest exponent"], lines)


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
                f"{max(two['distributed_numbers']) / sum(two['distributed_numbers']):.1%}",
            ]
        )
    headings = ["job", "seconds", "speed-up", "in single runs", "sigma products"]
    return f"{table([*headings, 'largest share held'], lines)}\n\nPairs are 1 rank / 2 ranks."


TABLES = {
    make.__name__: make
    for make in (
        states,
        symmetry,
        large,
        savings,
        natural_orbitals,
        spectrum,
        memory,
        scaling,
        fourth_order,
        cluster,
    )
}


def _shown(records: Records, section: str) -> dict[str, Section]:
    """By processor, newest first. An older one stays only while it has rows that those lack."""
    shown: dict[str, Section] = {}
    covered: set[str] = set()
    for processor in reversed(records):
        rows = records[processor].get(section, {})
        names = {name.removesuffix("-blas1") for name in rows}
        if names - covered:
            shown[processor] = rows
        covered |= names
    return shown


def section_text(records: Records, section: str) -> str:
    parts = []
    for processor, rows in _shown(records, section).items():
        rates = sorted({round(row["machine_rate"] / 1e9) for row in rows.values()})
        span = f"{rates[0]} to {rates[-1]}" if rates[1:] else rates[0]
        parts += [f"On {processor}, with matrix products at {span} GFLOP/s:", TABLES[section](rows)]
    return "\n\n".join(parts) or "Not recorded yet."


def _peer_ratios(rows: Section) -> dict[str, float]:
    ratios = {}
    for job in _state_jobs("adc3"):
        if (ours := rows.get(f"{job} ours")) and (peer := _peer(rows, job)):
            name, method = _labels(job)
            ratios[f"{name.split(',')[0]}, {method[:2]}"] = peer["seconds"] / ours["seconds"]
    return ratios


def picture(records: Records) -> Figure:
    """Each half shows the newest of the processors with the most to show."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    bars, growth = figure.subplots(1, 2, width_ratios=(3, 2))
    gains = {name: _peer_ratios(records[name].get("states", {})) for name in reversed(records)}
    compared = max(gains, key=lambda name: len(gains[name]))
    scaled = max(reversed(records), key=lambda name: len(records[name].get("scaling", {})))
    labels, ratios = list(gains[compared])[::-1], list(gains[compared].values())[::-1]
    bars.bar_label(bars.barh(labels, ratios), fmt="%.0f", padding=3)
    bars.margins(x=0.1)
    bars.set(xlabel="times faster than PySCF", title=f"ADC(3), 4 roots with factors\n{compared}")
    for (method, title), power in zip(TITLES.items(), (5, 6), strict=True):
        lengths, times = _chains(records[scaled].get("scaling", {}), method)
        if lengths:
            [line] = growth.loglog(lengths, times, "o-", label=title)
            bound = times[-1] * (np.array(lengths) / lengths[-1]) ** power
            growth.loglog(lengths, bound, ":", color=line.get_color(), label=f"$N^{power}$")
            growth.set_xticks(lengths, list(map(str, lengths)))
            growth.legend()
    growth.set_xticks([], minor=True)
    growth.set(xlabel="hydrogen atoms", ylabel="seconds", title=f"Band gap, STO-6G\n{scaled}")
    return figure
