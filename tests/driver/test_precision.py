"""Single precision: half of the memory, and far less than a millielectronvolt."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto
from symmetric_molecules import mean_field

from adc_generated import InputError, ea_adc2, ea_adc3, ip_adc3, ip_adc4, release_memory
from adc_generated.driver.dry_run import dry_run
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.ground_state import LATEST

pytestmark = pytest.mark.filterwarnings("error::adc_generated.ConvergenceWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
field = cache(mean_field)


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [
        (ip_adc3, "water", {"properties": True}),
        (ea_adc3, "water", {"auxbasis": "def2-svp-ri", "point_group": "C2v"}),
        (ea_adc3, "water cation", {"point_group": "C2v"}),
        (ip_adc3, "amidogen", {"auxbasis": "def2-svp-ri", "core": 1}),
        (ea_adc2, "amidogen", {"properties": True}),
        (ip_adc4, "water", {"frozen": 1}),
    ],
)
def test_states_agree_with_double_precision(method, name, options):
    double = method.run(field(name), 2, tol=1e-6, **options)
    single = method.run(field(name), 2, tol=1e-6, precision="single", **options)
    doubles = LATEST._state.quantities["t2_1"].values()
    assert {tensor.dtype for tensor in doubles} == {np.dtype(np.float32)}
    np.testing.assert_allclose(single.energies, double.energies, rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        single.spectroscopic_factors, double.spectroscopic_factors, atol=2e-5
    )
    assert 0 < abs(single.correlation_energy - double.correlation_energy) < 1e-6
    assert single.inputs["precision"] == "single" and "Single precision" in str(single)


def test_a_checkpoint_serves_only_its_own_precision(tmp_path):
    mf, omega, path = field("water"), np.linspace(0.3, 0.7, 9), tmp_path / "job.h5"
    single = ip_adc3.spectrum(mf, omega, 0.05, precision="single", checkpoint=path)
    release_memory()
    double = ip_adc3.spectrum(mf, omega, 0.05, checkpoint=path)
    assert double.sigma_products and LATEST._state.quantities["t2_2"]["ovov"].dtype == float
    np.testing.assert_allclose(single.density, double.density, rtol=1e-5)


def test_the_plan_needs_little_more_than_half():
    mol = gto.M(atom=str(EXAMPLES / "anthracene.xyz"), basis="cc-pvdz", verbose=0)
    options = {"frozen": "auto", "auxbasis": "auto", "point_group": "C1", "max_memory": 1e5}
    single, double = (
        dry_run(ip_adc3.METHOD, mol, "rhf", RunOptions(4, precision=precision, **options)).peak
        for precision in ("single", "double")
    )
    assert 0.5 < single / double < 0.6


def test_another_precision_is_refused():
    with pytest.raises(InputError, match="precision must be 'double' or 'single'"):
        ip_adc3.run(field("water"), precision="half")
