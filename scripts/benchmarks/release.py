"""The earlier release that serves as a baseline."""

import atexit
import compileall
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.systems import ROOT

LARGEST_SQUARE = 12_000
RELEASE = "4abe1b1"


@cache
def exported(commit: str = RELEASE) -> Path:
    """A temporary folder with that commit's package."""
    archive = subprocess.run(
        ["git", "archive", commit, "adc_generated"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        raise SystemExit(
            f"benchmark: release {commit} is not in this clone ({archive.stderr.decode().strip()})."
            " Fetch it, as with `git fetch --unshallow`, or leave its rows out with --rows."
        )
    folder = Path(tempfile.mkdtemp(prefix="adc-release-"))
    atexit.register(shutil.rmtree, folder)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    compileall.compile_dir(folder, quiet=1)  # or the first job's time would include this
    return folder


def spare_it_large_squares() -> None:
    """Keep the release, if that is what runs, from a crash in OpenBLAS's threaded syrk.

    Its largest products of a matrix with its own transpose are cut in four, at the same cost.
    """
    operations = sys.modules.get("adc_generated.solver.tensor_ops")
    if operations is None:
        return
    matmul = operations.matmul

    def in_halves(left: Any, right: Any) -> Any:
        if len(left) < LARGEST_SQUARE or not np.shares_memory(left[0, :1], right[:1, 0]):
            return matmul(left, right)
        result, half = np.empty((len(left), len(left))), len(left) // 2
        for part in (slice(half), slice(half, None)):
            result[part, part] = matmul(left[part], right[:, part])
        result[half:, :half] = matmul(left[half:], right[:, :half])
        result[:half, half:] = result[half:, :half].T
        return result

    vars(operations)["matmul"] = in_halves
