"""Arrays that are kept in memory as far as it goes, and in a scratch file beyond."""

import math
import mmap
import os
import platform
import tempfile
import threading
import weakref
from collections.abc import Hashable
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike
from pyscf import lib

from adc_generated.base.arrays import Array

_WRITTEN_AT_ONCE = 1 << 20  # bytes


def scratch_folder() -> str:
    return str(lib.param.TMPDIR)


def scratch_disk() -> tuple[str, int | None]:
    """Equal for ranks of one node whose scratch folders are on one file system."""
    folder = scratch_folder()
    return platform.node(), os.stat(folder).st_dev if os.path.isdir(folder) else None


def _write(file: IO[bytes], data: Any) -> None:
    try:
        file.write(data)
        file.flush()
    except OSError as error:
        advice = "Free some space there, set PYSCF_TMPDIR, or raise max_memory."
        error.strerror = f"{error.strerror}, in the scratch folder {scratch_folder()}. {advice}"
        raise


def scratch_array(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Zeros in a scratch file. What is touched counts as memory until `let_go`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not size:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=scratch_folder()) as file:
        # Claimed now, since a full disk under a mapped page would kill the process.
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError):
            for start in range(0, size, _WRITTEN_AT_ONCE):
                _write(file, bytes(min(_WRITTEN_AT_ONCE, size - start)))
        return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))


def let_go(*arrays: Array) -> None:
    """Leave the pages of scratch arrays to the system's file cache. Others are not affected."""
    for array in arrays:
        base: Any = array
        while isinstance(base, np.ndarray):
            base = base.base
        if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            base.madvise(mmap.MADV_DONTNEED)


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

    @property
    def held(self) -> int:
        return sum(array.nbytes for array in self._held.values()) // 8

    def put(self, key: Hashable, array: Array, spill: bool = True) -> None:
        """Without `spill`, an array that finds no room is not kept."""
        with self._lock:
            if array.nbytes <= 8 * max(0, self._room):
                self._held[key] = array
                self._room -= array.nbytes // 8
            elif spill:
                self._spill(key, array)
            self.numbers += array.size * (key in self)

    def shrink(self, room: int) -> None:
        """Spill until no more than this is held."""
        for key in [key for key, array in reversed(self._held.items()) if array.size]:
            if self.held > room:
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
        _write(file, array.data)
        self._spilled[key] = (file, array.dtype, offset, array.shape)

    def __getitem__(self, key: Hashable) -> Array:
        if key in self._held:
            return self._held[key]
        file, dtype, offset, shape = self._spilled[key]
        # Mapped for this one use, since mapped pages count as the process's memory.
        with self._lock:
            return np.asarray(np.memmap(file, dtype, "r", offset, shape))
