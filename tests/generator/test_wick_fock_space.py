"""The operator algebra against explicit matrices in the Fock space of seven orbitals."""

import random
from functools import reduce

import numpy as np
import pytest
from notation import ORBITAL_COUNT, RANGES, block, operator, parse, permutation_sign

from generator.algebra.operators import anticommutator, commutator, expectation
from generator.algebra.wick import string_parts

# The Jordan-Wigner matrices; orbital 0 is the leading bit of a determinant's number.
SIGN, LOWER, UNIT = np.diag([1.0, -1.0]), np.array([[0.0, 1.0], [0.0, 0.0]]), np.eye(2)
ANNIHILATORS = np.array(
    [
        reduce(np.kron, [SIGN] * p + [LOWER] + [UNIT] * (ORBITAL_COUNT - p - 1))
        for p in range(ORBITAL_COUNT)
    ]
)
REFERENCE = np.eye(2**ORBITAL_COUNT)[0b1110000]
BRA, KET = np.random.default_rng(0).normal(size=(2, 2**ORBITAL_COUNT))

# Tensors, and the indices that are left for the string.
ODD = [("A[p]", "p"), ("x[pqr]", "pqr"), ("y[pqr]", "pqr"), ("v[pqrs] A[q]", "prs")]
EVEN = [
    ("f[pq]", "pq"),
    ("B[pq]", "pq"),
    ("v[pqrs]", "pqrs"),
    ("t[pqrs]", "pqrs"),
    ("C[pqrs]", "pqrs"),
    ("B[pq] B[rs]", "pqrs"),
    ("t[pqrs] f[rs]", "pq"),
    ("w[pqrstu] B[tu]", "pqrs"),
]
SEEDS = range(40)


def random_text(rng, forms):
    """A term with random spaces, daggers and order."""
    tensors, letters = rng.choice(forms)
    names = str.maketrans(
        {p: rng.choice(pair) for p, *pair in zip("pqrstu", "ijklmn", "abcdef", strict=True)}
    )
    words = [letter + rng.choice(["", "+"]) for letter in rng.sample(letters, len(letters))]
    factors = [word[0] + word[1:].translate(names) for word in tensors.split()]
    coefficient = f"{rng.choice('+-')} {rng.randint(1, 3)}/{rng.randint(1, 4)}"
    return f"{coefficient} {' '.join(factors)} {{{' '.join(words).translate(names)}}}"


def apply_string(tensors, string, vector):
    """Tensors are (name, [(label, space)]) and operators (label, space, creates)."""
    labels = list(dict.fromkeys(label for _, indices in tensors for label, _ in indices))
    operands = []
    for name, indices in tensors:
        operands += [block(name, [s for _, s in indices]), [labels.index(p) for p, _ in indices]]
    weights = np.einsum(*operands, [labels.index(p) for p, _, _ in string], optimize="greedy")
    result = vector
    for position, (_, space, creates) in enumerate(reversed(string)):
        matrices = ANNIHILATORS[RANGES[space]]
        matrices = matrices.swapaxes(1, 2) if creates else matrices
        if position == 0:
            result = weights @ (matrices @ vector)
        else:
            result = np.tensordot(result, matrices, axes=([-2, -1], [0, 2]))
    return result if string else weights * vector


def by_matrices(text, vector):
    """The written operator, normal-ordered here and never seen by the engine."""
    result = np.zeros_like(vector)
    for term in parse(text):
        string = [(p, term.spaces[p], creates) for p, creates in term.string]
        kills_reference = [creates == (space == "o") for _, space, creates in string]
        order = np.argsort(kills_reference, kind="stable")
        tensors = [(name, [(p, term.spaces[p]) for p in ps]) for name, ps in term.tensors]
        weight = float(term.coefficient) * permutation_sign(order)
        result += weight * apply_string(tensors, [string[n] for n in order], vector)
    return result


def by_terms(terms, vector, has_string=True):
    result = np.zeros_like(vector)
    for coefficient, term in terms:
        factors = term[:-1] if has_string else term
        creators, annihilators = string_parts(term[-1]) if has_string else ((), ())
        string = [(i, i.space, i.space == "v") for i in creators]
        string += [(i, i.space, i.space == "o") for i in annihilators]
        tensors = [(s.name, [(i, i.space) for i in indices]) for s, indices in factors]
        result += float(coefficient) * apply_string(tensors, string, vector)
    return result


def by_engine(derived):
    return by_terms([term for shape in derived.shapes for term in derived.part(shape)], KET)


def in_turn(*texts, vector=KET):
    return reduce(lambda done, text: by_matrices(text, done), reversed(texts), vector)


def draw(seed, *families):
    rng = random.Random(seed)
    return [" ".join(random_text(rng, forms) for _ in range(2)) for forms in families]


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_products_and_their_adjoints(seed):
    a, b = draw(seed, ODD + EVEN, ODD + EVEN)
    product = operator(a) @ operator(b)
    assert np.abs(in_turn(a, b)).max() > 1e-3
    assert_same(by_engine(product), in_turn(a, b))
    assert_same(BRA @ by_engine(product.adjoint()), KET @ in_turn(a, b, vector=BRA))


@pytest.mark.parametrize("seed", SEEDS)
def test_commutators_and_anticommutators(seed):
    a, b, c, d = draw(seed, EVEN, ODD + EVEN, ODD, ODD)
    assert_same(by_engine(commutator(operator(a), operator(b))), in_turn(a, b) - in_turn(b, a))
    assert_same(by_engine(anticommutator(operator(c), operator(d))), in_turn(c, d) + in_turn(d, c))


def test_a_nested_commutator_with_triple_excitations():
    v = "1/4 v[prqs] {p+ q+ s r}"
    doubles = "1/4 t[iajb] {a+ b+ j i} - 1/4 t[iajb] {i+ j+ b a}"
    triples = "1/36 w[iajbkc] {a+ i b+ j c+ k}"
    bra = "1/2 y[iab] {b i+ a}"
    ket = "A[a] {a+}"
    nested = commutator(commutator(operator(v), operator(doubles)), operator(triples))
    derived = expectation(operator(bra) @ (nested @ operator(ket)))
    orders = [(v, doubles, triples), (doubles, v, triples), (triples, v, doubles)]
    orders.append((triples, doubles, v))
    terms = [REFERENCE @ in_turn(bra, *order, ket, vector=REFERENCE) for order in orders]
    expected = np.dot([1, -1, -1, 1], terms)
    assert abs(expected) > 1
    assert_same(by_terms(derived, REFERENCE, has_string=False), expected * REFERENCE)
