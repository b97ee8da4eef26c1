"""The state of a process's work for a run: how far it has come, and whether it is to stop."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import log

POLL_SECONDS = 0.1  # for a stop
REPORT_SECONDS = 0.5
ROUND_SHARE = 0.15  # of a cell's work that is left; nobody knows beforehand how many rounds it will take
Result = TypeVar("Result")

events = log.getChild("engine")
"""The debug log of the engine's work, for tests, benchmarks and the curious.

The record of a launch has the attribute `launched`, with the backend's name and the calls. The record of a compilation
has `compiled`, with the kernel's name and the seconds that it took.
"""


class Report(NamedTuple):
    """How far a run has come, for its progress bar."""

    points: float = 0  # with shares of those under way
    compiling_seconds: float | None = None  # of the oldest compilation under way

    @classmethod
    def combined(cls, reports: Iterable["Report"]) -> "Report":
        """Add up the reports of several workers."""
        reports = list(reports)
        compiling = [report.compiling_seconds for report in reports if report.compiling_seconds is not None]
        return cls(sum(report.points for report in reports), max(compiling, default=None))


class ChunkProgress:
    """The progress of one chunk.

    A launch earns a share of what its cells have left, so redoing cells neither stalls the count nor overshoots.
    """

    def __init__(self, size: int) -> None:
        self._left = np.ones(size, np.float32)
        # One tuple, so that another thread sees the three change together.
        self._state: tuple[float, float, Callable[[], float]] = (0.0, 0.0, float)

    def begin(self, cells: np.ndarray, share: float, fraction_done: Callable[[], float]) -> None:
        """Count the last launch as done, and begin one that earns `share` of what these cells have left."""
        earned, at_stake, _ = self._state
        left = self._left[cells]
        self._left[cells] = left * (1 - share)
        self._state = (earned + at_stake, share * float(left.sum()), fraction_done)

    def of(self, cells: np.ndarray) -> "ChunkProgress":
        """Return the progress of some of the cells, which are solved as one of many rounds."""
        return _Round(self, cells)

    @property
    def points(self) -> float:
        earned, at_stake, fraction_done = self._state
        return earned + at_stake * fraction_done()


class _Round(ChunkProgress):
    def __init__(self, whole: ChunkProgress, cells: np.ndarray) -> None:
        self._whole, self._cells = whole, cells

    def begin(self, cells: np.ndarray, share: float, fraction_done: Callable[[], float]) -> None:
        self._whole.begin(np.unique(self._cells[cells]), ROUND_SHARE * share, fraction_done)


class Activity:
    """One run's work in this process. `tell` passes a notice on to the user."""

    def __init__(self, tell: Callable[[str], None] = log.warning) -> None:
        self.stop = threading.Event()
        self.compilations_begun = 0
        self.programs: dict[str, Any] = {}  # what the cache keeps for this run alone
        self.notices: dict[str, str] = {}  # by their topics
        self._tell, self._telling = tell, threading.Lock()
        self._compilations: list[float] = []
        self._chunks: list[ChunkProgress] = []

    def warn_once(self, message: str, topic: str | None = None) -> None:
        """Give a notice, unless this run has had one on the same topic, which by default is the message itself."""
        with self._telling:
            if (topic := topic or message) not in self.notices:
                self.notices[topic] = message
                self._tell(message)

    def report(self) -> Report:
        started = min(self._compilations[:], default=None)
        points = sum(chunk.points for chunk in self._chunks[:])
        return Report(points, None if started is None else time.monotonic() - started)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Show the run as compiling, within the block."""
        self.compilations_begun += 1
        self._compilations.append(started := time.monotonic())
        try:
            yield
        finally:
            self._compilations.remove(started)

    @contextlib.contextmanager
    def chunk(self, size: int) -> Iterator[ChunkProgress]:
        """Count a chunk's progress towards the run's, within the block."""
        self._chunks.append(progress := ChunkProgress(size))
        try:
            yield progress
        finally:
            self._chunks.remove(progress)

    def wait(self, work: Sequence["futures.Future[Any]"]) -> list[Any]:
        """Wait for the results, or raise `CancelledError` if the run is stopped first.

        What cannot be interrupted is then left to end by itself.
        """
        try:
            for future in work:
                while not future.done() and not self.stop.is_set():
                    futures.wait([future], POLL_SECONDS)
                if self.stop.is_set():
                    raise futures.CancelledError
                future.result()
        finally:
            for future in work:
                future.cancel()
        return [future.result() for future in work]

    def in_background(self, function: Callable[[], Result]) -> Result:
        """Call a function in another thread, so that a stop need not wait for it."""
        pool = futures.ThreadPoolExecutor(1, "sweep-compile")
        try:
            return self.wait([pool.submit(function)])[0]
        finally:
            pool.shutdown(wait=False)
