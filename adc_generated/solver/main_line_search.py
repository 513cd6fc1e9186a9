"""The main lines of one sector, which may lie above any number of satellites.

A line that has broken up converges only once its neighbours are resolved too. So the basis grows
for as long as memory allows. After that the search holds on to the states it has chosen, and
corrects them by inner solves.
"""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.solver.davidson_search import Goal, Search
from adc_generated.solver.inner_solve import inner_solve
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import row_norms

# The rows that such lines can use, beyond those of a search for the lowest roots.
BROKEN_LINE_ROWS = 400
# The cycles with a signed preconditioner, which is the quicker one until lines break up.
_SIGNED_CYCLES = 25
# The cycles after which inner solves begin, even if the basis could still grow.
_PATIENCE = 120
# Then a state is given up only for one with this many times its weight.
_LOYALTY = 1.5
# The factor by which an inner solve lowers its residual.
_REDUCTION = 0.05
# The memory of an inner solve, in rows of the basis with their images.
_SOLVE_ROWS = 4


class MainLineSearch(Search):
    """Follows the strongest state of each low main function, wherever it lies."""

    def __init__(self, sector: Sector, nroots: int) -> None:
        super().__init__(sector, nroots)
        self._lines = self._cycles = 0
        self._solving = False
        # The states chosen in the last cycle, once they are held on to, as coefficients.
        self._held = np.empty((0, 0))
        self._chosen = np.empty(0, dtype=np.intp)
        # Of each candidate's main part: its weight, and its mean model level.
        self._weights = self._origins = np.empty(0)
        # The roots and the ceiling for which this basis was last found to need no more work.
        self._settled: tuple[list[int], float] = [], -np.inf

    @staticmethod
    def spare_starts(sector_count: int) -> int:
        return 5 if sector_count == 1 else 8

    @classmethod
    def order(cls, searches: Sequence[Self], energies: Array) -> IntArray:
        """By energy, but a fragment of a broken line waits for the lines of lower functions."""
        origins = np.concatenate([search._origins for search in searches])
        weights = np.concatenate([search._weights for search in searches])
        order = np.argsort(origins, kind="stable")
        latest = np.maximum.accumulate(energies[order])
        turns = np.where(weights[order] > 0.5, energies[order], latest)
        return order[np.argsort(turns, kind="stable")]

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
        least = self._lines + (1 + _SOLVE_ROWS if self._solving else 3)
        most = len(self.space) + (self._lines + 1) * (1 + _SOLVE_ROWS * self._solving)
        most = min(most, 6 * self._nroots + 16 + BROKEN_LINE_ROWS)
        return least, 1 + count + 8 * len(self._previous), most

    def _diagonalize(self) -> None:
        self._values, columns = np.linalg.eigh(self.space.projection)
        self._ritz = columns.T
        overlaps = self._ritz @ self._primary_overlaps()
        squares = overlaps**2
        weights = squares.sum(axis=1)
        chosen = weights > 0.5
        if len(self.space) == self.size:
            self._lines = self._model.primary_count
        # Pivoting picks one state for each function, however degenerate functions are mixed.
        overlaps = overlaps[:, : self._lines]
        favour = 1 + (_LOYALTY - 1) * row_norms(self._ritz @ self._padded(self._held).T) ** 2
        for _ in range(min(self._lines, len(overlaps))):
            norms = row_norms(overlaps)
            strongest = np.argmax(favour * norms**2)
            chosen[strongest] = True
            direction = overlaps[strongest] / norms[strongest]
            overlaps -= np.outer(overlaps @ direction, direction)
        self._chosen = np.flatnonzero(chosen)[: self._lines]
        self.candidates = self._values[self._chosen]
        self._weights, levels = weights[self._chosen], self._model.primary_levels
        self._origins = squares[self._chosen] @ levels / self._weights
        self.relaxation = np.max(levels[: len(self._chosen)] - self.candidates, initial=0.0)
        self._settled = [], -np.inf

    def _examine(self, wanted: IntArray, goal: Goal, capacity: int) -> None:
        reach = np.searchsorted(self.estimates, goal.ceiling + 2 * goal.relaxation)
        more = self._states[self._lines : reach]
        idle = list(wanted) == self._settled[0] and goal.ceiling <= self._settled[1] + 1e-6
        if idle and not len(more) and self.space.capacity <= capacity:
            return
        self._cycles += 1
        corrections, solves = max(len(self._previous), len(wanted)) + 1, 0
        if self._solving and len(self.space) < self.size:
            corrections = len(self._previous) + 1
            solves = max(1, min(corrections, (capacity - 2 * self._lines) // (1 + _SOLVE_ROWS)))
            capacity = max(capacity - _SOLVE_ROWS * solves, min(self._lines + 1, self.size))
            corrections = self._allowance = min(solves, self._allowance)
        signed = self._cycles <= _SIGNED_CYCLES
        is_full = min(len(self.space) + corrections, self.size) > capacity
        self._solving |= (is_full and not signed) or self._cycles > _PATIENCE
        values, essential = self.candidates, self._ritz[self._chosen]
        self._held = np.empty((0, 0))
        rotation = self._make_room(essential, self._neighbours(), corrections, capacity)
        essential = essential @ rotation

        norms, unsettled = self._correct(essential, values, goal.tol, goal.ceiling, signed)
        if solves:
            self._held = essential
            self._diagonalize()
            for row, k in zip(self._vacant, np.flatnonzero(unsettled), strict=False):
                self._begin_solve(row, essential[k], values[k], goal.tol / norms[k])
        self._wanted, self.energies = essential[wanted], values[wanted]
        self.residual_norms = norms[wanted]
        self._previous = essential[unsettled]
        self.nothing_skipped = not len(more) and not np.delete(unsettled, wanted).any()
        # A restart can change the choice of states, which must then be judged again.
        if not unsettled.any() and np.allclose(self.candidates, values, rtol=0, atol=1e-9):
            self._settled = list(wanted), goal.ceiling

        more = more[: len(self._vacant) - self._corrections]
        self._write_model_states(more)
        self._lines += len(more)

    def _neighbours(self) -> Array:
        """The Ritz vectors not chosen, those most worth keeping first."""
        others = np.delete(np.arange(len(self._values)), self._chosen)
        distances = np.abs(self._values[others, None] - self.candidates).min(axis=1, initial=np.inf)
        if self._solving:
            distances = -row_norms(self._ritz[others] @ self._primary_overlaps())
        return self._ritz[others[np.argsort(distances)]]

    def _begin_solve(self, row: Array, state: Array, energy: float, enough: float) -> None:
        self.space.combine(-energy * state[None], state[None], row[None])
        precondition = partial(self._precondition, energy=energy)
        reduction = max(_REDUCTION, enough / 3)
        vector = state @ self.space.rows
        self.inner_solves.append(inner_solve(vector, energy, row, precondition, reduction))
