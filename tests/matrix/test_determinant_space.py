"""Every method against the brute-force construction in determinant space."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from determinant_space import METHODS, DeterminantSpace
from pyscf import gto, scf

TOLERANCE = 1e-8
ROOTS = 5

# No symmetry, so that no term vanishes. Each spin has at least three occupied and three virtual
# orbitals, as same-spin triples need, and never as many of one as of the other.
SITES = [
    (0, 0, 0),
    (0.1, 0, 0.8),
    (1.1, 0.3, 1.2),
    (1.2, 1.0, 1.9),
    (-0.3, 1.2, 2.2),
    (-0.9, 1.3, 1.4),
    (-0.6, 2.0, 0.3),
]
SYSTEMS = {
    "rhf": (scf.RHF, ["H"] * 6 + ["He"], "sto-3g", 0),
    "uhf": (scf.UHF, ["H"] * 7, "sto-3g", 1),
    "rohf": (scf.ROHF, ["H"] * 7, "sto-3g", 1),
    "rohf with a core": (scf.ROHF, ["He"] + ["H"] * 5 + ["He"], "sto-3g", 1),
    "triplet rohf": (scf.ROHF, ["H"] * 6, "sto-3g", 2),
    "more beta than alpha": (scf.UHF, ["H"] * 5, "sto-3g", -1),
    "no beta electron": (scf.UHF, ["H"] * 2, "6-31g", 2),
    "no alpha virtual": (scf.UHF, ["H", "He", "He"], "sto-3g", 1),
    "one electron": (scf.UHF, ["H"], "cc-pvdz", 1),
    "two electrons": (scf.RHF, ["H"] * 2, "6-31g", 0),
}
MAIN_SYSTEMS = ["rhf", "uhf", "rohf"]
CORE_SYSTEMS = ["rhf", "uhf", "rohf with a core"]
CASES = [
    (system, method)
    for system in MAIN_SYSTEMS
    for method in METHODS
    if (system, method) != ("rohf", "adc4")
]
HIGHEST = [("rhf", "adc3"), ("uhf", "adc3"), ("rohf", "adc3"), ("rhf", "adc4"), ("uhf", "adc4")]

both_processes = pytest.mark.parametrize("process", ["ip", "ea"])


@cache
def mean_field(system):
    method, symbols, basis, spin = SYSTEMS[system]
    mol = gto.M(atom=list(zip(symbols, SITES, strict=False)), basis=basis, spin=spin, verbose=0)
    return method(mol).run(conv_tol=1e-13, conv_tol_grad=1e-8, max_cycle=300)


@cache
def determinant_space(system, frozen):
    return DeterminantSpace(mean_field(system), frozen)


def entry_module(process, method):
    return import_module(f"adc_generated.{process}_{method}")


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=TOLERANCE)


def check_states(system, process, method, frozen=(), **cvs):
    mf, module = mean_field(system), entry_module(process, method)
    space = determinant_space(system, frozen)
    expected = space.solve(process, METHODS[method], **cvs)

    operator = module.matrix(mf, frozen=list(frozen), **cvs)
    matrix = operator @ np.eye(operator.shape[0])
    assert_close(matrix, matrix.T)
    assert_close(np.linalg.eigvalsh(matrix), expected.energies)

    # The lowest roots hardly feel the satellites' part of T, so ask for all where that is quick.
    count = len(matrix) if len(matrix) <= 200 else ROOTS
    states = module.run(mf, count, frozen=list(frozen), tol=1e-11, **cvs)
    assert states.converged.all()
    assert_close(states.energies, expected.energies[:count])
    # Only their sum is defined for the factors of a degenerate level.
    levels = np.flatnonzero(np.diff(states.energies, prepend=-np.inf) > 1e-5)
    assert_close(
        np.add.reduceat(states.spectroscopic_factors, levels),
        np.add.reduceat(expected.factors[:count], levels),
    )
    assert_close(states.correlation_energy, space.correlation_energy(METHODS[method].energy))


def check_properties(system, process, method, frozen=(), **cvs):
    mf, space = mean_field(system), determinant_space(system, frozen)
    expected = space.solve(process, METHODS[method], **cvs)
    states = entry_module(process, method).run(
        mf, ROOTS, frozen=list(frozen), tol=1e-11, properties=True, **cvs
    )
    densities = expected.densities(ROOTS)
    assert_close(states.ground_density_matrix, space.ground_value("densities"))
    assert_close(states.density_matrices, densities)
    assert_close(states.spin_squares, expected.spin_squares(ROOTS))

    mol = mf.mol
    electronic = np.einsum("xpq,nspq->nx", mol.intor("int1e_r"), densities)
    assert_close(states.dipole_moments, mol.atom_charges() @ mol.atom_coords() - electronic)

    overlap = mf.get_ovlp()
    changed = np.array([(0, 1) if spin == "beta" else (1, 0) for spin in states.spins])
    electrons = mol.nelec + (changed if process == "ea" else -changed)
    assert_close(np.einsum("spq,pq->s", states.ground_density_matrix, overlap), mol.nelec)
    assert_close(np.einsum("nspq,pq->ns", states.density_matrices, overlap), electrons)


@both_processes
@pytest.mark.parametrize(("system", "method"), CASES)
def test_states(system, method, process):
    check_states(system, process, method)


@both_processes
@pytest.mark.parametrize(("system", "method"), HIGHEST)
def test_states_with_frozen_orbitals(system, method, process):
    check_states(system, process, method, frozen=(0, 6))


@both_processes
@pytest.mark.parametrize("method", ["adc2", "adc3"])
@pytest.mark.parametrize(
    "system", [name for name in SYSTEMS if name not in MAIN_SYSTEMS + CORE_SYSTEMS]
)
def test_states_of_unusual_shells(system, method, process):
    check_states(system, process, method)


@pytest.mark.parametrize("double_core_holes", [True, False])
@pytest.mark.parametrize("core", [[1], [0, 1]], ids=str)
@pytest.mark.parametrize("method", ["adc2", "adc2x", "adc3"])
@pytest.mark.parametrize("system", CORE_SYSTEMS)
def test_core_valence_separation(system, method, core, double_core_holes):
    check_states(system, "ip", method, core=core, double_core_holes=double_core_holes)


@pytest.mark.parametrize("system", CORE_SYSTEMS)
def test_core_valence_separation_with_frozen_orbitals(system):
    check_states(system, "ip", "adc3", frozen=(0,), core=[1])


@both_processes
@pytest.mark.parametrize(("system", "method"), CASES)
def test_properties(system, method, process):
    check_properties(system, process, method)


@both_processes
@pytest.mark.parametrize("system", MAIN_SYSTEMS)
def test_properties_with_frozen_orbitals(system, process):
    check_properties(system, process, "adc3", frozen=(0, 6))


@pytest.mark.parametrize("double_core_holes", [True, False])
@pytest.mark.parametrize("system", CORE_SYSTEMS)
def test_properties_of_core_ionized_states(system, double_core_holes):
    check_properties(system, "ip", "adc3", core=[0, 1], double_core_holes=double_core_holes)
