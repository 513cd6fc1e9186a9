"""The studies of accuracy, and the figures that the manual and the footer take from them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from result_samples import koopmans_states, mean_field

from adc_generated import ip_adc2
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results import typical_errors
from scripts.studies import core_errors, core_levels, valence, valence_errors
from scripts.studies.accuracy import VARIANTS, Census, mean_absolute
from scripts.studies.solvation import THYMINE
from scripts.studies.store import Store
from scripts.studies.study import PUBLISHED

DOCS = Path(__file__).parents[2] / "docs"
STORE = Store(DOCS / "validation")
NITROGEN = "N 0 0 0; N 0 0 1.1"


@pytest.mark.parametrize(
    ("study", "page"),
    [
        (valence_errors.VALENCE, "which_method"),
        (core_errors.CORE, "which_method"),
        (THYMINE, "spectroscopy"),
    ],
    ids=["valence", "core", "thymine"],
)
def test_manual_shows_the_stored_errors(study, page):
    tables, census = study.tables(STORE.read(study.name))
    assert f"{tables}\n\n{census.summary()}" in (DOCS / f"{page}.md").read_text(encoding="utf-8")


def test_typical_valence_errors_are_those_of_the_58_lines():
    errors = {
        variant: valence_errors.line_errors(STORE.read("valence"), valence.SMALL, variant)
        for variant in VARIANTS
    }
    assert {len(each) for each in errors.values()} == {58}
    measured = {variant: round(mean_absolute(each), 2) for variant, each in errors.items()}
    assert typical_errors.VALENCE["ip", "rhf"] == measured
    assert mean_absolute(errors["adc3-4+"]) <= 0.25


@pytest.mark.parametrize(("reference", "shell"), [("rhf", "closed"), ("uhf", "open")])
def test_typical_affinity_errors_are_those_of_the_atoms_and_molecules(reference, shell):
    errors = {}
    for study in ("atoms", "molecules"):
        for name, row in PUBLISHED[f"{shell}-shell {study}"]["rows"].items():
            for method, record in STORE.read(study)[name].items():
                errors.setdefault(method, []).append(record["energy_ev"] - row["ccsd_t"])
    measured = {method: round(mean_absolute(each), 2) for method, each in errors.items()}
    assert typical_errors.VALENCE["ea", reference] == measured


def test_manual_gives_the_typical_affinity_errors():
    page = (DOCS / "which_method.md").read_text(encoding="utf-8")
    for reference, systems in (("rhf", 17), ("uhf", 22)):
        cells = " | ".join(map(str, typical_errors.VALENCE["ea", reference].values()))
        assert f"| {reference.upper()} | {systems} | {cells} |" in page


def test_typical_core_errors_are_those_of_the_study():
    results, basis, measured = STORE.read("core"), typical_errors.CORE_BASIS, {}
    for variant in core_levels.CORE_VARIANTS:
        names = core_errors.molecules(results, basis)
        lines = core_errors.line_errors(results, basis, variant, names)
        errors = [error for _, error in lines], core_errors.shift_errors(lines)
        measured[variant] = tuple(round(mean_absolute(each), 1) for each in errors)
    assert measured == typical_errors.CORE


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "0.85 eV for valence"),
        ({"method": "adc3", "inputs": {"self_energy": "4+"}}, "0.24 eV for valence"),
        ({"kind": "ea", "method": "adc3"}, "0.03 eV for first affinities"),
        ({"inputs": {"core": "o 1S"}}, "for 1s lines"),
        ({"inputs": {"core": 1}}, "for 1s lines"),
        ({"inputs": {"core": "S 2p"}}, None),
        ({"inputs": {"core": 1}, "mol": mean_field("Ar").mol}, None),
        ({"kind": "ea", "method": "adc4"}, None),
        ({"kind": "ea", "method": "adc3", "inputs": {"self_energy": "4+"}}, None),
        ({"reference": "rohf"}, None),
    ],
)
def test_footer_gives_an_error_only_where_one_was_measured(changes, expected):
    table = str(replace(koopmans_states(mean_field()), **changes))
    assert expected in table.splitlines()[-1] if expected else "Typical" not in table


def test_lines_follow_their_orbitals_where_correlation_reorders_them():
    mf = mean_field(NITROGEN)
    assert [list(level) for level in valence.ionized_levels(mf, 3)] == [[5, 6], [4], [3]]
    sigma, inner, pi, other_pi = ip_adc2.run(mf, 4, frozen=2).energies * EV_PER_HARTREE
    assert pi == pytest.approx(other_pi)
    record = valence.ionize("adc2", "N2", {"sCI": [15, 17, 19]}, mf)
    assert record["energy_ev"] == pytest.approx([sigma, pi, inner], abs=1e-3)


def test_a_line_that_is_not_among_the_roots_comes_from_the_spectrum():
    mf, options = mean_field(), {"frozen": 1}
    line = valence.strongest_line(ip_adc2, mf, [2], ip_adc2.run(mf, **options), options)
    assert line["energy"] == pytest.approx(ip_adc2.run(mf, 3, **options).energies[2], abs=1e-5)


def test_valence_rows_come_from_a_folder(tmp_path):
    (tmp_path / "geometries").mkdir()
    (tmp_path / "geometries" / "Ne.xyz").write_text("1\n\nNe 0 0 0\n")
    energies = dict.fromkeys([valence.SMALL, valence.LARGE], (21.0, 48.0))
    methods = [{"sCI": {"Energy": energies}}, *({peer: energies} for peer in valence.PEERS)]
    (tmp_path / "ne.json").write_text(json.dumps({"IP": methods}))
    row = valence.valence_rows(tmp_path)[f"Ne-{valence.SMALL}"]
    record = row.tasks["adc3-4+"].compute(row.system.mean_field(1000))
    stored = STORE.read("valence")[f"Ne-{valence.SMALL}"]["adc3-4+"]
    assert record["energy_ev"] == pytest.approx(stored["energy_ev"], abs=1e-3)


@pytest.mark.parametrize(
    ("last", "paired"),
    [([[19, "A1"], [22, "B1"]], True), ([[19, "B1"]], False), ([[19, "A1"], [19.1, "B1"]], False)],
)
def test_a_satellite_is_paired_only_if_it_is_one_clear_state(last, paired):
    record = {"satellites": [[21, "A1"], [23, "B1"]], "published_ev": {"satellites": [20]}}
    row = dict.fromkeys(VARIANTS, record) | {"adc4": record | {"satellites": last}}
    expected = {"X": dict.fromkeys(VARIANTS, 1) | {"adc4": -1}} if paired else {}
    assert valence_errors.paired_satellites({f"X-{valence.SMALL}": row}) == expected


def test_a_core_line_takes_its_element_from_its_number():
    states = {number: {"value": 1.0, "nature": "O1s"} for number in (1, 3, 5)}
    lines = core_levels.measured_lines({"name": "x", "states": states}, [*"CHNOCO"])
    assert [(line["element"], line["rank"]) for line in lines] == [("O", 0), ("N", 0), ("C", 1)]


def test_shifts_are_taken_within_an_element():
    errors = core_errors.shift_errors([("C", 2.0), ("O", 9.0), ("C", 2.5), ("C", 1.0)])
    assert np.allclose(errors, [0.5, 1.0, 1.5])


def test_an_unconverged_calculation_is_named():
    results = {"X": {"adc2": {"converged": True}, "adc3": {"converged": False}}}
    summary = Census(results=results).summary()
    assert summary.startswith("1 of 2") and "X ADC(3)" in summary
