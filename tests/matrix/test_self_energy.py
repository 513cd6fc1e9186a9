"""Sigma(4+) and third-order densities, against determinant space and PySCF."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from determinant_space import METHODS, DeterminantSpace
from pyscf import adc, gto, scf
from symmetric_molecules import mean_field, moved

from adc_generated import InputError, ea_adc3, ip_adc2x, ip_adc3, ip_adc4
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.options import RunOptions
from adc_generated.matrix import self_energy

MODULES = {"ip": ip_adc3, "ea": ea_adc3}
SYSTEMS = {
    "rhf": ("H 0 0 0; H .1 0 .8; H 1.1 .3 1.2; H 1.2 1 1.9; H -.3 1.2 2.2; H -.9 1.3 1.4", "C1"),
    "uhf": ("H 0 0 0; H .1 0 .8; H 1.1 .3 1.2; H 1.2 1 1.9; He -.3 1.2 2.2; H -.9 1.3 1.4", "C1"),
    "C2v": ("H 0 .4 0; H 0 -.4 0; H .5 0 1.3; H -.5 0 1.3; H 0 0 2.4; H 0 0 3.1", "C2v"),
}
ROOTS = 4

every_system = pytest.mark.parametrize("system", SYSTEMS)
both_processes = pytest.mark.parametrize("process", MODULES)


@cache
def solved(system):
    mol = gto.M(atom=moved(SYSTEMS[system][0], 1), basis="sto-3g", spin=None, verbose=0)
    return scf.HF(mol).run(conv_tol=1e-13, conv_tol_grad=1e-9, max_cycle=300)


@cache
def determinant_space(system, frozen=(), highest_excitation=np.inf):
    return DeterminantSpace(solved(system), frozen, highest_excitation)


def assert_close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def added_self_energy(mf, space):
    """Sigma(4+) less Sigma(3) for each spin, by plain iteration with PySCF's Fock builder."""
    c, levels = space.orbitals, np.array(space.levels)
    third = space.ground_value("densities", 3) - space.ground_value("densities", 2)
    holes, particles = space.occupied & ~space.frozen, ~space.occupied & ~space.frozen
    mixed = holes[:, :, None] & particles[:, None, :]
    gaps = np.where(mixed, levels[:, :, None] - levels[:, None, :], np.inf)
    added = np.zeros_like(gaps)
    for _ in range(300):
        singles = c @ (added / gaps) @ c.transpose(0, 2, 1)
        coulomb, exchange = mf.get_jk(dm=third + singles + singles.transpose(0, 2, 1))
        added = (added + c.transpose(0, 2, 1) @ (coulomb.sum(axis=0) - exchange) @ c) / 2
    return added


def expected_energies(system, process, frozen=(), **cvs):
    space, energies = determinant_space(system, frozen), []
    added = added_self_energy(solved(system), space)
    for channel in space.solve(process, METHODS["adc3"], **cvs).channels:
        sector, basis, matrix = channel.sector, channel.bases[1], channel.matrix.copy()
        alpha, beta = (np.tensordot(a, s.hops) for a, s in zip(added, sector.strings, strict=True))
        potential = np.kron(alpha, np.eye(len(beta))) + np.kron(np.eye(len(alpha)), beta)
        potential -= np.einsum("spp,sp", added, space.occupied) * np.eye(sector.size)
        matrix[: basis.shape[1], : basis.shape[1]] += basis.T @ potential @ basis
        energies.extend(np.linalg.eigvalsh(matrix))
    return np.sort(energies)


@every_system
@pytest.mark.parametrize(
    ("process", "options"),
    [("ip", {}), ("ea", {}), ("ea", {"frozen": (0,)}), ("ip", {"core": [1]})],
    ids=str,
)
def test_energies(system, process, options):
    expected = expected_energies(system, process, **options)
    options = {name: list(value) for name, value in options.items()} | {"self_energy": "4+"}
    mf, module = solved(system), MODULES[process]
    operator = module.matrix(mf, **options)
    assert_close(np.linalg.eigvalsh(operator @ np.eye(operator.shape[0])), expected)
    states = module.run(mf, ROOTS, tol=1e-8, point_group=SYSTEMS[system][1], **options)
    assert_close(states.energies, expected[:ROOTS])


