"""The fitted SCF, against PySCF's own fit."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import df, qmmm, scf
from symmetric_molecules import CASES, molecule

from adc_generated import ip_adc2, load
from adc_generated.integrals import fitted_fock
from adc_generated.integrals.fitted_fock import BlockedDF

EXAMPLES = Path(__file__).parents[2] / "examples"
WATER = (EXAMPLES / "water.xyz", "--basis", "6-31g")


@pytest.mark.parametrize(
    ("name", "cart", "memory"),
    [(name, False, 100) for name in list(CASES)[:8]]
    + [("hydrogen", False, 100), ("neon", True, 100), ("ammonia", True, 0.01)],
)
def test_coulomb_and_exchange_of_densities_with_and_without_the_symmetry(name, cart, memory):
    mol = molecule(name, seed=1, cart=cart)
    noise = np.random.default_rng(0).normal(size=(mol.nao, mol.nao))
    densities = np.array([mol.intor("int1e_ovlp"), noise + noise.T, 0 * noise])
    fit = BlockedDF(mol, "def2-svp-ri").set(max_memory=memory)
    expected = df.DF(mol, "def2-svp-ri").get_jk(densities)
    np.testing.assert_allclose(fit.get_jk(densities), expected, atol=1e-8)
    assert fit._factors.is_held == (memory > 1)
    assert len(fit._factors.fit.axis) > 1 or name == "bent ammonia"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("water", ["--x2c", "--point-charges", "q"]),
        ("hydroxyl", []),
        ("amidogen", ["--reference", "rohf"]),
        ("hydrogen iodide", []),
    ],
)
def test_the_command_agrees_with_pyscf_s_fitted_scf(name, words, adc, monkeypatch):
    mol = (
        molecule(name, seed=2)
        if name in CASES
        else molecule("water", atom="I 0 0 0; H 0 0 1.6", basis="def2-svp", ecp={"I": "def2-svp"})
    )
    mf = getattr(scf, CASES[name].method if name in CASES else "RHF")(mol).density_fit(
        df.make_auxbasis(mol)
    )
    if "q" in words:
        mf = qmmm.mm_charge(mf.sfx2c1e(), [[3, 4, 5]], [0.5])
    expected = ip_adc2.run(mf.run(conv_tol=1e-12), 2, auxbasis="auto")
    Path("q").write_text("x y z q\n3 4 5 0.5\n")
    Path("m.xyz").write_text(mol.tostring("xyz"))
    monkeypatch.setattr(df.DF, "build", None)  # PySCF's own factors are never made
    adc("ip", "m.xyz", "--basis", mol.basis, "--roots", 2, "--json", "a", "--fit-scf", *words)
    assert load("a").scf_energy == pytest.approx(mf.e_tot, abs=1e-7)
    np.testing.assert_allclose(load("a").energies, expected.energies, atol=2e-6)


def test_the_factors_are_made_once_and_freed_before_the_adc_step(adc, monkeypatch):
    builds, build, run = [], fitted_fock.FockFactors._build, ip_adc2.run
    monkeypatch.setattr(fitted_fock.FockFactors, "_build", lambda f: builds.append(build(f)))

    def checked_run(mf, **options):
        assert mf.with_df._factors is None
        return run(mf, **options)

    monkeypatch.setattr(ip_adc2, "run", checked_run)
    inputs = json.loads(adc("ip", *WATER, "--fit-scf", "--json", "-").out)["inputs"]
    assert (len(builds), inputs["fit_scf"], inputs["auxbasis"]) == (1, "auto", "auto")


def test_the_exact_scf_hands_over_its_fock_matrix(adc, monkeypatch):
    monkeypatch.setattr("adc_generated.reference.fock._coulomb_and_exchange", None)
    assert "IP-ADC(2)" in adc("ip", *WATER, "--symmetry").out


def test_a_checkpoint_resumes_with_its_own_fit_and_refuses_another(adc):
    words = ("ip", *WATER, "--checkpoint", "job.h5")
    first, again = adc(*words, "--fit-scf"), adc(*words, "--fit-scf")
    assert "SCF cycle" in first.err
    assert "SCF cycle" not in again.err
    assert first.out.splitlines()[3].split()[:3] == again.out.splitlines()[3].split()[:3]
    assert "--fit-scf (auto, not none)" in adc(*words, "--density-fit", status=2).err
    assert "another --fit-scf" in adc(*words, "--fit-scf", "def2-svp-jkfit", status=2).err
