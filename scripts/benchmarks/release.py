"""The earlier release that serves as a baseline."""

import atexit
import compileall
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.systems import ROOT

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
