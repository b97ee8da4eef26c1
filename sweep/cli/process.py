"""The command as a process: its signals, streams and exit codes."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from ..errors import RunError, ScenarioError, log
from . import output
from .commands import cli

SHOW_CURSOR = b"\x1b[?25h"
ALLOCATIONS_PER_COLLECTION = 100_000  # importing and tracing make many objects that last, and little garbage


def _interrupted(number: int, frame: FrameType | None) -> None:
    """Leave at once: XLA cannot be interrupted, and a store survives a kill at any moment."""
    if os.isatty(2):
        os.write(2, SHOW_CURSOR)  # the progress bar hides it
    os.write(2, b"\ninterrupted; finished chunks are kept, and the same command resumes\n")
    os._exit(128 + number)


def interpret(arguments: Sequence[str] | None = None) -> None:
    """Carry out a command line, and exit with 2 for bad input or with 1 for a run or a check that failed."""
    log.addHandler(notices := output.Notices(logging.WARNING))
    try:
        cli(arguments, prog_name="sweep")
    except (ScenarioError, RunError) as error:
        output.say(f"error: {error}", error=True)
        sys.exit(2 if isinstance(error, ScenarioError) else 1)
    finally:
        log.removeHandler(notices)


def main() -> None:
    """Set up the process, which the command owns, and carry out its command line."""
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Python's last collection would walk every object of JAX
    log.propagate = False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupted)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    interpret()
