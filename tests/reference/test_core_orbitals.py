"""Which orbitals `frozen="auto"` and a named edge find, and the warnings about a poor choice."""

import warnings
from functools import cache

import numpy as np
import pytest
from pyscf import gto, lo, scf
from pyscf.data import elements

from adc_generated import ip_adc2
from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.integrals.fitting_basis import check_core_fit, fitting_molecule
from adc_generated.reference.active import count_orbitals, read_reference
from adc_generated.reference.subshells import atom_label, inner_subshells

pytestmark = pytest.mark.filterwarnings("error::adc_generated.base.errors.AdcWarning")

HCL = "Cl 0 0 0; H 0 0 1.275"
N2 = "N 0 0 0; N 0 0 1.098"
OCS = "O 0 0 -1.156; C 0 0 0; S 0 0 1.561"


@cache
def solved(atom, basis, method=scf.RHF, **options):
    return method(gto.M(atom=atom, basis=basis, verbose=0, **options)).run(conv_tol=1e-10)


def lines(mf, nroots=1, **options):
    return pytest.approx(ip_adc2.run(mf, nroots, **options).energies * EV_PER_HARTREE, abs=6e-3)


def test_localised_orbitals_freeze_the_same_core():
    mf = solved(HCL, "cc-pvdz")
    localised = mf.copy().set(mo_coeff=mf.mo_coeff.copy())
    localised.mo_coeff[:, :9] = lo.ibo.ibo(mf.mol, mf.mo_coeff[:, :9], verbose=0)
    assert lines(localised, 2, frozen="auto") == [12.11, 12.11]
    with pytest.warns(AdcWarning, match="mixes core with valence"):
        (spin,) = read_reference(localised, frozen=5).spins
    assert np.array_equal(spin.frozen_occupied, localised.mo_coeff[:, :5])


def test_each_atom_freezes_its_own_core():
    mf = solved("Cu 0 0 0; Al 0 0 2.34", "def2-svp")
    assert lines(mf, 2, frozen="auto") == [4.921, 4.921]
    assert count_orbitals(mf.mol, "rhf", "auto") == ((11, 28, 0),)
    assert count_orbitals(mf.mol, "rhf", "auto", [7], orbitals=[7]) == ((11, 28, 1),)


@pytest.mark.parametrize("basis", ["def2-svp", "lanl2dz"])
def test_the_chemical_core_has_pyscfs_size(basis):
    for element in elements.ELEMENTS[3:58] + elements.ELEMENTS[72:84]:
        ecp = basis if gto.basis.load_ecp(basis, element) else None
        mol = gto.M(atom=element, basis=basis, ecp=ecp, spin=None, verbose=0)
        size = sum(part.size for part in inner_subshells(mol) if part.is_chemical_core)
        assert size == elements.chemcore(mol), element


@pytest.mark.parametrize(
    ("atom", "core", "advice"),
    [
        (N2, 1, r"part of N 1s.*core=\[0, 1\]"),
        ("Ar", [2], r"part of Ar 2s and Ar 2p.*core=\[1, 2, 3, 4\]"),
        ("Ar", [2, 3, 4], r"core=\[1, 2, 3, 4\]"),
        ("Ne", [2], r"nearly degenerate.*core=\[2, 3, 4\]"),
    ],
)
def test_a_split_set_is_named_whole(atom, core, advice):
    with pytest.warns(AdcWarning, match=advice):
        read_reference(solved(atom, "6-31g"), core=core)


def test_a_whole_k_edge_by_count_and_by_name():
    mf = solved(N2, "cc-pcvdz")
    assert lines(mf, core=2) == [410.84]
    assert lines(mf, core="n 1S", frozen="auto") == [410.84]


def test_double_core_holes_matter_beyond_a_k_edge():
    read_reference(solved("Ar", "6-31g"), core=1, double_core_holes=False)
    with pytest.warns(AdcWarning, match="two core holes"):
        read_reference(solved("Ar", "6-31g"), core=[1, 2, 3, 4], double_core_holes=False)


