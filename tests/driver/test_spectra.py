"""Both Green's function solvers against the sum over all poles of the real ADC matrices."""

from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf

from adc_generated import ea_adc2, ea_adc2x, ea_adc3, ip_adc2, ip_adc2x, ip_adc3
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions

ETA = 0.02
VALENCE = {"ip": np.linspace(0.35, 1.35, 51), "ea": np.linspace(0.1, 1.1, 51)}
SYSTEMS = {
    "rhf": ("O 0 0 0.117; H 0 0.757 -0.469; H 0.1 -0.8 -0.45", 0),
    "uhf": ("O 0 0 0; H 0 0 0.97", 1),
}


@cache
def mean_field(kind):
    atom, spin = SYSTEMS[kind]
    mol = gto.M(atom=atom, basis="6-31g", spin=spin, verbose=0)
    return (scf.UHF if spin else scf.RHF)(mol).run(conv_tol=1e-11)


@cache
def poles(method, kind):
    """Each spin channel's energies and amplitudes.

    These use the kernel that applies T, whereas the solvers use the one that builds its rows.
    """
    channels = []
    with open_job(method.METHOD, mean_field(kind), RunOptions(point_group="C1")) as job:
        _, matrices = assemble(job)
    for matrix in matrices:
        [sector] = matrix.sectors
        energies, vectors = np.linalg.eigh(matrix.apply([np.eye(sector.size)])[0])
        channels.append((energies, matrix.amplitudes([np.ascontiguousarray(vectors.T)])[0]))
    return channels


def exact_greens_function(method, kind, omega):
    return [
        (amplitudes.T / (omega[:, None, None] + 1j * ETA - energies)) @ amplitudes
        for energies, amplitudes in poles(method, kind)
    ]


def assert_density(method, kind, omega, solver):
    channels = exact_greens_function(method, kind, omega)
    trace = sum(np.einsum("wpp->w", channel) for channel in channels)
    exact = -trace.imag / np.pi * 2 / len(channels)
    spectrum = method.spectrum(mean_field(kind), omega, ETA, solver=solver)
    assert spectrum.converged.all()
    assert np.abs(spectrum.density - exact).max() < 1e-6 * exact.max()
    return spectrum


def name(method):
    return method.__name__.rpartition(".")[2]


both_solvers = pytest.mark.parametrize("solver", ["shared", "cg"])


@both_solvers
@pytest.mark.parametrize("kind", SYSTEMS)
@pytest.mark.parametrize(
    "method", [ip_adc2, ip_adc2x, ip_adc3, ea_adc2, ea_adc2x, ea_adc3], ids=name
)
def test_valence_density(method, kind, solver):
    assert_density(method, kind, VALENCE[method.METHOD.kind], solver)


@both_solvers
@pytest.mark.parametrize("method", [ip_adc2, ip_adc3], ids=name)
def test_core_line(method, solver):
    ((energies, amplitudes),) = poles(method, "rhf")
    line = energies[np.argmax(amplitudes[:, 0] ** 2)]
    spectrum = assert_density(method, "rhf", line + 0.01 * np.arange(-7.3, 8), solver)
    assert spectrum.peaks == pytest.approx([line], abs=1e-4)


@both_solvers
@pytest.mark.parametrize("method", [ip_adc2, ea_adc3], ids=name)
def test_full_matrix_over_chosen_orbitals(method, solver):
    omega, chosen = VALENCE[method.METHOD.kind][:12], [6, 3, 4]
    spectrum = method.spectrum(
        mean_field("uhf"), omega, ETA, solver=solver, orbitals=chosen, full=True
    )
    exact = exact_greens_function(method, "uhf", omega)
    for computed, channel in zip(spectrum.greens_function, exact, strict=True):
        np.testing.assert_allclose(computed, channel[:, chosen][:, :, chosen], rtol=0, atol=1e-6)
