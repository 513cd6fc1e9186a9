"""Davidson corrections at half the cost, for an M whose satellite block is diagonal.

The preconditioner is then exact within both blocks, so a correction of the satellites leaves a
residual in the main block, and the other way round. Taking those two parts in turn converges in
about as many cycles as taking both, and each product needs only one of the two couplings.
"""

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.solver.subspace import row_norms

LEAST_SIZE = 1 << 18  # with shorter vectors a product is cheap, and its coupling mostly stored
_NEGLIGIBLE = 0.1  # of a correction's norm


class Halves:
    """For a basis that starts from main rows, and whose rows stay on one side each."""

    def __init__(self, primary_count: int) -> None:
        self._count = primary_count
        # All sectors take the same turn, since one pass of the kernels serves them all.
        self._primary_turn = self._took_primary = True

    @property
    def width(self) -> int | None:
        """Beyond this the latest corrections are zero."""
        return self._count if self._took_primary else None

    def halve(self, corrections: Array) -> None:
        """Keep the part whose turn it is, unless there is next to nothing in it. Once a cycle."""
        turn, self._primary_turn = self._primary_turn, not self._primary_turn
        primary, satellites = np.hsplit(corrections, [self._count])
        due, other = (primary, satellites) if turn else (satellites, primary)
        is_worthwhile = np.any(row_norms(due) > _NEGLIGIBLE * row_norms(other))
        dropped = other if is_worthwhile else due
        dropped[...] = 0
        self._took_primary = dropped is satellites