@pytest.mark.parametrize("frozen", [None, "auto"])
@pytest.mark.parametrize(("method", "charge"), [(scf.RHF, 0), (scf.UHF, 1), (scf.ROHF, 1)])
@pytest.mark.parametrize(
    ("name", "core", "named", "shallower", "label"),
    [
        ("C 1s", [2], (2,), 0, "C2"),
        ("s 2P", [3, 4, 5, 6], (4, 5, 6), 0, "S3"),
        ("S2s", [3, 4, 5, 6], (3,), 3, "S3"),
    ],
)
def test_edges_by_name(frozen, method, charge, name, core, named, shallower, label):
    warnings.filterwarnings("ignore", ".*(core functions|scalar relativity|spin contamination)")
    mf = solved(OCS, "sto-3g", method, charge=charge, spin=charge)
    reference = read_reference(mf, frozen, name)
    assert (reference.edge.size, reference.edge.shallower) == (len(named), shallower)
    counts = count_orbitals(mf.mol, reference.kind, frozen, name)
    for spin, count, numbers in zip(reference.spins, counts, reference.edge.numbers, strict=True):
        assert numbers == named
        assert spin.numbers[: spin.core_count].tolist() == core
        assert spin.frozen_occupied.shape[1] == (7 - len(core) if frozen else 0)
        assert count == (spin.occupied.shape[1], spin.virtual.shape[1], spin.core_count)
        assert atom_label(mf.mol, reference.overlap, spin.occupied[:, 0]) == label


def test_the_lines_of_a_named_edge_name_their_atoms():
    mf = solved("O 0 0 0; N 0 0 1.19; N 0 0 2.32", "sto-3g")
    with pytest.warns(AdcWarning, match="lacks core functions"):
        states = ip_adc2.run(mf, 2, core="N 1s")
    assert states.atoms == ("N3", "N2")  # the central atom is the more positive
    assert "N3" in str(states)


def test_equivalent_atoms_share_a_label():
    mf = solved(N2, "cc-pcvdz")
    assert atom_label(mf.mol, mf.get_ovlp(), 0.1 * mf.mo_coeff[:, 0]) == "N1,N2"


def test_edges_beside_an_ecp():
    mf = solved("I 0 0 0; H 0 0 1.6", "def2-svp", ecp="def2-svp")
    reference = read_reference(mf, "auto", "I 4d")
    assert reference.edge.numbers == ((4, 5, 6, 7, 8),)
    assert count_orbitals(mf.mol, "rhf", "auto", "I 4d") == ((13, 18, 9),)
    for name, cause in {"I 3d": "an ECP replaces", "I 5p": "not an inner", "C 1s": "no C"}.items():
        with pytest.raises(InputError, match=f"{cause}.*I 4s, I 4p, I 4d"):
            count_orbitals(mf.mol, "rhf", core=name)


def test_an_edge_asks_for_core_functions_and_x2c():
    with pytest.warns(AdcWarning, match="lacks core functions for N 1s"):
        read_reference(solved(N2, "6-31g"), core="N 1s")
    mf = solved("Ar", "cc-pcvdz")
    with pytest.warns(AdcWarning, match="scalar relativity"):
        read_reference(mf, core="Ar 2p")
    assert read_reference(mf.sfx2c1e().run(), core="Ar 2p").edge.name == "Ar 2p"


@pytest.mark.parametrize(("frozen", "core"), [("auto", None), (2, None), ("auto", "C 1s")])
def test_a_frozen_orbital_is_refused_before_the_scf(frozen, core):
    mol = solved(OCS, "sto-3g").mol
    count_orbitals(mol, "rhf", frozen, core, orbitals=[7, 18])
    with pytest.raises(InputError, match="Orbital 0 in `orbitals` is frozen"):
        count_orbitals(mol, "rhf", frozen, core, orbitals=[7, 0])


def test_the_automatic_fit_describes_the_core():
    mf = solved("Zn", "def2-tzvp")
    usual, better = (fitting_molecule(mf.mol, "auto", core) for core in (None, [0]))
    reference = read_reference(mf, core=[0])
    check_core_fit(reference, better)
    assert lines(mf, core=[0], auxbasis=better._basis) == [9569.235]
    with pytest.warns(AdcWarning, match="does not describe the core of Zn"):
        check_core_fit(reference, usual)
    light = gto.M(atom=N2, basis="cc-pvdz")
    assert fitting_molecule(light, "auto", 2)._basis == fitting_molecule(light, "auto")._basis
