"""One pool of threads for all of a kernel's work.

BLAS's own threads leave copies, sums and small products on one core, and they spin for a while
after each call, which starves any other pool. So inside `pooled`, BLAS is single-threaded and
work is spread from here; only products long enough to outweigh the spinning go back to BLAS's
threads. The number of threads is the one that BLAS was given. A BLAS that cannot be steered,
such as Accelerate, keeps the matrix products, and the pool does the rest.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from queue import SimpleQueue
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from adc_generated.base.arrays import Array

Item = TypeVar("Item")

MOST_WORKERS = 8  # beyond this the interpreter lock and the memory bus are the limit
_REUSED_NUMBERS = 1 << 20
_WORTH_SPLITTING = 1 << 24  # multiplications
_WORTH_STRIPS, _STRIPS = 1 << 28, 12
_WORTH_BLAS_THREADS = 1 << 32  # on up to MOST_WORKERS cores; on more, any split product is


class _State(threading.local):
    threads = 0  # 0 outside `pooled` and in the pool's own threads
    has_limited_blas = False


class _Tally:
    multiplications = 0  # in all matrix products so far; for the progress bar and the benchmark


TALLY = _Tally()
_state = _State()
_entering = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    """Every threaded BLAS that is loaded; PySCF's own is not one."""
    libraries = ThreadpoolController().select(user_api="blas")
    threaded = [i["filepath"] for i in libraries.info() if i.get("threading_layer") != "disabled"]
    return libraries.select(filepath=threaded)


@cache
def _worker(_process: int, _number: int) -> "SimpleQueue[Callable[[], None]]":
    """The inbox of one thread. Threads do not survive a fork, so each process has its own.

    An executor would start more threads than are ever busy, each with buffers of its own.
    """
    inbox: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            inbox.get()()

    threading.Thread(target=serve, daemon=True).start()
    return inbox


def _blas_threads() -> int:
    if _state.threads:
        return _state.threads
    if libraries := _blas().lib_controllers:
        return min(library.num_threads for library in libraries)
    for name in ("VECLIB_MAXIMUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        if (count := os.environ.get(name, "").partition(",")[0]).isdecimal() and int(count):
            return int(count)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count() -> int:
    return min(_blas_threads(), MOST_WORKERS)


@contextmanager
def pooled() -> Iterator[None]:
    """BLAS's thread count belongs to the process, so only one caller at a time takes it over."""
    if not _entering.acquire(blocking=False):
        yield
        return
    try:
        _state.threads = _blas_threads()
        # Having freed a block of this size, glibc reuses smaller ones instead of mapping new pages.
        np.empty(_REUSED_NUMBERS)
        with _blas().limit(limits=1):
            yield
    finally:
        _state.threads = 0
        _entering.release()


def spread(task: Callable[[Item], object], items: Iterable[Item], most: int = MOST_WORKERS) -> None:
    """Run the task on every item, on up to `most` threads. Items are drawn one at a time."""
    if min(_state.threads, most) < 2:
        deque(map(task, items), maxlen=0)
        return
    pending, drawing = iter(items), threading.Lock()
    failures: list[BaseException] = []

    def work(turn: "threading.Lock") -> None:
        if turn.acquire(blocking=False):
            try:
                # MKL and OpenMP keep a limit for each thread. Others' is 1 already, since the
                # caller is inside `pooled` for as long as this turn is held.
                if not _state.has_limited_blas:
                    _blas().limit(limits=1)
                    _state.has_limited_blas = True
                while not failures:
                    with drawing:
                        drawn = list(islice(pending, 1))
                    if not drawn:
                        break
                    task(drawn.pop())
            except BaseException as failure:
                failures.append(failure)
            finally:
                turn.release()

    threads, _state.threads = _state.threads, 0
    turns = [threading.Lock() for _ in range(min(threads, most, MOST_WORKERS))]
    try:
        for number, turn in enumerate(turns[1:]):
            _worker(os.getpid(), number).put(partial(work, turn))
        work(turns[0])
        # Taking a worker's turn waits for it, or, if it has not woken yet, sends it back to sleep.
        for turn in turns:
            turn.acquire()
    except BaseException as interrupt:
        failures.append(interrupt)  # stops the workers
        raise
    finally:
        _state.threads = threads
    if failures:
        raise failures[0]


def spread_sum(
    task: Callable[[Item, Array], object],
    items: Iterable[Item],
    shape: tuple[int, ...],
    most: int = MOST_WORKERS,
    dtype: DTypeLike = float,
) -> Array:
    """Like `spread`, for tasks that add to a total; each thread has a total of its own."""
    totals: dict[int, Array] = {}

    def add(item: Item) -> None:
        thread = threading.get_ident()
        if thread not in totals:
            totals[thread] = np.zeros(shape, dtype)
        task(item, totals[thread])

    spread(add, items, most)
    total, *others = totals.values() or [np.zeros(shape, dtype)]
    for other in others:
        total += other
    return total


def shares(length: int) -> list[slice]:
    """range(length) in one slice for each thread."""
    parts = max(1, min(_state.threads, MOST_WORKERS, length))
    return [slice(length * part // parts, length * (part + 1) // parts) for part in range(parts)]


def matmul(left: Array, right: Array) -> Array:
    """The product of two matrices, on all threads; or of a matrix and a stack of them."""
    (rows, inner), columns = left.shape, right.shape[-1]
    work = rows * right.size
    if _is_square(left, right) and (work > _WORTH_STRIPS or left.dtype != float):
        return _square(left)
    TALLY.multiplications += work
    if _state.threads < 2 or right.ndim > 2 or work < _WORTH_SPLITTING or not len(_blas()):
        return left @ right
    if work > _WORTH_BLAS_THREADS or _state.threads > MOST_WORKERS:
        with _blas().limit(limits=_state.threads):
            return left @ right
    if inner > 4 * MOST_WORKERS * max(rows, columns):
        return spread_sum(
            lambda part, total: np.add(total, left[:, part] @ right[part], out=total),
            shares(inner),
            (rows, columns),
            dtype=np.result_type(left, right),
        )
    result = np.empty((rows, columns), np.result_type(left, right))
    if rows >= columns:
        spread(lambda part: np.matmul(left[part], right, out=result[part]), shares(rows))
    else:
        spread(lambda part: np.matmul(left, right[:, part], out=result[:, part]), shares(columns))
    return result


def _is_square(left: Array, right: Array) -> bool:
    is_turned = (left.shape, left.strides) == (right.shape[::-1], right.strides[::-1])
    return is_turned and left.ctypes.data == right.ctypes.data


def _square(matrix: Array) -> Array:
    """A matrix times its transpose, by strips of the lower triangle.

    NumPy would call syrk, in which OpenBLAS crashes on large matrices with AVX-512, and has given
    wrong single-precision results on ARM.
    """
    result = np.empty((len(matrix),) * 2, matrix.dtype)

    def fill(number: int) -> None:
        start, stop = (len(matrix) * n // _STRIPS for n in (number, number + 1))
        if stop > start:
            result[start:stop, :stop] = strip = matmul(matrix[start:stop].copy(), matrix[:stop].T)
            result[:start, start:stop] = strip[:, :start].T

    spread(fill, reversed(range(_STRIPS)), most=MOST_WORKERS * (_state.threads <= _STRIPS // 3))
    return result
