"""The main lines of one sector, which may lie above any number of satellites."""

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.solver.davidson_search import Goal, Search
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import row_norms


class MainLineSearch(Search):
    """Follows the strongest state of each low main function, wherever it lies."""

    _interior = True

    def __init__(self, sector: Sector, nroots: int) -> None:
        super().__init__(sector, nroots)
        self._lines = 0
        self._chosen = np.empty(0, dtype=np.intp)
        # The roots and the ceiling for which this basis was last found to need no more work.
        self._settled = -1, 0.0

    @staticmethod
    def spare_starts(sector_count: int) -> int:
        return 5 if sector_count == 1 else 8

    def _lowest_states(self, count: int) -> IntArray:
        return np.arange(min(count, self._model.primary_count))

    def start(self, count: int, limit: int, guess: Array, dense_limit: int) -> None:
        self._lines = count
        super().start(count, limit, guess, dense_limit)

    def demand(self, count: int) -> tuple[int, int, int]:
        if len(self.space) == self.size:
            return self.size, 0, 0
        if not self._lines:
            return max(len(self.space), min(len(self._states), 1)), 0, 0
        return self._lines + 3, 2 * count + 3, 6 * self._nroots + 16

    def _diagonalize(self) -> None:
        self._values, columns = np.linalg.eigh(self.space.projection)
        self._ritz = columns.T
        overlaps = self._ritz @ self._primary_overlaps()
        chosen = row_norms(overlaps) ** 2 > 0.5
        if len(self.space) == self.size:
            self._lines = self._model.primary_count
        # Pivoting picks one state for each function, however degenerate functions are mixed.
        overlaps = overlaps[:, : self._lines]
        for _ in range(min(self._lines, len(overlaps))):
            norms = row_norms(overlaps)
            strongest = np.argmax(norms)
            chosen[strongest] = True
            direction = overlaps[strongest] / norms[strongest]
            overlaps -= np.outer(overlaps @ direction, direction)
        self._chosen = np.flatnonzero(chosen)[: self._lines]
        self.candidates = self._values[self._chosen]
        levels = self._model.primary_levels[: len(self.candidates)]
        self.relaxation = np.max(levels - self.candidates, initial=0.0)
        self._settled = -1, 0.0

    def _examine(self, count: int, goal: Goal, capacity: int) -> None:
        reach = np.searchsorted(self.estimates, goal.ceiling + 2 * goal.relaxation)
        more = self._states[self._lines : reach]
        idle = count == self._settled[0] and goal.ceiling <= self._settled[1] + 1e-6
        if idle and not len(more) and self.space.capacity <= capacity:
            return
        values, essential = self.candidates, self._ritz[self._chosen]
        others = np.delete(np.arange(len(self._values)), self._chosen)
        distances = np.abs(self._values[others, None] - values).min(axis=1, initial=np.inf)
        nearest = self._ritz[others[np.argsort(distances)]]
        corrections = max(len(self._previous), count) + 1
        essential = essential @ self._make_room(essential, nearest, corrections, capacity)

        norms, unsettled = self._correct(essential, values, goal.tol, goal.ceiling)
        self._wanted, self.energies = essential[:count], values[:count]
        self.residual_norms = norms[:count]
        self._previous = essential[unsettled]
        self.nothing_skipped = not len(more) and not unsettled[count:].any()
        if not unsettled.any():
            self._settled = count, goal.ceiling

        more = more[: len(self._vacant) - self._corrections]
        self._write_model_states(more)
        self._lines += len(more)
