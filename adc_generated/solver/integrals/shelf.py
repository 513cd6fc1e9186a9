"""Arrays that are kept in memory as far as it goes, and in a scratch file beyond."""

import tempfile
import threading
import weakref
from collections.abc import Hashable
from typing import IO

import numpy as np
from pyscf import lib

from adc_generated.solver.arrays import Array


def scratch_folder() -> str:
    return str(lib.param.TMPDIR)


class Shelf:
    """The file has no name, so nothing is left behind however the process ends."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._held: dict[Hashable, Array] = {}
        self._spilled: dict[Hashable, tuple[int, tuple[int, ...]]] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    @property
    def numbers(self) -> int:
        spilled = sum(int(np.prod(shape)) for _, shape in self._spilled.values())
        return spilled + sum(array.size for array in self._held.values())

    def __contains__(self, key: Hashable) -> bool:
        return key in self._held or key in self._spilled

    def put(self, key: Hashable, array: Array, spill: bool = True) -> None:
        """Without `spill`, an array that finds no room is not kept."""
        with self._lock:
            if array.size <= self._room:
                self._held[key] = array
                self._room -= array.size
            elif spill:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(dir=scratch_folder())  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                offset = self._file.seek(0, 2)
                self._file.write(array.data)
                self._spilled[key] = (offset, array.shape)

    def __getitem__(self, key: Hashable) -> Array:
        if key in self._held:
            return self._held[key]
        offset, shape = self._spilled[key]
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            return np.fromfile(self._file, count=int(np.prod(shape))).reshape(shape)