def test_water_and_its_kept_ground_state():
    atoms = str(Path(__file__).parents[2] / "examples/water.xyz")
    mf = scf.RHF(gto.M(atom=atoms, basis="cc-pvdz", verbose=0)).run(conv_tol=1e-12)
    strict = ip_adc3.run(mf, 3).energies
    assert_close(
        ip_adc3.run(mf, 3, self_energy="4+").energies, [0.447253, 0.530285, 0.683621], 1e-6
    )
    assert_close(
        ea_adc3.run(mf, 3, self_energy="4+").energies, [0.167196, 0.240349, 0.431050], 1e-6
    )
    assert_close(ip_adc3.run(mf, 3).energies, strict)


def test_a_spectrum_has_the_same_poles():
    mf, omega, eta = solved("C2v"), np.linspace(0.3, 0.9, 7), 0.125
    states = ip_adc3.run(mf, ip_adc3.matrix(mf).shape[0], self_energy="4+", tol=1e-9)
    lines = eta / np.pi / ((omega[:, None] - states.energies) ** 2 + eta**2)
    spectrum = ip_adc3.spectrum(mf, omega, eta, self_energy="4+", tol=1e-9)
    assert_close(spectrum.density, 2 * lines @ states.spectroscopic_factors, 1e-6)


def test_an_open_shell_that_can_rotate_freely():
    """Its linear equation is singular, unless symmetry blocks hide the rotation."""
    mf = mean_field("hydroxyl", seed=1)
    runs = [ip_adc3.run(mf, self_energy="4+", point_group=group) for group in ("C1", "C2v")]
    assert_close(runs[0].energies, runs[1].energies, 1e-7)


def test_an_unconverged_self_energy_is_an_error(monkeypatch):
    monkeypatch.setattr(self_energy, "MOST_ITERATIONS", 2)
    with pytest.raises(InputError, match="did not converge in 2 iterations"):
        ip_adc3.run(solved("rhf"), self_energy="4+")


@every_system
@both_processes
def test_third_order_densities(system, process):
    states = MODULES[process].run(
        solved(system),
        ROOTS,
        tol=1e-11,
        properties=True,
        density_order=3,
        point_group=SYSTEMS[system][1],
    )
    whole, doubles = determinant_space(system), determinant_space(system, highest_excitation=2)
    assert_close(states.ground_density_matrix, whole.ground_value("densities", 3))
    expected = doubles.solve(process, METHODS["adc3"])
    assert_close(states.density_matrices, expected.densities(ROOTS, 3))
    assert_close(states.spin_squares, expected.spin_squares(ROOTS))


@both_processes
def test_third_order_densities_against_pyscf(process):
    mf = solved("rhf")
    peer = adc.ADC(mf).set(method="adc(3)", method_type=process, conv_tol=1e-12, tol_residual=1e-8)
    peer.kernel(nroots=2)
    states = MODULES[process].run(mf, 2, tol=1e-9, properties=True, density_order=3)
    correlation = states.ground_density_matrix.sum(axis=0) - mf.make_rdm1()
    scaled = np.multiply.outer(1 - states.primary_weights, correlation)
    expected = mf.mo_coeff @ np.array(peer.make_rdm1()) @ mf.mo_coeff.T
    assert_close(states.density_matrices.sum(axis=1) - scaled, expected, 1e-6)


@pytest.mark.parametrize("option", [{"self_energy": "4+"}, {"density_order": 3}], ids=str)
@pytest.mark.parametrize(
    ("module", "kind"), [(ip_adc2x, "rhf"), (ip_adc4, "uhf"), (ip_adc3, "rohf")]
)
def test_other_methods_and_rohf_are_refused_by_the_plan(module, kind, option):
    options = RunOptions(max_memory=1000, properties=True)
    dry_run(module.METHOD, solved("rhf").mol, kind, options)
    with pytest.raises(InputError, match=rf"{next(iter(option))}=.* needs ADC\(3\)"):
        dry_run(module.METHOD, solved("rhf").mol, kind, replace(options, **option))


def test_density_order_needs_properties():
    with pytest.raises(InputError, match="density_order=3 needs properties"):
        ip_adc3.run(solved("rhf"), density_order=3)
