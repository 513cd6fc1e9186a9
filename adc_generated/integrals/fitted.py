"""Fitted integrals: only three-index factors are held, and every block is made when it is used."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.base import Integrals
from adc_generated.integrals.fit import Fit
from adc_generated.integrals.pairs import batches, pair_count, triangle_positions
from adc_generated.integrals.slabs import FittedSlabs, Slabs
from adc_generated.integrals.transform import last_pair
from adc_generated.integrals.workspace import Workspace
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.operations import contract
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.threads import matmul, pooled

_LARGEST_PIECE = 1 << 23  # numbers; larger temporaries are no faster


class FittedIntegrals(Integrals):
    def __init__(self, reference: Reference, ranks: Ranks, fit: Fit, workspace: Workspace) -> None:
        super().__init__(reference, ranks)
        self._fit, self._basis_size = fit, len(reference.overlap)
        self._factors = {
            pair: np.empty((fit.size, self.count(pair[0]), self.count(pair[1])))
            for o, v in self.spins
            for pair in (o + o, o + v, v + v)
        }
        with pooled():
            for rows, block in self._atomic_blocks(workspace):
                for o, v in self.spins:
                    active = np.hstack([self.orbitals[o], self.orbitals[v]])
                    last_pair(block, active, active, partial(self._file, o, v, rows))
            matrices = [factor.reshape(fit.size, -1) for factor in self._factors.values()]
            self._orthogonalise(matrices, workspace)

    def _file(self, o: str, v: str, rows: slice, part: slice, squares: Array) -> None:
        n = self.count(o)
        self._factors[o + o][rows][part] = squares[:, :n, :n]
        self._factors[o + v][rows][part] = squares[:, :n, n:]
        self._factors[v + v][rows][part] = squares[:, n:, n:]

    def _atomic_blocks(self, workspace: Workspace) -> Iterator[tuple[slice, Array]]:
        start = 0
        # PySCF reads ahead from disk, so three blocks can be alive.
        most = min(workspace.numbers // 3, _LARGEST_PIECE) // pair_count(self._basis_size)
        for block in self._fit.blocks(max(1, most)):
            yield slice(start, start + len(block)), block
            start += len(block)

    def _orthogonalise(self, matrices: list[Array], workspace: Workspace) -> None:
        root = self._fit.orthogonaliser()
        if root is not None:
            for matrix in matrices:
                for part in batches(
                    matrix.shape[1], min(workspace.numbers, _LARGEST_PIECE) // len(root)
                ):
                    matrix[:, part] = matmul(root, matrix[:, part])

    def _factor(self, pair: str) -> Array:
        stored = self._factors.get(pair)
        return self._factors[pair[::-1]].transpose(0, 2, 1) if stored is None else stored

    def block(self, spaces: str) -> Array:
        return contract("Qpq,Qrs->pqrs", self._factor(spaces[:2]), self._factor(spaces[2:]))

    def ovvv_slab(self, spaces: str, occupied: int) -> Array:
        first = self._factors[spaces[:2]][:, occupied]
        return contract("Qa,Qbc->abc", first, self._factors[spaces[2:]])

    def contract_ovvv(
        self, spaces: str, rows: range, subscripts: str, operand: Array, workspace: Workspace
    ) -> Array:
        """Through one factor after the other, where that is cheaper than making the integrals."""
        integral, other, made = subscripts.replace("->", ",").split(",")
        sizes = self._sizes(spaces, rows, subscripts, operand)

        def volume(letters: str) -> int:
            return math.prod(sizes[letter] for letter in set(letters))

        def between(pair: str) -> str:
            return "".join(x for x in pair + other if (x in pair) != (x in other))

        def cost(order: tuple[str, str]) -> int:
            return volume(order[0] + other) + volume(order[1] + between(order[0]))

        factors = {
            integral[:2]: self._factors[spaces[:2]][:, rows.start : rows.stop],
            integral[2:]: self._factors[spaces[2:]],
        }
        first, second = min((integral[:2], integral[2:]), (integral[2:], integral[:2]), key=cost)
        by_slabs = self._fit.size * volume(integral) + volume(integral + other)
        per_function = 2 * max(volume(between(first)), volume(first), volume(second), 1)
        if self._fit.size * cost((first, second)) > by_slabs or per_function > workspace.numbers:
            return super().contract_ovvv(spaces, rows, subscripts, operand, workspace)
        result = np.zeros([sizes[letter] for letter in made])
        mine = self.ranks.share(self._fit.size)
        halfway = "Q" + between(first)
        for part in batches(
            len(mine), min(workspace.numbers, 2 * _LARGEST_PIECE) // (2 * per_function)
        ):
            chosen = slice(mine.start + part.start, mine.start + part.stop)
            one, two = (
                _summed_last(pair, factors[pair][chosen], pair == integral[2:], summed)
                for pair, summed in ((first, other), (second, halfway))
            )
            half = contract(f"{one[0]},{other}->{halfway}", one[1], operand)
            result += contract(f"{two[0]},{halfway}->{made}", two[1], half)
        return self.ranks.sum(result)

    def _ladder_slabs(self, atomic: bool, workspace: Workspace) -> Slabs:
        if not atomic:
            lower, _ = triangle_positions(self.count("v"))
            by_pair = self._factors["vv"].reshape(self._fit.size, -1).T
            return FittedSlabs(by_pair[lower], self.count("v"))
        factors = np.empty((self._fit.size, pair_count(self._basis_size)))
        for rows, block in self._atomic_blocks(workspace):
            factors[rows] = block
        self._orthogonalise([factors], workspace)
        return FittedSlabs(factors.T, self._basis_size)

    def coulomb(self, target: str, source: str, densities: Array, workspace: Workspace) -> Array:
        fitted = contract("ncd,Qcd->nQ", densities, self._factors[2 * source])
        return contract("nQ,Qab->nab", fitted, self._factors[2 * target])

    def pair_integrals(self, kind: str, first: str, second: str) -> Array:
        if kind == "exchange":
            return np.einsum("Qpq,Qpq->pq", *[self._factor(first + second)] * 2)
        left, right = (np.einsum("Qpp->Qp", self._factors[2 * s]).copy() for s in (first, second))
        return left.T @ right


def _summed_last(pair: str, factor: Array, symmetric: bool, summed: str) -> tuple[str, Array]:
    """Name a symmetric factor's axes so that the product needs no transposed copy of it."""
    ends = pair[::-1] if symmetric and (pair[1] in summed) == ("Q" in summed) else pair
    return "Q" + ends, factor
