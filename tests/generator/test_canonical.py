"""The canonical form: equal products get one form, and the form keeps the value."""

import random

import numpy as np
import opt_einsum
import pytest
from notation import SYMMETRIC, block, expression, symbol

from generator.algebra.canonical import canonical
from generator.algebra.indices import Index
from generator.algebra.tensors import Factor, indices_of, renamed

SYMBOLS = [*SYMMETRIC.values(), SYMMETRIC["t"], SYMMETRIC["v"], symbol("A", 2), symbol("B", 1)]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("v[iajb] t[iajb]", "t[kcld] v[kcld]"),
        ("v[iajb] t[iajb]", "- v[iajb] t[jaib]"),
        ("v[iajb] t[iajb]", "v[aibj] t[jbia]"),
        ("f[ij] A[ij]", "f[ij] A[ji]"),
        ("1/4 v[iajb] t[iajb] - 1/12 v[iajb] t[ibja]", "1/3 v[iajb] t[iajb]"),
        ("t[iajb] t[jbkc] t[kcld] A[iald]", "A[ldia] t[jbia] t[ldkc] t[jbkc]"),
    ],
)
def test_equal_products_have_one_form(one, other):
    assert expression(one) == expression(other)
    assert len(expression(one)) == 1


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("A[ij] B[ij]", "A[ij] B[ji]"),
        ("A[i] B[i]", "A[a] B[a]"),
        ("t[iajb] A[iajb]", "t[aibj] A[iajb]"),
        ("A[ij] A[jk] A[kl] A[li]", "A[ij] A[ji] A[kl] A[lk]"),
    ],
)
def test_different_products_stay_apart(one, other):
    assert len(expression(f"{one} + {other}")) == 2


@pytest.mark.parametrize(
    "text", ["x[iaj] f[ij] A[a]", "t[iajb] A[i] A[j] B[ab]", "v[iajb] t[iajb] + v[iajb] t[jaib]"]
)
def test_what_symmetry_forbids_vanishes(text):
    assert len(expression(text)) == 0


def random_product(rng):
    """A few tensors with their slots joined at random, some within one tensor."""
    symbols = rng.choices(SYMBOLS, k=rng.randint(2, 4))
    symbols += [symbol("B", 1)] * (sum(s.rank for s in symbols) % 2)
    spaces = rng.choice(["o", "ov"])
    ends = [Index(rng.choice(spaces), n) for n in range(sum(s.rank for s in symbols) // 2)] * 2
    rng.shuffle(ends)
    return tuple(s(*(ends.pop() for _ in range(s.rank))) for s in symbols)


def product_without_traces(rng):
    """Normal order never joins a tensor to itself, and the form of such a trace is not unique."""
    while True:
        term = random_product(rng)
        if all(len(set(indices)) == len(indices) for _, indices in term):
            return term


def disguised(term, rng):
    """The same product with other names, factor order and slot order, and the sign between."""
    indices = indices_of(term)
    numbers = rng.sample(range(50), len(indices))
    names = {index: Index(index.space, n) for index, n in zip(indices, numbers, strict=True)}
    factors, sign = [], 1
    for factor in rng.sample(renamed(term, names), len(term)):
        image, image_sign = rng.choice(list(factor.images()))
        factors.append(Factor(factor.symbol, image))
        sign *= image_sign
    return factors, sign


def value(term):
    operands = [(block(s.name, [i.space for i in ps]), [i.number for i in ps]) for s, ps in term]
    return opt_einsum.contract(*(item for pair in operands for item in pair), [], optimize="greedy")


def test_the_form_ignores_names_factor_order_and_tensor_symmetry():
    rng = random.Random(1)
    signs = []
    for _ in range(1000):
        term = product_without_traces(rng)
        form, sign = canonical(term)
        signs.append(sign)
        assert canonical(form) == (form, abs(sign))
        for _ in range(3):
            other, between = disguised(term, rng)
            assert canonical(other) == (form, between * sign), term
    assert min(map(signs.count, (-1, 0, 1))) > 40


def test_the_form_has_the_value_of_the_product():
    rng = random.Random(2)
    for _ in range(200):
        term = random_product(rng)
        form, sign = canonical(term)
        np.testing.assert_allclose(sign * value(form), value(term), atol=1e-8, err_msg=str(term))
