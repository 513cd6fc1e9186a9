from pathlib import Path

from scripts.studies.splittings import SPLITTINGS
from scripts.studies.store import Store

DOCS = Path(__file__).parents[2] / "docs"


def test_manual_shows_the_stored_splittings():
    tables, tally = SPLITTINGS.tables(Store(DOCS / "validation").read("splittings"))
    page = (DOCS / "spectroscopy.md").read_text(encoding="utf-8")
    assert f"{tables}\n\n{tally.summary()}" in page
    assert not tally.missing
