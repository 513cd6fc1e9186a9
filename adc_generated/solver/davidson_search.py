"""The Davidson iteration within one sector: its basis, and how Ritz pairs are improved."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.solver.halves import Halves
from adc_generated.solver.inner_solve import InnerSolve
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Model, Subspace, row_norms

# Model levels are not trusted to lie closer than this to a root, in hartree.
_LEVEL_FLOOR = 0.1
# A Ritz value is taken to fall by at most this many times the second-order estimate.
_CAUTION = 3.0


class Goal(NamedTuple):
    """What the sectors share in one cycle."""

    ceiling: float  # the highest root wanted
    level_is_cut: bool  # whether the next root is degenerate with it
    relaxation: float  # the furthest that a main line has fallen below its model level
    tol: float


class Search(ABC):
    """One sector's basis and Ritz pairs. A cycle is `new_rows`, `adopt`, `advance`."""

    def __init__(self, sector: Sector, nroots: int) -> None:
        self.space = Subspace(sector, 0, nroots + 2)
        self.size = sector.size
        # The energies of the Ritz pairs that qualify as roots, and of those now wanted.
        self.candidates = self.energies = self.residual_norms = np.empty(0)
        self.nothing_skipped = False
        self.relaxation = 0.0
        # What must run before `new_rows`, to finish the corrections.
        self.inner_solves: list[InnerSolve] = []
        self._model = Model(sector)
        self._nroots = nroots
        self._states = self._lowest_states(2 * nroots + 8)
        self.estimates = self._model.levels[self._states]
        self._values = np.empty(0)
        # Ritz vectors, and those of the last cycle, as rows of coefficients in the basis.
        self._ritz = self._previous = self._wanted = np.empty((0, 0))
        self._corrections = self._allowance = 0
        self._halves: Halves | None = None

    @staticmethod
    @abstractmethod
    def spare_starts(sector_count: int) -> int:
        """The start vectors of all sectors, beyond the number of roots."""

    @classmethod
    def order(cls, searches: Sequence[Self], energies: Array) -> IntArray:
        """The order in which the candidates of all searches become roots."""
        return np.argsort(energies, kind="stable")

    @abstractmethod
    def _lowest_states(self, count: int) -> IntArray:
        """The model states from which a root may start, ascending."""

    @abstractmethod
    def demand(self, count: int) -> tuple[int, int, int]:
        """For `count` roots: the least rows, the claim on spare memory, and the most rows."""

    @abstractmethod
    def _diagonalize(self) -> None:
        """Find the Ritz pairs and the candidates."""

    @abstractmethod
    def _examine(self, wanted: IntArray, goal: Goal, capacity: int) -> None:
        """Judge the wanted candidates and their rivals, and write corrections."""

    def start(self, count: int, limit: int, guess: Array, dense_limit: int) -> None:
        """Begin from `count` model states, and never take more than `limit`."""
        space, states = self.space, self._states[:count]
        self._states = self._states[:limit]
        if self.size <= min(dense_limit, 6 * count + 4):
            states, guess = np.arange(self.size), guess[:0]
        space.resize(len(guess) + len(states))
        if len(guess):
            given, rest = np.hsplit(space.vacant[: len(guess)], [guess.shape[1]])
            given[:], rest[:] = guess, 0.0
            rows = space.orthonormalize(len(guess))
            missing = states[self._weights_in(rows, states) < 0.5]
            self._corrections = len(rows)
            states = missing if len(rows) >= count - len(missing) else states
        self._write_model_states(states)

    def new_rows(self) -> Array:
        """What the corrections add to the basis."""
        count, self._corrections = self._corrections, 0
        if self._halves:
            self._halves.halve(self.space.vacant[:count])
        return self.space.orthonormalize(count, self._width) if count else np.empty((0, self.size))

    @property
    def _width(self) -> int | None:
        return self._halves.width if self._halves else None

    def adopt(self, images: Array) -> None:
        """Take M times the new rows."""
        self.space.adopt(images, self._width)
        self._diagonalize()

    def advance(self, wanted: IntArray, goal: Goal, capacity: int, allowance: int) -> int:
        """Write up to `allowance` corrections, in a basis of `capacity` rows; say how many."""
        self._allowance = allowance
        self._examine(wanted, goal, capacity)
        return self._corrections

    def vectors(self) -> Array:
        return self._padded(self._wanted) @ self.space.rows

    @property
    def _vacant(self) -> Array:
        """The rows that this cycle's corrections may fill."""
        return self.space.vacant[: self._allowance]

    def _weights_in(self, rows: Array, states: IntArray) -> Array:
        """How much of each model state the orthonormal rows hold."""
        model = self._model
        primary = states < model.primary_count
        overlaps = rows[:, states]
        overlaps[:, primary] = (
            rows[:, : model.primary_count] @ model.primary_states[:, states[primary]]
        )
        return np.sum(overlaps**2, axis=0)

    def _primary_overlaps(self) -> Array:
        """The basis rows' coefficients on the eigenvectors of the main block."""
        return self.space.rows[:, : self._model.primary_count] @ self._model.primary_states

    def _write_model_states(self, states: IntArray) -> None:
        rows = self.space.vacant[self._corrections : self._corrections + len(states)]
        rows[:] = 0.0
        rows[np.arange(len(states)), states] = 1.0
        self._model.from_eigenbasis(rows)
        self._corrections += len(states)

    def _padded(self, coefficients: Array) -> Array:
        """Coefficients from an earlier cycle, in today's larger basis."""
        padded = np.zeros((len(coefficients), len(self.space)))
        padded[:, : coefficients.shape[1]] = coefficients
        return padded

    def _make_room(self, essential: Array, useful: Array, corrections: int, capacity: int) -> Array:
        """Resize the basis, restarting it if full; return what takes coefficients to it.

        It keeps `essential`, then the last cycle's vectors, which carry the momentum of a
        conjugate-gradient method across the restart, then as much of `useful` as is worthwhile.
        """
        space = self.space
        if min(len(space) + corrections, self.size) <= capacity:
            space.resize(capacity)
            return np.eye(len(space))
        room = max(capacity - corrections, len(essential))
        kept = np.vstack([essential, self._padded(self._previous)])[:room]
        kept = np.vstack([kept, useful[: max(0, min(room, capacity // 2) - len(kept))]])
        rotation = np.linalg.qr(kept.T).Q
        self._halves = None  # kept apart, the two parts would fill the basis again at once
        space.contract(rotation.T)
        space.resize(capacity)
        self._previous = np.empty((0, 0))
        self._diagonalize()
        return rotation

    def _correct(
        self,
        vectors: Array,
        values: Array,
        tol: float,
        ceiling: float = np.inf,
        signed: bool = False,
    ) -> tuple[Array, BoolArray]:
        """Write corrections of the Ritz pairs that need them.

        A pair is settled once it has converged or cannot plausibly sink to the ceiling. Returns
        the residual norms, and which pairs are unsettled.
        """
        norms = np.empty(len(values))
        unsettled = np.zeros(len(values), dtype=bool)
        vacant = self._vacant
        self._corrections = done = 0
        while done < len(values):
            # Residuals are formed where their corrections will stay, if there is room.
            room = len(vacant) - self._corrections
            work = vacant[self._corrections :] if room else np.empty((1, self.size))
            batch = slice(done, done + len(work))
            work = work[: len(values[batch])]
            self.space.combine(-values[batch, None] * vectors[batch], vectors[batch], work)
            norms[batch] = row_norms(work)
            for k, residual in enumerate(work, start=done):
                if norms[k] <= tol:
                    continue
                fall = self._precondition(residual, values[k], signed)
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

    def _precondition(self, residual: Array, energy: float, signed: bool = False) -> float:
        """Turn a residual into a correction, in place; return the second-order fall in energy.

        Unless `signed`, this is positive definite, and cannot home in on a higher state.
        """
        self._model.to_eigenbasis(residual)
        correction = self._distances(energy)
        np.divide(residual, correction, out=correction)
        product = float(residual @ correction)
        residual[:] = correction
        if signed:
            np.negative(residual, out=residual, where=self._model.levels < energy)
        self._model.from_eigenbasis(residual)
        return product
