"""Fitting functions adapted to a point group.

A product of orbitals has one irrep, and so cannot tell a function from its projection on that
irrep. The integrals of one atom of each equivalent set therefore give those of all.
"""

from collections.abc import Iterator
from operator import mul
from typing import Any

import numpy as np
from pyscf import lib
from scipy import sparse

from adc_generated.base.arrays import Array
from adc_generated.integrals.fit import Block, Fit, inverse_root, three_centre_blocks
from adc_generated.reference.point_group import PointGroup

_IN_RANGE = 0.5  # a projector's singular values are zero, or at least one
_BLOCK_NUMBERS = 1 << 21
_SAME = 1e-9


class BlockedFit:
    """Row n of the blocks serves each irrep h for which `members[h, n]` is true."""

    def __init__(self, fit: Fit, mol: Any, group: PointGroup) -> None:
        self._fit, self._mol, self._group = fit, mol, group
        self.members = np.ones((1, fit.size), bool)
        if len(group.operations) > 1:
            self._adapt(fit.auxmol)
        self.axis = tuple(self.members.sum(axis=1).tolist())

    def _adapt(self, auxmol: Any) -> None:
        group, starts = self._group, auxmol.ao_loc_nr()
        self._operations = group.on_functions(auxmol)
        images = np.array([operation.atoms for operation in group.operations])
        shells, turns, members = [], [], []
        for atom in np.unique(images.min(axis=0)):
            site = np.flatnonzero(images[:, atom] == atom)
            own = auxmol.atom_shell_ids(atom)
            functions = [n for shell in own for n in range(starts[shell], starts[shell + 1])]
            local = np.array([self._operations[g][functions][:, functions].toarray() for g in site])
            characters = group.characters[:, site]
            shells += list(own)
            for part in np.split(np.arange(len(functions)), np.cumsum(np.diff(starts)[own])[:-1]):
                columns = []
                for kind in np.unique(characters, axis=0) if len(part) else ():
                    projector = np.tensordot(kind, local[:, part][:, :, part], 1) / len(site)
                    vectors, weights, _ = np.linalg.svd(projector)
                    columns.append(vectors[:, weights > _IN_RANGE])
                    members += [np.all(characters == kind, axis=1)] * columns[-1].shape[1]
                # Scaled so that the projections are normalised.
                turns += [np.hstack(columns) * np.sqrt(len(images) / len(site))] if columns else []
        self.members = np.array(members).T
        self._turn = sparse.csc_array(sparse.block_diag(turns))
        self._functions = [n for shell in shells for n in range(starts[shell], starts[shell + 1])]
        self._unique = auxmol.copy()
        self._unique._bas = auxmol._bas[shells]

    def blocks(self, most: int, rows: range | None = None) -> Iterator[Block]:
        """These rows, or all, about `most` at a time."""
        rows = range(self.members.shape[1]) if rows is None else rows
        source = self._fit.blocks if len(self.axis) == 1 else self._adapted_blocks
        for first, block in source(most, rows):
            if (start := max(first, rows.start)) < min(first + len(block), rows.stop):
                yield start, block[start - first : rows.stop - first]

    def _adapted_blocks(self, most: int, rows: range) -> Iterator[Block]:
        for first, block in three_centre_blocks(self._mol, self._unique, most, rows):
            part = slice(first, first + len(block))
            block = self._turn[part, part].T @ block  # frees the unadapted one
            yield first, block

    def orthogonalisers(self) -> list[Array]:
        """For each irrep, what turns its rows into factors; empty if they are that already."""
        if len(self.axis) == 1:
            root = self._fit.orthogonaliser()
            return [np.empty((0, 0)) if root is None else root]
        metric, roots = self._fit.auxmol.intor("int2c2e", hermi=1), []
        images = [matrix[:, self._functions] @ self._turn for matrix in self._operations]
        for characters, chosen in zip(self._group.characters, self.members, strict=True):
            projected: Any = sum(map(mul, characters, images))
            adapted = projected[:, np.flatnonzero(chosen)].T / len(images)
            roots.append(inverse_root(adapted @ (adapted @ metric).T))
        return roots

    def equals_the_given_fit(self) -> bool:
        """Factors that a mean field holds need not be those of its fitting basis."""
        noise = np.random.default_rng(0).normal(size=(self._mol.nao,) * 2)
        density = noise + noise.T
        matrices = self._group.on_functions(self._mol)
        images = np.array([matrix @ (matrix @ density).T for matrix in matrices])
        parts = np.tensordot(self._group.characters, images, 1) / len(images)
        packed = lib.pack_tril(parts * (2 - np.eye(len(density))))
        most, whole = max(1, _BLOCK_NUMBERS // packed.shape[1]), packed.sum(axis=0)
        rows = np.hstack([packed @ block.T for _, block in self.blocks(most)])
        by_irrep = zip(self.orthogonalisers(), rows, self.members, strict=True)
        ours = sum(np.sum((root @ row[chosen]) ** 2) for root, row, chosen in by_irrep)
        blocks = self._fit.blocks(most, range(self._fit.size))
        given = sum(np.sum((block @ whole) ** 2) for _, block in blocks)
        return bool(abs(ours - given) < _SAME * given)
