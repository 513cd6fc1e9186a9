"""Blocked tensors against plain NumPy, for every group order, with empty irreps."""

import numpy as np
import pytest

from adc_generated.base.threads import TALLY
from adc_generated.tensors.layout import counts
from adc_generated.tensors.operations import einsum
from adc_generated.tensors.sizes import Sizes
from adc_generated.tensors.tensor import Denominator, Tensor, outer_sum

SEEDS = range(40)


class Random:
    def __init__(self, seed):
        self.rng, self.order = np.random.default_rng(seed), 1 << seed % 4
        self.irreps = {
            x: np.sort(self.rng.integers(self.order, size=self.rng.integers(1, 7)))
            for x in "abcdef"
        }

    def shuffled(self, letters):
        return "".join(self.rng.permutation(list(letters)))

    def tensor(self, letters, irrep=None):
        """A scaled view of a tensor that is stored in another order and with any split."""
        stored = self.shuffled(letters)
        labels = [self.irreps[x] for x in stored]
        irrep = int(self.rng.integers(self.order)) if irrep is None else irrep
        values = self.rng.normal(size=list(map(len, labels)))
        tensor = Tensor.from_dense(values, labels, self.order, irrep)
        tensor = tensor.copy(int(self.rng.integers(len(letters) + 1)))
        return self.rng.choice([1, -1, 0.3]) * einsum(f"{stored}->{letters}", tensor)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_product_is_numpys(seed):
    random = Random(seed)
    rows, summed, columns = np.split(
        np.array(list("abcdef")), np.sort(random.rng.integers(1, 6, 2))
    )
    first, second, made = (
        random.shuffled([*x, *y]) for x, y in ((rows, summed), (summed, columns), (rows, columns))
    )
    left, right = random.tensor(first), random.tensor(second)
    subscripts = f"{first},{second}->{made}"
    expected = np.einsum(subscripts, left.dense(), right.dense())
    np.testing.assert_allclose(einsum(subscripts, left, right).dense(), expected, atol=1e-13)


@pytest.mark.parametrize("seed", SEEDS)
def test_sums_and_denominators_are_numpys(seed):
    random = Random(seed)
    one, other, third = (random.tensor("abcd", seed % random.order) for _ in range(3))
    terms = [random.rng.uniform(1, 2, len(random.irreps[x])) for x in "abcd"]
    before = one.dense(), other.dense()
    expected = (one.dense() - 2 * other.dense() + third.dense()) * 3 / outer_sum(terms)
    total = one - 2 * other
    total += third
    total *= 3
    total /= Denominator(terms)
    np.testing.assert_allclose(total.dense(), expected, atol=1e-13)
    assert np.array_equal((one.dense(), other.dense()), before)


@pytest.mark.parametrize("seed", SEEDS)
def test_parts_are_numpys_slices(seed):
    random = Random(seed)
    tensor, irreps = random.tensor("abc"), random.irreps["a"]
    dense, axis = tensor.dense(), counts(irreps, random.order)
    is_first = np.diff(irreps, prepend=-1) > 0
    starts = tuple(min(1, n) for n in axis)
    rest = tensor.part(0, starts, tuple(n - start for n, start in zip(axis, starts, strict=True)))
    assert np.array_equal(rest.copy().dense(), dense[~is_first])
    assert np.array_equal(tensor[int(irreps[-1]), axis[irreps[-1]] - 1].dense(), dense[-1])


def test_only_the_allowed_blocks_are_held_and_multiplied():
    irreps = np.repeat(np.arange(8), 2)
    tensor = Tensor.from_dense(np.ones((16,) * 4), [irreps] * 4, 8)
    before = TALLY.multiplications
    einsum("abcd,cdef->abef", tensor, tensor.copy())
    sizes = Sizes({"o": (2,) * 8})
    assert sum(matrix.size for matrix in tensor.matrices) == sizes.numbers("oooo") == 16**4 / 8
    assert TALLY.multiplications - before == sizes.multiplications("oo,oo,oo") == 16**6 / 64


def test_tensors_of_other_shapes_are_not_added():
    with pytest.raises(ValueError, match="do not match"):
        Tensor.from_dense(np.ones((2, 3))) + Tensor.from_dense(np.ones((1, 3)))
