"""The derived equations, as exported to SymPy, against SymPy's own Wick's theorem.

Each side is closed with the same tensors on its free indices, and evaluated on random numbers.
"""

import numpy as np
import opt_einsum
import pytest
import sympy
from notation import ORBITAL_COUNT, RANGES, SPACES, block, parse
from sympy.physics.secondquant import NO, F, Fd, wicks

from generator.render.equations import to_sympy
from generator.theory.derivation import derive
from generator.theory.methods import METHODS

i, j, k, m, n = sympy.symbols("i j k m n", below_fermi=True, cls=sympy.Dummy)
a, b, c, d, e = sympy.symbols("a b c d e", above_fermi=True, cls=sympy.Dummy)
p, q, r, s = sympy.symbols("p q r s", cls=sympy.Dummy)
v, t, x, y, A, B, U = map(sympy.Function, "vtxyABU")

V = v(p, r, q, s) * NO(Fd(p) * Fd(q) * F(s) * F(r)) / 4
T2 = t(k, c, m, d) * NO(Fd(c) * Fd(d) * F(m) * F(k)) / 4
BRAS = {
    "1": 1,
    "B[ia]": B(i, a) * NO(Fd(i) * F(a)),
    "t[iajb]": t(i, a, j, b) * NO(Fd(i) * Fd(j) * F(b) * F(a)),
    "A[i] A[j]": A(i) * Fd(i),
    "A[a] A[b]": A(a) * F(a),
    "x[iaj]": x(i, a, j) * NO(Fd(j) * Fd(i) * F(a)),
    "y[iab]": y(i, a, b) * NO(F(b) * Fd(i) * F(a)),
}
HOLE, PARTICLE = A(n) * F(n), A(e) * Fd(e)
TWO_HOLES = x(k, c, m) * NO(Fd(c) * F(k) * F(m)) / 2
TWO_PARTICLES = y(k, c, d) * NO(Fd(c) * F(k) * Fd(d)) / 2

# The method, the start of the equation's title, the bra, and the products that act on it.
CASES = [
    ("ip", "Energy, order 2", "1", [V * T2]),
    ("ip", "Residual of t2_1", "t[iajb]", [V]),
    ("ip", "Residual of t1_2", "B[ia]", [V * T2]),
    ("ip", "Residual of t2_2", "t[iajb]", [V * T2]),
    ("ip", "S x, 2h1p", "x[iaj]", [TWO_HOLES]),
    ("ip", "M, 1h/1h, order 2", "A[i] A[j]", [V * T2 * HOLE, -HOLE * V * T2]),
    ("ea", "M, 1p/1p, order 2", "A[a] A[b]", [V * T2 * PARTICLE, -PARTICLE * V * T2]),
    ("ip", "M x, 2h1p/1h, order 1", "x[iaj]", [V * HOLE]),
    ("ea", "M x, 2p1h/1p, order 1", "y[iab]", [V * PARTICLE]),
    ("ip", "M x, 2h1p/2h1p, order 1", "x[iaj]", [V * TWO_HOLES]),
    ("ea", "M x, 2p1h/2p1h, order 1", "y[iab]", [V * TWO_PARTICLES]),
    ("ip", "u T, 2h1p, order 1", "x[iaj]", [U(p) * F(p) * T2]),
    ("ea", "u T, 2p1h, order 1", "y[iab]", [U(p) * Fd(p) * T2]),
]


def contracted(operands):
    """The full sum over a list of (array, index labels)."""
    labels = list(dict.fromkeys(label for _, indices in operands for label in indices))
    arguments = [z for array, ps in operands for z in (array, [labels.index(z) for z in ps])]
    return float(opt_einsum.contract(*arguments, [], optimize="greedy"))


def space_of(index):
    known = index.assumptions0
    return "o" if known.get("below_fermi") else "v" if known.get("above_fermi") else "ov"


def by_secondquant(product):
    total = 0.0
    for term in sympy.Add.make_args(wicks(product, keep_only_fully_contracted=True).expand()):
        coefficient, factors = term.as_coeff_mul()
        operands = []
        for factor in factors:
            spaces = [space_of(index) for index in factor.args]
            if isinstance(factor, sympy.KroneckerDelta):
                array = np.eye(ORBITAL_COUNT)[tuple(map(RANGES.get, spaces))]
            else:
                array = block(factor.func.__name__, spaces)
            operands.append((array, factor.args))
        total += float(coefficient) * contracted(operands)
    return total


def by_export(exported, bra, kind):
    names = {"v": "v", "t2_1": "t", "u": "U", "x1": "A", "x2": "x" if kind == "ip" else "y"}
    [closing] = parse(bra)
    total = 0.0
    for term in sympy.Add.make_args(exported):
        coefficient, factors = term.as_coeff_mul()
        tensors = [(names[f.base.name], [index.name for index in f.indices]) for f in factors]
        operands = [
            (block(name, [SPACES[letter] for letter in letters]), letters)
            for name, letters in closing.tensors + tensors
        ]
        total += float(coefficient) * contracted(operands)
    return total


@pytest.mark.parametrize(("kind", "title", "bra", "products"), CASES, ids=[z[1] for z in CASES])
def test_equation(kind, title, bra, products):
    equations = to_sympy(derive(METHODS[f"{kind}_adc2x"], "uhf"))
    [exported] = [value for name, value in equations.items() if name.startswith(title)]
    expected = sum(by_secondquant(BRAS[bra] * product) for product in products)
    assert abs(expected) > 1e-3
    assert by_export(exported, bra, kind) == pytest.approx(expected, rel=1e-10)
