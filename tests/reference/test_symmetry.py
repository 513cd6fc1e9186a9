"""Which group the electrons have, and the orbitals adapted to it."""

import numpy as np
import pytest
from symmetric_molecules import CASES, mean_field

from adc_generated.reference.active import read_reference
from adc_generated.reference.symmetry import find_symmetry


def active(spin):
    return np.hstack([spin.occupied, spin.virtual])


def energies(spin):
    return np.append(spin.occupied_energies, spin.virtual_energies)


def checked(reference, *args, **options):
    """The symmetry, after a check of all that it promises."""
    symmetry = find_symmetry(reference, *args, **options)
    group = symmetry.group
    for old, new, turn in zip(reference.spins, symmetry.spins, symmetry.turns, strict=True):
        assert np.allclose(turn.T @ turn, np.eye(len(turn)), atol=1e-12)
        assert np.allclose(active(new) @ turn, active(old), atol=1e-10)
        assert np.allclose(turn.T * energies(new) @ turn, np.diag(energies(old)), atol=1e-7)
        assert turn.diagonal().min() > 0.1
        for operation, signs in zip(group.operations, group.characters.T, strict=True):
            images = operation.on_functions(reference.mol) @ active(new)
            assert np.allclose(images, active(new) * signs[new.irreps], atol=1e-6)
    return symmetry


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("name", CASES)
def test_every_group_is_found_in_any_orientation(name, seed):
    assert checked(read_reference(mean_field(name, seed))).group.name == CASES[name].group
