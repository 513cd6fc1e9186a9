"""`auxbasis="auto"` describes what the call needs: a core hole, or functions on a ghost."""

import pytest
from pyscf import gto, scf

from adc_generated import AdcWarning, ea_adc2, ip_adc2
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.integrals.fitting_basis import fitting_molecule


@pytest.mark.filterwarnings("ignore:.*(X2C|core functions)")
def test_the_core_of_zinc_is_fitted_well_or_warned_of():
    mf = scf.RHF(gto.M(atom="Zn", basis="def2-tzvp", verbose=0)).run()
    ip_adc2.run(mf, auxbasis="auto")  # its integrals must not be reused
    states = ip_adc2.run(mf, core=[0], auxbasis="auto")
    assert states.energies[0] * EV_PER_HARTREE == pytest.approx(9569.23, abs=0.01)
    with pytest.warns(AdcWarning, match="does not describe the core of Zn"):
        ip_adc2.run(mf, core=[0], auxbasis="def2-tzvp-ri")


def test_a_ghost_gets_more_than_s_functions():
    shells = [[momentum, [exponent, 1.0]] for momentum in (0, 1) for exponent in (0.02, 0.1, 0.5)]
    mol = gto.M(
        atom="F 0 0 0; H 0 0 0.92; X 0 0 3", basis={"default": "cc-pvdz", "X": shells}, verbose=0
    )
    mf = scf.RHF(mol).run()
    fit = fitting_molecule(mol, "auto")
    assert {fit.bas_angular(shell) for shell in fit.atom_shell_ids(2)} == {0, 1, 2}
    exact, fitted = (ea_adc2.run(mf, auxbasis=auxbasis).energies for auxbasis in (None, "auto"))
    assert fitted * EV_PER_HARTREE == pytest.approx(exact * EV_PER_HARTREE, abs=1e-3)
