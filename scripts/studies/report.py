"""Published and computed values side by side, and the generated sections of the page."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from adc_generated.base.files import write_text
from adc_generated.results.plots import save_figure

from .store import Store
from .study import Record, Study

COST_HEADINGS = ("time/s", "peak/MB")
NOT_RUN = "not run"


@dataclass
class Tally:
    """Makes the cells of a comparison, and keeps count of how they came out."""

    agreeing: int = 0
    missing: int = 0
    outside: list[str] = field(default_factory=list)

    def cell(
        self,
        label: str,
        record: Record | None,
        key: str,
        published: float,
        tolerance: float | None,
        digits: int = 2,
        remark: str = "",
    ) -> str:
        """`published / computed`, the latter with one more digit, and bold if out of tolerance."""
        computed = computed_cell(record, key, digits + 1)
        if tolerance is not None:
            if record is None:
                self.missing += 1
            elif record["converged"] and abs(record[key] - published) <= tolerance:
                self.agreeing += 1
            else:
                self.outside.append(
                    f"{label}: {computed} against {published:z.{digits}f}. {remark}".strip()
                )
                computed = f"**{computed}**"
        return f"{published:z.{digits}f} / {computed}"

    def summary(self) -> str:
        text = f"{self.agreeing} of {self.agreeing + len(self.outside)} compared values lie within "
        text += f"tolerance; {self.missing} have not been run." if self.missing else "tolerance."
        if self.outside:
            text += " Outside it:\n\n" + "\n".join(f"- {line}" for line in self.outside)
        return text


def computed_cell(record: Record | None, key: str, digits: int) -> str:
    if record is None:
        return NOT_RUN
    if record[key] is None:
        return "not found"
    return f"{record[key]:z.{digits}f}" + ("" if record["converged"] else " (not converged)")


def cost_cells(records: dict[str, Record]) -> list[str]:
    """The time of a row's tasks together, without the SCF, and the most memory that it held."""
    if not records:
        return ["", ""]
    seconds = sum(record["seconds"] for record in records.values())
    return [f"{seconds:.1f}", str(max(record["peak_mb"] for record in records.values()))]


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] + ["---:"] * (len(headings) - 1)
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, rule, *rows])


def replace_section(page: Path, name: str, content: str) -> None:
    """Rewrite what stands between a generated section's two markers."""
    begin, end = f"<!-- begin generated: {name} -->", f"<!-- end generated: {name} -->"
    section = re.compile(f"{re.escape(begin)}.*?{re.escape(end)}", re.DOTALL)
    text, count = section.subn(
        lambda _: "\n\n".join([begin, content, end]), page.read_text(encoding="utf-8")
    )
    if count != 1:
        raise ValueError(f"{page} must hold the lines {begin} and {end} once")
    write_text(page, text)


def literature_count(store: Store, studies: Iterable[Study]) -> str:
    tallies = [study.tables(store.read(study.name))[1] for study in studies]
    agreeing = sum(tally.agreeing for tally in tallies)
    total = agreeing + sum(len(tally.outside) + tally.missing for tally in tallies)
    return f"Of {total} values from the literature, {agreeing} are reproduced within tolerance."


def update_page(page: Path, store: Store, study: Study) -> None:
    """Rewrite the study's section, and its picture."""
    with store.exclusive():
        results = store.read(study.name)
        tables, tally = study.tables(results)
        parts = [tables, tally.summary()]
        if results:
            picture = store.folder / f"{study.name}.png"
            save_figure(study.draw(results), picture)
            threads = {record["threads"] for row in results.values() for record in row.values()}
            parts += [
                f"Threads per row: {' or '.join(map(str, sorted(threads)))}.",
                f"![Results of the {study.name} study]({picture.relative_to(page.parent)})",
            ]
        replace_section(page, study.name, "\n\n".join(parts))
