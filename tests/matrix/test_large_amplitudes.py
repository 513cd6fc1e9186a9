"""The size of the first-order amplitudes, and the warning when it is large."""

import numpy as np
import pytest
from pyscf import gto, mp, scf
from symmetric_molecules import mean_field

from adc_generated import AdcWarning, ea_adc2, ip_adc2
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.ground_state import largest_amplitude


def largest(mf, **options):
    with open_job(ip_adc2.METHOD, mf, RunOptions(**options)) as job:
        return largest_amplitude(assemble(job)[1][0].ground.state)


@pytest.mark.parametrize("name", ["water", "water cation"])
def test_it_is_that_of_mp2(name):
    mf = mean_field(name, seed=1)
    blocks = mp.MP2(mf).kernel()[1]
    expected = max(np.abs(block).max() for block in blocks)
    assert largest(mf, point_group="C2v") == pytest.approx(expected, abs=1e-6)


def test_the_singles_of_rohf_count():
    mol = gto.M(atom="H 0 0 0; H 0 0 0.93; H 0 0.1 1.86", basis="sto-3g", spin=1, verbose=0)
    mf = scf.ROHF(mol).run(conv_tol=1e-12)
    with open_job(ip_adc2.METHOD, mf, RunOptions()) as job:
        state = assemble(job)[1][0].ground.state
    singles = [
        np.abs(s.fock_ov / (s.occupied_energies[:, None] - s.virtual_energies)).max()
        for s in state.reference.spins
    ]
    del state.quantities["t2_1"]
    assert largest_amplitude(state) == pytest.approx(max(singles))
    assert max(singles) > 0.01


@pytest.mark.parametrize("module", [ip_adc2, ea_adc2])
def test_a_stretched_bond_is_warned_of_once(module):
    mf = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 2", basis="sto-3g", verbose=0)).run()
    with pytest.warns(AdcWarning, match="amplitude is 0.34") as caught:
        module.run(mf)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["water", "nitrogen", "ethylene", "amidogen"])
def test_ordinary_molecules_are_silent(name):
    assert 0.02 < largest(mean_field(name)) < 0.17
