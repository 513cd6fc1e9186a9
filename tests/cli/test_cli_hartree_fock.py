"""The command's SCF: tight, persistent, and at a minimum."""

import numpy as np
import pytest
from pyscf import gto, scf

from adc_generated import AdcWarning
from adc_generated.cli import hartree_fock
from adc_generated.cli.hartree_fock import run_scf
from adc_generated.cli.molecule import build_molecule
from adc_generated.cli.readers.geometry import Geometry


def diatomic(first, second, distance, basis="sto-3g", **options):
    atoms = ((first, (0.0, 0.0, 0.0)), (second, (0.0, 0.0, distance)))
    return build_molecule(Geometry(atoms, {}), basis, **options)


def gradient(mf):
    return np.linalg.norm(mf.get_grad(mf.mo_coeff, mf.mo_occ))


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize(("reference", "peer"), [(None, scf.UHF), ("rohf", scf.ROHF)])
def test_open_shells_converge_tightly(reference, peer, symmetry):
    mf = run_scf(diatomic("O", "H", 0.97, "6-31g", symmetry=symmetry), reference, x2c=True)
    mol = gto.M(atom="O 0 0 0; H 0 0 0.97", basis="6-31g", spin=1, verbose=0)
    assert mf.e_tot == pytest.approx(peer(mol).sfx2c1e().kernel(), abs=1e-7)
    assert gradient(mf) < 3e-7


def test_stretched_hydrogen_is_followed_down_to_two_atoms():
    atom = scf.UHF(gto.M(atom="H", basis="sto-3g", spin=1, verbose=0)).kernel()
    assert run_scf(diatomic("H", "H", 6.0), "uhf").e_tot == pytest.approx(2 * atom, abs=1e-6)


def test_an_instability_can_be_kept_with_a_warning():
    system = diatomic("O", "O", 1.2222, "6-31g", multiplicity=3)
    with pytest.warns(AdcWarning, match="ROHF solution is unstable"):
        kept = run_scf(system, "rohf", stability="check")
    assert kept.e_tot == pytest.approx(scf.ROHF(system.mol).kernel(), abs=1e-7)
    assert run_scf(system, "rohf").e_tot < kept.e_tot - 1e-4


@pytest.mark.parametrize(("first", "second", "distance"), [("Ni", "C", 1.63), ("H", "F", 5.0)])
def test_a_stubborn_scf_is_retried(first, second, distance):
    mf = run_scf(diatomic(first, second, distance))
    assert mf.converged
    assert gradient(mf) < 3e-7
    assert mf.mo_energy[mf.mo_occ > 0].max() < mf.mo_energy[mf.mo_occ == 0].min()


def test_a_tolerance_out_of_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr(hartree_fock, "GRADIENT_TOLERANCE", 0.0)
    monkeypatch.setattr(hartree_fock, "_CYCLES", 6)
    with pytest.warns(AdcWarning, match="only loosely"):
        assert gradient(run_scf(diatomic("Li", "H", 1.6))) < 1e-5
