"""An earlier commit's source beside this checkout's, each in a process of its own."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
RELEASE = "39d8572"
SERVER = """
import json, sys, tempfile, time, sweep
for line in sys.stdin:
    scenario, variable = json.loads(line)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        values = sweep.run(scenario, folder + "/out.zarr")[variable].values
        print(json.dumps([time.perf_counter() - start, values.ravel().tolist()]), flush=True)
"""


@contextlib.contextmanager
def checked_out(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        if not (bundled := Path(folder, "sweep", "scenarios")).exists():  # where an installation puts them
            bundled.symlink_to("../scenarios")
        yield Path(folder)


def environment(source):
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "kernels")])}


def server(source):
    """A function from (scenario, variable) to the seconds and the values, as that source gives them."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", SERVER], cwd=source, env=environment(source), **pipes)

    def ask(scenario, variable):
        print(json.dumps([scenario, variable]), file=process.stdin, flush=True)
        seconds, values = json.loads(process.stdout.readline())
        return seconds, np.array(values)

    return ask
