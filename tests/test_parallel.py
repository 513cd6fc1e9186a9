"""How work is divided among ranks, which needs no MPI."""

import numpy as np
import pytest

from adc_generated.solver.integrals.ladder import panel_numbers
from adc_generated.solver.parallel import Ranks


def shares(weights, size):
    result = []
    for rank in range(size):
        ranks = Ranks()
        ranks.rank, ranks.size = rank, size
        result.append(ranks.balanced_share(weights))
    return result


@pytest.mark.parametrize("seed", range(20))
def test_every_item_has_one_owner_and_no_load_is_an_item_above_the_mean(seed):
    random = np.random.default_rng(seed)
    weights, size = random.integers(0, 50, random.integers(30)).tolist(), random.integers(1, 9)
    parts = shares(weights, size)
    assert sorted(item for part in parts for item in part) == list(range(len(weights)))
    for part in parts:
        assert part == sorted(part)
        assert sum(weights[item] for item in part) <= sum(weights) / size + max(weights, default=0)


@pytest.mark.parametrize(("orbitals", "size"), [(30, 2), (145, 2), (145, 3), (950, 64)])
def test_ladder_panels_are_shared_evenly_and_mostly_in_one_run(orbitals, size):
    weights = np.array(panel_numbers(orbitals, size))
    for part in shares(weights.tolist(), size):
        load = weights[part].sum()
        runs = np.split(part, np.flatnonzero(np.diff(part) > 1) + 1)
        assert load <= 1.05 * weights.sum() / size
        assert max(weights[run].sum() for run in runs) > 0.7 * load
