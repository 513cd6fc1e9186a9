"""A few roots need only a few rows of the third-order singles, and no result shows it."""

import logging
from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf

import adc_generated
from adc_generated import ea_adc3, ip_adc3
from adc_generated.driver import workload
from adc_generated.matrix.ground_state import LATEST

SINGLES = "t1_3_cut2"
FIT = "def2-svp-ri"


@cache
def mean_field(name):
    atoms = {
        "water": "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586",
        "amidogen": "N 0 0 0; H 0 0.80 0.63; H 0 -0.80 0.63",
        "chain": [("H", (0, 0.1 * np.sin(n**2), 1.2 * n - 0.4 * (n % 2))) for n in range(20)],
    }[name]
    mol = gto.M(atom=atoms, basis="sto-3g" if name == "chain" else "6-31g", spin=None, verbose=0)
    return scf.HF(mol).run(conv_tol=1e-12)


def amplitudes(module, name, rows=None, **options):
    """And whether the singles were made whole. `rows` overrides the plan's estimate."""
    adc_generated.release_memory()
    with pytest.MonkeyPatch.context() as patch:
        if rows is not None:
            patch.setattr(workload, "expected_rows", lambda *_: rows)
        states = module.run(mean_field(name), **options)
    return np.concatenate(states.spectroscopic_amplitudes), SINGLES in LATEST._state.quantities


@pytest.mark.parametrize(
    ("module", "name", "options"),
    [
        (ip_adc3, "water", {"point_group": "C2v"}),
        (ip_adc3, "water", {"auxbasis": FIT, "core": 1}),
        (ip_adc3, "water", {"irrep": "A2", "point_group": "C2v"}),
        (ip_adc3, "amidogen", {"auxbasis": FIT, "point_group": "C2v"}),
        (ea_adc3, "water", {"auxbasis": FIT, "point_group": "C2v"}),
        (ea_adc3, "amidogen", {"nroots": 4}),
        (ea_adc3, "amidogen", {"auxbasis": FIT, "point_group": "Cs"}),
    ],
)
def test_rows_give_the_amplitudes_of_all_singles(module, name, options):
    options = {"nroots": 3, "tol": 1e-10} | options
    expected, is_whole = amplitudes(module, name, rows=1000, **options)
    found, is_whole_too = amplitudes(module, name, rows=1, **options)
    assert is_whole and not is_whole_too
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("module", [ip_adc3, ea_adc3])
@pytest.mark.parametrize("options", [{}, {"auxbasis": FIT, "precision": "single"}, {"fno": 1e-6}])
def test_one_root_of_a_long_molecule_takes_few_rows(module, options, caplog):
    with caplog.at_level(logging.INFO):
        found, is_whole = amplitudes(module, "chain", **options)
    [rows] = [record.args[0] for record in caplog.records if "rows of" in record.msg]
    assert not is_whole and rows <= 5
    expected = amplitudes(module, "chain", rows=1000, **options)[0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 if not options else 1e-6)


@pytest.mark.parametrize("options", [{"nroots": 4}, {"self_energy": "4+"}])
def test_many_roots_and_the_self_energy_take_them_whole(options):
    assert amplitudes(ip_adc3, "chain", **options)[1]


def test_a_checkpoint_resumes_without_them(tmp_path):
    first, second = (amplitudes(ip_adc3, "chain", checkpoint=tmp_path / "c.h5") for _ in range(2))
    assert not second[1]
    np.testing.assert_allclose(second[0], first[0], rtol=0, atol=1e-4)
