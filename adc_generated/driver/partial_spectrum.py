"""The values of G as they come in from the solvers of all ranks, or from a checkpoint."""

import hashlib
import logging
from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import BoolArray, ComplexArray, IntArray
from adc_generated.driver.job import Job
from adc_generated.driver.options import SpectrumOptions

logger = logging.getLogger(__name__)


class Entry(NamedTuple):
    spin: int
    points: IntArray
    columns: IntArray
    values: ComplexArray
    converged: bool


class PartialSpectrum:
    """For each spin, `values` and `converged` are indexed by frequency and chosen orbital."""

    def __init__(self, job: Job[SpectrumOptions], positions: list[list[int]]) -> None:
        self.omega = omega = np.asarray(job.options.omega)
        eta, full, tol = job.options.eta, job.options.full, job.options.tol
        self._checkpoint, self._inputs = job.checkpoint, {"omega": omega, "eta": eta, "tol": tol}
        # Rounded, so that a grid computed on another machine is still the same grid.
        numbers = np.round(np.append(omega, eta), 12) + 0.0
        request = numbers.astype("<f8").tobytes() + f"{positions} {full}".encode()
        request += (job.stored_basis + job.options.self_energy.removeprefix("strict")).encode()
        self._name = f"{job.method.kind} spectrum {hashlib.sha256(request).hexdigest()}"
        stored = job.checkpoint.read(self._name)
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
        values = self.values[entry.spin]
        values[np.ix_(entry.points, *[entry.columns] * (values.ndim - 1))] = entry.values
        self.converged[entry.spin][np.ix_(entry.points, entry.columns)] = entry.converged
        record = dict(self._inputs)
        for spin, (values, done) in enumerate(zip(self.values, self.converged, strict=True)):
            record |= {f"values {spin}": values, f"done {spin}": done}
        self._checkpoint.keep(self._name, record)
