"""Closed-form contractions, as the textbooks give them."""

import pytest
from notation import expression, operator, parts

from generator.algebra.operators import anticommutator, commutator, expectation

F = "f[pq] {p+ q}"
V = "1/4 v[prqs] {p+ q+ s r}"
T1 = "T[ia] {a+ i}"
T2 = "1/4 t[iajb] {a+ b+ j i}"


@pytest.mark.parametrize(
    ("written", "reordered"),
    [
        ("A[ia] {i a+}", "- A[ia] {a+ i}"),
        ("A[ij] {i+ j}", "- A[ij] {j i+}"),
        ("t[iajb] {a+ b+ j i}", "t[iajb] {a+ i b+ j}"),
        ("t[iajb] {a+ b+ i j}", "- t[iajb] {a+ b+ j i}"),
    ],
)
def test_operators_anticommute_inside_braces(written, reordered):
    assert parts(operator(written)) == parts(operator(reordered)) != {}


def test_a_symmetric_pair_of_creators_vanishes():
    assert not parts(operator("f[ab] {a+ b+}"))


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        ("A[p] {p+}", "B[q] {q}", "A[p] B[q] {p+ q} + A[i] B[i]"),
        ("A[p] {p}", "B[q] {q+}", "A[p] B[q] {p q+} + A[a] B[a]"),
        ("A[p] {p}", "B[q] {q}", "A[p] B[q] {p q}"),
        (
            "A[pq] {p+ q}",
            "B[rs] {r+ s}",
            "A[pq] B[rs] {p+ q r+ s} + A[pa] B[as] {p+ s} + A[iq] B[ri] {q r+} + A[ia] B[ai]",
        ),
    ],
)
def test_wicks_theorem(left, right, expected):
    assert parts(operator(left) @ operator(right)) == parts(operator(expected))


def test_the_canonical_anticommutation_relations():
    annihilator = operator("A[p] {p}")
    assert parts(anticommutator(annihilator, operator("B[q] {q+}"))) == parts(operator("A[p] B[p]"))
    assert not parts(anticommutator(annihilator, operator("B[q] {q}")))


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        (F, "A[r] {r+}", "f[pq] A[q] {p+}"),
        (F, "A[r] {r}", "- A[p] f[pq] {q}"),
        (F, T1, "f[pa] T[ia] {p+ i} - f[iq] T[ia] {a+ q} + f[ia] T[ia]"),
        (T1, T2, ""),
    ],
)
def test_commutators(left, right, expected):
    assert parts(commutator(operator(left), operator(right))) == parts(operator(expected))


def test_the_adjoint_reverses_the_string():
    assert parts(operator(T2).adjoint()) == parts(operator("1/4 t[iajb] {i+ j+ b a}"))
    assert parts(operator("A[ija] {a+ i j}").adjoint()) == parts(operator("A[ija] {j+ i+ a}"))
    assert parts(operator(V).adjoint()) == parts(operator(V))


@pytest.mark.parametrize(
    ("bra", "middle", "ket", "expected"),
    [
        ("1", V, "1", ""),
        ("1", V, T1, ""),
        ("1", V, T2, "1/4 v[iajb] t[iajb]"),
        ("A[ia] {i+ a}", F, T1, "A[ia] f[ab] T[ib] - A[ia] f[ji] T[ja]"),
        ("A[ia] {i+ a}", V, T1, "A[ia] v[aijb] T[jb]"),
        ("A[iajb] {i+ j+ b a}", V, "1", "A[iajb] v[aibj]"),
        ("A[i] {i+}", F, "B[j] {j}", "- A[i] f[ji] B[j]"),
        ("A[ia] {i+ a}", V, T2, "1/2 A[ia] v[abjc] t[ibjc] - 1/2 A[ia] v[jikb] t[jakb]"),
    ],
)
def test_slater_condon_rules(bra, middle, ket, expected):
    assert expectation(operator(bra) @ operator(middle) @ operator(ket)) == expression(expected)


def test_the_coupled_cluster_energy():
    hamiltonian, cluster = operator(f"{F} + {V}"), operator(f"{T1} + {T2}")
    once = commutator(hamiltonian, cluster)
    assert expectation(once) == expression("f[ia] T[ia] + 1/4 v[iajb] t[iajb]")
    assert expectation(commutator(once, cluster)) == expression("v[iajb] T[ia] T[jb]")


def test_the_ladders_and_the_ring_of_second_order_doubles():
    doubles = operator("1/4 t[iajb] {i+ j+ b a}") @ commutator(operator(V), operator(T2))
    assert expectation(doubles) == expression(
        "1/8 t[iajb] v[acbd] t[icjd] + 1/8 t[iajb] v[kilj] t[kalb] + t[iajb] v[kcbj] t[iakc]"
    )


def test_the_similarity_transformation_ends_after_four_commutators():
    nested = operator(V)
    for _ in range(4):
        nested = commutator(nested, operator(T1))
    expected = "6 v[kcld] T[ic] T[jd] T[ka] T[lb] {a+ b+ j i}"
    assert parts(nested) == parts(operator(expected))
    assert not parts(commutator(nested, operator(T1)))
