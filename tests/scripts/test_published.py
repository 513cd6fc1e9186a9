"""The fast rows of scripts/reproduce.py, against Banerjee and Sokolov, arXiv:1910.07116."""

from functools import cache

import pytest

from scripts.studies.affinities import ATOMS
from scripts.studies.zinc import ZINC

MEMORY_MB = 4000


@cache
def zinc():
    return ZINC.rows["nr-1s"].system.mean_field(MEMORY_MB)


@pytest.mark.filterwarnings("ignore:.*degenerate level")  # beryllium attaches to 2p
@pytest.mark.parametrize(("atom", "affinity", "factor"), [("Be", -0.20, 0.95), ("C", 1.24, 0.86)])
def test_third_order_affinity_of_an_atom(atom, affinity, factor):
    row = ATOMS.rows[atom]
    record = row.tasks["adc3"].compute(row.system.mean_field(MEMORY_MB))
    assert record["converged"]
    assert record["energy_ev"] == pytest.approx(affinity, abs=0.01)
    assert record["factor"] == pytest.approx(factor, abs=0.01)


@pytest.mark.parametrize(
    ("row", "task", "energy", "tolerance"),
    [
        ("nr-1s", "adc2-cvs-orbital", 9555.47, 0.01),
        # Not in the paper, which drops the double core holes that this task keeps.
        ("nr-1s", "adc2-cvs-shell", 9555.33, 0.01),
        ("nr-2p", "adc2-gf", 1021.27, 0.05),
    ],
)
def test_second_order_core_line_of_zinc(row, task, energy, tolerance):
    record = ZINC.rows[row].tasks[task].compute(zinc())
    assert record["converged"]
    assert record["energy_ev"] == pytest.approx(energy, abs=tolerance)
