"""The lowest eigenpairs of M, by a block Davidson iteration over all sectors at once."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.base.errors import MemoryBudgetError
from adc_generated.solver.davidson_search import Goal, Search
from adc_generated.solver.lowest_search import LowestSearch
from adc_generated.solver.main_line_search import BROKEN_LINE_ROWS, MainLineSearch
from adc_generated.solver.sector import Sector

logger = logging.getLogger(__name__)

# Roots closer than this, in hartree, are one level: an SCF splits true degeneracies a little.
_DEGENERATE = 1e-5
# Rows of one cycle beyond one for each root and each probe.
_SPARE_ROWS = 5
# Vectors that a sector holds beside its basis: its model levels and its probe.
_HELD_PER_SECTOR = 2
# Vectors of passing use beside a block of residuals or of products.
_TEMPORARIES = 4
# The steps of inner solves that each of `max_cycle` allows.
_INNER_STEPS = 25

Multiply = Callable[[list[Array]], list[Array]]


class Required(NamedTuple):
    """Roots after the first `nroots` are wanted only if they lie within `margin` of those."""

    nroots: int
    margin: float = 0.0


@dataclass(frozen=True)
class Roots:
    """Eigenpairs in ascending order; `sectors[k]` is the index of the sector of root k."""

    energies: Array
    sectors: IntArray
    vectors: list[Array]
    converged: BoolArray
    residual_norms: Array
    products: int
    cuts_degenerate_level: bool

    def take(self, chosen: IntArray) -> "Roots":
        """These roots, in this order."""
        arrays = ("energies", "sectors", "converged", "residual_norms")
        vectors = [self.vectors[n] for n in chosen]
        return replace(self, vectors=vectors, **{n: getattr(self, n)[chosen] for n in arrays})

    def by_sector(self, sectors: Sequence[Any]) -> list[Array]:
        """The vectors as rows, for each of some sectors that know their size."""
        members = (np.flatnonzero(self.sectors == n) for n in range(len(sectors)))
        return [
            np.array([self.vectors[n] for n in own]).reshape(len(own), sector.size)
            for own, sector in zip(members, sectors, strict=True)
        ]


def vectors_needed(nroots: int, sector_count: int, main_lines: bool = False) -> tuple[int, int]:
    """The least `max_vectors` that works, and the value beyond which more does not help."""

    fixed = _fixed_vectors(nroots, sector_count)
    least, wanted = 3 * nroots + 6 * sector_count + 4, 6 * nroots + 8 * sector_count + 8
    return fixed + 2 * least, fixed + 2 * (wanted + main_lines * BROKEN_LINE_ROWS)


def _fixed_vectors(nroots: int, sector_count: int) -> int:
    """All but the bases and their images."""
    return _HELD_PER_SECTOR * sector_count + _block(nroots, sector_count) + _TEMPORARIES


def _block(nroots: int, sector_count: int) -> int:
    """The most rows in one product, once the bases have taken their memory."""
    return nroots + sector_count + _SPARE_ROWS


def projection_numbers(nroots: int, sector_count: int, main_lines: bool = False) -> int:
    """The square matrices of the subspaces, which `max_vectors` does not cover."""
    return 6 * (6 * nroots + 16 * sector_count + main_lines * BROKEN_LINE_ROWS) ** 2


def lowest_roots(
    sectors: Sequence[Sector],
    nroots: int,
    *,
    tol: float,
    max_cycle: int,
    max_vectors: int,
    main_lines: bool = False,
    required: Required | None = None,
    guess: Sequence[Array] | None = None,
    on_iteration: Callable[[list[Array]], None] | None = None,
    multiply: Multiply | None = None,
    dense_limit: int = 40,
) -> Roots:
    """Find the lowest `nroots` eigenpairs of all sectors together, or as many as exist.

    Args:
        tol: The residual norm at which a root has converged. The highest root also counts as
            unconverged until the search for skipped roots has finished.
        max_vectors: A cap on memory, in vectors of the largest sector.
        main_lines: Return the strongest state of each main function and no satellites.
        required: Lets the others be left out once they are shown to lie too high.
        guess: Rows to start from, one array for each sector. Short rows end in zeros.
        on_iteration: Receives the current vectors, in the form that `guess` takes.
        multiply: Gives M times each of its blocks of rows: one for each sector, possibly with no
            rows, to be read only during the call. It is called once a cycle, and for each
            step of the inner solves that broken main lines need, always with some row.
        dense_limit: Sectors up to this size are diagonalised whole if they have roots enough.
    """
    kind = MainLineSearch if main_lines else LowestSearch
    nroots = min(nroots, sum(len(s.primary_block) if main_lines else s.size for s in sectors))
    if nroots == 0:
        nothing = np.empty(0)
        return Roots(nothing, nothing.astype(np.intp), [], nothing.astype(bool), nothing, 0, False)

    rows = _basis_rows(nroots, len(sectors), main_lines, max_vectors)
    numbers = rows * max(sector.size for sector in sectors)
    searches: list[Search] = [kind(sector, nroots) for sector in sectors]
    _start(searches, nroots, guess, dense_limit)

    def one_by_one(blocks: list[Array]) -> list[Array]:
        return [
            s.apply(rows) if len(rows) else rows for s, rows in zip(sectors, blocks, strict=True)
        ]

    multiply = multiply or one_by_one
    _extend(searches, multiply)
    steps = _INNER_STEPS * max_cycle
    for cycle in range(max_cycle + 1):
        wanted, goal = _choose(searches, nroots, required or Required(nroots), tol)
        counts = [len(indices) for indices in wanted]
        capacities = _capacities(searches, counts, numbers)
        growth = [new - s.space.capacity for s, new in zip(searches, capacities, strict=True)]
        room = _SPARE_ROWS
        for k in np.argsort(growth, kind="stable"):  # memory is given up before it is taken
            rows = searches[k].advance(wanted[k], goal, capacities[k], counts[k] + 1 + room)
            room -= max(0, rows - counts[k] - 1)
        logger.info(
            "Davidson cycle %d: %d products, largest residual %.1e",
            cycle,
            sum(search.space.products for search in searches),
            np.concatenate([search.residual_norms for search in searches]).max(),
        )
        if on_iteration is not None:
            on_iteration([search.vectors() for search in searches])
        if cycle == max_cycle or not steps:
            break
        steps -= _run_inner_solves(searches, multiply, steps)
        if not _extend(searches, multiply):
            break
    return _collect(searches, goal)


def _basis_rows(nroots: int, sector_count: int, main_lines: bool, max_vectors: int) -> int:
    """The rows of all bases together, were each as long as the longest."""
    least, wanted = vectors_needed(nroots, sector_count, main_lines)
    if max_vectors < least:
        raise MemoryBudgetError(
            f"{nroots} roots need memory for {least} vectors, and there is room for "
            f"{max_vectors}; raise max_memory or ask for fewer roots"
        )
    return (min(max_vectors, wanted) - _fixed_vectors(nroots, sector_count)) // 2


def _start(
    searches: Sequence[Search], nroots: int, guess: Sequence[Array] | None, dense_limit: int
) -> None:
    estimates = [search.estimates for search in searches]
    counts = _share(estimates, nroots + searches[0].spare_starts(len(searches)))
    limits = _share(estimates, 2 * nroots + 8)
    if guess is None:
        guess = [np.empty((0, search.size)) for search in searches]
    most = nroots + len(searches) + 1
    taken = _share([np.arange(len(rows), dtype=float) for rows in guess], most)
    for k, search in enumerate(searches):
        search.start(counts[k], limits[k], guess[k][: taken[k]], dense_limit)


def _extend(searches: Sequence[Search], multiply: Multiply) -> bool:
    """Add the corrections to the bases; say whether any was new."""
    blocks = [search.new_rows() for search in searches]
    if not any(map(len, blocks)):
        return False
    for search, images in zip(searches, multiply(blocks), strict=True):
        if len(images):
            search.adopt(images)
    return True


def _run_inner_solves(searches: Sequence[Search], multiply: Multiply, most_steps: int) -> int:
    """Step all of them together until they end; return the number of steps."""
    waiting = [{solve: next(solve) for solve in search.inner_solves} for search in searches]
    step = 0
    while any(waiting) and step < most_steps:
        step += 1
        blocks = [
            np.reshape(list(trials.values()), (len(trials), search.size))
            for search, trials in zip(searches, waiting, strict=True)
        ]
        for search, trials, images in zip(searches, waiting, multiply(blocks), strict=True):
            search.space.products += len(images)
            for k, solve in enumerate(list(trials)):
                try:
                    trials[solve] = solve.send(images[k])
                except StopIteration:
                    del trials[solve]
        del blocks, images
    for search in searches:
        search.inner_solves.clear()
    return step


def _choose(
    searches: Sequence[Search], nroots: int, required: Required, tol: float
) -> tuple[list[IntArray], Goal]:
    """Which candidates of each sector are the roots now, and what all must know of the others."""
    energies = np.concatenate([search.candidates for search in searches])
    order = searches[0].order(searches, energies)
    limit = energies[order[: required.nroots]].max() + required.margin
    ceiling = min(energies[order[:nroots]].max(), limit)
    taken = order[:nroots][energies[order[:nroots]] <= ceiling]
    chosen = np.zeros(len(energies), dtype=bool)
    chosen[taken] = True
    cut = bool(np.any(np.abs(energies[~chosen] - energies[taken[-1]]) < _DEGENERATE))
    parts = np.split(chosen, np.cumsum([len(search.candidates) for search in searches])[:-1])
    relaxation = max(search.relaxation for search in searches)
    return [np.flatnonzero(part) for part in parts], Goal(ceiling, cut, relaxation, tol)


def _capacities(searches: Sequence[Search], counts: list[int], numbers: int) -> list[int]:
    """The rows of each basis: what it must have, and a share of the remaining numbers."""
    least, weights, most = np.array([s.demand(n) for s, n in zip(searches, counts, strict=True)]).T
    sizes = np.array([search.size for search in searches])
    shares = max(0, numbers - least @ sizes) * weights // max(1, weights @ sizes)
    return np.minimum(least + shares, np.minimum(np.maximum(least, most), sizes)).tolist()


def _share(levels: Sequence[Array], count: int) -> list[int]:
    """How many of the lowest `count` of all levels each sector has."""
    owners = np.repeat(np.arange(len(levels)), [len(part) for part in levels])
    lowest = np.argsort(np.concatenate(levels), kind="stable")[:count]
    return np.bincount(owners[lowest], minlength=len(levels)).tolist()


def _collect(searches: Sequence[Search], goal: Goal) -> Roots:
    energies = np.concatenate([search.energies for search in searches])
    order = np.argsort(energies, kind="stable")
    owners = np.repeat(np.arange(len(searches)), [len(search.energies) for search in searches])
    vectors = [row for search in searches for row in search.vectors()]
    for row in vectors:
        row *= np.sign(row[np.argmax(np.abs(row))])
    residual_norms = np.concatenate([search.residual_norms for search in searches])[order]
    converged = residual_norms <= goal.tol
    converged[-1] &= all(search.nothing_skipped for search in searches)
    return Roots(
        energies=energies[order],
        sectors=owners[order],
        vectors=[vectors[index] for index in order],
        converged=converged,
        residual_norms=residual_norms,
        products=sum(search.space.products for search in searches),
        cuts_degenerate_level=goal.level_is_cut,
    )
