import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from result_samples import koopmans_states, mean_field
from scipy.spatial.transform import Rotation

from adc_generated import InputError, extrapolate, ip_adc2, load

FLUORIDE = "F 0 0 0; H 0 0 0.92"


@cache
def sample(basis, nroots=4, atom=FLUORIDE):
    return koopmans_states(mean_field(atom, basis), nroots)


def limit(small, large, x=2):
    return ((x + 1) ** 3 * large - x**3 * small) / ((x + 1) ** 3 - x**3)


def test_neon_from_saved_results_in_any_order(tmp_path):
    runs = [ip_adc2.run(mean_field("Ne", f"cc-pv{x}z"), 4, frozen=1) for x in "dtq"]
    runs[1].save(tmp_path / "tz.json")
    result = extrapolate([runs[2], runs[0], load(tmp_path / "tz.json")])
    assert result.cardinals == (2, 3, 4)
    assert pytest.approx(np.array([run.energies for run in runs])) == result.basis_energies.T
    assert result.energies == pytest.approx(limit(runs[1].energies, runs[2].energies, 3))
    assert result.status == ("",) * 4
    assert "X=2/eV" in str(result)
    with pytest.raises(InputError, match="correlated occupied"):
        extrapolate([ip_adc2.run(mean_field("Ne", "cc-pvdz"), 4), runs[1]])


def test_states_are_paired_by_character_not_by_position():
    small, large = sample("cc-pvdz"), sample("cc-pvtz")
    mixed = small.dyson_orbitals[:, :2] @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    crossed = replace(
        small,
        energies=np.array([0.5, 0.6, 0.6, 1.5]),
        dyson_orbitals=np.column_stack(
            [small.dyson_orbitals[:, 2], mixed, small.dyson_orbitals[:, 3]]
        ),
    )
    expected = limit(np.array([0.6, 0.6, 0.5, 1.5]), large.energies)
    assert extrapolate([crossed, large]).energies == pytest.approx(expected)


@pytest.mark.parametrize("atom", ["O 0 0 0; H 0 0 0.97", "F"])
def test_an_open_shell_is_paired_whichever_way_it_points(atom):
    small, large = (koopmans_states(mean_field(atom, f"cc-pv{x}z", 1), 4) for x in "dt")
    for angle in (0, 0.8):
        turn = small.mol.ao_rotation_matrix(Rotation.from_rotvec([0, 0, angle]).as_matrix())
        turned = replace(small, dyson_orbitals=turn @ small.dyson_orbitals)
        expected = limit(small.energies, large.energies)
        assert extrapolate([turned, large]).energies == pytest.approx(expected)


def test_lines_without_a_limit_say_why(tmp_path):
    small, large = sample("cc-pvdz", nroots=1), sample("cc-pvtz")
    large = replace(large, primary_weights=np.array([0.9, 0.9, 0.9, 0.1]))
    result = extrapolate([small, large])
    assert result.status == ("", "", "unpaired", "satellite")
    assert result.energies[:2] == pytest.approx(limit(small.energies, large.energies[:2]))
    result.to_csv(tmp_path / "limit.csv")
    rows = list(csv.DictReader((tmp_path / "limit.csv").read_text().splitlines()))
    assert [row["energy_ev"] for row in rows[2:]] == ["", ""]
    assert result.to_dict()["lines"]["energy_hartree"][2:] == [None, None]
    result = extrapolate([replace(small, converged=np.array([False])), large])
    assert result.status[0] == "NOT CONVERGED"
    assert np.isnan(result.energies).all()
    assert extrapolate(replace(run, kind="ea") for run in (small, large)).status[0] == "unbound"


def test_mismatched_calculations_are_refused():
    small, large = sample("cc-pvdz"), sample("cc-pvtz")
    for other, cause in [
        (replace(small, method="adc3"), "method: adc3 and adc2"),
        (replace(small, kind="ea"), "kind"),
        (replace(small, inputs={"self_energy": "4+"}), "self_energy"),
        (replace(small, inputs={"x2c": True}), "x2c"),
        (sample("cc-pvdz", atom="Ne"), "atoms"),
        (sample("cc-pvdz", atom="F 0 0 0; H 0 0 0.93"), "geometry"),
        (sample("aug-cc-pvdz"), "different families: augccpvXz and ccpvXz"),
        (sample("6-31g"), "not correlation consistent"),
        (large, "its own cardinal"),
        (None, "list of the States"),
    ]:
        with pytest.raises(InputError, match=cause):
            extrapolate([other, replace(large, inputs={"x2c": False})])


def test_other_bases_need_their_cardinals():
    runs = [sample("6-31g"), sample("cc-pvtz")]
    expected = limit(*(run.energies for run in runs))
    assert extrapolate(runs, cardinals=(2, 3)).energies == pytest.approx(expected)
    with pytest.raises(InputError, match="more functions"):
        extrapolate(runs, cardinals=(3, 2))


def test_natural_orbitals_may_differ_but_an_uncorrected_root_has_no_limit():
    options = {"fno": False, "density_order": 2, "spin_orbit": False}
    small, large = (replace(sample(f"cc-pv{x}z"), inputs=options) for x in "dt")
    truncated = {
        "inputs": {"fno": True, "density_order": 3, "spin_orbit": True},
        "fno_corrections": np.array([0, 0, np.nan, 0]),
    }
    for runs in ([replace(small, **truncated), large], [small, replace(large, **truncated)]):
        result = extrapolate(runs)
        assert result.status == ("", "", "uncorrected", "")
        assert list(np.isnan(result.energies)) == [False, False, True, False]
