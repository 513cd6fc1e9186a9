"""The lowest roots of one sector, and the check that none was skipped.

Roots are not trusted to turn up from their start vectors. Alongside them the same basis solves
(M - ceiling) x = b for a random b, the probe, in the complement of the roots found, where the
ceiling is the highest of these. If a root was skipped this operator is indefinite, and a Krylov
method cannot shrink the part of b along that root without producing a Ritz value below the
ceiling. So a small residual shows that nothing was skipped, whatever its symmetry or spin.
"""

import zlib

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.solver import halves
from adc_generated.solver.davidson_search import Goal, Search
from adc_generated.solver.sector import Sector

# Ritz values within this of the ceiling are converged like roots, to settle their order.
_CLOSE = 1e-4
# The fraction of the probe that may remain unsolved.
_PROBE_TOL = 1e-4
# The probe favours low configurations: its weight halves over this many.
_PROBE_BREADTH = 10
_RANK_BINS = 4096


class LowestSearch(Search):
    """Follows the lowest Ritz pairs, and probes for any that the basis has missed.

    The ceiling only falls, so a sector that has finished once is never opened again.
    """

    def __init__(self, sector: Sector, nroots: int) -> None:
        super().__init__(sector, nroots)
        self._finished = False
        # Then the model is M itself, and the start vectors are all the roots there are.
        self._is_diagonal = sector.satellites_are_diagonal and not self._model.primary_count
        self._may_halve = sector.satellites_are_diagonal and sector.size >= halves.LEAST_SIZE
        self._norms = self._probe = self._probe_overlaps = np.empty(0)
        # The states known when the probe was drawn, as coefficients.
        self._known = np.empty((0, 0))

    @staticmethod
    def spare_starts(sector_count: int) -> int:
        return 2

    def _lowest_states(self, count: int) -> IntArray:
        levels = self._model.levels
        states = (
            np.argpartition(levels, count)[:count] if count < self.size else np.arange(self.size)
        )
        return states[np.argsort(levels[states], kind="stable")]

    def start(self, count: int, limit: int, guess: Array, dense_limit: int) -> None:
        # The probes of the run that made a guess are spent on its roots, so others are needed.
        self._random = np.random.default_rng(zlib.crc32(guess.sum(axis=1).tobytes()))
        super().start(count, limit, guess, dense_limit)
        primary_count = self._model.primary_count
        if self._may_halve and not self.space.vacant[: self._corrections, primary_count:].any():
            self._halves = halves.Halves(primary_count)

    def demand(self, count: int) -> tuple[int, int, int]:
        if self._finished:
            return min(count + 1, len(self.space)), 0, 0
        return count + 3, 2 * count + 3, 6 * count + 16

    def _diagonalize(self) -> None:
        self._values, columns = np.linalg.eigh(self.space.projection)
        self._ritz, self.candidates = columns.T, self._values

    def _examine(self, wanted: IntArray, goal: Goal, capacity: int) -> None:
        count = len(wanted)
        if not self._finished:
            kept = min(count + 1, len(self.space))
            if len(self.space) == self.size or self._lies_above(goal.ceiling):
                self._norms, _ = self._correct(self._ritz[:kept], self._values[:kept], np.inf)
                self.nothing_skipped = self._finished = True
            else:
                self._follow(count, goal, capacity)
            if self._finished:
                # The next pair is kept to show a cut level, or to win a tie if it has converged.
                kept = min(kept, len(self._norms))
                self.space.contract(self._ritz[:kept])
                self.candidates, self._probe = self._values[:kept], np.empty(0)
        if self._finished:
            self.candidates = self.candidates[: count + 1]
            self.space.resize(len(self.candidates))
            self._ritz = np.eye(len(self.candidates))
        self._wanted, self.energies = self._ritz[:count], self.candidates[:count]
        self.residual_norms = self._norms[:count]

    def _lies_above(self, ceiling: float) -> bool:
        return self._is_diagonal and self._model.levels.min() > ceiling + _CLOSE

    def _follow(self, count: int, goal: Goal, capacity: int) -> None:
        space, values, ritz, ceiling = self.space, self._values, self._ritz, goal.ceiling
        followed = int(np.searchsorted(values, ceiling + _CLOSE))
        followed = min(followed, max(count + 1, capacity - 4))
        self._renew_probe(count, followed, ceiling, goal.level_is_cut)
        seen = len(self._probe_overlaps)
        self._probe_overlaps = np.append(self._probe_overlaps, space.rows[seen:] @ self._probe)
        shares = ritz @ self._probe_overlaps
        gaps = np.maximum(values[followed:] - ceiling, _CLOSE)
        solution = (shares[followed:] / gaps) @ ritz[followed:]

        essential = np.vstack([ritz[:followed], solution])
        rotation = self._make_room(essential, ritz[followed:], followed + 1, capacity)
        essential = essential @ rotation
        self._ritz[:followed] = essential[:-1]  # a restart may have mixed degenerate pairs
        self._known = self._known @ rotation[: self._known.shape[1]]
        self._probe_overlaps = self._probe_overlaps @ rotation

        self._norms, unsettled = self._correct(essential[:-1], values[:followed], goal.tol)
        solved = self._correct_probe(essential[-1], ceiling)
        self._previous = essential[np.append(unsettled, not solved)]
        self.nothing_skipped = solved and not unsettled[count:].any()
        self._finished = solved and not unsettled.any()

    def _renew_probe(self, count: int, followed: int, ceiling: float, level_is_cut: bool) -> None:
        """Draw a probe at the start, and anew when the last may have been spent on a root.

        One probe finds only one state of a degenerate level.
        """
        if len(self._probe):
            if level_is_cut:
                count = min(count, int(np.searchsorted(self._values, ceiling - _CLOSE / 10)))
            if not count:
                return
            overlaps = self._ritz[:count] @ self._padded(self._known).T
            if np.all(np.linalg.eigvalsh(overlaps @ overlaps.T) > 0.25):
                return
            self._known = self._ritz[:followed]
        else:
            self._known = self._ritz
            self._probe = np.empty(self.size)
        model, probe = self._model, self._probe
        # No entry is near zero, so that no single configuration can be missed by bad luck.
        self._random.random(out=probe)
        probe -= 0.5
        probe += np.copysign(0.5, probe)
        for part in (slice(model.primary_count), slice(model.primary_count, None)):
            probe[part] /= _PROBE_BREADTH + _ranks(model.levels[part])
        probe /= np.linalg.norm(probe)
        probe *= np.sqrt(self._distances(ceiling))
        model.from_eigenbasis(probe)
        self._probe_overlaps = np.empty(0)

    def _correct_probe(self, solution: Array, ceiling: float) -> bool:
        """Write a correction of the probe's solution unless it has converged; say which."""
        # The residual is the part of M x - b outside the basis.
        inside = self._probe_overlaps - solution @ self.space.projection
        residual = np.empty(self.size)
        self.space.combine(inside[None], solution[None], residual[None])
        residual -= self._probe
        if self._precondition(residual, ceiling) <= _PROBE_TOL**2:
            return True
        if self._corrections < len(self._vacant):
            self._vacant[self._corrections] = residual
            self._corrections += 1
        return False


def _ranks(levels: Array) -> Array:
    """Roughly how many levels lie below each: a histogram is much quicker than a sort."""
    if not len(levels):
        return levels
    heights = np.sqrt(levels - levels.min())
    heights *= _RANK_BINS / max(heights.max(), 1.0)
    bins = heights.astype(np.intp)
    counts = np.bincount(bins)
    return np.take(np.cumsum(counts) - (counts + 1) / 2, bins, out=heights, mode="clip")
