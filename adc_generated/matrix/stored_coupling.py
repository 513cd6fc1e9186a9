"""The coupling of the primary configurations to the satellites, as a matrix."""

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import matmul
from adc_generated.tensors.ranks import Ranks


class StoredCoupling:
    """Each of `ranks` holds the columns of some satellites."""

    def __init__(self, primary_count: int, size: int, ranks: Ranks) -> None:
        mine, self._ranks = ranks.share(size - primary_count), ranks
        self.columns = slice(primary_count + mine.start, primary_count + mine.stop)
        self.rows = np.zeros((primary_count, len(mine)))

    def add_product(self, result: Array, vectors: Array) -> None:
        total, primary = np.zeros_like(result) if self._ranks.size > 1 else result, len(self.rows)
        total[:, self.columns] += matmul(np.ascontiguousarray(vectors[:, :primary]), self.rows)
        if vectors[:, self.columns].any():
            total[:, :primary] += matmul(vectors[:, self.columns], self.rows.T)
        if total is not result:
            result += self._ranks.sum(total)
