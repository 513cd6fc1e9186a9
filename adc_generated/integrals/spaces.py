"""The orbital spaces that tensors' axes run over: o and v, in capitals for beta spin."""

import numpy as np
from numpy.typing import DTypeLike

from adc_generated.base.arrays import Array, IntArray
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.layout import Axes, Axis, Layout, counts, dense_entries, irreps_of
from adc_generated.tensors.tensor import Tensor

_OUTSIDE = 1e-14  # the squared norm of a part that is not in a space already


class Spaces:
    """`irreps` are in the reference's order, whereas `orbitals` are sorted by irrep."""

    def __init__(self, reference: Reference, group_order: int, dtype: DTypeLike = float) -> None:
        self.group_order, self.overlap = group_order, reference.overlap
        self.dtype = np.dtype(dtype)  # of the large tensors
        self.spins = [("o", "v"), ("O", "V")][: len(reference.spins)]
        self.irreps: dict[str, IntArray] = {}
        self.orbitals: dict[str, Array] = {}
        self.axis: dict[str, Axis] = {}
        for spin, (o, v) in zip(reference.spins, self.spins, strict=True):
            assert spin.irreps is not None
            holes, particles = np.split(spin.irreps, [len(spin.occupied_energies)])
            self._add(o, spin.occupied, holes)
            self._add(v, spin.virtual, particles)

    def _add(self, space: str, orbitals: Array, irreps: IntArray) -> None:
        self.irreps[space], self.axis[space] = irreps, counts(irreps, self.group_order)
        self.orbitals[space] = orbitals[:, np.argsort(irreps, kind="stable")]

    def axes(self, spaces: str) -> Axes:
        return tuple(self.axis[space] for space in spaces)

    def layout(self, spaces: str, split: int | None = None, irrep: int = 0) -> Layout:
        split = len(spaces) // 2 if split is None else split
        return Layout(self.axes(spaces), split, irrep, self.group_order)

    def count(self, space: str) -> int:
        return len(self.irreps[space])

    def common_virtuals(self) -> str:
        """A space that holds the virtual orbitals of every spin, so that one ladder serves all."""
        if len(self.spins) == 1:
            return "v"
        if "n" not in self.axis:
            alpha, beta = (irreps_of(self.axis[space]) for space in "vV")
            parts = [
                self._joined(self.orbitals["v"][:, alpha == h], self.orbitals["V"][:, beta == h])
                for h in range(self.group_order)
            ]
            self._add("n", np.hstack(parts), irreps_of(tuple(part.shape[1] for part in parts)))
        return "n"

    def _joined(self, basis: Array, others: Array) -> Array:
        for _ in range(2):
            others = others - basis @ (basis.T @ self.overlap @ others)
        weights, directions = np.linalg.eigh(others.T @ self.overlap @ others)
        is_new = weights > _OUTSIDE
        return np.hstack([basis, others @ (directions[:, is_new] / np.sqrt(weights[is_new]))])

    def overlaps(self, spaces: str) -> Tensor:
        left, right = (self.orbitals[space] for space in spaces)
        overlaps = Tensor.zeros(self.layout(spaces))
        overlaps.fill(left.T @ self.overlap @ right)
        return overlaps

    def diagonal(self, space: str) -> IntArray:
        """Where the pairs pp lie among the totally symmetric ones."""
        return np.flatnonzero(dense_entries(self.axes(2 * space))[0] % (self.count(space) + 1) == 0)

    def dense_pairs(self, spaces: str, values: list[Array]) -> Array:
        """The matrix of values that are given for the pairs of each irrep."""
        matrix = np.empty([self.count(space) for space in spaces])
        matrix.put(np.concatenate(dense_entries(self.axes(spaces))), np.concatenate(values))
        return matrix
