"""The lowest roots really are the lowest, through the public interface with default settings."""

import warnings
from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.data.nist import HARTREE2EV

from adc_generated import ea_adc2, ea_adc2x, ea_adc3, ip_adc2, ip_adc2x, ip_adc3
from adc_generated.base.errors import AdcWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*degenerate level")

METHODS = [ip_adc2, ip_adc2x, ip_adc3, ea_adc2, ea_adc2x, ea_adc3]
H5 = "H 0 0 0; H 0.1 0 0.8; H 1.3 0.4 1.7; H 1.2 1.0 2.4; H -0.9 1.2 2.9"
OH = "O 0 0 0; H 0 0 0.97"
WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
METHANE = "C 0 0 0; H .63 .63 .63; H -.63 -.63 .63; H -.63 .63 -.63; H .63 -.63 -.63"
AMMONIA = "N 0 0 0; H 0.9 0.1 0.4; H -0.5 0.8 0.3; H -0.4 -0.9 0.5"
FORMALDEHYDE = "C 0 0 0; O 0 0 1.205; H 0 .94 -.587; H 0 -.94 -.587"

# Arguments of `mean_field`. Symmetric molecules come with and without adapted orbitals.
SWEEP = {
    "neon": ("Ne", "6-31g"),
    "beryllium": ("Be", "6-31g", 0, True),
    "nitrogen": ("N 0 0 0; N 0 0 1.1", "sto-3g", 0, True),
    "dicarbon": ("C 0 0 0; C 0 0 1.25", "sto-3g"),
    "methane": (METHANE, "sto-3g"),
    "water": (WATER, "6-31g", 0, True),
    "skewed ammonia": (AMMONIA, "sto-3g"),
    "hydrogen chain": ("; ".join(f"H 0 0 {1.1 * k}" for k in range(10)), "sto-3g"),
    "hydroxyl": (OH, "6-31g", 1),
    "oxygen": ("O 0 0 0; O 0 0 1.21", "sto-3g", 2, True),
    "nitrogen atom": ("N", "6-31g", 3),
    "lithium": ("Li", "6-31g", 1),
    "skewed H5": (H5, "6-31g", 1),
    "closed shell as UHF": ("Li 0 0 0; H 0 0 1.6", "sto-3g", 0, False, True),
}


@cache
def mean_field(atom, basis, spin=0, symmetry=False, unrestricted=False):
    mol = gto.M(atom=atom, basis=basis, spin=spin, symmetry=symmetry, verbose=0)
    kind = scf.UHF if spin or unrestricted else scf.RHF
    return kind(mol).run(conv_tol=1e-11, max_cycle=200)


def dense(method, mf, **options):
    operator = method.matrix(mf, **options)
    return operator @ np.eye(operator.shape[0])


def name(method):
    return method.__name__.rpartition(".")[2]


@pytest.mark.parametrize("method", METHODS, ids=name)
@pytest.mark.parametrize("system", SWEEP)
def test_sweep_matches_dense_diagonalisation(system, method):
    """Three runs for each of 84 pairs of system and method."""
    mf = mean_field(*SWEEP[system])
    exact = np.linalg.eigvalsh(dense(method, mf))
    random = np.random.default_rng([list(SWEEP).index(system), METHODS.index(method)])
    for nroots in random.choice(np.arange(1, 11), 3, replace=False).tolist():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            states = method.run(mf, nroots)
        np.testing.assert_allclose(states.energies, exact[:nroots], rtol=0, atol=1e-6)
        assert states.converged.all()
        said_cut = any("degenerate level" in str(warning.message) for warning in caught)
        assert said_cut == (exact[nroots] - exact[nroots - 1] < 1e-5)


@pytest.mark.parametrize(
    ("method", "system", "energies"),
    [
        (ea_adc2, ("O 0 0 0; H 0 0 0.969286393", "aug-cc-pvdz", 1), [-0.048667]),
        (ip_adc3, (OH, "sto-3g", 1), [0.329184, 0.349512, 0.445547]),
        (ea_adc3, (OH, "sto-3g", 1), [0.302207, 0.620055, 0.623374]),
        (ea_adc3, ("H 0 0 0; H 0 0 0.9", "6-31g", 2), [-0.107515, 0.255916]),
        (ip_adc3, (H5, "sto-3g", 1), [0.438872, 0.479071, 0.488981]),
    ],
    ids=["bound OH anion", "OH IP", "OH EA", "no beta electron", "doublet H5"],
)
def test_roots_that_a_plain_davidson_misses(method, system, energies):
    states = method.run(mean_field(*system), len(energies))
    np.testing.assert_allclose(states.energies, energies, rtol=0, atol=1e-6)
    assert states.converged.all()


def test_neon_attaches_to_the_orbital_that_correlation_lowers_most():
    states = ea_adc2.run(mean_field("Ne", "aug-cc-pvqz"))
    assert states.energies[0] * HARTREE2EV == pytest.approx(5.382, abs=5e-4)


def test_more_roots_than_exist():
    with pytest.warns(AdcWarning, match="only 2 exist"):
        states = ip_adc3.run(mean_field("H 0 0 0; H 0 0 0.7", "sto-3g"), 4)
    np.testing.assert_allclose(states.energies, [0.612075, 1.425017], rtol=0, atol=1e-6)


