"""`explore`: serving the page on this machine's loopback address."""

import asyncio
import importlib.util
import os
import socket
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future

from ..errors import ScenarioError, shown
from ..results import datasets, origins
from .origin import Origin

HOST = "127.0.0.1"
EXTRA = ("panel", "holoviews")


class Explorer:
    """A running server. A notebook shows its page in a frame."""

    def __init__(self, origin: Origin, port: int) -> None:
        self.url = f"http://{HOST}:{port}/"
        started: Future[Callable[[], object]] = Future()
        serving = self._serve(origin, port, started)
        self._thread = threading.Thread(target=asyncio.run, args=(serving,), daemon=True)
        self._thread.start()
        self._stop = started.result()

    @staticmethod
    async def _serve(origin: Origin, port: int, started: Future[Callable[[], object]]) -> None:
        loop, closing = asyncio.get_running_loop(), asyncio.Event()
        try:
            from panel.io.server import get_server
            from tornado.ioloop import IOLoop

            from . import page, views

            recent = views.Recent()
            server = get_server(
                lambda: page.session(origin, recent),
                port=port,
                address=HOST,
                websocket_origin=[f"{host}:{port}" for host in (HOST, "localhost")],
                loop=IOLoop.current(),
                title="tether-sweep",
                location=False,  # the page keeps its own URL
                start=False,
            )
            server.start()
        except Exception as error:
            return started.set_exception(error)
        started.set_result(lambda: loop.call_soon_threadsafe(closing.set))
        await closing.wait()
        server.unlisten()

    def wait(self) -> None:
        """Wait until the server is closed."""
        while self._thread.is_alive():
            self._thread.join(1)  # without a limit, Windows would not pass on Ctrl-C

    def close(self) -> None:
        if self._thread.is_alive():
            self._stop()
            self._thread.join()

    def __repr__(self) -> str:
        return f"<explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return f'<iframe src="{self.url}" width="100%" height="1100" style="border:0;background:white"></iframe>'


def _free_port(port: int) -> int:
    if isinstance(port, bool) or not isinstance(port, int) or not 0 <= port < 2**16:
        raise ScenarioError(f"`port` = {shown(port)} is no port; give one from 1024 to 65535, or 0 for any free one")
    try:
        with socket.create_server((HOST, port)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise ScenarioError(f"`port` = {port} cannot be used ({reason}); choose another, or leave it out") from None


def explore(source: datasets.Source, *, port: int = 0, storage_options: Mapping[str, object] | None = None) -> Explorer:
    """Explore results in a browser. It needs the `explore` extra, and reads only the slice that is shown.

    The server runs in the background, listens on 127.0.0.1 alone, and serves everything that its page loads.

    Args:
        source: A store's path or URL, which a run may still be writing, or a Dataset or DataArray from `run` or
            `open`, which may have been masked, merged or sliced.
        port: The port to listen on. By default any free one.
        storage_options: Arguments of `s3fs.S3FileSystem`, such as `endpoint_url`. Ignored for a folder.

    Returns:
        The running server, which a notebook shows as the page. It has the page's `url`, and `close()` stops it.

    Raises:
        ScenarioError: The extra is not installed, there are no results to show, or the port is taken.
        RunError: The store could not be read.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> explorer = sweep.explore(sweep.run(scenario))
        >>> explorer.url
        'http://127.0.0.1:.../'
        >>> explorer.close()
    """
    if not all(map(importlib.util.find_spec, EXTRA)):
        raise ScenarioError('exploring needs Panel and HoloViews; in the checkout, run: pip install ".[explore]"')
    from . import views

    origin = Origin.of(source, storage_options)
    data = origin.reopen()
    if origins.is_motion(data) or not (names := views.variables(data)):
        raise ScenarioError("`source` has no cells with numbers to explore; give a sweep's results, or use sweep.plot")
    views.axes(data, names[0])  # refuses data without cells here, and not in the browser
    return Explorer(origin, _free_port(port))
