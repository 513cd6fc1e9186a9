"""The machinery of scripts/benchmark.py. Its tables get made-up records; nothing is timed."""

import json
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))  # as when the script is run

import benchmark
from benchmarks import release, systems
from benchmarks.sections import SECTIONS
from benchmarks.tables import Disagreement, section_text
from studies.systems import System

JOB = "naphthalene ip adc3"


def run(seconds, added_mb=100, energy=0.3):
    sizes = {"added_mb": added_mb, "peak_mb": 900, "budget_mb": 900, "products": 9}
    roots = {"energies": [energy], "factors": [0.9]}
    return {"seconds": seconds, "machine_rate": 9e10, "operations": 1e9, **sizes, **roots}


def test_ratios_are_formed_only_within_a_processor():
    ours = {f"{JOB} ours": run(2)}
    others = {
        f"{JOB} release": run(20, 400),
        f"{JOB} peer": run(300),
        f"{JOB} peer-blas1": run(200),
    }
    together = section_text({"A": {"symmetry": ours | others}}, "symmetry")
    assert "| 2.0 / 20.0 / 200.0 | **10.00** | **100.00** | 100 / 400 / 100 | 25% |" in together
    apart = section_text({"A": {"symmetry": others}, "B": {"symmetry": ours}}, "symmetry")
    assert "**" not in apart and "On A," in apart and "On B," in apart


@pytest.mark.parametrize("side", ["rotated", "release", "peer"])
def test_unequal_energies_fail(side):
    rows = {f"{JOB} ours": run(2), f"{JOB} {side}": run(2, energy=0.3 - 2e-6)}
    with pytest.raises(Disagreement, match="energies differ"):
        section_text({"A": {"symmetry": rows}}, "symmetry")


@pytest.mark.parametrize("section", ["states", "symmetry", "memory", "scaling", "fourth_order"])
def test_any_row_makes_a_table_alone(section):
    for name, _ in SECTIONS[section](False):
        assert "77.7" in section_text({"A": {section: {name: run(77.7)}}}, section)


def test_invocations_merge_into_the_records(tmp_path, monkeypatch):
    monkeypatch.setattr(benchmark, "RECORDS", tmp_path / "records.json")
    monkeypatch.setattr(benchmark, "matrix_product_rate", lambda: 9e10)
    for processor, row in (("A", "ip"), ("B", "ip"), ("A", "ea")):
        monkeypatch.setattr(benchmark, "processor", lambda name=processor: name)
        benchmark.measure([("fourth_order", row, lambda: run(1))], record=True)
    records = json.loads(benchmark.RECORDS.read_text())
    assert [(name, *records[name]["fourth_order"]) for name in records] == [
        ("B", "ip"),
        ("A", "ip", "ea"),
    ]


@pytest.mark.parametrize(("spin", "fit"), [(0, True), (2, False)])
def test_a_cached_mean_field_is_as_after_a_run_in_any_frame(tmp_path, monkeypatch, spin, fit):
    monkeypatch.setattr(systems, "CACHE", tmp_path)
    case = systems.Case("", System("O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", "6-31g*", spin, fit=fit))
    energy = case.orbitals()["e_tot"]
    monkeypatch.delattr(System, "mean_field")  # no second SCF
    for rotated in (False, True):
        mf = case.mean_field(rotated)
        assert (mf.with_df._cderi if fit else mf._eri) is not None
        assert mf.converged and mf.energy_tot() == pytest.approx(energy, abs=1e-9)
        assert mf.mol.atom_coords()[:, 0].any() == rotated


def test_a_missing_release_is_named():
    with pytest.raises(SystemExit, match="0000000 is not in this clone"):
        release.exported("0000000")


@pytest.mark.parametrize("section", SECTIONS)
def test_page_shows_the_records(section):
    text = section_text(benchmark.read_records(), section)
    assert f"{section} -->\n\n{text}\n\n<!--" in benchmark.PAGE.read_text(encoding="utf-8")
