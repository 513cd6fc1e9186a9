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
_LONG_STEP = 10.0  # seconds
_NEARLY_DONE = 0.99  # a solver can take more products than the plan expects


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


class _Countdown:
    """How far the ADC step is, from the operations that its plan counts and those done."""

    def __init__(self) -> None:
        self.restart(0)

    def restart(self, operations: float) -> None:
        self._operations, self._start, self._before = operations, time.monotonic(), _done()

    def estimate(self) -> tuple[float, float] | None:
        """The share done and the seconds left, once a step has proved long."""
        elapsed, done = time.monotonic() - self._start, _done() - self._before
        if not (self._operations and done and elapsed > _LONG_STEP):
            return None
        share = min(done / self._operations, _NEARLY_DONE)
        return share, elapsed * (1 - share) / share

    def __str__(self) -> str:
        found = self.estimate()
        return f" ({found[0]:.0%}, about {duration(found[1])} left)" if found else ""


def _done() -> int:
    from adc_generated.base.threads import TALLY  # late, so that --help needs no NumPy

    return 2 * TALLY.multiplications


def duration(seconds: float) -> str:
    units = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
    length, unit = next((pair for pair in units if seconds >= 2 * pair[0]), units[-1])
    return f"{max(1, float(f'{seconds / length:.2g}')):,.0f} {unit}"


class _Forward(logging.Handler):
    def __init__(self, show_progress: Callable[[str], None], countdown: _Countdown) -> None:
        super().__init__()
        self.show_progress, self.countdown = show_progress, countdown
        self.noted: set[str] = set()  # every frame of a series would repeat them

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if hasattr(record, "operations"):
            self.countdown.restart(record.operations)
        if record.levelno < NOTE:
            self.show_progress(message)
        elif message not in self.noted:
            self.noted.add(message)
            print_message(f"note: {message}")


@contextmanager
def progress_on_stderr(quiet: bool) -> Iterator[None]:
    """Show the package's log: live on a terminal, else as plain lines with their times."""
    logger = logging.getLogger("adc_generated")
    display, countdown = (
        _live_display if on_terminal() and not quiet else _timed_lines,
        _Countdown(),
    )
    with display(countdown) as show_progress:
        handler, level = _Forward(show_progress, countdown), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING if quiet else logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


@contextmanager
def _timed_lines(countdown: _Countdown) -> Iterator[Callable[[str], None]]:
    start = time.monotonic()
    yield lambda message: print_message(f"[{time.monotonic() - start:7.1f} s] {message}{countdown}")


@contextmanager
def _live_display(countdown: _Countdown) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import Progress, ProgressColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    class Bar(ProgressColumn):
        def render(self, task: Any) -> Table:
            row = Table.grid()
            if found := countdown.estimate():
                row.add_row(ProgressBar(1, found[0], width=20), str(countdown))
            return row

    # While this runs, Rich puts whatever goes to stderr above the display.
    with Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        Bar(),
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
