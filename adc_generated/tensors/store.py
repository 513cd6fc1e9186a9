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


class Shelf:
    """The file has no name, so nothing is left behind however the process ends."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._held: dict[Hashable, Array] = {}
        self._spilled: dict[Hashable, tuple[int, int, tuple[int, ...]]] = {}
        self._files: dict[int, IO[bytes]] = {}
        self._lock = threading.Lock()

    @property
    def numbers(self) -> int:
        spilled = sum(int(np.prod(shape)) for *_, shape in self._spilled.values())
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
                self._spill(key, array)

    def shrink(self, room: int) -> None:
        """Spill until no more than this is held."""
        while sum(array.size for array in self._held.values()) > room:
            key = next(reversed(self._held))
            self._spill(key, self._held[key])
            del self._held[key]

    def _spill(self, key: Hashable, array: Array) -> None:
        # A forked process reads its parent's file, but must not append to it.
        process = os.getpid()
        if process not in self._files:
            self._files[process] = tempfile.TemporaryFile(dir=scratch_folder())  # noqa: SIM115
            weakref.finalize(self, self._files[process].close)
        file = self._files[process]
        offset = file.tell()
        file.write(array.data)
        file.flush()
        self._spilled[key] = (file.fileno(), offset, array.shape)

    def __getitem__(self, key: Hashable) -> Array:
        if key in self._held:
            return self._held[key]
        descriptor, offset, shape = self._spilled[key]
        array = np.empty(shape)
        raw, done = array.reshape(-1).view(np.uint8), 0
        while done < len(raw):
            count = os.preadv(descriptor, [raw[done:].data], offset + done)
            if not count:
                raise OSError("the scratch file has been cut short")
            done += count
        return array
