"""Finished tasks on disk: one JSON file for each study, shared safely between processes."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from adc_generated.base.files import write_text

from .study import Record, Results


@dataclass(frozen=True)
class Store:
    folder: Path

    def read(self, study: str) -> Results:
        path = self.folder / f"{study}.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    def add(self, study: str, row: str, task: str, record: Record) -> None:
        with self.exclusive():
            results = self.read(study)
            results.setdefault(row, {})[task] = record
            rows = (
                f" {json.dumps(name)}: {{\n"
                + ",\n".join(f"  {json.dumps(key)}: {json.dumps(tasks[key])}" for key in tasks)
                + "\n }"
                for name, tasks in sorted(results.items())
            )
            # One task to a line keeps the changes to this file readable.
            write_text(self.folder / f"{study}.json", "{\n" + ",\n".join(rows) + "\n}\n")

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Wait until no other process is writing."""
        with self._lock_file("writing") as descriptor:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield

    @contextmanager
    def claim(self, study: str, row: str) -> Iterator[bool]:
        """Yield whether the row was free. A claim ends with its process, even a killed one."""
        with self._lock_file(f"{study}-{row}") as descriptor:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                free = True
            except BlockingIOError:
                free = False
            yield free

    @contextmanager
    def _lock_file(self, name: str) -> Iterator[int]:
        locks = self.folder / ".locks"
        locks.mkdir(parents=True, exist_ok=True)
        (locks / ".gitignore").write_text("*\n")
        descriptor = os.open(locks / name, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            yield descriptor
        finally:
            os.close(descriptor)
