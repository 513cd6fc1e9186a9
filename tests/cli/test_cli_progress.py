"""The time left, on a made-up clock."""

import io
import logging
import sys

import pytest

from adc_generated.base.threads import TALLY
from adc_generated.cli import console


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_a_long_step_shows_its_share_and_the_time_left(stream, monkeypatch):
    clock, logger = [0.0], logging.getLogger("adc_generated.driver")
    monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    monkeypatch.setattr(sys, "stderr", shown := stream())
    monkeypatch.setattr(TALLY, "multiplications", 0)
    monkeypatch.setenv("TERM", "xterm")
    with console.progress_on_stderr(quiet=False):
        logger.info("planned", extra={"operations": 800})
        clock[0], TALLY.multiplications = 5, 50
        logger.info("early")
        clock[0], TALLY.multiplications = 60, 100
        logger.info("late")
    assert shown.getvalue().count("left") == shown.getvalue().count("(25%, about 3 min left)") > 0
    assert ("\N{BOX DRAWINGS HEAVY HORIZONTAL}" in shown.getvalue()) == (stream is Terminal)
