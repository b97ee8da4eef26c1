"""The command and the environment for a Python process that must import the same packages as this one."""

import os
import sys
from pathlib import Path


def command(script: str) -> list[str]:
    """Return the command that runs a script.

    `-P` keeps the working folder off the child's path, where a user's `sweep.py` would hide this package.
    """
    return [sys.executable, "-P", "-c", script]


def environment() -> dict[str, str]:
    """Return our environment, with our search path. The working folder there gives way to the package's own."""
    home = str(Path(__file__).parents[2])
    folders = [str(folder) or home for folder in sys.path if folder or home not in sys.path]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
