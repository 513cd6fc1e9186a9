"""The ranks that share a calculation: those of an MPI communicator, or this process alone."""

from collections.abc import Sequence
from typing import Any

from adc_generated.solver.arrays import Array

_LARGEST_MESSAGE = 1 << 22  # numbers; bounds MPI's own buffers, and its 32-bit counts


class Ranks:
    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def share(self, count: int) -> range:
        """This rank's part of range(count)."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def balanced_share(self, weights: Sequence[int]) -> list[int]:
        """This rank's items, ascending, when the heaviest are dealt first to the least loaded."""
        loads, mine = [0] * self.size, []
        for item in sorted(range(len(weights)), key=lambda item: -weights[item]):
            owner = loads.index(min(loads))
            loads[owner] += weights[item]
            if owner == self.rank:
                mine.append(item)
        return sorted(mine)

    def sum(self, array: Array) -> Array:
        """Replace a contiguous array by its sum over all ranks."""
        if self.size > 1:
            from mpi4py import MPI

            flat = array.reshape(-1)
            for start in range(0, flat.size, _LARGEST_MESSAGE):
                self.comm.Allreduce(MPI.IN_PLACE, flat[start : start + _LARGEST_MESSAGE])
        return array
