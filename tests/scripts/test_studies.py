"""The machinery of scripts/reproduce.py; test_published.py runs some of its rows."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from scripts.studies import runner, systems
from scripts.studies.affinities import (
    ATOMS,
    MOLECULES,
    NUCLEOBASES,
    error_statistics,
    published_affinities,
)
from scripts.studies.chains import CHAINS
from scripts.studies.natural_orbitals import NATURAL_ORBITALS
from scripts.studies.report import Tally, literature_count, update_page
from scripts.studies.store import Store
from scripts.studies.study import PUBLISHED, Row, Task
from scripts.studies.systems import System
from scripts.studies.zinc import ZINC

DOCS = Path(__file__).parents[2] / "docs"
STUDIES = [ATOMS, MOLECULES, NUCLEOBASES, ZINC, CHAINS]


def test_studies_have_the_rows_of_the_paper_and_can_be_sent_to_a_process():
    studies = pickle.loads(pickle.dumps(STUDIES))
    assert [len(runner.selected_rows(study, [])) for study in studies] == [23, 16, 5, 10, 16]
    assert runner.selected_rows(NUCLEOBASES, ["u*"]) == ["uracil", "uracil-all-electron"]
    assert runner.selected_tasks(ATOMS.rows["He"], ["adc2"]) == ["adc2"]
    assert len(runner.selected_tasks(ZINC.rows["nr-1s"], ["adc2", "adc3-gf"])) == 4


@pytest.mark.parametrize("group", sorted(PUBLISHED.keys() - {"zinc"}))
def test_published_rows_give_the_published_statistics(group):
    rows = PUBLISHED[group]["rows"].values()
    errors = np.array([np.subtract(published_affinities(row), row["ccsd_t"]) for row in rows])
    for key in ("mae", "std"):
        found = [error_statistics(column)[key] for column in errors.T]
        assert found == pytest.approx(PUBLISHED[group][key], abs=0.006)  # rows have two decimals


@pytest.mark.parametrize(
    ("formula", "pi_axes"), [("OH", "xy"), ("NH", "xy"), ("O2", "xy"), ("NH2", "x"), ("CH3", "x")]
)
def test_radicals_have_their_unpaired_electrons_in_pi_orbitals(formula, pi_axes):
    mf = replace(systems.molecule(formula), basis="6-31g").mean_field(1000)
    alpha, beta = mf.make_rdm1()
    populations = np.diag((alpha - beta) @ mf.get_ovlp())
    in_pi = populations[mf.mol.search_ao_label(f"p[{pi_axes}]")].sum()
    assert in_pi == pytest.approx(mf.mol.spin)


def test_rows_resume_share_a_mean_field_and_respect_a_claim(tmp_path):
    store, mean_fields = Store(tmp_path), []

    def compute(mf):
        mean_fields.append(mf)
        return {"energy_ev": len(mean_fields), "converged": True}

    row = Row(System("He", "sto-3g"), dict.fromkeys("abc", Task("adc2", compute)))
    study = replace(ATOMS, rows={"He": row})
    with store.claim("atoms", "He"):
        runner.compute_row(store, study, "He", "abc", 1000, again=False)
    assert store.read("atoms") == {}
    for tasks, again in (("a", False), ("abc", False), ("b", True)):
        runner.compute_row(store, study, "He", tasks, 1000, again)
    records = store.read("atoms")["He"]
    assert {task: record["energy_ev"] for task, record in records.items()} == dict(a=1, b=4, c=3)
    assert mean_fields[1] is mean_fields[2]


def test_disagreeing_and_unconverged_values_are_marked():
    tally = Tally()
    records = [{"e": 1.009, "converged": True}, {"e": 0.989, "converged": True}]
    records += [{"e": 1.0, "converged": False}, None]
    assert [tally.cell("X", record, "e", 1.0, 0.01) for record in records] == [
        "1.00 / 1.009",
        "1.00 / **0.989**",
        "1.00 / **1.000 (not converged)**",
        "1.00 / not run",
    ]
    assert tally.summary().startswith("1 of 3 compared values lie within tolerance; 1 have not")


def test_only_the_marked_section_is_rewritten(tmp_path):
    page, store = tmp_path / "page.md", Store(tmp_path / "data")
    page.write_text("A\n<!-- begin generated: chains -->\nstale\n<!-- end generated: chains -->\nB")
    record = {"energy_ev": 3.3, "converged": True, "seconds": 2, "peak_mb": 70, "threads": 1}
    store.add("chains", "H130-1.8", "adc2", record)
    update_page(page, store, CHAINS)
    text = page.read_text()
    assert text.startswith("A\n") and text.endswith("\nB") and "stale" not in text
    assert "| H130-1.8 | 3.206 / **3.3000** | not run | 2.0 | 70 |" in text
    assert "(data/chains.png)" in text and (tmp_path / "data" / "chains.png").exists()


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.name)
def test_page_shows_the_stored_results(study):
    tables, tally = study.tables(Store(DOCS / "validation").read(study.name))
    assert f"{tables}\n\n{tally.summary()}" in (DOCS / "validation.md").read_text(encoding="utf-8")


def test_natural_orbitals_keep_their_accuracy_and_the_page_shows_it():
    results = Store(DOCS / "validation").read(NATURAL_ORBITALS.name)
    test_page_shows_the_stored_results(NATURAL_ORBITALS)
    errors = [
        abs(ours - exact)
        for row in results.values()
        for ours, exact in zip(row["fno"]["energy_ev"], row["full"]["energy_ev"], strict=True)
    ]
    assert results.keys() == NATURAL_ORBITALS.rows.keys()
    assert max(errors) < 0.05 and sum(errors) < 0.02 * len(errors)


def test_each_published_value_counts_once_and_both_pages_give_the_count():
    count = literature_count(Store(DOCS / "validation"), [ATOMS, MOLECULES, NUCLEOBASES, ZINC])
    # Energies, the atoms' factors, spin contaminations, and zinc's GF and CVS lines.
    assert count.startswith(f"Of {3 * (23 + 16 + 5) + 3 * 23 + (17 + 5) + 2 * 20} values")
    for page in (DOCS / "validation.md", DOCS.parent / "README.md"):
        assert page.read_text(encoding="utf-8").count(count) == 1
