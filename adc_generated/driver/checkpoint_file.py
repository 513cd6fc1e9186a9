"""The checkpoint file: named records of arrays in HDF5, replaced whole and in one step.

HDF5's user block holds the format version and a SHA-256 digest of the rest. So any damage is found
before the HDF5 library reads a byte.
"""

import hashlib
import logging
import math
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, BinaryIO, NamedTuple, NoReturn

import h5py
import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning, InputError
from adc_generated.base.files import FilePath, atomic_path, check_writable
from adc_generated.driver import fingerprint
from adc_generated.version import __version__

logger = logging.getLogger(__name__)

# Raise this only when a record changes its meaning, and keep reading the old ones.
FORMAT_VERSION = 1
_MAGIC = b"adc-generated checkpoint"
_USER_BLOCK = 512
_WORK_PER_WRITE = 20  # a write is due after this many times as long as the last one took

Record = Mapping[str, Any]  # of arrays, numbers and text


class RowsInParts(NamedTuple):
    """A matrix too large for memory, as a value in a record."""

    shape: tuple[int, int]
    dtype: Any
    parts: Sequence[Callable[[], Array]]

    def write(self, group: Any, name: str) -> None:
        dataset, start = group.create_dataset(name, self.shape, self.dtype), 0
        for rows in (part() for part in self.parts):
            dataset[start : (start := start + len(rows))] = rows


class CheckpointFile:
    """Nothing is written before `write`, so a file that is refused stays as it was."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be a file name, not {path!r}.")
        self._name, self._path = os.fspath(path), os.path.abspath(path)
        check_writable(path)
        # The file stays open, so another job that replaces it cannot mix its records into ours.
        self._open_files = ExitStack()
        self._stored: Any = {}
        self._pending: dict[str, Record] = {}
        self._next_write = 0.0
        self.is_new = not os.path.exists(path)
        if not self.is_new:
            if not os.path.isfile(path):
                self._refuse("is not a regular file")
            try:
                self._open_checked()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._open_files.close()

    def __contains__(self, name: str) -> bool:
        return name in self._stored

    def read(self, name: str, field: str | None = None, rows: int | None = None) -> Any:
        """A record, or one field of it, or the first rows of that; None if there is none."""
        if name not in self._stored:
            return None
        record = self._stored[name]
        if field is None:
            return {key: self.read(name, key) for key in record}
        dataset = record[field]
        if h5py.check_string_dtype(dataset.dtype):
            return dataset.asstr()[()]
        return dataset[()] if rows is None else dataset[:rows]

    def fields(self, name: str) -> list[str]:
        return list(self._stored[name])

    def read_rows(self, name: str, field: str, first: int, shape: tuple[int, int]) -> Array:
        """Some rows of a matrix. Earlier releases stored it with the axes of its tensor."""
        dataset = self._stored[name][field]
        if not (math.prod(shape) and dataset.ndim):
            return np.resize(dataset[()] if math.prod(shape) else np.empty(0, dataset.dtype), shape)
        each = dataset.size // shape[1] // len(dataset)
        return dataset[first // each : (first + shape[0]) // each].reshape(shape)

    def is_pending(self, name: str) -> bool:
        return name in self._pending

    def require(self, inputs: Record) -> None:
        """Refuse a file that was made with other values of these; note those that it lacks."""
        stored = self.read("inputs") or {}
        for name, value in inputs.items():
            if name in stored and not fingerprint.same(stored[name], value):
                detail = f" ({stored[name]}, not {value})" if isinstance(value, str) else ""
                self.refuse_other(name + detail)
        if not inputs.keys() <= stored.keys():
            self.put("inputs", {**self._pending.get("inputs", {}), **inputs, **stored})

    def refuse_other(self, what: str) -> NoReturn:
        self._refuse(f"was made with another {what}")

    def put(self, name: str, record: Record) -> None:
        """Add or replace a record at the next write. Its arrays are not copied."""
        self._pending[name] = record

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_write

    def write(self) -> None:
        if not self._pending:
            return
        start = time.monotonic()
        try:
            self._replace()
        except (OSError, InputError) as error:  # no reason to lose the calculation as well
            message = f"The checkpoint {self._name} could not be updated: {error}"
            warnings.warn(message, AdcWarning, stacklevel=2)
        else:
            self._pending.clear()
            logger.info("checkpoint written")
        now = time.monotonic()
        self._next_write = now + _WORK_PER_WRITE * (now - start)

    def _replace(self) -> None:
        with ExitStack() as opened:
            with atomic_path(self._path) as temporary:
                with temporary.open("r+b") as file:
                    self._fill(file)
                    header = b"%s\n%d\n%s\n" % (_MAGIC, FORMAT_VERSION, _digest(file))
                    file.seek(0)
                    file.write(header.ljust(_USER_BLOCK, b"\0"))
                written = opened.enter_context(temporary.open("rb"))
            stored = opened.enter_context(h5py.File(written, "r"))
            self.close()
            self._stored, self._open_files = stored, opened.pop_all()

    def _fill(self, file: BinaryIO) -> None:
        with h5py.File(file, "w", userblock_size=_USER_BLOCK) as new:
            new.attrs.update(format_version=FORMAT_VERSION, written_by=__version__)
            for name in self._stored:
                if name not in self._pending:
                    self._stored.copy(name, new)
            for name, record in self._pending.items():
                group = new.create_group(name)
                for key, value in record.items():
                    if isinstance(value, RowsInParts):
                        value.write(group, key)
                    else:
                        group[key] = value

    def _open_checked(self) -> None:
        try:
            file = self._open_files.enter_context(open(self._path, "rb"))  # noqa: SIM115
        except OSError as error:
            self._refuse(f"cannot be read: {error.strerror}")
        header = file.read(_USER_BLOCK)
        magic, version, digest, *_ = [*header.rstrip(b"\0").split(b"\n", 2), b"", b""]
        if magic != _MAGIC:
            self._refuse("is damaged or is some other file" if header else "is empty")
        if version.isdigit() and int(version) > FORMAT_VERSION:
            self._refuse(f"has format {int(version)}, which needs a later release")
        if not version.isdigit() or digest != _digest(file) + b"\n":
            self._refuse("is damaged: its content does not match its checksum")
        self._stored = self._open_files.enter_context(h5py.File(file, "r"))

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(
            f"The checkpoint {self._name} {reason}. It is left as it is; delete it, or name "
            "another file."
        )


def _digest(file: Any) -> bytes:
    file.seek(_USER_BLOCK)
    return hashlib.file_digest(file, "sha256").hexdigest().encode()
