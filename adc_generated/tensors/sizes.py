"""How large tensors and their products are, from the number of orbitals in each irrep."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adc_generated.tensors.layout import Axis, fused


@dataclass(frozen=True)
class Sizes:
    """Spaces are letters, and z stands for a batch of vectors, whose irreps are not known."""

    axes: Mapping[str, Axis]
    itemsize: int = 8  # of the large tensors

    @property
    def order(self) -> int:
        return len(self.axes["o"])

    def fused(self, spaces: str) -> Axis:
        return fused(tuple(self.axes[space] for space in spaces.replace("z", "")), self.order)

    def numbers(self, spaces: str, vectors: int = 1) -> int:
        """The most that a tensor can hold."""
        return max(self.fused(spaces)) * (vectors if "z" in spaces else 1)

    def total(self, tensors: Mapping[str, int], vectors: int = 1) -> int:
        """The memory of so many tensors of each kind, in 8-byte numbers."""
        size = 0
        for spaces, count in tensors.items():
            is_narrow = len(spaces) > 2 and "z" not in spaces
            size += count * self.numbers(spaces, vectors) * (self.itemsize if is_narrow else 8)
        return size // 8

    def spread(self, spaces: str, vectors: float = 1) -> np.ndarray:
        """`fused`, with the vectors taken to be spread evenly over the irreps."""
        lengths = np.array(self.fused(spaces), float)
        return np.full(self.order, vectors * lengths.mean()) if "z" in spaces else lengths

    def multiplications(self, product: str, vectors: float = 1) -> float:
        """For a matrix product, given as "rows,summed,columns"."""
        groups = [self.spread(spaces, vectors) for spaces in product.split(",")]
        return float(np.prod(groups, axis=0).sum())
