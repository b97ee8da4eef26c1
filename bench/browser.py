"""Driving the explorer in a headless chromium, for its benchmark and its tests."""

import contextlib
import re
import shutil
import subprocess
import sys

CHROMIUM = shutil.which("chromium")
# No name resolves, so a page that asked for anything outside would be recorded, and still reach nothing.
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
MAP = "[...Bokeh.index.all_views()].find(view => view.model.type == 'Figure' && view.model.frame_width > 500)"


@contextlib.contextmanager
def served(store):
    """The process of `sweep explore`, and its address."""
    command = [sys.executable, "-m", "sweep", "explore", str(store), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE) as browser:
        yield browser


def visit(browser, url, query=""):
    """The page once its map is drawn, and lists that collect what it asks for and what goes wrong."""
    page, requests, errors = browser.new_page(viewport={"width": 1500, "height": 1050}), [], []
    page.set_default_timeout(60_000)

    def only_ours(route):
        requests.append(route.request.url)
        return route.continue_() if route.request.url.startswith(url) else route.abort()

    page.route("**/*", only_ours)
    page.on("websocket", lambda socket: requests.append(socket.url.replace("ws:", "http:")))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.goto(url + query)
    page.wait_for_function(f"window.Bokeh?.index && {MAP}?.has_finished()")
    return page, requests, errors


def pixel(page, x, y):
    """Where a point of the map's axes is in the window."""
    script = f"""([x, y]) => {{
        const view = {MAP}, box = view.canvas_view.el.getBoundingClientRect()
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
    }}"""
    return page.evaluate(script, [x, y])


def drawn(page, column):
    """The values in the map's column of that name, as the browser has them."""
    script = f"""column => [...{MAP}.model.renderers.map(each => each.data_source.data[column]).find(Boolean)[0]]"""
    return page.evaluate(script, column)


def limits(page):
    """The map's left, right, bottom and top."""
    return page.evaluate(f"[{MAP}.model.x_range, {MAP}.model.y_range].flatMap(range => [range.start, range.end])")


def curves(page):
    """The heights of each line and set of dots below the map."""
    return page.evaluate(
        """[...Bokeh.index.all_views()].filter(view => view.model.type == 'Figure' && view.model.frame_width < 500)
        .map(view => view.model.renderers[0]).map(each => [...each.data_source.data[each.glyph.y.field]])"""
    )
