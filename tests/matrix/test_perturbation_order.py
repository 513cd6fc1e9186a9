"""Against full CI: ADC(n) leaves an error of order n + 1 in a main line."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from determinant_space import METHODS, DeterminantSpace
from pyscf import ao2mo, fci, gto, scf

H6 = [
    (0, 0, 0),
    (0.1, 0, 0.8),
    (1.3, 0.4, 1.7),
    (1.2, 1.0, 2.4),
    (-0.9, 1.2, 2.9),
    (-1.1, 1.9, 3.3),
]
REFERENCES = {"rhf": (scf.RHF, 6), "uhf": (scf.UHF, 5), "rohf": (scf.ROHF, 5)}


@cache
def mean_field(kind):
    method, atoms = REFERENCES[kind]
    mol = gto.M(atom=[("H", r) for r in H6[:atoms]], basis="sto-3g", spin=atoms % 2, verbose=0)
    return method(mol).run(conv_tol=1e-13, conv_tol_grad=1e-9, max_cycle=300)


@cache
def scaled_model(kind, strength):
    """The model Hamiltonian H0 + strength * (H - H0), which has the same mean field."""
    mf = mean_field(kind)
    unrestricted = scf.addons.convert_to_uhf(mf)
    basis, overlap = unrestricted.mo_coeff[0], mf.get_ovlp()
    focks = unrestricted.get_fock(dm=unrestricted.make_rdm1())
    one_body = []
    for fock, orbitals, occupations in zip(
        focks, unrestricted.mo_coeff, unrestricted.mo_occ, strict=True
    ):
        zeroth = orbitals.T @ fock @ orbitals * (occupations[:, None] == occupations)
        rotation = basis.T @ overlap @ orbitals
        one_body.append(
            (1 - strength) * rotation @ zeroth @ rotation.T
            + strength * basis.T @ mf.get_hcore() @ basis
        )

    mol = gto.M(verbose=0)
    mol.nelectron, mol.spin = mf.mol.nelectron, mf.mol.spin
    model = type(mf)(mol)
    model.get_hcore = lambda *_: one_body[0] if kind == "rhf" else np.array(one_body)
    model.get_ovlp = lambda *_: np.eye(len(basis))
    model._eri = strength * ao2mo.restore(8, ao2mo.full(mf.mol, basis), len(basis))
    return model.set(mo_coeff=basis.T @ overlap @ mf.mo_coeff, mo_occ=mf.mo_occ, converged=True)


@cache
def full_ci(kind, strength, process):
    """The lowest E(N - 1) - E(N) or E(N + 1) - E(N)."""
    model = scaled_model(kind, strength)
    size = len(model.get_ovlp())
    one_body = np.broadcast_to(model.get_hcore(), (2, size, size))
    two_body = [ao2mo.restore(1, model._eri, size)] * 3

    def lowest(*electrons):
        diagonal = fci.direct_uhf.make_hdiag(one_body, two_body, size, electrons)
        _, matrix = fci.direct_uhf.pspace(
            one_body, two_body, size, electrons, diagonal, diagonal.size
        )
        return np.linalg.eigvalsh(matrix)[0]

    alpha, beta = model.mol.nelec
    step = 1 if process == "ea" else -1
    return min(lowest(alpha + step, beta), lowest(alpha, beta + step)) - lowest(alpha, beta)


def lowest_root(mf, process, order):
    states = import_module(f"adc_generated.{process}_adc{order}").run(mf, tol=1e-10)
    assert states.converged.all()
    return states.energies[0]


@pytest.mark.parametrize("process", ["ip", "ea"])
@pytest.mark.parametrize(
    ("kind", "order"),
    [(kind, order) for kind in REFERENCES for order in (2, 3, 4) if (kind, order) != ("rohf", 4)],
)
def test_the_error_falls_with_the_next_power(kind, order, process):
    larger, smaller = (
        lowest_root(scaled_model(kind, strength), process, order) - full_ci(kind, strength, process)
        for strength in (0.06, 0.03)
    )
    assert np.log2(larger / smaller) == pytest.approx(order + 1, abs=0.2)


@pytest.mark.parametrize(("order", "expected"), [(3, 0.485577), (4, 0.489292)])
def test_first_ionization_energy_of_h6(order, expected):
    assert lowest_root(mean_field("rhf"), "ip", order) == pytest.approx(expected, abs=1e-6)


def test_the_sources_of_truth_on_h6():
    assert full_ci("rhf", 1.0, "ip") == pytest.approx(0.491445, abs=1e-6)
    brute_force = DeterminantSpace(mean_field("rhf")).solve("ip", METHODS["adc4"])
    assert brute_force.energies[0] == pytest.approx(0.489292, abs=1e-6)
