"""The orbitals that a calculation works in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from adc_generated.base.arrays import Array, IntArray

ReferenceKind = Literal["rhf", "uhf", "rohf"]


@dataclass(frozen=True)
class SpinOrbitals:
    """The active orbitals of one spin. The Fock matrix is diagonal within each space."""

    occupied: Array  # AO coefficients; the `core_count` CVS core orbitals come first
    virtual: Array
    occupied_energies: Array
    virtual_energies: Array
    fock_ov: Array  # used for ROHF only
    core_count: int
    frozen_occupied: Array  # AO coefficients
    numbers: IntArray  # the mean field's number of each active orbital, occupied then virtual
    names: tuple[str, ...]  # "HOMO-1", "LUMO+2", in the same order
    irreps: IntArray | None  # PySCF irrep ids, in the same order; None without symmetry


@dataclass(frozen=True)
class Edge:
    """The subshell that `core` named. The core holds all of its shell."""

    name: str  # "S 2p"
    size: int  # its orbitals of one spin, on all atoms
    numbers: tuple[tuple[int, ...], ...]  # theirs in the mean field, for each of `Reference.spins`
    shallower: int  # orbitals of one spin in the core whose lines come first, as 2p before 2s


@dataclass(frozen=True)
class Reference:
    """A checked mean field, reduced to what the correlated calculation needs."""

    kind: ReferenceKind
    spins: tuple[SpinOrbitals, ...]  # one for RHF, else alpha and beta
    mol: Any  # a copy, which `set_geom_` on the caller's molecule does not move
    overlap: Array
    energy: float
    edge: Edge | None = None

    @cached_property
    def is_model(self) -> bool:
        """Whether the Hamiltonian's basis is something other than the molecule's own."""
        return is_model(self.mol, self.overlap)


def is_model(mol: Any, overlap: Array) -> bool:
    if not mol.nbas or mol.nao != len(overlap):
        return True
    return not np.allclose(overlap, mol.intor_symmetric("int1e_ovlp"), atol=1e-9)
