"""Output files: checked before the work, and replaced in one step after it."""

import csv
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from adc_generated.base.errors import InputError

FilePath = str | os.PathLike[str]
_unfinished: set[Path] = set()


def check_writable(path: FilePath) -> None:
    """Raise InputError, naming the cause, unless `atomic_path(path)` can write there."""
    temporary = _create_temporary(path)
    if temporary is not None:
        temporary.unlink()


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds.

    Readers see the old file or the whole new one. A link is followed, an existing file keeps its
    permissions, and a device or pipe is written directly.
    """
    temporary = _create_temporary(path)
    if temporary is None:
        yield Path(path)
        return
    _unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        target = Path(os.path.realpath(path))
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def remove_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for temporary in list(_unfinished):
        with suppress(OSError):
            temporary.unlink()


def write_text(path: FilePath, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _create_temporary(path: FilePath) -> Path | None:
    """An empty file beside `path`, or None for a device or pipe, which must not be replaced."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise InputError(f"cannot write {name!r}: give a file name")
    try:
        if Path(name).is_dir() or name.endswith((os.sep, "/")):
            raise InputError(f"cannot write {name}: it names a directory; give a file name")
        if Path(name).exists():
            if not os.access(name, os.W_OK):
                raise InputError(f"cannot write {name}: the file is read-only")
            if not Path(name).is_file():
                return None
        target = Path(os.path.realpath(name))
        if not target.parent.is_dir():
            raise InputError(f"cannot write {name}: there is no directory {target.parent}")
        # Not tempfile, whose files only their owner can read.
        temporary = target.with_name(f".adc-{secrets.token_hex(6)}{Path(name).suffix}")
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    return temporary
