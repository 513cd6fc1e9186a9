"""The coupling of class 1 to the satellites as a matrix, whole or split over the ranks."""

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.threads import matmul


class StoredCoupling:
    """`rows` are M's class 1 rows without their own block: all, or those dealt to this rank."""

    def __init__(self, primary_count: int, size: int, ranks: Ranks, is_split: bool) -> None:
        self._primary_count, self._ranks, self._is_split = primary_count, ranks, is_split
        mine = ranks.turn(range(primary_count))
        self._mine = slice(mine.start, mine.stop, mine.step)
        self.rows = np.zeros((len(mine) if is_split else primary_count, size))

    def add_product(self, result: Array, vectors: Array) -> None:
        if self._is_split:
            share = np.zeros_like(result)
            self.add_share(share, vectors)
            result += self._ranks.sum(share)
        else:
            self._add(result, vectors, slice(self._primary_count), self.rows)

    def add_share(self, result: Array, vectors: Array) -> None:
        """What adds up to the product over all ranks."""
        rows = self.rows if self._is_split else self.rows[self._mine]
        self._add(result, vectors, self._mine, rows)

    def _add(self, result: Array, vectors: Array, functions: slice, rows: Array) -> None:
        result += matmul(np.ascontiguousarray(vectors[:, functions]), rows)
        if vectors[:, self._primary_count :].any():
            result[:, functions] += matmul(vectors, rows.T)
