"""The lowest eigenpairs of an M whose satellite block D is diagonal, with few long vectors.

The satellites that lie above a ceiling w fold into the other configurations as
F(w) = A - C^T (D - w)^-1 C, and F(w) - w has one negative eigenvalue for each root below w. So a
Davidson search on short vectors tells which states are the lowest. They are then converged with A
whole and a small basis of satellite parts, and F at the highest of them shows that none is missing.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.solver import davidson
from adc_generated.solver.davidson import Multiply, Roots
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Basis, row_norms

logger = logging.getLogger(__name__)

_MARGIN = 0.01  # hartree; satellites less than this above the highest possible root stay unfolded
_FIRST_TOL = 3e-3  # the first search only has to tell the states apart

_Starts = list[tuple[Array, Array]]  # for each sector, the short parts and energies of its states


def vectors_needed(nroots: int, sector_count: int) -> tuple[int, int]:
    """The least long vectors that work, and the number beyond which more do not help."""
    return 5 * nroots + 2, 9 * nroots + 2 * sector_count + 2


@dataclass
class _Short:
    """One sector's unfolded configurations. To Davidson's search, which is given the
    products, it is the sector of F."""

    long: Sector
    places: IntArray  # of these configurations in a long vector
    primary_block: Array  # A
    satellites_are_diagonal = False

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def diagonal(self) -> Array:
        return self.primary_block.diagonal()

    def lengthened(self, rows: Array) -> Array:
        result = np.zeros((len(rows), self.long.size))
        result[:, self.places] = rows
        return result

    def divide(self, row: Array, energy: float) -> None:
        """Keep the folded part of a long vector, over D - energy."""
        distances = self.long.diagonal - energy
        row /= np.maximum(distances, _MARGIN / 2, out=distances)
        row[self.places] = 0


class _Products:
    """M times rows of every sector, of which at most `most` are long at a time."""

    def __init__(self, multiply: Multiply, most: int) -> None:
        self._multiply, self._most, self.halves = multiply, most, 0

    def __call__(self, blocks: list[Array]) -> list[Array]:
        """Each row is zero either in the 1h or 1p part or in the rest, and so is half the work."""
        self.halves += sum(map(len, blocks))
        return self._multiply(blocks) if any(map(len, blocks)) else blocks

    def of_short(
        self, shorts: Sequence[_Short], blocks: Sequence[Array], ceiling: float | None = None
    ) -> list[Array]:
        """A times short rows, or with a ceiling, F."""
        firsts, parts = np.cumsum([0, *map(len, blocks)]), [[rows[:0] for rows in blocks]]
        for start in range(0, firsts[-1], self._most):
            cuts = (slice(*np.maximum(0, [start - n, start + self._most - n])) for n in firsts)
            few = [rows[cut] for rows, cut in zip(blocks, cuts, strict=False)]
            parts.append(self._of_few(shorts, few, ceiling))
        return list(map(np.vstack, zip(*parts, strict=True)))

    def _of_few(
        self, shorts: Sequence[_Short], blocks: list[Array], ceiling: float | None
    ) -> list[Array]:
        images = self(list(map(_Short.lengthened, shorts, blocks)))
        results = [rows[:, short.places] for short, rows in zip(shorts, images, strict=True)]
        if ceiling is None:
            return results
        for short, rows in zip(shorts, images, strict=True):
            for row in rows:
                short.divide(row, ceiling)
        by_sector = zip(shorts, results, self(images), strict=True)
        return [result - rows[:, short.places] for short, result, rows in by_sector]


def _shortened(
    sectors: Sequence[Sector], nroots: int, products: _Products
) -> tuple[list[_Short], float]:
    """The sectors, and a ceiling for the roots. Either block of M alone gives one."""

    def last_root(levels: list[Any]) -> float:
        lowest = [
            np.partition(x, nroots - 1)[:nroots].copy() if len(x) > nroots else x for x in levels
        ]
        return float(np.sort(np.concatenate([*lowest, [np.inf] * nroots]))[nroots - 1])

    counts = [len(sector.primary_block) for sector in sectors]
    satellites = [sector.diagonal[n:] for sector, n in zip(sectors, counts, strict=True)]
    primary = [np.linalg.eigvalsh(sector.primary_block) for sector in sectors]
    ceiling, shorts = min(last_root(satellites), last_root(primary)), []
    for sector, count, levels in zip(sectors, counts, satellites, strict=True):
        places = np.append(np.arange(count), count + np.flatnonzero(levels < ceiling + _MARGIN))
        shorts.append(_Short(sector, places, np.zeros((len(places),) * 2)))
    units = [np.eye(short.size)[count:] for short, count in zip(shorts, counts, strict=True)]
    for short, count, rows in zip(shorts, counts, products.of_short(shorts, units), strict=True):
        block = short.primary_block
        block[:count, :count], block[count:], block[:, count:] = (
            short.long.primary_block,
            rows,
            rows.T,
        )
    return shorts, ceiling


class _Refinement:
    """The lowest states of one sector, in its short configurations and a basis of folded ones."""

    def __init__(self, short: _Short, starts: Array, energies: Array, spare: int) -> None:
        self.short, self.energies, self._count = short, energies, len(starts)
        self._basis = Basis(short.long.size, (3 * self._count + spare) * bool(self._count), 1)
        self._coupling = np.empty((0, short.size))  # C^T times each row of the basis
        # Each state's short part, and its coefficients in the basis, now and a cycle ago.
        self.shorts, self._states = starts, np.empty((self._count, 0))
        self._previous = self._states[:0]
        self.residual_norms = np.full(self._count, np.inf)

    def corrections(self, images: Array, tol: float) -> Array:
        """New rows for the basis, from M times the short parts."""
        basis, short, count = self._basis, self.short, 0
        if len(basis) + self._count > basis.capacity:
            self._restart()
        for k, (row, energy) in enumerate(zip(images, self.energies, strict=True)):
            folded = np.matmul(self._states[k], basis.rows, out=basis.vacant[count])
            folded *= short.long.diagonal - energy
            folded += row
            folded[short.places] = 0
            self.residual_norms[k] = row_norms(folded[None])[0]
            if self.residual_norms[k] > tol:
                short.divide(folded, energy)
                count += 1
        return basis.orthonormalize(count)

    def _restart(self) -> None:
        previous = np.pad(self._previous, ((0, 0), (0, len(self._basis) - self._previous.shape[1])))
        rotation = np.linalg.qr(np.vstack([self._states, previous]).T).Q
        self._basis.contract(rotation.T)
        self._coupling, self._states = rotation.T @ self._coupling, self._states @ rotation

    def adopt(self, images: Array) -> None:
        """Take M times the new rows, and find the states anew."""
        short, self._previous = self.short, self._states
        self._basis.adopt(images)
        self._coupling = np.vstack([self._coupling, images[:, short.places]])
        if self._count:
            blocks = (
                [short.primary_block, self._coupling.T],
                [self._coupling, self._basis.projection],
            )
            values, vectors = np.linalg.eigh(np.block(list(blocks)))
            self.energies = values[: self._count]
            self.shorts, self._states = np.hsplit(vectors.T[: self._count], [short.size])

    def vectors(self) -> Array:
        rows = self._states @ self._basis.rows
        rows[:, self.short.places] = self.shorts
        return rows


def _of_roots(shorts: Sequence[_Short], found: Roots) -> _Starts:
    by_sector = enumerate(found.by_sector(shorts))
    return [(rows, found.energies[found.sectors == n]) for n, rows in by_sector]


def _of_guess(shorts: Sequence[_Short], guess: Sequence[Array], products: _Products) -> _Starts:
    return [
        (rows[:, short.places], np.einsum("kx,kx->k", rows, images) / row_norms(rows) ** 2)
        for short, rows, images in zip(shorts, guess, products(list(guess)), strict=True)
    ]


def _refined(
    shorts: Sequence[_Short],
    starts: _Starts,
    products: _Products,
    tol: float,
    spare: int,
    cycles: int,
) -> tuple[Roots, int]:
    """The long roots that belong to the starts, and the cycles that this took."""
    spare //= sum(len(rows) > 0 for rows, _ in starts)
    parts = [_Refinement(s, *start, spare) for s, start in zip(shorts, starts, strict=True)]
    for cycle in range(1, cycles + 2):
        images = products([part.short.lengthened(part.shorts) for part in parts])
        rows = [part.corrections(images.pop(0), tol) for part in parts]
        norms = np.concatenate([part.residual_norms for part in parts])
        logger.info("folded cycle %d: largest residual %.1e", cycle, norms.max())
        if cycle > 1 and (cycle > cycles or not any(map(len, rows))):
            break
        images = products(rows)
        for part in parts:
            part.adopt(images.pop(0))
    sectors = np.repeat(np.arange(len(parts)), [len(part.energies) for part in parts])
    energies = np.concatenate([part.energies for part in parts])
    vectors = [row for part in parts for row in part.vectors()]
    roots = Roots(energies, sectors, vectors, norms <= tol, norms, 0, False)
    return roots.take(np.argsort(energies, kind="stable")), cycle


def lowest_roots(
    sectors: Sequence[Sector],
    nroots: int,
    *,
    tol: float,
    max_cycle: int,
    max_vectors: int,
    multiply: Multiply,
    guess: Sequence[Array] | None = None,
    on_iteration: Callable[[list[Array]], None] | None = None,
) -> Roots:
    """As `davidson.lowest_roots`, in `max_vectors` long vectors."""
    products = _Products(multiply, nroots)
    shorts, ceiling = _shortened(sectors, nroots, products)
    spare = max_vectors - vectors_needed(nroots, len(sectors))[0]
    unnoticed = max(1e-9, 1e3 * tol**2)  # by how much a converged energy can still be too high

    def search(ceiling: float, tol: float, guess: Sequence[Array] | None) -> Roots:
        return davidson.lowest_roots(
            cast(list[Sector], shorts),
            nroots,
            tol=tol,
            max_cycle=max_cycle,
            max_vectors=davidson.vectors_needed(nroots, len(shorts))[1],
            guess=guess and [rows[:, s.places] for rows, s in zip(guess, shorts, strict=True)],
            multiply=partial(products.of_short, shorts, ceiling=ceiling),
        )

    fits = guess and all(len(rows) <= s.size for rows, s in zip(guess, shorts, strict=True))
    if guess and fits and sum(map(len, guess)) == nroots:
        starts = _of_guess(shorts, guess, products)
    else:
        starts = _of_roots(shorts, search(ceiling, max(tol, _FIRST_TOL), guess))
    cycles = max_cycle
    while True:
        roots, used = _refined(shorts, starts, products, tol, spare, cycles)
        ceiling, cycles = min(ceiling, float(roots.energies[-1])), cycles - used
        if on_iteration:
            on_iteration(roots.by_sector(sectors))
        found = search(ceiling, tol, roots.by_sector(sectors))
        is_lowest = found.energies[-1] > roots.energies[-1] - unnoticed
        if is_lowest or cycles < 1:
            break
        del roots
        starts = _of_roots(shorts, found)
    roots.converged[-1] &= is_lowest and found.converged.all()
    for row in roots.vectors:
        row *= np.sign(row[np.argmax(np.abs(row))])
    cut = found.cuts_degenerate_level
    return replace(roots, products=products.halves // 2, cuts_degenerate_level=cut)
