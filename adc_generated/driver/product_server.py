"""Lets each rank run a solver of its own, though a product may need the integrals of all.

A rank that wants such a product asks for it at a meeting, where all ranks work through all
requests. Those with nothing left to do go on attending. So no solver's decisions have to be
repeated exactly on another rank.
"""

import hashlib
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.integrals.pairs import batches
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.solver.sector import Sector
from adc_generated.tensors.ranks import Ranks

# Ranks that need nothing from each other still meet, to pass on news and to learn of failures.
_LEAST_INTERVAL = 1.0
_STEPS_PER_INTERVAL = 30  # a meeting can keep a rank waiting for one step of another's solver


class _Request(NamedTuple):
    matrix: int
    operation: str
    rows: int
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
        self.sectors: Sequence[Sector] = matrices
        if ranks.size == 1:
            return
        self.sectors = [_Served(self, n, matrix) for n, matrix in enumerate(matrices)]
        self._last_step, self._longest_step = time.monotonic(), 0.0
        self._next_meeting = self._last_step + _LEAST_INTERVAL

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
        self.sectors = ()  # they refer back to the server, and would keep the matrix alive

    def compute(self, matrix: int, operation: str, rows: Any) -> Array:
        kernels = self._matrices[matrix].kernels
        used = kernels.sigma if operation == "apply" else [kernels.moment_rows]
        if not (len(rows) and (self._one_solver or any(k.needs_all_ranks for k in used))):
            self._step()
            return getattr(self._matrices[matrix], operation)(rows)
        rows = np.ascontiguousarray(rows)
        digest = b"" if self._one_solver else hashlib.sha256(rows.data).digest()
        return self._meet(_Request(matrix, operation, len(rows), digest), rows)[0]

    def _step(self) -> None:
        now = time.monotonic()
        self._longest_step, self._last_step = max(self._longest_step, now - self._last_step), now
        if now >= self._next_meeting:
            self._meet()

    def _meet(
        self, request: _Request | None = None, rows: Any = None, working: bool = True
    ) -> tuple[Array, bool]:
        """The answer to this rank's request, and whether any rank is still at work."""
        ranks = self._ranks
        notes = ranks.gather(_Note(request, bool(self._news), working, self._longest_step))
        for owner, note in enumerate(notes):
            for news in ranks.broadcast(self._news, owner) if note.has_news else ():
                self._on_news(news)
        self._news = []
        requests = [note.request for note in notes]
        answer = np.empty((request.rows, self._matrices[request.matrix].size) if request else 0)
        for wanted in filter(None, dict.fromkeys(requests)):
            self._serve(wanted, requests.index(wanted), rows, answer if wanted == request else None)
        interval = _STEPS_PER_INTERVAL * max(note.longest_step for note in notes)
        self._last_step, self._longest_step = time.monotonic(), 0.0
        self._next_meeting = self._last_step + max(_LEAST_INTERVAL, interval)
        return answer, any(note.working for note in notes)

    def _serve(self, request: _Request, owner: int, rows: Any, answer: Array | None) -> None:
        ranks, matrix = self._ranks, self._matrices[request.matrix]
        for batch in batches(request.rows, self._batch):
            given = ranks.broadcast(rows[batch] if ranks.rank == owner else None, owner)
            with ranks.sharing_products():
                result = getattr(matrix, request.operation)(given)
            if answer is not None:
                answer[batch] = result
            del given, result


class _Served:
    """A matrix as one rank's solver sees it."""

    def __init__(self, server: ProductServer, index: int, matrix: SpinMatrix) -> None:
        self._server, self._index = server, index
        self.size, self.orbital_count = matrix.size, matrix.orbital_count
        self.primary_block, self.diagonal = matrix.primary_block, matrix.diagonal
        self.satellites_are_diagonal = matrix.satellites_are_diagonal

    def apply(self, vectors: Array) -> Array:
        return self._server.compute(self._index, "apply", vectors)

    def moment_rows(self, orbitals: Sequence[int]) -> Array:
        return self._server.compute(self._index, "moment_rows", orbitals)