@pytest.mark.parametrize("basis", ["6-31g", "aug-cc-pvdz"])
def test_hydrogen_atom(basis):
    mf = mean_field("H", basis, 1)
    assert ip_adc3.run(mf).energies == pytest.approx([-mf.e_tot], abs=1e-9)
    lowest = np.linalg.eigvalsh(dense(ea_adc3, mf))[0]
    assert ea_adc3.run(mf).energies == pytest.approx([lowest], abs=1e-8)


def test_helium_without_virtual_orbitals():
    mf = mean_field("He", "sto-3g")
    assert ip_adc3.run(mf).energies == pytest.approx(-mf.mo_energy, abs=1e-9)
    with pytest.raises(InputError, match="virtual orbital"):
        ea_adc3.run(mf)


@pytest.mark.parametrize("method", [ip_adc2, ip_adc3], ids=name)
def test_main_lines_reach_the_core_past_every_satellite(method):
    mf = mean_field("Li 0 0 0; H 0 0 1.6", "6-31g")
    energies, vectors = np.linalg.eigh(dense(method, mf))
    (lines,) = np.nonzero(np.sum(vectors[:2] ** 2, axis=0) > 0.5)
    assert lines[1] > 5
    states = method.run(mf, 2, main_lines=True)
    np.testing.assert_allclose(states.energies, energies[lines], rtol=0, atol=1e-8)


MAIN_LINE_SWEEP = {
    "water": (WATER, "6-31g"),
    "ammonia": (AMMONIA, "6-31g"),
    "methane": (METHANE, "3-21g"),
    "hydrogen fluoride": ("F 0 0 0; H 0 0 0.917", "6-31g"),
    "hydrogen chloride": ("Cl 0 0 0; H 0 0 1.275", "6-31g"),
    "hydrogen sulfide": ("S 0 0 0; H 0 .96 .93; H 0 -.96 .93", "6-31g"),
    "nitrogen": ("N 0 0 0; N 0 0 1.098", "6-31g"),
    "carbon monoxide": ("C 0 0 0; O 0 0 1.128", "6-31g"),
    "fluorine": ("F 0 0 0; F 0 0 1.41", "6-31g"),
    "boron fluoride": ("B 0 0 0; F 0 0 1.26", "6-31g"),
    "carbon sulfide": ("C 0 0 0; S 0 0 1.535", "sto-3g"),
    "lithium fluoride": ("Li 0 0 0; F 0 0 1.56", "sto-3g"),
    "hydrogen cyanide": ("H 0 0 -1.065; C 0 0 0; N 0 0 1.153", "sto-3g"),
    "acetylene": ("H 0 0 -1.66; C 0 0 -.6; C 0 0 .6; H 0 0 1.66", "sto-3g"),
    "formaldehyde": (FORMALDEHYDE, "sto-3g"),
    "nitroxyl": ("N 0 0 0; O 1.21 0 0; H -.34 1.01 0", "sto-3g"),
    "carbon dioxide": ("O 0 0 -1.16; C 0 0 0; O 0 0 1.16", "sto-3g"),
    "peroxide": ("O 0 .73 0; O 0 -.73 0; H .8 .9 .5; H -.8 -.9 .5", "sto-3g"),
    "hydroxyl": (OH, "6-31g", 1),
    "amidogen": ("N 0 0 0; H 0 .8 .63; H 0 -.8 .63", "sto-3g", 1),
}


def assert_main_lines_are_states(method, mf, nroots):
    exact = np.linalg.eigvalsh(dense(method, mf, frozen="auto"))
    states = method.run(mf, nroots, main_lines=True, frozen="auto")
    assert states.converged.all()
    assert states.primary_weights.min() > 0.05
    for energy in states.energies:  # and no state comes twice
        found, there = (np.sum(abs(levels - energy) < 1e-6) for levels in (states.energies, exact))
        assert found <= there


@pytest.mark.filterwarnings("ignore:.*were asked for")
@pytest.mark.parametrize("system", MAIN_LINE_SWEEP)
def test_main_lines_through_the_inner_valence_are_states_of_the_matrix(system):
    """Every valence line of one IP method, and several lines of one EA method."""
    mf = mean_field(*MAIN_LINE_SWEEP[system])
    random = np.random.default_rng(list(MAIN_LINE_SWEEP).index(system))
    assert_main_lines_are_states(random.choice(METHODS[:3]), mf, 20)
    assert_main_lines_are_states(random.choice(METHODS[3:]), mf, int(random.integers(3, 7)))


def test_the_inner_valence_of_formaldehyde():
    assert_main_lines_are_states(ip_adc3, mean_field(FORMALDEHYDE, "6-31g"), 6)


def test_the_broken_attachment_lines_of_ozone():
    mf = mean_field("O 0 0 0; O 0 1.089 0.667; O 0 -1.089 0.667", "6-31g")
    states = ea_adc2x.run(mf, 4, main_lines=True, frozen="auto")
    assert states.converged.all()
    assert states.energies[-1] == pytest.approx(0.882404, abs=1e-6)


@pytest.mark.parametrize(("method", "nroots", "bound"), [(ip_adc3, 10, 116), (ea_adc3, 6, 75)])
def test_the_first_order_diagonal_saves_products(method, nroots, bound):
    """These take 105 and 60 products; with that diagonal's sign flipped, 127 and 95."""
    states = method.run(mean_field(AMMONIA, "6-31g"), nroots)
    assert states.converged.all()
    assert states.sigma_products <= bound
