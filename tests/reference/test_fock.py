"""The Fock matrix is built once, is the same to the last bit, and is never stale."""

import numpy as np
import pytest
from pyscf import gto, lib, scf

from adc_generated import ip_adc2
from adc_generated.base.errors import InputError
from adc_generated.reference import fock
from adc_generated.reference.active import read_reference

AMMONIA = "N 0 0 0.1; H 0 0.9377 -0.28; H 0.81207 -0.46885 -0.28; H -0.81207 -0.46885 -0.28"


def ammonia(**options):
    return gto.M(atom=AMMONIA, basis="6-31g", verbose=0, **options)


@pytest.fixture
def builds(monkeypatch):
    """Counts the builds, and gives each its own rounding noise, as threads do."""
    calls, build, random = [], fock._coulomb_and_exchange, np.random.default_rng(1)

    def noisy(*arguments):
        calls.append(1)
        return [part + 1e-14 * random.normal(size=part.shape) for part in build(*arguments)]

    monkeypatch.setattr(fock, "_coulomb_and_exchange", noisy)
    return calls


def fitted_on_disk(path):
    mf = scf.RHF(ammonia()).density_fit()
    mf.with_df._cderi_to_save = str(path / "fit.h5")
    mf.with_df.build()
    return mf.run()


@pytest.mark.parametrize(
    ("solve", "expected"),
    [
        (lambda _: scf.RHF(ammonia()).run(), 1),
        (lambda _: scf.RHF(ammonia()).run().set(_eri=None), 1),
        (lambda _: scf.UHF(ammonia(charge=1, spin=1)).density_fit().run(), 1),
        (fitted_on_disk, 2),
    ],
)
def test_two_calls_get_identical_orbitals(builds, tmp_path, solve, expected):
    mf = solve(tmp_path)
    first, second = (read_reference(mf).spins[0] for _ in range(2))
    assert len(builds) == expected
    assert np.array_equal(first.occupied, second.occupied)
    assert np.array_equal(first.virtual, second.virtual)


@pytest.mark.parametrize("fitted", [False, True])
def test_integrals_edited_in_place_are_noticed(fitted):
    mf = (scf.RHF(ammonia()).density_fit() if fitted else scf.RHF(ammonia())).run()
    read_reference(mf)
    (mf.with_df._cderi if fitted else mf._eri).flat[0] += 1e-3
    with pytest.raises(InputError, match="reports"):
        read_reference(mf)


@pytest.mark.parametrize(("method", "charge"), [(scf.RHF, 0), (scf.UHF, 1), (scf.ROHF, 1)])
def test_a_handed_over_matrix_serves_its_own_orbitals_only(builds, method, charge):
    mf = method(ammonia(charge=charge, spin=charge)).run()
    fock.hand_over_fock(mf, mf.get_veff())
    mf._eri = None
    handed = read_reference(mf)
    assert not builds
    mf.mo_coeff *= -1
    for mine, rebuilt in zip(handed.spins, read_reference(mf).spins, strict=True):
        assert mine.virtual_energies == pytest.approx(rebuilt.virtual_energies, abs=1e-10)
    assert len(builds) == 1


def test_a_restored_mean_field_is_judged_by_its_gradient(tmp_path):
    path = str(tmp_path / "scf.chk")
    solved = scf.RHF(ammonia()).run(chkfile=path)
    restored = scf.RHF(lib.chkfile.load_mol(path)).update_from_chk(path)
    assert not restored.converged
    assert read_reference(restored).energy == pytest.approx(solved.e_tot, abs=1e-9)
    scf.RHF(ammonia()).run(chkfile=path, max_cycle=4)
    with pytest.raises(InputError, match="not converged"):
        read_reference(restored.update_from_chk(path))


def test_results_keep_their_molecule_through_a_scan():
    mol = ammonia()
    before, mf = mol.atom_coords(), scf.RHF(mol).run().set(_eri=None)
    states, matrix = ip_adc2.run(mf), ip_adc2.matrix(mf)
    vector = np.ones(matrix.shape[0])
    product = matrix @ vector
    mol.set_geom_(1.1 * before, unit="bohr")
    assert np.array_equal(states.mol.atom_coords(), before)
    assert matrix @ vector == pytest.approx(product, abs=1e-12)
