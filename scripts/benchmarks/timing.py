"""Wall time and resident memory of a stretch of code. Memory is read from Linux's /proc."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np


def _megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


@contextmanager
def timed() -> Iterator[dict[str, Any]]:
    """The peak is the whole process's during the stretch; `added_mb` is its rise."""
    figures: dict[str, Any] = {}
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = _megabytes("VmRSS"), time.perf_counter()
    yield figures
    figures["seconds"] = round(time.perf_counter() - start, 3)
    figures["peak_mb"] = round(_megabytes("VmHWM"))
    figures["added_mb"] = round(_megabytes("VmHWM") - before)


def processor() -> str:
    """With its family and model, since virtual machines give one name to several generations."""
    facts = dict(re.findall(r"^(.+?)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    name = facts.get("model name", os.uname().machine)
    if "cpu family" in facts:
        name += f" (family {facts['cpu family']}, model {facts['model']})"
    return f"{name}, {len(os.sched_getaffinity(0))} cores"


def matrix_product_rate(size: int = 3000) -> float:
    """The best of five square products, in operations per second."""
    matrix = np.random.default_rng(0).random((size, size))
    other, times = matrix.copy(), []
    for _ in range(5):
        start = time.perf_counter()
        matrix @ other
        times.append(time.perf_counter() - start)
    return 2 * size**3 / min(times)
