"""The command as a process: its signals, streams and exit codes."""

import logging
import os
import signal
import sys
from types import FrameType

from ..errors import RunError, ScenarioError, log
from . import output
from .commands import cli

SHOW_CURSOR = b"\x1b[?25h"


def _interrupted(number: int, frame: FrameType | None) -> None:
    """Leave at once: XLA cannot be interrupted, and a store survives a kill at any moment."""
    if os.isatty(2):
        os.write(2, SHOW_CURSOR)  # the progress bar hides it
    os.write(2, b"\ninterrupted; finished chunks are kept, and the same command resumes\n")
    os._exit(128 + number)


def main() -> None:
    """Exit 2 means bad input, and 1 a run or a check that failed."""
    log.addHandler(output.Notices(logging.WARNING))
    log.propagate = False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupted)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        cli(prog_name="sweep")
    except (ScenarioError, RunError) as error:
        output.say(f"error: {error}", error=True)
        sys.exit(2 if isinstance(error, ScenarioError) else 1)
