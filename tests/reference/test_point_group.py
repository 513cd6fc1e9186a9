"""Groups of geometries, their action on basis functions, and nearly symmetric geometries."""

import numpy as np
import pytest
from pyscf import gto
from scipy.spatial.distance import pdist
from symmetric_molecules import CASES, molecule, moved

from adc_generated.reference.orbital_labels import expected_irreps
from adc_generated.reference.point_group import groups_of
from adc_generated.reference.symmetrize import missed_group, symmetrized

CONTRACTED = [[momentum, [1.1, 0.6, 0.2], [0.4, 0.5, -0.9]] for momentum in range(7)]


@pytest.mark.parametrize("cart", [False, True])
def test_functions_transform_as_their_values_do(cart):
    atoms = moved(CASES["water"].atoms + "; ghost-He 1 0 2; ghost-He -1 0 2", 1)
    mol = gto.M(atom=atoms, basis={"default": CONTRACTED}, cart=cart)
    (group,) = groups_of(mol)
    assert group.name == "C2v"
    centre, points = mol.atom_coords().mean(axis=0), np.random.default_rng(0).normal(size=(40, 3))
    for operation in group.operations:
        images = mol.eval_gto("GTOval", centre + points) @ operation.on_functions(mol)
        assert np.allclose(images, mol.eval_gto("GTOval", centre + points @ operation.matrix))


@pytest.mark.parametrize("other", [[[0, [1.1, 1]]], [[1, [1, 1]]], [[0, [1, 1]], [0, [2, 1]]]])
def test_a_basis_can_lack_the_symmetry(other):
    even, uneven = (
        gto.M(atom="H1 0 0 0; H2 0 0 1", basis={"H1": [[0, [1, 1]]], "H2": basis})
        for basis in ([[0, [1, 1]]], other)
    )
    assert groups_of(uneven)[0].name == "C2v"
    assert sum(g.on_functions(uneven) is None for g in groups_of(even)[0].operations) == 4


def test_subgroups_restrict_the_characters():
    (group,) = groups_of(molecule("ethylene", 1))
    subgroups = group.subgroups()
    assert len(subgroups) == 16
    for subgroup, ids in subgroups:
        columns = [group.operations.index(operation) for operation in subgroup.operations]
        assert np.array_equal(subgroup.characters[ids], group.characters[:, columns])
        signs, every = subgroup.characters, np.arange(len(columns))
        assert np.array_equal(signs[every[:, None] ^ every], signs[:, None] * signs)


def test_every_frame_of_a_larger_group_is_listed():
    assert [group.name for group in groups_of(molecule("methane", 1))] == ["D2", *["C2v"] * 3]


def test_irreps_are_counted_without_a_minimal_basis():
    mol = gto.M(atom="K 0 0 0; K 0 0 4", basis="sto-3g")
    irreps = expected_irreps(mol, groups_of(mol)[0])
    assert np.bincount(irreps).tolist() == [7, 0, 3, 3, 0, 7, 3, 3]


@pytest.mark.parametrize("name", CASES)
def test_rounded_geometries_are_mended(name):
    rounded = [(symbol, np.round(place, 3)) for symbol, place in moved(CASES[name].atoms, 2)]
    coordinates, group, shift = symmetrized(rounded)
    assert group == CASES[name].group
    assert shift == np.linalg.norm(coordinates - [p for _, p in rounded], axis=1).max() < 2e-3
    before = molecule(name, atom=rounded)
    assert missed_group(before) == (None if groups_of(before)[0].name == group else group)
    after = before.set_geom_(coordinates, inplace=False)
    assert groups_of(after)[0].name == group and missed_group(after) is None


def test_threefold_axes_are_restored():
    rounded = [(symbol, np.round(place, 3)) for symbol, place in moved(CASES["methane"].atoms, 2)]
    assert np.ptp(pdist(symmetrized(rounded)[0][1:])) < 1e-12


def test_no_atom_moves_beyond_the_tolerance():
    atoms = moved(CASES["uneven water"].atoms, 1)
    assert symmetrized(atoms)[1:] == ("Cs", pytest.approx(0, abs=1e-12))
    assert symmetrized(atoms, 0.1)[1] == "C2v"
