"""Results that can be written down: MP2, the second-order 1h and 1p blocks, minimal-basis H2."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf

TOLERANCE = 1e-8


def entry_module(process, method):
    return import_module(f"adc_generated.{process}_{method}")


@cache
def mean_field(kind):
    atom = "O 0 0 0; H 0 0.8 0.6; H 0.1 -0.7 0.6"
    charge = int(kind == "uhf")
    mol = gto.M(atom=atom, basis="6-31g", charge=charge, spin=charge, verbose=0)
    return scf.HF(mol).run(conv_tol=1e-13, conv_tol_grad=1e-9, max_cycle=300)


@cache
def spin_orbital_doubles(kind):
    """<ij||ab>, e_a + e_b - e_i - e_j, and the level and spin of each spin orbital."""
    mf = scf.addons.convert_to_uhf(mean_field(kind))
    orbitals, levels = np.hstack(mf.mo_coeff), np.hstack(mf.mo_energy)
    occupied, spins = np.hstack(mf.mo_occ) > 0, np.repeat([0, 1], mf.mol.nao)
    same_spin = spins[occupied, None] == spins[~occupied]
    ovov = ao2mo.general(mf.mol, [orbitals[:, occupied], orbitals[:, ~occupied]] * 2)
    direct = np.einsum("iajb,ia,jb->ijab", ovov.reshape(same_spin.shape * 2), same_spin, same_spin)
    gaps = levels[~occupied] - levels[occupied, None]
    denominators = gaps[:, None, :, None] + gaps[None, :, None, :]
    return direct - direct.swapaxes(2, 3), denominators, levels, occupied, spins


@pytest.mark.parametrize("method", ["adc2", "adc2x"])
@pytest.mark.parametrize("kind", ["rhf", "uhf"])
def test_the_correlation_energy_is_mp2(kind, method):
    integrals, denominators, *_ = spin_orbital_doubles(kind)
    states = entry_module("ip", method).run(mean_field(kind))
    expected = -np.sum(integrals**2 / denominators) / 4
    assert states.correlation_energy == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("process", ["ip", "ea"])
@pytest.mark.parametrize("kind", ["rhf", "uhf"])
def test_the_second_order_primary_block(kind, process):
    integrals, denominators, levels, occupied, spins = spin_orbital_doubles(kind)
    if process == "ip":
        subscripts, zeroth, spins = "ikab,jkab->ij", -levels[occupied], spins[occupied]
    else:
        subscripts, zeroth, spins = "ijac,ijbc->ab", levels[~occupied], spins[~occupied]
    second = np.einsum(subscripts, integrals / denominators, integrals)
    expected = (np.diag(zeroth) + (second + second.T) / 4)[np.ix_(spins == 0, spins == 0)]

    operator = entry_module(process, "adc2").matrix(mean_field(kind))
    block = (operator @ np.eye(operator.shape[0], len(expected)))[: len(expected)]
    assert block == pytest.approx(expected, abs=TOLERANCE)


@cache
def hydrogen():
    """The mean field, its two levels, the Coulomb integrals gg, gu and uu, and the exchange."""
    mf = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.7", basis="sto-3g", verbose=0)).run()
    eri = ao2mo.restore(1, ao2mo.full(mf.mol, mf.mo_coeff), 2)
    return mf, *mf.mo_energy, eri[0, 0, 0, 0], eri[0, 0, 1, 1], eri[1, 1, 1, 1], eri[0, 1, 0, 1]


@pytest.mark.parametrize("process", ["ip", "ea"])
@pytest.mark.parametrize(
    ("method", "main_order", "satellite_order"),
    [("adc2", 2, 0), ("adc2x", 2, 1), ("adc3", 3, 1), ("adc4", 4, 2)],
)
def test_minimal_basis_hydrogen(method, main_order, satellite_order, process):
    """Each ion is one determinant, so only the neutral molecule has a correlation series."""
    mf, gerade, ungerade, gg, gu, uu, exchange = hydrogen()
    amplitude = exchange / (2 * (ungerade - gerade))
    shift = (gg + uu - 4 * gu + 2 * exchange) / (2 * (ungerade - gerade))
    correlation = -exchange * amplitude * np.array([0, 0, 1, -shift, shift**2 - amplitude**2])
    if process == "ip":
        main, satellite = -gerade, [ungerade - 2 * gerade, gg - 2 * gu + exchange]
    else:
        main, satellite = ungerade, [2 * ungerade - gerade, uu - 2 * gu + exchange]
    expected = [
        main - correlation[: main_order + 1].sum(),
        sum(satellite[: satellite_order + 1]) - correlation[: satellite_order + 1].sum(),
    ]

    states = entry_module(process, method).run(mf, nroots=2)
    assert states.energies == pytest.approx(expected, abs=TOLERANCE)
    assert states.correlation_energy == pytest.approx(
        correlation[: main_order + 1].sum(), abs=TOLERANCE
    )
    if method == "adc2":
        factors = [(1 - amplitude**2 / 2) ** 2, amplitude**2]
        assert states.spectroscopic_factors == pytest.approx(factors, abs=TOLERANCE)
