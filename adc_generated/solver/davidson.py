"""The lowest eigenpairs of M, by a block Davidson iteration over all spin channels at once."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.base.errors import MemoryBudgetError
from adc_generated.solver.davidson_search import LowestSearch, MainLineSearch, Search
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Model

logger = logging.getLogger(__name__)

# Roots closer than this, in hartree, are one level: an SCF splits true degeneracies a little.
_DEGENERATE = 1e-5
# Start vectors beyond the number of roots.
_SPARE_STARTS = 2
# Vectors that a sector holds beside its basis: its model levels and its probe.
_HELD_PER_SECTOR = 2
# Vectors of passing use beside a block of residuals or of products.
_TEMPORARIES = 4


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


def vectors_needed(nroots: int, sector_count: int) -> tuple[int, int]:
    """The least `max_vectors` that works, and the value beyond which more does not help."""

    def total(capacity: int) -> int:
        return sector_count * (2 * capacity + _HELD_PER_SECTOR) + _block(nroots) + _TEMPORARIES

    return total(3 * nroots + 10), total(_largest_basis(nroots))


def _largest_basis(nroots: int) -> int:
    return 6 * nroots + 16


def projection_numbers(nroots: int, sector_count: int) -> int:
    """The square matrices of the subspace, which `max_vectors` does not cover."""
    return (2 * sector_count + 4) * _largest_basis(nroots) ** 2


def lowest_roots(
    sectors: Sequence[Sector],
    nroots: int,
    *,
    tol: float,
    max_cycle: int,
    max_vectors: int,
    main_lines: bool = False,
    guess: Sequence[Array] | None = None,
    on_iteration: Callable[[list[Array]], None] | None = None,
    dense_limit: int = 40,
) -> Roots:
    """Find the lowest `nroots` eigenpairs of all sectors together, or as many as exist.

    Args:
        tol: The residual norm at which a root has converged. The highest root also counts as
            unconverged until the search for skipped roots has finished.
        max_vectors: A cap on memory, in vectors of the largest sector.
        main_lines: Return the strongest state of each class 1 function and no satellites.
        guess: Rows to start from, one array for each sector.
        on_iteration: Receives the current vectors, in the form that `guess` takes.
        dense_limit: Sectors up to this size are diagonalised whole if memory allows.
    """
    models = [Model(sector) for sector in sectors]
    nroots = min(nroots, sum(m.primary_count if main_lines else len(m.levels) for m in models))
    if nroots == 0:
        nothing = np.empty(0)
        return Roots(nothing, nothing.astype(np.intp), [], nothing.astype(bool), nothing, 0, False)

    capacity = _capacity(nroots, len(sectors), max_vectors)
    kind = MainLineSearch if main_lines else LowestSearch
    searches: list[Search] = [
        kind(sector, model, capacity, _block(nroots))
        for sector, model in zip(sectors, models, strict=True)
    ]
    starts = _share([s.estimates(nroots + _SPARE_STARTS) for s in searches], nroots + _SPARE_STARTS)
    for index, search in enumerate(searches):
        search.start(starts[index], None if guess is None else guess[index], dense_limit)

    for cycle in range(max_cycle + 1):
        candidates = [search.diagonalize() for search in searches]
        counts = _share(candidates, nroots)
        ceiling = max(levels[n - 1] for levels, n in zip(candidates, counts, strict=True) if n)
        cut = any(
            np.any(levels[n:] < ceiling + _DEGENERATE)
            for levels, n in zip(candidates, counts, strict=True)
        )
        for search, count in zip(searches, counts, strict=True):
            search.examine(count, ceiling, tol, cut)
        logger.info(
            "Davidson cycle %d: %d products, largest residual %.1e",
            cycle,
            sum(search.space.products for search in searches),
            max(search.residual_norms.max(initial=0.0) for search in searches),
        )
        if on_iteration is not None:
            on_iteration([search.vectors() for search in searches])
        if cycle == max_cycle or not sum([search.expand() for search in searches]):
            break
    return _collect(searches, tol, cut)


def _block(nroots: int) -> int:
    """The most vectors in one product."""
    return max(nroots + 2, 6)


def _capacity(nroots: int, sector_count: int, max_vectors: int) -> int:
    """The rows of each sector's basis."""
    least, wanted = vectors_needed(nroots, sector_count)
    if max_vectors < least:
        raise MemoryBudgetError(
            f"{nroots} roots need memory for {least} vectors, and there is room for "
            f"{max_vectors}; raise max_memory or ask for fewer roots"
        )
    per_sector = (min(max_vectors, wanted) - _block(nroots) - _TEMPORARIES) // sector_count
    return (per_sector - _HELD_PER_SECTOR) // 2


def _share(levels: Sequence[Array], count: int) -> list[int]:
    """How many of the lowest `count` of all levels each sector has."""
    owners = np.repeat(np.arange(len(levels)), [len(part) for part in levels])
    lowest = np.argsort(np.concatenate(levels), kind="stable")[:count]
    return np.bincount(owners[lowest], minlength=len(levels)).tolist()


def _collect(searches: Sequence[Search], tol: float, cut: bool) -> Roots:
    energies = np.concatenate([search.energies for search in searches])
    order = np.argsort(energies, kind="stable")
    owners = np.repeat(np.arange(len(searches)), [len(search.energies) for search in searches])
    vectors = [row for search in searches for row in search.vectors()]
    for row in vectors:
        row *= np.sign(row[np.argmax(np.abs(row))])
    residual_norms = np.concatenate([search.residual_norms for search in searches])[order]
    converged = residual_norms <= tol
    converged[-1] &= all(search.nothing_skipped for search in searches)
    return Roots(
        energies=energies[order],
        sectors=owners[order],
        vectors=[vectors[index] for index in order],
        converged=converged,
        residual_norms=residual_norms,
        products=sum(search.space.products for search in searches),
        cuts_degenerate_level=bool(cut),
    )
