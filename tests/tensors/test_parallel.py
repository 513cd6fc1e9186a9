"""How work is divided among ranks, which needs no MPI."""

import numpy as np
import pytest

from adc_generated.driver.spectrum_shares import share
from adc_generated.integrals.ladder import panels
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.tensors.ranks import Ranks


def each_rank(size):
    for rank in range(size):
        ranks = Ranks()
        ranks.rank, ranks.size = rank, size
        yield ranks


def shares(weights, size):
    return [ranks.balanced_share(weights) for ranks in each_rank(size)]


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
    weights = np.array(list(panels(PairOrder.of_levels((orbitals,)), size).values()))
    for part in shares(weights.tolist(), size):
        load = weights[part].sum()
        runs = np.split(part, np.flatnonzero(np.diff(part) > 1) + 1)
        assert load <= 1.05 * weights.sum() / size
        assert max(weights[run].sum() for run in runs) > 0.7 * load


@pytest.mark.parametrize("seed", range(40))
def test_every_missing_value_of_a_spectrum_has_one_owner(seed):
    random = np.random.default_rng(seed)
    points, orbitals, size = random.integers(1, (9, 12, 7))
    done = random.random((points, orbitals)) < random.choice([0, 0.7, 1])
    classes = None if seed % 4 == 0 else random.integers(0, random.integers(1, 9), orbitals)
    omega, owners = random.random(points), np.zeros(done.shape, int)
    for ranks in each_rank(size):
        owners[np.ix_(*share(ranks, omega, done, classes))] += 1
    assert np.all(owners[~done] == 1) and owners.max() <= 1


@pytest.mark.parametrize(
    ("classes", "expected"),
    [([0, 0, 1, 2, 0, 1], [[0, 1, 4], [2, 3, 5]]), ([0, 0, 0, 1, 0, 0], [[0, 2, 4], [1, 3, 5]])],
    ids=["even", "uneven"],
)
def test_ranks_take_whole_symmetries_if_these_divide_evenly(classes, expected):
    work = np.zeros(1), np.zeros((1, 6), bool), np.array(classes)
    assert [share(ranks, *work)[1].tolist() for ranks in each_rank(2)] == expected
