#!/usr/bin/env python
"""Time this code, beside PySCF where it has the same job. Run it on an idle Linux machine.

It prints its tables, and exits with status 1 if results that must agree do not.
"""

import argparse
import json
import sys
from fnmatch import fnmatchcase
from importlib.util import find_spec
from pathlib import Path

from benchmarks.sections import SECTIONS
from benchmarks.tables import TABLES, Disagreement, Section, picture
from benchmarks.timing import matrix_product_rate
from studies.report import replace_section

from adc_generated.base.files import write_text
from adc_generated.results.plots import save_figure

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
RECORDS = PAGE.with_suffix("") / "records.json"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=[*SECTIONS])
    parser.add_argument("--quick", action="store_true", help="small jobs only; a few minutes")
    parser.add_argument("--rows", default="*", help="a pattern, such as '* adc3 *' or '*ours'")
    parser.add_argument(
        "--record", action="store_true", help=f"replace these rows in docs/{PAGE.name}"
    )
    options = parser.parse_args()
    if "states" in options.only and not find_spec("pytblis"):
        parser.error("PySCF is at its best with pytblis: install the `benchmark` extra")
    return options


def main() -> int:
    options = parse_arguments()
    results: dict[str, Section] = {}
    if options.record and RECORDS.exists():
        results = json.loads(RECORDS.read_text(encoding="utf-8"))
    rate = round(matrix_product_rate())
    print(f"Matrix products run at {rate / 1e9:.0f} GFLOP/s here.")
    for section in options.only:
        for name, measure in SECTIONS[section](options.quick):
            if fnmatchcase(name, options.rows):
                record = measure() | {"machine_rate": rate}
                results.setdefault(section, {})[name] = record
                print(section, name, record.get("seconds", ""), file=sys.stderr, flush=True)
                if options.record:
                    write_text(RECORDS, json.dumps(results, indent=1) + "\n")
        # Only the table of states can do without some of its rows.
        done = [name in results.get(section, {}) for name, _ in SECTIONS[section](options.quick)]
        if any(done) and (all(done) or section == "states"):
            text = TABLES[section](results[section])
            print(f"\n{text}", flush=True)
            if options.record:
                replace_section(PAGE, section, text)
                save_figure(picture(results), RECORDS.with_name("speed.png"))
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Disagreement as error:
        sys.exit(f"benchmark: {error}")
