#!/usr/bin/env python
"""Recompute the ADC results of Banerjee and Sokolov, arXiv:1910.07116, for docs/validation.md.

Finished tasks are kept in docs/validation/ and are not repeated. Invocations that run at the same
time share out the rows. `report` only rewrites the page; `geometries` optimises the nucleobases.
`splittings` and `thymine` compare spin-orbit splittings and a solvent shift with experiment, for
docs/spectroscopy.md. `valence` and `core` measure the errors in docs/which_method.md, and take the
folder of their reference data.
"""

import argparse
import multiprocessing
import sys
from dataclasses import replace
from pathlib import Path

from studies import runner
from studies.affinities import ATOMS, MOLECULES, NUCLEOBASES
from studies.chains import CHAINS
from studies.core_errors import CORE
from studies.core_levels import core_rows
from studies.natural_orbitals import NATURAL_ORBITALS
from studies.optimise import optimise
from studies.report import literature_count, replace_section, update_page
from studies.solvation import THYMINE
from studies.splittings import SPLITTINGS
from studies.store import Store
from studies.study import Study
from studies.valence import valence_rows
from studies.valence_errors import VALENCE
from studies.zinc import ZINC

LITERATURE = (ATOMS, MOLECULES, NUCLEOBASES, ZINC)  # the chains are compared with PySCF
PAGES = {
    "validation": (*LITERATURE, CHAINS, NATURAL_ORBITALS),
    "spectroscopy": (SPLITTINGS, THYMINE),
    "which_method": (VALENCE, CORE),
}
STUDIES = {study.name: study for studies in PAGES.values() for study in studies}
ROW_READERS = {VALENCE.name: valence_rows, CORE.name: core_rows}
PAGE = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
STORE = Store(PAGE.with_suffix(""))


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=[*STUDIES, "report", "geometries"])
    parser.add_argument("folder", nargs="?", type=Path, help="the data of valence or core")
    parser.add_argument(
        "--rows", nargs="+", default=[], metavar="ROW", help="names or patterns, as Be or 'H*-1.8'"
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        default=[],
        metavar="METHOD",
        help="adc2, adc2x, adc3 or adc4; also a single task, as adc2-gf or adc3-4+",
    )
    parser.add_argument(
        "--max-memory", type=float, default=6000, metavar="MB", help="default: %(default)s"
    )
    parser.add_argument("--again", action="store_true", help="recompute finished tasks too")
    parser.add_argument("--list", action="store_true", help="show what would be computed")
    return parser


def with_rows(parser: argparse.ArgumentParser, study: Study, folder: Path | None) -> Study:
    if study.name not in ROW_READERS:
        if folder:
            parser.error(f"{study.name} takes no folder")
        return study
    try:
        rows = ROW_READERS[study.name](folder) if folder else {}
    except OSError as error:
        parser.error(f"{folder} does not hold the data of {study.name}: {error}")
    if not rows:
        parser.error(f"{study.name} needs the folder of its data; see docs/which_method.md")
    return replace(study, rows=rows)


def check_selection(
    parser: argparse.ArgumentParser, study: Study, options: argparse.Namespace
) -> None:
    for pattern in options.rows:
        if not runner.selected_rows(study, [pattern]):
            parser.error(f"no row matches {pattern}; choose from {' '.join(study.rows)}")
    row = next(iter(study.rows.values()))
    for method in options.methods:
        if not runner.selected_tasks(row, [method]):
            parser.error(f"{study.name} has no {method}; its tasks are {' '.join(row.tasks)}")


def run_study(study: Study, options: argparse.Namespace) -> list[str]:
    """Compute each row in a process of its own; return the rows that failed."""
    failed = []
    for name in runner.selected_rows(study, options.rows):
        tasks = runner.selected_tasks(study.rows[name], options.methods)
        if not options.again:
            tasks = runner.missing_tasks(STORE, study, name, tasks)
        if tasks and options.list:
            print(name, *tasks)
        elif tasks:
            process = multiprocessing.get_context("spawn").Process(
                target=runner.compute_row,
                args=(STORE, study, name, tasks, options.max_memory, options.again),
                daemon=True,
            )
            process.start()
            process.join()
            if process.exitcode:
                failed.append(f"{name} (exit status {process.exitcode})")
    return failed


def report(*studies: Study) -> None:
    for study in studies:
        page = next(page for page in PAGES if STUDIES[study.name] in PAGES[page])
        update_page(PAGE.with_stem(page), STORE, study)
    with STORE.exclusive():
        replace_section(PAGE, "count", literature_count(STORE, LITERATURE))


def main() -> int:
    parser = make_parser()
    options = parser.parse_args()
    if options.study == "report":
        report(*STUDIES.values())
        return 0

    study = NUCLEOBASES if options.study == "geometries" else STUDIES[options.study]
    study = with_rows(parser, study, options.folder)
    check_selection(parser, study, options)
    if options.study == "geometries":
        for name in runner.selected_rows(study, options.rows):
            if study.rows[name].by_default:
                (print if options.list else optimise)(name)
        return 0

    failed = run_study(study, options)
    if not options.list:
        report(study)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
