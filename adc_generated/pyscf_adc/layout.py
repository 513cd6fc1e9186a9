"""Eigenvectors and amplitudes as PySCF lays them out, over the mean field's own orbitals."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.matrix.ground_view import GroundView
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.tensor import Tensor


class Orbitals:
    """Those in which results are given: the mean field's, or ascending semicanonical ones."""

    def __init__(self, mf: Any, reference: Reference) -> None:
        self.reference, self.numbers = reference, [spin.numbers for spin in reference.spins]
        is_restricted = np.ndim(mf.mo_coeff[0]) == 1
        given = [mf.mo_coeff] * len(self.numbers) if is_restricted else mf.mo_coeff
        self.whole = [np.array(coefficients) for coefficients in given]
        if is_restricted and reference.kind != "rhf":
            for whole, spin in zip(self.whole, reference.spins, strict=True):
                is_valence = np.arange(len(spin.occupied_energies)) >= spin.core_count
                occupied = spin.occupied[:, np.lexsort([spin.occupied_energies, is_valence])]
                virtual = spin.virtual[:, np.argsort(spin.virtual_energies)]
                whole[:, spin.numbers] = np.hstack([occupied, virtual])
        self.active = [c[:, own] for c, own in zip(self.whole, self.numbers, strict=True)]

    def by_spin(self, values: Sequence[Any]) -> Any:
        """PySCF gives one value for a restricted reference, and otherwise a pair."""
        return values[0] if self.reference.kind == "rhf" else tuple(values)

    def of(self, spin: int, space: str) -> IntArray:
        """The numbers of a space's orbitals. Capitals stand for the other spin."""
        spin ^= space.isupper()
        count = len(self.reference.spins[spin].occupied_energies)
        return np.split(self.numbers[spin], [count])[space.lower() == "v"]

    def dense(self, ground: GroundView, tensor: Tensor, spaces: str) -> Array:
        """A tensor of the kernels, whose orbitals are adapted to symmetry and sorted by it."""
        array = tensor.dense()
        for held in ground.actual(spaces):
            spin = int(held.isupper())
            own = self.whole[spin][:, self.of(spin, held.lower())]
            turn = ground.spaces.orbitals[held].T @ self.reference.overlap @ own
            array = np.tensordot(array, turn, (0, 0))
        return array


class Piece(NamedTuple):
    """A run of elements in an eigenvector: `sign` times these flat entries of a dense block."""

    spin: int
    spaces: str
    entries: IntArray
    sign: int = 1


def pieces(kind: str, orbitals: Orbitals) -> list[Piece]:
    """The whole eigenvector. Blocks are indexed as in `KernelSet.blocks`."""
    cores = orbitals.reference.spins[0].core_count

    def grid(spin: int, spaces: str) -> IntArray:
        shape = [len(orbitals.of(spin, space)) for space in spaces]
        return np.arange(np.prod(shape)).reshape(shape)

    def hole_pairs(block: IntArray) -> list[IntArray]:
        core, valence = slice(cores), slice(cores, None)
        parts = [(core, core), (core, valence), (valence, core)]
        return [block[:, first, second] for first, second in parts] if cores else [block]

    def below_diagonal(block: IntArray) -> IntArray:
        return block[:, *np.tril_indices(block.shape[1], -1)]

    def of_one_spin(spin: int) -> Iterator[list[Piece]]:
        def run(spaces: str, parts: list[IntArray], sign: int = 1) -> list[Piece]:
            return [Piece(spin, spaces, part.ravel(), sign) for part in parts]

        primary, same, mixed = ("o", "ovo", "oVO") if kind == "ip" else ("v", "ovv", "OvV")
        yield run(primary, [grid(spin, primary)[: cores or None]])
        block = grid(spin, same).transpose((1, 0, 2) if kind == "ip" else (0, 2, 1))
        first, *others = hole_pairs(block)
        if orbitals.reference.kind == "rhf":
            yield run(same, [first, *others])
        else:
            yield run(same, [below_diagonal(first), *others[:1]])
            block = grid(spin, mixed).transpose((1, 2, 0) if kind == "ip" else (0, 1, 2))
            yield run(mixed, hole_pairs(block), -1)

    alpha, *beta = (list(of_one_spin(spin)) for spin in range(len(orbitals.numbers)))
    runs = [alpha[0], beta[0][0], *alpha[1:], *beta[0][:0:-1]] if beta else alpha
    return [piece for run in runs for piece in run]


def amplitudes(ground: GroundView, orbitals: Orbitals, names: Sequence[str]) -> tuple[Any, Any]:
    """t1[i, a] and t2[i, j, a, b] of each order, with PySCF's blanks for those not in `names`."""
    restricted = orbitals.reference.kind == "rhf"

    def of_order(name: str, blocks: Sequence[str], axes: tuple[int, ...]) -> Any:
        if name not in names:
            return None if restricted else (None,)
        arrays = (orbitals.dense(ground, ground.tensor(name, s), s).transpose(axes) for s in blocks)
        return next(arrays) if restricted else tuple(arrays)

    singles = ("t1_2", "t1_3_cut2", "t1_1")[: 2 if restricted else 3]
    return (
        tuple(of_order(name, ("ov", "OV"), (0, 1)) for name in singles),
        tuple(of_order(name, ("ovov", "ovOV", "OVOV"), (0, 2, 1, 3)) for name in ("t2_1", "t2_2")),
    )
