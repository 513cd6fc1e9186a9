"""Stopping promptly on Ctrl-C or a scheduler's SIGTERM, and leaving no half-written file."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from adc_generated.base.files import remove_unfinished
from adc_generated.cli import console

SIGNALLED = 128  # shells report death by a signal as this plus its number
_PATIENCE = 1.0  # seconds


@contextmanager
def prompt_stops() -> Iterator[None]:
    """Python runs a handler only between calls, and one call for integrals can take hours.

    So a thread hears of the signal too, and ends the process if the handler does not begin.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    unwinding = threading.Event()

    def unwind(number: int, _: object) -> NoReturn:
        unwinding.set()
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(SIGNALLED + number)

    def watch() -> None:
        with heard:
            while received := heard.recv(1):
                if received[0] in numbers and not unwinding.wait(_PATIENCE):
                    remove_unfinished()
                    if console.on_terminal():  # the live display hides the cursor
                        print("\x1b[?25h", file=sys.__stderr__, flush=True)
                    os._exit(SIGNALLED + received[0])

    # A shell starts background jobs with SIGINT ignored, and so it stays.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    heard, told = socket.socketpair()  # Windows wakes only sockets
    told.setblocking(False)
    threading.Thread(target=watch, daemon=True).start()
    wakeup = signal.set_wakeup_fd(told.fileno())
    previous = {number: signal.signal(number, unwind) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(wakeup)
        told.close()
