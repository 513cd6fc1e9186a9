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
class Reference:
    """A checked mean field, reduced to what the correlated calculation needs."""

    kind: ReferenceKind
    spins: tuple[SpinOrbitals, ...]  # one for RHF, else alpha and beta
    mol: Any  # a copy, which `set_geom_` on the caller's molecule does not move
    overlap: Array
    energy: float

    @cached_property
    def is_model(self) -> bool:
        """Whether the Hamiltonian's basis is something other than the molecule's own."""
        if not self.mol.nbas or self.mol.nao != len(self.overlap):
            return True
        return not np.allclose(self.overlap, self.mol.intor_symmetric("int1e_ovlp"), atol=1e-9)
