"""Arrays that are kept in memory as far as it goes, and in a scratch file beyond."""

import os
import platform
import tempfile
import threading
import weakref
from collections.abc import Hashable
from typing import IO

import numpy as np
from pyscf import lib

from adc_generated.base.arrays import Array


def scratch_folder() -> str:
    return str(lib.param.TMPDIR)


def scratch_disk() -> tuple[str, int | None]:
    """Equal for ranks of one node whose scratch folders are on one file system."""
    folder = scratch_folder()
    return platform.node(), os.stat(folder).st_dev if os.path.isdir(folder) else None


class Store:
    """Room is in 8-byte numbers. The file has no name, so it never outlives the process."""

    def __init__(self, room: int) -> None:
        self._room, self.numbers = room, 0
        self._held: dict[Hashable, Array] = {}
        self._spilled: dict[Hashable, tuple[IO[bytes], np.dtype, int, tuple[int, ...]]] = {}
        self._files: dict[int, IO[bytes]] = {}
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._held or key in self._spilled

    def put(self, key: Hashable, array: Array, spill: bool = True) -> None:
        """Without `spill`, an array that finds no room is not kept."""
        with self._lock:
            if array.nbytes <= 8 * self._room:
                self._held[key] = array
                self._room -= array.nbytes // 8
            elif spill:
                self._spill(key, array)
            self.numbers += array.size * (key in self)

    def shrink(self, room: int) -> None:
        """Spill until no more than this is held."""
        for key in [key for key, array in reversed(self._held.items()) if array.size]:
            if sum(array.nbytes for array in self._held.values()) > 8 * room:
                self._spill(key, self._held[key])
                del self._held[key]

    def _spill(self, key: Hashable, array: Array) -> None:
        # A forked process reads its parent's file, but must not append to it.
        process = os.getpid()
        if process not in self._files:
            self._files[process] = tempfile.TemporaryFile(dir=scratch_folder())  # noqa: SIM115
            weakref.finalize(self, self._files[process].close)
        file = self._files[process]
        offset = file.seek(0, os.SEEK_END)
        try:
            file.write(array.data)
            file.flush()
        except OSError as error:
            advice = "Free some space there, set PYSCF_TMPDIR, or raise max_memory."
            error.strerror = f"{error.strerror}, in the scratch folder {scratch_folder()}. {advice}"
            raise
        self._spilled[key] = (file, array.dtype, offset, array.shape)

    def __getitem__(self, key: Hashable) -> Array:
        if key in self._held:
            return self._held[key]
        file, dtype, offset, shape = self._spilled[key]
        # Mapped for this one use, since mapped pages count as the process's memory.
        with self._lock:
            return np.asarray(np.memmap(file, dtype, "r", offset, shape))
