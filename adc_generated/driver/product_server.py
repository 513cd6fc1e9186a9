"""Lets each rank run a solver of its own, though a product may need the integrals of all.

A rank that wants such a product asks for it at a meeting, where all ranks work through all
requests. Those with nothing left to do go on attending. So no solver's decisions have to be
repeated exactly on another rank.
"""

import hashlib
import time
from collections.abc import Callable, Sequence
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.matrix.spin_matrix import SpinMatrix, row_batches
from adc_generated.solver.sector import Sector
from adc_generated.tensors.ranks import Ranks

# Ranks that need nothing from each other still meet, to pass on news and to learn of failures.
_LEAST_INTERVAL = 1.0
_STEPS_PER_INTERVAL = 30  # a meeting can keep a rank waiting for one step of another's solver


class _Request(NamedTuple):
    spin: int
    operation: str
    rows: tuple[int, ...]  # how many of each irrep
    digest: bytes  # equal requests are served once


class _Note(NamedTuple):
    request: _Request | None
    has_news: bool
    working: bool
    longest_step: float


class ProductServer:
    """With `one_solver`, the idle ranks help even with products that one rank could make alone.

    `on_news` receives, on every rank, whatever any rank has given to `tell`.
    """

    def __init__(
        self,
        matrices: Sequence[SpinMatrix],
        ranks: Ranks,
        batch: int,
        *,
        one_solver: bool,
        on_news: Callable[[Any], None] = lambda _: None,
    ) -> None:
        self._matrices, self._ranks, self._batch = matrices, ranks, batch
        self._one_solver, self._on_news = one_solver, on_news
        self._news: list[Any] = []
        self._last_step, self._longest_step = time.monotonic(), 0.0
        self._next_meeting = self._last_step + _LEAST_INTERVAL

    def sectors(self) -> list[Sector]:
        """Each irrep of each spin, as this rank's solver sees it."""
        spins = enumerate(self._matrices)
        return [
            _Served(self, spin, matrix, h)
            for spin, matrix in spins
            for h in range(len(matrix.sectors))
        ]

    def multiply(self, vectors: list[Array]) -> list[Array]:
        """M times the rows of each of `sectors`."""
        order = len(vectors) // len(self._matrices)
        parts = (vectors[start : start + order] for start in range(0, len(vectors), order))
        return [
            rows for spin, part in enumerate(parts) for rows in self.compute(spin, "apply", part)
        ]

    def tell(self, news: Any) -> None:
        if self._ranks.size == 1:
            self._on_news(news)
        else:
            self._news.append(news)
            self._step()

    def finish(self) -> None:
        """Serve the other ranks until they have all finished too."""
        while self._ranks.size > 1 and self._meet(working=False)[1]:
            pass

    def compute(self, spin: int, operation: str, rows: list[Any]) -> list[Array]:
        matrix, counts = self._matrices[spin], tuple(map(len, rows))
        used = matrix.kernels.sigma if operation == "apply" else [matrix.kernels.moment_rows]
        is_dealt = matrix.ground.slicing or any(kernel.needs_all_ranks for kernel in used)
        needs_all = self._one_solver or is_dealt
        if self._ranks.size == 1 or not (any(counts) and needs_all):
            self._step()
            return getattr(matrix, operation)(rows)
        rows, digest = list(map(np.ascontiguousarray, rows)), hashlib.sha256()
        for part in () if self._one_solver else rows:
            digest.update(part.ravel().data)
        return self._meet(_Request(spin, operation, counts, digest.digest()), rows)[0]

    def _step(self) -> None:
        now = time.monotonic()
        self._longest_step, self._last_step = max(self._longest_step, now - self._last_step), now
        if self._ranks.size > 1 and now >= self._next_meeting:
            self._meet()

    def _meet(
        self, request: _Request | None = None, rows: Any = None, working: bool = True
    ) -> tuple[list[Array], bool]:
        """The answer to this rank's request, and whether any rank is still at work."""
        ranks = self._ranks
        notes = ranks.gather(_Note(request, bool(self._news), working, self._longest_step))
        for owner, note in enumerate(notes):
            for news in ranks.broadcast(self._news, owner) if note.has_news else ():
                self._on_news(news)
        self._news = []
        requests = [note.request for note in notes]
        sectors = (
            zip(request.rows, self._matrices[request.spin].sectors, strict=True) if request else ()
        )
        answer = [np.empty((count, sector.size)) for count, sector in sectors]
        for wanted in filter(None, dict.fromkeys(requests)):
            self._serve(wanted, requests.index(wanted), rows, answer if wanted == request else None)
        interval = _STEPS_PER_INTERVAL * max(note.longest_step for note in notes)
        self._last_step, self._longest_step = time.monotonic(), 0.0
        self._next_meeting = self._last_step + max(_LEAST_INTERVAL, interval)
        return answer, any(note.working for note in notes)

    def _serve(self, request: _Request, owner: int, rows: Any, answer: list[Array] | None) -> None:
        ranks, operation = self._ranks, getattr(self._matrices[request.spin], request.operation)
        for cuts in row_batches(request.rows, self._batch):
            given = list(map(getitem, rows, cuts)) if ranks.rank == owner else None
            given = ranks.broadcast(given, owner)
            with ranks.sharing_products():
                result = operation(given)
            for part, cut, made in zip(answer or (), cuts, result, strict=False):
                part[cut] = made
            del given, result


class _Served:
    def __init__(self, server: ProductServer, spin: int, matrix: SpinMatrix, irrep: int) -> None:
        self._compute = partial(server.compute, spin)
        self._matrix, self._irrep, sector = matrix, irrep, matrix.sectors[irrep]
        self.size, self.orbital_count = sector.size, len(matrix.turn)
        self.primary_block, self.diagonal = sector.primary_block, sector.diagonal
        self.satellites_are_diagonal = matrix.kernels.satellites_are_diagonal

    def apply(self, vectors: Array) -> Array:
        return self._compute("apply", self._matrix.alone(self._irrep, vectors))[self._irrep]

    def moment_rows(self, orbitals: Sequence[int]) -> Array:
        chosen = [orbitals if h == self._irrep else [] for h in range(len(self._matrix.sectors))]
        return self._compute("moment_rows", chosen)[self._irrep]
