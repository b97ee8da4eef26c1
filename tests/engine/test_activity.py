"""Progress and interrupts, while a user waits."""

import os
import pty
import re
import select
import signal
import subprocess
import threading
import time

import numpy as np
import pytest

import sweep
from support import COMMAND, SMALL
from sweep.engine import progress
from sweep.engine.activity import Activity, ChunkProgress, Report


def test_progress_never_falls_or_overshoots_when_cells_are_redone():
    chunk, seen = ChunkProgress(10), []
    for cells in (np.arange(6), np.arange(4, 10), np.arange(4, 6), np.arange(10)):
        fraction = [0.0]
        chunk.begin(cells, 0.9, lambda fraction=fraction: fraction[0])
        for fraction[0] in (0, 0.5, 1):
            seen.append(chunk.points)
    assert seen == sorted(seen) and seen[1] == pytest.approx(2.7) and 9.9 < seen[-1] < 10


def test_a_log_says_when_it_is_compiling_and_for_how_long(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    activity = Activity()
    with progress.display(True, 200, 20) as show:
        with activity.compiling():
            show(activity.report())
        show(Report(0, 7.2))
        show(Report(30, activity.report().compiling_seconds))
    lines = capsys.readouterr().err.splitlines()
    assert lines[:3] == ["10.0% done, compiling, 0 s so far", "10.0% done, compiling, 7 s so far", "25.0% done"]


LONG = {**SMALL, "options": {"orbits": 1_000_000}}


def test_an_interrupt_ends_the_kernels_of_a_million_orbits(monkeypatch):
    def interrupting(self):
        if sum(chunk.points for chunk in self._chunks) > 0:
            raise KeyboardInterrupt
        return Report()

    monkeypatch.setattr(Activity, "report", interrupting)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        sweep.run({**LONG, "parameters": {**SMALL["parameters"], "e": 0.9, "gamma": -1}})  # hours of work
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("sweep"):
            thread.join(60)
            assert not thread.is_alive()


@pytest.mark.slow
def test_a_terminal_shows_compiling_then_progress_within_one_cell_and_ctrl_c_ends_it(tmp_path):
    (tmp_path / "long.toml").write_text(
        'analysis = "stability"\n[parameters]\ne = 0.9\ngamma = -1\n[options]\norbits = 1000000\nlyapunov = false\n'
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"SWEEP_CACHE_DIR": str(tmp_path / "cache"), "TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen([*COMMAND, "run", "long.toml"], cwd=tmp_path, stderr=terminal, env=environment)
    shown, deadline = "", time.monotonic() + 200
    try:
        while len(set(re.findall(r"\d+\.\d%", shown))) < 3 and time.monotonic() < deadline:
            if select.select([screen], [], [], 1)[0]:
                shown += os.read(screen, 10_000).decode(errors="replace")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
        os.close(screen), os.close(terminal)
    assert re.search(r"compiling, \d+ s so far", shown) and len(set(re.findall(r"\d+\.\d%", shown))) >= 3
