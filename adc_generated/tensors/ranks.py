"""The ranks that share a calculation: those of an MPI communicator, or this process alone.

Every exchange opens with a roll call. A rank that has failed answers the next one with its error,
which all ranks then raise, so none is left waiting.
"""

import logging
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning, InputError

T = TypeVar("T")

_LARGEST_MESSAGE = 1 << 22  # elements; bounds MPI's own buffers, and its 32-bit counts
_LARGE_BYTES = 1 << 18
_SPIN_SECONDS, _LONGEST_NAP = 5e-5, 0.01
# What a roll call is for; a sum gives its length instead.
_BROADCAST, _GATHER, _END = -1, -2, -3
_RAISED_BY_ALL = "_adc_raised_by_all_ranks"


class Ranks:
    """All ranks must make the same exchanges in the same order, inside `together`."""

    def __init__(self, comm: Any = None) -> None:
        self._mpi: Any = sys.modules.get("mpi4py.MPI")
        if comm is not None and not (self._mpi and isinstance(comm, self._mpi.Intracomm) and comm):
            raise InputError(
                f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD, not {comm!r}."
            )
        self.comm: Any = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.is_first = self.rank == 0
        self.exchanges = 0

    def share(self, count: int) -> range:
        """This rank's part of range(count)."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def turn(self, numbers: range) -> range:
        """This rank's part of consecutive numbers, when all from 0 up are dealt out in turn."""
        return numbers[(self.rank - numbers.start) % self.size :: self.size]

    def balanced_share(self, weights: Sequence[int]) -> list[int]:
        """This rank's items, ascending, for weights that tend to grow.

        Each rank takes a run of neighbours, since slabs of one shell are computed together. The
        light items that are then left even out the loads.
        """
        loads, mine, filling = [0] * self.size, [], 0
        fair = sum(weights) / self.size
        for item, weight in reversed(list(enumerate(weights))):
            if filling < self.size and loads[filling] and loads[filling] + weight > fair:
                filling += 1
            owner = filling if filling < self.size else loads.index(min(loads))
            loads[owner] += weight
            if owner == self.rank:
                mine.append(item)
        return mine[::-1]

    def sum(self, array: Array) -> Array:
        """Replace an array by its sum over all ranks."""
        if self.size > 1:
            flat = array.ravel()
            with self._exchange(flat.size):
                for piece in _pieces(flat):
                    _wait(self.comm.Iallreduce(self._mpi.IN_PLACE, piece), piece.nbytes)
            if not array.flags.c_contiguous:
                array[...] = flat.reshape(array.shape)
        return array

    def broadcast(self, value: Any, owner: int = 0) -> Any:
        """The owner's value. Contiguous arrays in it travel without being copied."""
        if self.size == 1:
            return value
        parts = _pickled(value) if self.rank == owner else []
        with self._exchange(_BROADCAST):
            parts = self._broadcast_parts(parts, owner)
        return value if self.rank == owner else _unpickled(parts)

    def from_first(self, make: Callable[[], T]) -> T:
        """What `make` returns on the first rank, which alone calls it."""
        return self.broadcast(make() if self.is_first else None)

    def gather(self, value: T) -> list[T]:
        """Every rank's small value."""
        if self.size == 1:
            return [value]
        mine = np.frombuffer(pickle.dumps(value), np.uint8)
        lengths = np.empty(self.size, np.int64)
        with self._exchange(_GATHER):
            length = np.array([mine.size], np.int64)
            _wait(self.comm.Iallgather(length, lengths))
            joined = np.empty(lengths.sum(), np.uint8)
            _wait(self.comm.Iallgatherv(mine, [joined, lengths.tolist()]))
        return [pickle.loads(part.data) for part in np.split(joined, np.cumsum(lengths)[:-1])]

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks finish, or all leave with an error. Only the first one talks."""
        try:
            with nullcontext() if self.is_first else _quiet():
                yield
        except BaseException as error:
            if self.size > 1 and not hasattr(error, _RAISED_BY_ALL):
                with self._or_abort():
                    self._roll_call(_END, error)
                setattr(error, _RAISED_BY_ALL, True)
            raise
        if self.size > 1:
            with self._exchange(_END):
                pass

    @contextmanager
    def _exchange(self, purpose: int) -> Iterator[None]:
        self.exchanges += 1
        with self._or_abort():
            error = self._roll_call(purpose)
            if error is None:
                yield
                return
        setattr(error, _RAISED_BY_ALL, True)
        raise error

    def _roll_call(self, purpose: int, error: BaseException | None = None) -> BaseException | None:
        """The error of the lowest rank that has one."""
        answers = np.array([0 if error is None else self.size - self.rank, purpose, -purpose])
        _wait(self.comm.Iallreduce(self._mpi.IN_PLACE, answers, self._mpi.MAX))
        if not answers[0]:
            in_step = answers[1] == -answers[2]
            return None if in_step else RuntimeError("The MPI ranks are out of step.")
        origin = self.size - int(answers[0])
        parts = _pickled(_portable(error)) if error is not None and origin == self.rank else []
        failure, trace = _unpickled(self._broadcast_parts(parts, origin))
        failure.add_note(f"(on rank {origin} of {self.size})")
        failure.__cause__ = RuntimeError(f"on rank {origin}:\n{trace}")
        return failure

    def _broadcast_parts(self, parts: list[np.ndarray], owner: int) -> list[np.ndarray]:
        def fill(array: np.ndarray) -> np.ndarray:
            for piece in _pieces(array):
                _wait(self.comm.Ibcast(piece, owner), piece.nbytes)
            return array

        (count,) = fill(np.array([len(parts)], np.int64))
        lengths = fill(np.array([part.size for part in parts] or [0] * count, np.int64))
        return [fill(part) for part in parts or [np.empty(n, np.uint8) for n in lengths]]

    @contextmanager
    def _or_abort(self) -> Iterator[None]:
        """Half-way through an exchange, the other ranks can no longer be told."""
        try:
            yield
        except KeyboardInterrupt:
            self.comm.Abort(130)
        except SystemExit as request:
            self.comm.Abort(request.code if isinstance(request.code, int) else 1)
        except Exception:
            message = f"rank {self.rank} failed: {traceback.format_exc()}"
            print(message, file=sys.__stderr__, flush=True)
            self.comm.Abort(1)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("adc_generated")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore", category=AdcWarning):
            yield
    finally:
        logger.setLevel(level)


def _wait(request: Any, size: int = 0) -> None:
    """MPI's own wait spins, which would take a core from the rank that is being waited for.

    But a message of many bytes only moves while its ranks keep asking for it.
    """
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if size < _LARGE_BYTES and waited > _SPIN_SECONDS:
            time.sleep(min(waited / 20, _LONGEST_NAP))


def _pieces(flat: np.ndarray) -> list[np.ndarray]:
    return [flat[n : n + _LARGEST_MESSAGE] for n in range(0, flat.size, _LARGEST_MESSAGE)]


def _pickled(value: Any) -> list[np.ndarray]:
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return [
        np.frombuffer(part, np.uint8) for part in [memoryview(head), *(b.raw() for b in buffers)]
    ]


def _unpickled(parts: list[np.ndarray]) -> Any:
    return pickle.loads(parts[0].data, buffers=[part.data for part in parts[1:]])


def _portable(error: BaseException) -> tuple[BaseException, str]:
    """An error that survives pickling, and its traceback."""
    trace = "".join(traceback.format_exception(error))
    try:
        return pickle.loads(pickle.dumps(error)), trace
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}"), trace
