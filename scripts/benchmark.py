#!/usr/bin/env python
"""Time this code, beside an earlier release and PySCF. Run it on an idle Linux machine.

It prints its tables, and exits with status 1 if results that must agree do not.
"""

import argparse
import compileall
import json
import sys
from fnmatch import fnmatchcase
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.release import exported
from benchmarks.sections import PEERS, SECTIONS
from benchmarks.tables import Disagreement, Records, picture, section_text
from benchmarks.timing import matrix_product_rate, processor
from studies.report import replace_section

from adc_generated.base.files import write_text
from adc_generated.results.plots import save_figure

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
RECORDS = PAGE.with_suffix("") / "records.json"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=[*SECTIONS])
    parser.add_argument("--quick", action="store_true", help="small jobs only; a few minutes")
    parser.add_argument(
        "--rows", nargs="+", default=["*"], help="patterns, such as '* adc3 *' or '* ours'"
    )
    parser.add_argument("--list", action="store_true", help="show the chosen rows, and stop")
    parser.add_argument(
        "--record", action="store_true", help=f"replace these rows in docs/{PAGE.name}"
    )
    parser.add_argument("--report", action="store_true", help="only rewrite the page")
    options = parser.parse_args()
    rows = [(section, *row) for section in options.only for row in SECTIONS[section](options.quick)]
    for pattern in options.rows:
        if not any(fnmatchcase(name, pattern) for _, name, _ in rows):
            parser.error(f"no row matches {pattern!r}; --list shows them")
    options.rows = [row for row in rows if any(fnmatchcase(row[1], p) for p in options.rows)]
    return options


def read_records() -> Records:
    return json.loads(RECORDS.read_text(encoding="utf-8")) if RECORDS.exists() else {}


def measure(rows: list[Any], record: bool) -> Records:
    sides = {name.split()[-1] for _, name, _ in rows}
    if sides & PEERS.keys() and not find_spec("pytblis"):
        sys.exit("benchmark: PySCF is at its best with pytblis: install the `benchmark` extra")
    if "release" in sides:
        exported()  # fails before any work
    # As an installation does, and as the other sides are; kernels are imported during a call.
    compileall.compile_dir(PAGE.parents[1] / "adc_generated", quiet=1)
    records: Records = {}
    rate = round(matrix_product_rate())
    for section, name, job in rows:
        result = job() | {"machine_rate": rate}
        print(section, name, result.get("seconds", ""), file=sys.stderr, flush=True)
        if record:
            records = read_records()
        records[processor()] = sections = records.pop(processor(), {})  # the newest goes last
        sections.setdefault(section, {})[name] = result
        if record:
            write_text(RECORDS, json.dumps(records, indent=1) + "\n")
    return records


def main() -> int:
    options = parse_arguments()
    if options.list:
        print("\n".join(f"{section}: {name}" for section, name, _ in options.rows))
        return 0
    records = read_records() if options.report else measure(options.rows, options.record)
    status = 0
    for section in dict.fromkeys(section for section, _, _ in options.rows):
        try:
            text = section_text(records, section)
        except Disagreement as error:
            print(f"benchmark: {error}", file=sys.stderr)
            status = 1
            continue
        print(f"\n{text}")
        if options.record or options.report:
            replace_section(PAGE, section, text)
    if options.record or options.report:
        save_figure(picture(records), RECORDS.with_name("speed.png"))
    return status


if __name__ == "__main__":
    sys.exit(main())
