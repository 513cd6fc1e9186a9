"""The pool, with made-up BLAS libraries."""

import os
import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from adc_generated.base import threads


class PerThreadBlas(threading.local):
    """As MKL is: each thread starts with the default."""

    num_threads = 3
    user_api = internal_api = prefix = filepath = "blas"

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, **_):
        return {"user_api": "blas", "num_threads": self.num_threads}


@pytest.fixture
def use(monkeypatch):
    def use(*libraries):
        controller = ThreadpoolController._from_controllers(list(libraries))
        monkeypatch.setattr(threads, "_blas", lambda: controller)

    threads._worker.cache_clear()
    yield use
    threads._worker.cache_clear()


def on_each_thread(count, read):
    everyone, seen = threading.Barrier(count, timeout=60), []

    def task(_):
        everyone.wait()
        seen.append(read())

    threads.spread(task, range(count))
    return seen


def test_numpys_blas_is_found():
    name = np.show_config("dicts")["Build Dependencies"]["blas"]["name"]
    assert len(threads._blas()) or "accelerate" in name


def test_a_limit_for_each_thread_reaches_the_workers_and_is_undone(use):
    use(blas := PerThreadBlas())
    for _ in range(2):
        with threads.pooled():
            assert on_each_thread(3, lambda: blas.num_threads) == [1, 1, 1]
        assert blas.num_threads == 3


@pytest.mark.parametrize(
    ("environ", "count"),
    [({}, 4), ({"OMP_NUM_THREADS": "3,1"}, 3), ({"VECLIB_MAXIMUM_THREADS": "2"}, 2)],
)
def test_without_a_blas_to_steer_the_pool_has_the_threads_asked_for(
    use, monkeypatch, environ, count
):
    use()
    monkeypatch.setattr(os, "environ", environ)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    with threads.pooled():
        assert len(set(on_each_thread(count, threading.get_ident))) == threads.worker_count()


@pytest.mark.parametrize("shape", [(400, 300, 200), (200, 300, 400), (20, 50_000, 20)])
def test_a_split_product_is_the_product(use, shape):
    use(PerThreadBlas())
    random = np.random.default_rng(0)
    left, right = random.random(shape[:2]), random.random(shape[1:])
    with threads.pooled():
        np.testing.assert_allclose(threads.matmul(left, right), left @ right, rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(5, 3), (50, 70)])
def test_a_square_takes_little_more_than_half_of_the_work(shape, dtype, monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_STRIPS", 0)
    matrix = np.random.default_rng(0).random(shape).astype(dtype)
    before = threads.TALLY.multiplications
    with threads.pooled():
        square = threads.matmul(matrix, matrix.T)
    assert threads.TALLY.multiplications - before <= 0.6 * len(matrix) * matrix.size
    np.testing.assert_allclose(square, matrix @ matrix.T.copy(), rtol=10 * np.finfo(dtype).eps)
