"""The Davidson iteration within one sector: which states to follow, and how to improve them.

Roots are not trusted to turn up from their start vectors. Alongside them the same basis solves
(M - ceiling) x = b for a random b, the probe, in the complement of the roots found, where the
ceiling is the highest of these. If a root was skipped this operator is indefinite, and a Krylov
method cannot shrink the part of b along that root without producing a Ritz value below the
ceiling. So a small residual shows that nothing was skipped, whatever its symmetry or spin.
"""

from abc import ABC, abstractmethod

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Model, Subspace, row_norms

# Model levels are not trusted to lie closer than this to a root, in hartree.
_LEVEL_FLOOR = 0.1
# Ritz values within this of the ceiling are converged like roots, to settle their order.
_CLOSE = 1e-4
# The fraction of the probe that may remain unsolved.
_PROBE_TOL = 1e-4
# The probe favours low configurations: its weight halves over this many.
_PROBE_BREADTH = 10
# Class 1 functions followed beyond those whose main lines are wanted.
_SPARE_LINES = 3
# A Ritz value is taken to fall by at most this many times the second-order estimate.
_CAUTION = 3.0


class Search(ABC):
    """One sector's basis and Ritz pairs. A cycle is `diagonalize`, `examine`, `expand`."""

    # Whether unfollowed states lie below the roots. If not, a positive definite preconditioner
    # is the safer one: it always lowers the energy, and cannot home in on a higher state.
    _interior: bool

    def __init__(self, sector: Sector, model: Model, capacity: int, block: int) -> None:
        self.space = Subspace(sector, min(capacity, sector.size), block)
        self.energies = np.empty(0)
        self.residual_norms = np.empty(0)
        self.nothing_skipped = False
        self._model = model
        self._size = sector.size
        self._block = block
        self._values = np.empty(0)
        # Ritz vectors, and those of the last cycle, as rows of coefficients in the basis.
        self._ritz = np.empty((0, 0))
        self._previous = np.empty((0, 0))
        self._wanted = np.empty((0, 0))
        self._corrections = 0

    @abstractmethod
    def estimates(self, count: int) -> Array:
        """The lowest model levels from which a root may start, ascending."""

    @abstractmethod
    def _starts(self, count: int) -> IntArray:
        """The model states to start from, given this sector's share of the lowest."""

    @abstractmethod
    def _candidates(self) -> IntArray:
        """The Ritz pairs that qualify as roots, ascending."""

    @abstractmethod
    def examine(self, count: int, ceiling: float, tol: float, level_is_cut: bool) -> None:
        """Judge the lowest `count` candidates and their rivals, and prepare corrections."""

    def start(self, count: int, guess: Array | None, dense_limit: int) -> None:
        space = self.space
        if self._size <= min(dense_limit, space.capacity):
            self._add_model_states(np.arange(self._size))
            return
        states = self._starts(count)
        if guess is not None and len(guess):
            taken = min(len(guess), space.capacity // 2)
            space.vacant[:taken] = guess[:taken]
            space.grow(taken)
            states = states[self._weights_in_basis(states) < 0.5]
        self._add_model_states(states[: len(space.vacant)])
        if len(space) < min(count, self._size):
            self._add_model_states(self._starts(count)[: len(space.vacant)])

    def diagonalize(self) -> Array:
        """The energies of the candidates."""
        self._values, columns = np.linalg.eigh(self.space.projection)
        self._ritz = columns.T
        return self._values[self._candidates()]

    def expand(self) -> int:
        """Add the corrections to the basis; return how many were new."""
        return self.space.grow(self._corrections)

    def vectors(self) -> Array:
        return self._padded(self._wanted) @ self.space.rows

    def _weights_in_basis(self, states: IntArray) -> Array:
        primary = states < self._model.primary_count
        overlaps = self.space.rows[:, states]
        overlaps[:, primary] = self._primary_overlaps()[:, states[primary]]
        return np.sum(overlaps**2, axis=0)

    def _primary_overlaps(self) -> Array:
        """The basis rows' coefficients on the eigenvectors of the class 1 block."""
        return self.space.rows[:, : self._model.primary_count] @ self._model.primary_states

    def _add_model_states(self, states: IntArray) -> None:
        self._write_model_states(states)
        self.space.grow(len(states))

    def _write_model_states(self, states: IntArray) -> None:
        rows = self.space.vacant[self._corrections : self._corrections + len(states)]
        rows[:] = 0.0
        rows[np.arange(len(states)), states] = 1.0
        self._model.from_eigenbasis(rows)

    def _padded(self, coefficients: Array) -> Array:
        """Coefficients from an earlier cycle, in today's larger basis."""
        padded = np.zeros((len(coefficients), len(self.space)))
        padded[:, : coefficients.shape[1]] = coefficients
        return padded

    def _make_room(self, essential: Array, useful: Array, corrections: int) -> Array:
        """Restart a full basis; return the matrix that takes coefficients to the new one.

        It keeps `essential`, then the last cycle's vectors, which carry the momentum of a
        conjugate-gradient method across the restart, then as much of `useful` as is worthwhile.
        """
        space = self.space
        if len(space.vacant) >= corrections or space.capacity == self._size:
            return np.eye(len(space))
        room = max(space.capacity - corrections, len(essential))
        kept = np.vstack([essential, self._padded(self._previous)])[:room]
        kept = np.vstack([kept, useful[: max(0, min(room, space.capacity // 2) - len(kept))]])
        rotation = np.linalg.qr(kept.T).Q
        space.contract(rotation.T)
        return rotation

    def _correct(
        self, vectors: Array, values: Array, tol: float, ceiling: float = np.inf
    ) -> tuple[Array, BoolArray]:
        """Write corrections of the Ritz pairs that need them.

        A pair is settled once it has converged or cannot plausibly sink to the ceiling. Returns
        the residual norms, and which pairs are unsettled.
        """
        norms = np.empty(len(values))
        unsettled = np.zeros(len(values), dtype=bool)
        vacant = self.space.vacant
        self._corrections = done = 0
        while done < len(values):
            # Residuals are formed where their corrections will stay, if there is room.
            room = len(vacant) - self._corrections
            work = vacant[self._corrections :] if room else np.empty((1, self._size))
            batch = slice(done, done + len(work))
            work = work[: len(values[batch])]
            self.space.combine(-values[batch, None] * vectors[batch], vectors[batch], work)
            norms[batch] = row_norms(work)
            for k, residual in enumerate(work, start=done):
                if norms[k] <= tol:
                    continue
                fall = self._precondition(residual, values[k])
                unsettled[k] = values[k] - _CAUTION * fall <= ceiling
                if unsettled[k] and room:
                    vacant[self._corrections] = residual
                    self._corrections += 1
            done += len(work)
        return norms, unsettled

    def _distances(self, energy: float) -> Array:
        distances = self._model.levels - energy
        np.abs(distances, out=distances)
        return np.maximum(distances, _LEVEL_FLOOR, out=distances)

    def _precondition(self, residual: Array, energy: float) -> float:
        """Turn a residual into a correction, in place; return the second-order fall in energy."""
        self._model.to_eigenbasis(residual)
        correction = self._distances(energy)
        np.divide(residual, correction, out=correction)
        product = float(residual @ correction)
        residual[:] = correction
        if self._interior:
            np.negative(residual, out=residual, where=self._model.levels < energy)
        self._model.from_eigenbasis(residual)
        return product


class LowestSearch(Search):
    """Follows the lowest Ritz pairs, and probes for any that the basis has missed."""

    _interior = False

    def __init__(self, sector: Sector, model: Model, capacity: int, block: int) -> None:
        super().__init__(sector, model, capacity, block)
        self._random = np.random.default_rng(0)
        self._probe = np.empty(0)
        self._probe_overlaps = np.empty(0)
        # The states known when the probe was drawn, as coefficients.
        self._known = np.empty((0, 0))

    def estimates(self, count: int) -> Array:
        return self._model.levels[self._starts(count)]

    def _starts(self, count: int) -> IntArray:
        return _lowest(self._model.levels, count)

    def _candidates(self) -> IntArray:
        return np.arange(len(self._values))

    def examine(self, count: int, ceiling: float, tol: float, level_is_cut: bool) -> None:
        space, values, ritz = self.space, self._values, self._ritz
        followed = int(np.searchsorted(values, ceiling + _CLOSE))
        followed = min(followed, max(count, space.capacity - 4))
        if len(space) == self._size:
            self._wanted, self.energies = ritz[:count], values[:count]
            self.residual_norms, _ = self._correct(self._wanted, self.energies, tol)
            self.nothing_skipped = True
            return

        self._renew_probe(count, followed, ceiling, level_is_cut)
        new_rows = space.rows[len(self._probe_overlaps) :]
        self._probe_overlaps = np.concatenate([self._probe_overlaps, new_rows @ self._probe])
        shares = ritz @ self._probe_overlaps
        gaps = np.maximum(values[followed:] - ceiling, _CLOSE)
        solution = (shares[followed:] / gaps) @ ritz[followed:]

        essential = np.vstack([ritz[:followed], solution])
        rotation = self._make_room(essential, ritz[followed:], followed + 1)
        essential = essential @ rotation
        self._known = self._known @ rotation[: self._known.shape[1]]
        self._probe_overlaps = self._probe_overlaps @ rotation

        norms, unsettled = self._correct(essential[:-1], values[:followed], tol)
        self._wanted, self.energies = essential[:count], values[:count]
        self.residual_norms = norms[:count]
        solved = self._correct_probe(essential[-1], ceiling)
        self._previous = essential[np.append(unsettled, not solved)]
        self.nothing_skipped = solved and not unsettled[count:].any()

    def _renew_probe(self, count: int, followed: int, ceiling: float, level_is_cut: bool) -> None:
        """Draw a probe at the start, and anew when the last may have been spent on a root.

        One probe finds only one state of a degenerate level.
        """
        if len(self._probe):
            if level_is_cut:
                count = min(count, int(np.searchsorted(self._values, ceiling - _CLOSE / 10)))
            overlaps = self._ritz[:count] @ self._padded(self._known).T
            if np.all(np.linalg.eigvalsh(overlaps @ overlaps.T) > 0.25):
                return
            self._known = self._ritz[:followed]
        else:
            self._known = self._ritz
            self._probe = np.empty(self._size)
        model, probe = self._model, self._probe
        # No entry is near zero, so that no single configuration can be missed by bad luck.
        self._random.random(out=probe)
        probe -= 0.5
        probe += np.copysign(0.5, probe)
        for part in (slice(model.primary_count), slice(model.primary_count, None)):
            order = np.argsort(model.levels[part])
            probe[part][order] /= np.arange(_PROBE_BREADTH, _PROBE_BREADTH + len(order), 1.0)
        probe /= np.linalg.norm(probe)
        probe *= np.sqrt(self._distances(ceiling))
        model.from_eigenbasis(probe)
        self._probe_overlaps = np.empty(0)

    def _correct_probe(self, solution: Array, ceiling: float) -> bool:
        """Write a correction of the probe's solution unless it has converged; say which."""
        # The residual is the part of M x - b outside the basis.
        inside = self._probe_overlaps - solution @ self.space.projection
        residual = np.empty(self._size)
        self.space.combine(inside[None], solution[None], residual[None])
        residual -= self._probe
        if self._precondition(residual, ceiling) <= _PROBE_TOL**2:
            return True
        if self._corrections < len(self.space.vacant):
            self.space.vacant[self._corrections] = residual
            self._corrections += 1
        return False


class MainLineSearch(Search):
    """Follows the strongest state of each low class 1 function, wherever it lies."""

    _interior = True

    def __init__(self, sector: Sector, model: Model, capacity: int, block: int) -> None:
        super().__init__(sector, model, capacity, block)
        self._lines = 0
        self._most_lines = min(model.primary_count, 2 * capacity // 3)

    def estimates(self, count: int) -> Array:
        return self._model.primary_levels[:count]

    def _starts(self, count: int) -> IntArray:
        self._lines = min(count + _SPARE_LINES, self._most_lines)
        return np.arange(self._lines)

    def _candidates(self) -> IntArray:
        overlaps = self._ritz @ self._primary_overlaps()
        chosen = row_norms(overlaps) ** 2 > 0.5
        if len(self.space) == self._size:
            self._lines = self._model.primary_count
        # Pivoting picks one state for each function, however degenerate functions are mixed.
        overlaps = overlaps[:, : self._lines]
        for _ in range(min(self._lines, len(overlaps))):
            norms = row_norms(overlaps)
            strongest = np.argmax(norms)
            chosen[strongest] = True
            direction = overlaps[strongest] / norms[strongest]
            overlaps -= np.outer(overlaps @ direction, direction)
        return np.flatnonzero(chosen)[: self._lines]

    def examine(self, count: int, ceiling: float, tol: float, level_is_cut: bool) -> None:
        lines = self._candidates()
        values = self._values[lines]
        others = np.delete(np.arange(len(self._values)), lines)
        distances = np.abs(self._values[others, None] - values).min(axis=1, initial=np.inf)
        essential = self._ritz[lines]
        nearest = self._ritz[others[np.argsort(distances)]]
        essential = essential @ self._make_room(essential, nearest, len(self._previous) + 1)

        norms, unsettled = self._correct(essential, values, tol, ceiling)
        self._wanted, self.energies = essential[:count], values[:count]
        self.residual_norms = norms[:count]
        self._previous = essential[unsettled]

        levels = self._model.primary_levels
        relaxation = np.max(levels[: len(values)] - values, initial=0.0)
        within_reach = int(np.searchsorted(levels, ceiling + 2 * relaxation))
        more = np.arange(self._lines, min(within_reach, self._most_lines))
        self.nothing_skipped = not len(more) and not unsettled[count:].any()
        more = more[: len(self.space.vacant) - self._corrections]
        self._write_model_states(more)
        self._corrections += len(more)
        self._lines += len(more)


def _lowest(values: Array, count: int) -> IntArray:
    """The indices of the lowest values, ascending."""
    indices = (
        np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
    )
    return indices[np.argsort(values[indices], kind="stable")]
