"""The view of an ADC matrix that the iterative solvers work with."""

from collections.abc import Sequence
from typing import Protocol

from adc_generated.base.arrays import Array


class Sector(Protocol):
    """A block of M that couples to no other: a real symmetric matrix in an orthonormal basis.

    Vectors are rows. Their first `len(primary_block)` entries are main (1h or 1p) and the
    rest are satellites. Either part can be empty.
    """

    @property
    def size(self) -> int: ...

    @property
    def primary_block(self) -> Array:
        """The main block, exactly."""

    @property
    def diagonal(self) -> Array:
        """The diagonal of M; for satellites an estimate unless `satellites_are_diagonal`."""

    @property
    def satellites_are_diagonal(self) -> bool:
        """Whether the satellite block is exactly its part of `diagonal`, as at ADC(2)."""

    @property
    def orbital_count(self) -> int:
        """The number of rows of T: the active orbitals of this spin, occupied ones first."""

    def apply(self, vectors: Array) -> Array:
        """M times each row."""

    def moment_rows(self, orbitals: Sequence[int]) -> Array:
        """The given rows of T: shape (len(orbitals), size)."""
