"""The progress bar, which shows how far a run has come and when it is compiling."""

import contextlib
import time
from collections.abc import Callable, Iterator

from .activity import Report

# A batch job's log gets a line at each tenth, and after this long without one: at first, and after its first minute.
LOG_SECONDS, LATER_LOG_SECONDS = 1.5, 30


class _Log:
    """A display of progress for a file or a pipe, where nothing can be redrawn."""

    def __init__(self, write: Callable[[str], None], percent: float) -> None:
        self._write, self._percent, self._has_compiled = write, percent, False
        self._started = self._written = time.monotonic()

    def update(self, percent: float, note: str) -> None:
        now = time.monotonic()
        overdue = now - self._written >= (LOG_SECONDS if now - self._started < 60 else LATER_LOG_SECONDS)
        news = (note and not self._has_compiled) or self._percent // 10 < percent // 10 < 10
        if overdue or news:
            self._write(f"{percent:.1f}% done, {note}" if note else f"{percent:.1f}% done")
            self._percent, self._written = percent, now
        self._has_compiled |= bool(note)


@contextlib.contextmanager
def display(shown: bool, total: int, done: int) -> Iterator[Callable[[Report], None]]:
    """Show a progress bar, and yield a function that takes the reports of a run which began with `done` points."""
    if not shown:
        yield lambda report: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.percentage:.1f}%", "progress.percentage"),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f} points"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.description}"),
    )
    with progress.Progress(*columns, console=console, refresh_per_second=2, speed_estimate_period=120) as bar:
        task = bar.add_task("", total=total, completed=done)
        log = _Log(console.print, bar.tasks[0].percentage)

        def update(report: Report) -> None:
            note = "" if report.compiling_seconds is None else f"compiling, {report.compiling_seconds:.0f} s so far"
            # A chunk is counted by neither side while it is being written, which must not look like a step back.
            bar.update(task, completed=max(done + report.points, bar.tasks[0].completed), description=note)
            if not console.is_terminal:
                log.update(bar.tasks[0].percentage, note)

        yield update
