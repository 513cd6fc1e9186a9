"""The flags of the library's options for accuracy and environment, against the Python interface."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import df, gto, scf

from adc_generated import ip_adc2, ip_adc3, load
from adc_generated.cli.arguments import parse_arguments

WATER = (Path(__file__).parents[2] / "examples" / "water.xyz", "--basis", "6-31g")


def water(method=scf.RHF, **settings):
    return method(gto.M(atom=str(WATER[0]), basis="6-31g", verbose=0, **settings))


@pytest.mark.parametrize(
    ("words", "keywords", "read"),
    [
        ("--self-energy 4+", {"self_energy": "4+"}, lambda states: states.energies),
        (  # dipoles, unlike energies, are linear in the residual
            "--density-order 3 --tol 1e-8",
            {"density_order": 3, "tol": 1e-8},
            lambda states: states.dipole_moments,
        ),
        ("--precision single", {"precision": "single"}, lambda states: states.energies),
        ("--fno 1e-3", {"fno": 1e-3}, lambda states: states.energies),
        ("--spin-orbit", {"spin_orbit": True}, lambda states: states.spin_orbit.energies),
    ],
)
def test_a_flag_gives_what_its_keyword_gives(words, keywords, read, adc):
    adc("ip", *WATER, "--method", "adc3", "--properties", "--json", "a", *words.split())
    expected = ip_adc3.run(water().run(conv_tol=1e-12), properties=True, **keywords)
    np.testing.assert_allclose(read(load("a")), read(expected), atol=2e-6)
    assert keywords.items() <= load("a").inputs.items()


@pytest.mark.parametrize("flag", ["--fit-scf", "--density-fit", "--fno"])
def test_a_flag_with_an_optional_value_can_come_before_the_file(flag):
    words = [*map(str, WATER), "--method", "adc3"]
    before, after = (parse_arguments(["ip", *each]) for each in ([flag, *words], [*words, flag]))
    assert before == after and flag in before.given


@pytest.mark.parametrize("charge", [0, 1])
def test_a_solvent_with_a_fitted_scf_and_a_checkpoint(charge, adc, monkeypatch):
    mf = water(scf.HF, charge=charge, spin=charge).density_fit("cc-pvdz-jkfit").PCM()
    mf.with_solvent.set(method="IEF-PCM", eps=78.355)
    mf.run(conv_tol=1e-12)
    expected = ip_adc2.run(mf, auxbasis="auto", optical_permittivity=1.3328**2)
    monkeypatch.setattr(df.DF, "build", None)  # PySCF's own factors are never made
    words = ("ip", *WATER, "--charge", charge, "--fit-scf", "--checkpoint", "job", "--json", "a")
    for is_resumed in (False, True):
        assert ("SCF cycle" not in adc(*words, "--solvent", "water").err) == is_resumed
        np.testing.assert_allclose(load("a").energies, expected.energies, atol=2e-6)
    assert "another --solvent (water, not none)" in adc(*words, status=2).err
