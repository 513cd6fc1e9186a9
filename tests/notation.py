"""A text notation for second quantization, such as "1/4 t[iajb] {a+ i b+ j} - f[pq] {p+ q}".

Indices i to n are occupied, a to f virtual, and p to u both; all are summed. Braces mean normal
order. Tensor slots come in columns, so v[prqs] is <pq||rs>. A capital tensor has no symmetry, and
stands in for the free indices of a textbook formula.
"""

import re
from fractions import Fraction
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from generator.algebra.expression import Expression
from generator.algebra.indices import Index
from generator.algebra.operators import ZERO, Elementary, normal_product
from generator.algebra.tensors import Symbol
from generator.theory.symbols import tensor

SPACES = dict.fromkeys("ijklmn", "o") | dict.fromkeys("abcdef", "v") | dict.fromkeys("pqrstu", "ov")
SYMMETRIC = {
    "f": tensor("f", 1, 1, hermitian=True),
    "v": tensor("v", 2, 2, hermitian=True),
    "t": tensor("t", 2, 2),
    "w": tensor("w", 3, 3),
    "x": tensor("x", 2, 1),
    "y": tensor("y", 1, 2),
}
TERM = re.compile(r"\s*([+-]?)\s*([\d/]*)((?:\s*\w\[\w*\])*)\s*(?:\{(.*?)\})?\s*")

OCCUPIED_COUNT, ORBITAL_COUNT = 3, 7
RANGES = {"o": slice(OCCUPIED_COUNT), "v": slice(OCCUPIED_COUNT, None), "ov": slice(None)}


class Parsed(NamedTuple):
    coefficient: Fraction
    tensors: list[tuple[str, str]]  # name and index letters
    string: list[tuple[str, bool]]  # index letter, and whether it creates an electron
    spaces: dict[str, str]


def parse(text):
    """The terms, with each general index split into its occupied and virtual parts."""
    assert not TERM.sub("", text), f"cannot read {text!r}"
    for sign, number, factors, string in filter(any, TERM.findall(text)):
        tensors = re.findall(r"(\w)\[(\w*)\]", factors)
        operators = [(word[0], word.endswith("+")) for word in string.split()]
        letters = sorted({letter for _, indices in tensors for letter in indices})
        for spaces in product(*map(SPACES.get, letters)):
            coefficient = Fraction(sign + (number or "1"))
            yield Parsed(coefficient, tensors, operators, dict(zip(letters, spaces, strict=True)))


@cache
def symbol(name, rank):
    return Symbol(name, rank) if name.isupper() else SYMMETRIC[name]


def _index(term, letter):
    return Index(term.spaces[letter], ord(letter))


def _factors(term):
    return [symbol(name, len(ps))(*(_index(term, p) for p in ps)) for name, ps in term.tensors]


def expression(text):
    return Expression((term.coefficient, _factors(term)) for term in parse(text))


def operator(text):
    total = ZERO
    for term in parse(text):
        string = [Elementary(_index(term, letter), creates) for letter, creates in term.string]
        total += normal_product(term.coefficient, _factors(term), string)
    return total


def parts(of):
    """An operator's nonzero parts, in a form that can be compared."""
    return {shape: of.part(shape) for shape in of.shapes if of.part(shape)}


def permutation_sign(order):
    return round(np.linalg.det(np.eye(len(order))[list(order)]))


def _antisymmetrised(array, axes):
    return sum(
        permutation_sign(order) * np.moveaxis(array, axes, [axes[n] for n in order])
        for order in permutations(range(len(axes)))
    )


@cache
def values(name, rank):
    """Random numbers over all orbitals, given their symmetry without the engine's help."""
    array = np.random.default_rng([ord(name), rank]).normal(size=(ORBITAL_COUNT,) * rank)
    sets = {"v": [(0, 2), (1, 3)], "t": [(0, 2), (1, 3)], "w": [(0, 2, 4), (1, 3, 5)]}
    for axes in (sets | {"x": [(0, 2)], "y": [(1, 2)]}).get(name, []):
        array = _antisymmetrised(array, axes)
    if name in "fv":
        array = array + array.transpose([axis ^ 1 for axis in range(rank)])
    return array / array.std()


def block(name, spaces):
    return values(name, len(spaces))[tuple(map(RANGES.get, spaces))]
