"""Everything that the command prints: results to stdout, and all else to stderr."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

# The level of a message that must outlast the live display, such as "using an ECP".
NOTE = logging.INFO + 5


def note(message: str) -> None:
    logging.getLogger(__name__).log(NOTE, message)


@contextmanager
def without_notes() -> Iterator[None]:
    """For calculations that are only tried on paper."""
    logger = logging.getLogger(__name__)
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = False


@contextmanager
def silence() -> Iterator[None]:
    """For all ranks but the first."""
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        yield


def print_result(text: str) -> None:
    _write(sys.stdout, text)


def print_message(text: str) -> None:
    with suppress(OSError):  # losing the log is no reason to lose the calculation
        _write(sys.stderr, text)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python flushes again at exit, and would then report the same failure as a crash.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"


class _Forward(logging.Handler):
    def __init__(self, show_progress: Callable[[str], None]) -> None:
        super().__init__()
        self.show_progress = show_progress
        self.noted: set[str] = set()  # every frame of a series would repeat them

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < NOTE:
            self.show_progress(message)
        elif message not in self.noted:
            self.noted.add(message)
            print_message(f"note: {message}")


@contextmanager
def progress_on_stderr(quiet: bool) -> Iterator[None]:
    """Show the package's log: live on a terminal, else as plain lines with their times."""
    logger = logging.getLogger("adc_generated")
    with _live_display() if on_terminal() and not quiet else _timed_lines() as show_progress:
        handler, level = _Forward(show_progress), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING if quiet else logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


@contextmanager
def _timed_lines() -> Iterator[Callable[[str], None]]:
    start = time.monotonic()
    yield lambda message: print_message(f"[{time.monotonic() - start:7.1f} s] {message}")


@contextmanager
def _live_display() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    # While this runs, Rich puts whatever goes to stderr above the display.
    with Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as progress:
        task = progress.add_task("starting", total=None)
        yield lambda message: progress.update(task, description=message)


@contextmanager
def warnings_on_stderr() -> Iterator[None]:
    """Show each distinct warning once, without Python's file name and source line."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print_message(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
