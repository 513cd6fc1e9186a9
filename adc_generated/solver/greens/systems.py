"""What each Green's function solver is given, and what it hands back."""

from collections.abc import Generator
from dataclasses import dataclass

from adc_generated.base.arrays import Array, ComplexArray, IntArray
from adc_generated.solver.sector import Sector
from adc_generated.solver.subspace import Model


@dataclass(frozen=True)
class ShiftedSystems:
    """The systems (z - M) x = b, for each row b of `sources` and each z of `points`.

    The points ascend along the real axis. `max_vectors` includes the sources and the model.
    """

    sector: Sector
    model: Model
    sources: Array
    points: ComplexArray
    full: bool
    tol: float
    max_vectors: int


@dataclass(frozen=True)
class Solved:
    """G, or its diagonal, at some of the points, and the products spent since the last."""

    indices: IntArray
    values: ComplexArray
    products: int
    converged: bool = True


# Yields the points that a solver finishes, and returns the indices of those it gave up on.
Attempt = Generator[Solved, None, IntArray]
