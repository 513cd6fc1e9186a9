"""Densities between states against determinant space."""

from importlib import import_module

import numpy as np
import pytest
from determinant_space import METHODS, DeterminantSpace
from pyscf import gto, scf
from symmetric_molecules import mean_field, moved

from adc_generated import InputError, ip_adc2
from adc_generated.driver.find_states import solve
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.transition_densities import transition_densities

ROOTS = 5
SHAPES = {
    "C1": "H 0 0 0; H .1 0 .8; H 1.1 .3 1.2; H 1.2 1 1.9; H -.3 1.2 2.2; H -.9 1.3 1.4",
    "C2v": "H 0 .4 0; H 0 -.4 0; H .5 0 1.3; H -.5 0 1.3; H 0 0 2.4; H 0 0 3.1",
}


def check(process, name, group, **cvs):
    mol = gto.M(atom=moved(SHAPES[group], seed=1), basis="sto-3g", verbose=0)
    mf = scf.RHF(mol).run(conv_tol=1e-13, conv_tol_grad=1e-9)
    [channel] = DeterminantSpace(mf).solve(process, METHODS[name], **cvs).channels
    method = import_module(f"adc_generated.{process}_{name}").METHOD
    options = RunOptions(ROOTS, tol=1e-11, spin_orbit=True, point_group=group, **cvs)
    with open_job(method, mf, options) as job:
        solution = solve(job)
        found = list(transition_densities(method, solution.matrices, solution.roots))
    assert (len(set(solution.roots.sectors)) > 1) == (group != "C1")
    assert [(i, j) for i, j, _ in found] == list(zip(*np.triu_indices(ROOTS), strict=True))
    signs = {}  # an eigenvector's is arbitrary, but one must serve all of its pairs
    for i, j, density in found:
        expected = channel.between("densities", i, j)
        signs.setdefault(j, np.sign(np.vdot(density, expected)))
        np.testing.assert_allclose(density, signs[i] * signs[j] * expected, rtol=0, atol=1e-8)
    assert max(np.abs(d - d.transpose(0, 2, 1)).max() for *_, d in found) > 0.1


@pytest.mark.parametrize("process", ["ip", "ea"])
@pytest.mark.parametrize(
    ("name", "group"), [("adc2", "C1"), ("adc3", "C2v"), ("adc4", "C1"), ("adc4", "C2v")]
)
def test_densities_between_states(process, name, group):
    check(process, name, group)


def test_densities_between_core_ionized_states():
    check("ip", "adc2x", "C2v", core=[0, 1])


def test_open_shells_are_refused():
    with pytest.raises(InputError, match=r"spin_orbit needs .* RHF"):
        ip_adc2.run(mean_field("hydroxyl"), spin_orbit=True)
