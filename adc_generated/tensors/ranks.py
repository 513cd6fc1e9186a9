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
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning, InputError

T = TypeVar("T")

_LARGEST_MESSAGE = 1 << 22  # elements; bounds MPI's own buffers, and its 32-bit counts
_SPIN_SECONDS, _LONGEST_NAP = 5e-5, 0.01
# What a roll call is for; a sum gives its length instead.
_BROADCAST, _GATHER, _SWAP, _END = -1, -2, -3, -4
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

    def share(self, count: int) -> range:
        """This rank's part of range(count)."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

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
                for start in range(0, flat.size, _LARGEST_MESSAGE):
                    self.comm.Allreduce(self._mpi.IN_PLACE, flat[start : start + _LARGEST_MESSAGE])
            if not array.flags.c_contiguous:
                array[...] = flat.reshape(array.shape)
        return array

    def broadcast(self, value: Any, owner: int = 0) -> Any:
        """The owner's value. Contiguous arrays in it travel without being copied."""
        if self.size == 1:
            return value
        with self._exchange(_BROADCAST):
            received = self._pickling.bcast(value, owner)
        return value if self.rank == owner else received

    def from_first(self, make: Callable[[], T]) -> T:
        """What `make` returns on the first rank, which alone calls it."""
        return self.broadcast(make() if self.is_first else None)

    def gather(self, value: T) -> list[T]:
        """Every rank's small value."""
        if self.size == 1:
            return [value]
        with self._exchange(_GATHER):
            return self.comm.allgather(value)

    def swap(self, values: Sequence[T]) -> list[T | None]:
        """Give each other rank its value, and return what each had for this one."""
        others = (None if rank == self.rank else value for rank, value in enumerate(values))
        parcels = list(map(_parcel, others))
        with self._exchange(_SWAP):
            notes = self.comm.alltoall([(note, list(map(len, data))) for note, data in parcels])
            received = [_buffers(sizes) for _, sizes in notes]
            private, step = self.comm.Dup(), 8 * _LARGEST_MESSAGE  # the caller may have messages
            ways = (private.Irecv, received), (private.Isend, [data for _, data in parcels])
            requests = [
                begin(buffer[start : start + step], rank)
                for begin, by_rank in ways
                for rank, buffers in enumerate(by_rank)
                for buffer in buffers
                for start in range(0, len(buffer), step)
            ]
            self._mpi.Request.Waitall(requests)
            private.Free()
        pairs = zip(notes, received, strict=True)
        return [pickle.loads(note, buffers=data) for (note, _), data in pairs]

    @contextmanager
    def sharing_products(self) -> Iterator[None]:
        """A block in which all ranks run the same kernels, and so divide their large products."""
        token = SHARING.set(self if self.size > 1 else None)
        try:
            yield
        finally:
            SHARING.reset(token)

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
        failure, trace = self._pickling.bcast(error and _portable(error), origin)
        failure.add_note(f"(on rank {origin} of {self.size})")
        failure.__cause__ = RuntimeError(f"on rank {origin}:\n{trace}")
        return failure

    @property
    def _pickling(self) -> Any:
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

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


SHARING: ContextVar[Ranks | None] = ContextVar("sharing", default=None)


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


def _parcel(value: object) -> tuple[bytes, list[Any]]:
    """A pickle, and the bytes of its contiguous arrays, which stay where they are."""
    buffers: list[pickle.PickleBuffer] = []
    note = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return note, [buffer.raw() for buffer in buffers]


def _buffers(sizes: Sequence[int]) -> list[Any]:
    """Of so many bytes each, aligned, in one array: NumPy's huge pages are the fastest to fill."""
    starts = np.cumsum([0, *(size + -size % 8 for size in sizes)])
    memory = np.empty(starts[-1], np.uint8)
    return [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]


def _wait(request: Any) -> None:
    """MPI's own wait spins, which would take a core from the rank that is being waited for."""
    start = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - start) > _SPIN_SECONDS:
            time.sleep(min(waited / 20, _LONGEST_NAP))


def _portable(error: BaseException) -> tuple[BaseException, str]:
    """An error that survives pickling, and its traceback."""
    trace = "".join(traceback.format_exception(error))
    try:
        return pickle.loads(pickle.dumps(error)), trace
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}"), trace
