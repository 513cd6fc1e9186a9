"""The values of G as they come in from the solvers of all ranks, or from a checkpoint."""

import hashlib
import logging
from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, ComplexArray, IntArray
from adc_generated.driver.calculation import Calculation

logger = logging.getLogger(__name__)


class Entry(NamedTuple):
    spin: int
    points: IntArray
    columns: IntArray
    values: ComplexArray
    converged: bool


class Ledger:
    """For each spin, `values` and `converged` are indexed by frequency and chosen orbital."""

    def __init__(
        self,
        calculation: Calculation,
        omega: Array,
        eta: float,
        positions: list[list[int]],
        full: bool,
        tol: float,
    ) -> None:
        self.omega, self.eta, self.positions, self.full, self.tol = omega, eta, positions, full, tol
        self._file, self._unsaved = calculation.file, False
        # Rounded, so that a grid computed on another machine is still the same grid.
        numbers = np.round(np.append(omega, eta), 12) + 0.0
        request = numbers.astype("<f8").tobytes() + f"{positions} {full}".encode()
        self._name = f"{calculation.method.kind} spectrum {hashlib.sha256(request).hexdigest()}"
        stored = calculation.ranks.broadcast(self._file and self._file.read(self._name))
        if stored and stored["tol"] > tol:
            stored = None
        self.values: list[ComplexArray] = []
        self.converged: list[BoolArray] = []
        for spin, count in enumerate(map(len, positions)):
            shape = (len(omega), count, count)[: 2 + full]
            self.values.append(stored[f"values {spin}"] if stored else np.zeros(shape, complex))
            self.converged.append(stored[f"done {spin}"] if stored else np.zeros(shape[:2], bool))
        if stored:
            share = np.hstack(self.converged).mean()
            logger.info("%.0f%% of the spectrum comes from the checkpoint", 100 * share)

    def enter(self, entry: Entry) -> None:
        place = np.ix_(entry.points, entry.columns)
        self.values[entry.spin][place] = entry.values
        self.converged[entry.spin][place] = entry.converged
        self._unsaved = True
        if self._file and self._file.is_due:
            self.save()

    def save(self) -> None:
        if self._file and self._unsaved:
            record: dict[str, object] = {"omega": self.omega, "eta": self.eta, "tol": self.tol}
            for spin, (values, done) in enumerate(zip(self.values, self.converged, strict=True)):
                record |= {f"values {spin}": values, f"done {spin}": done}
            self._file.put(self._name, record)
            self._file.write()
            self._unsaved = False
