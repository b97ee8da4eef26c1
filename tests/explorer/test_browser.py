"""`sweep explore` in a real browser."""

import contextlib
import json
import shlex
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

import browser
import sweep
from support import SMALL, cli

pytest.importorskip("playwright")
pytestmark = pytest.mark.skipif(not browser.CHROMIUM, reason="needs a browser: apt-get install chromium")
TITLE = '<b id="bold">$$x^2$$</b> & {size}'


@pytest.mark.slow
def test_a_user_slides_hovers_clicks_and_saves_while_a_run_is_writing(tmp_path):
    store = tmp_path / "my results.zarr"
    found = sweep.run({**SMALL, "title": TITLE, "plot": {"var": "psi_max"}}, store, chunk_size=2).load()
    unfinished = store / "status" / "c" / "2" / "0" / "0"  # a chunk counts as written once its status is
    finished = unfinished.read_bytes()
    unfinished.unlink()
    with browser.served(store) as (_, url), browser.chromium() as chromium:
        page, requests, errors = browser.visit(chromium, url)
        page.locator(".title h2").wait_for()  # Panel hides a text until its styles have loaded
        assert page.locator(".title h2").inner_text() == TITLE and not page.locator("#bold").count()

        page.get_by_label("Vertical axis").select_option("gamma: friction")
        page.get_by_text("--y gamma --at e=0.05").wait_for()
        page.locator(".noUi-handle").press("ArrowRight")
        page.get_by_text("--at e=0.1").wait_for()
        page.locator(".legend").get_by_text("pending").wait_for()
        assert np.isnan(browser.drawn(page, "value")[0])
        unfinished.write_bytes(finished)
        page.locator(".legend").get_by_text("pending").wait_for(state="detached")
        page.wait_for_timeout(300)
        np.testing.assert_allclose(browser.drawn(page, "value"), found.psi_max.sel(e=0.1).values.ravel(), rtol=1e-6)

        cell = found.sel(e=0.1, gamma=-0.05, nu=1.6)
        page.mouse.move(*browser.pixel(page, 1.62, -0.06))
        hovered = page.locator(".bk-tooltip-row-value")
        hovered.first.wait_for()
        nu, gamma, value, status, _ = hovered.all_inner_texts()
        assert (nu, gamma, status) == ("1.6", "-0.05", "ok")
        assert float(value) == pytest.approx(cell.psi_max.item(), rel=1e-5)

        page.mouse.click(*browser.pixel(page, 1.62, -0.06))
        page.locator(".motion canvas").first.wait_for()
        pitch, tension, section = browser.curves(page)
        assert pitch[-1] == pytest.approx(cell.psi_final.item(), abs=1e-5) and len(section) > 100
        assert min(tension) == pytest.approx(cell.tension_min.item(), abs=0.05)
        page.screenshot(path=tmp_path / "page.png")
        command = shlex.split(page.locator(".command code").inner_text())

        # A server that listened on every address would answer on this other loopback one.
        with pytest.raises(OSError):
            socket.create_connection(("127.0.0.2", urlsplit(url).port), 1)
    assert len(requests) > 3 and not [request for request in requests if not request.startswith(url)] and not errors
    assert cli(*command[1:], cwd=tmp_path).returncode == 0 and (tmp_path / "view.png").exists()


@pytest.mark.slow
def test_zooming_restores_a_thinned_map_and_the_chosen_cell_follows_a_slider(tmp_path):
    parameters = SMALL["parameters"] | {"e": [0, 0.1], "nu": {"start": 1, "stop": 2.3, "num": 1301}}
    scenario = {**SMALL, "parameters": parameters, "plot": {"var": "psi_max", "x": "nu", "y": "gamma"}}
    found = sweep.run(scenario, tmp_path / "long.zarr").psi_max.load()
    with contextlib.closing(sweep.explore(tmp_path / "long.zarr")) as explorer, browser.chromium() as chromium:
        page, _, errors = browser.visit(chromium, explorer.url)
        thinned = page.get_by_text("one in 3 values of nu")
        thinned.wait_for()
        page.mouse.move(*browser.pixel(page, 1.601, -0.06))
        page.mouse.wheel(0, -500)
        thinned.wait_for(state="detached")
        page.wait_for_timeout(500)
        page.mouse.move(*browser.pixel(page, 1.602, -0.06))
        hovered = page.locator(".bk-tooltip-row-value").first
        hovered.wait_for()
        assert hovered.inner_text() == "1.602"
        page.mouse.click(*browser.pixel(page, 1.601, -0.06))
        for e in (0.1, 0):
            swing = found.sel(e=e, gamma=-0.05).sel(nu=1.601, method="nearest").item()
            page.get_by_text(f"{swing:.6g} rad").wait_for()  # the hover may show it too, without its unit
            page.locator(".noUi-handle").press("ArrowLeft")
        assert not thinned.count()
        page.locator(".map .bk-tool-icon-reset").click()
        thinned.wait_for()
    assert not errors


def test_a_reload_keeps_the_view_and_a_long_run_does_not_hold_up_the_page(tmp_path):
    store = tmp_path / "a.zarr"
    found = sweep.run({**SMALL, "plot": {"var": "psi_max"}}, store)
    swing = f"{found.psi_max.sel(e=0.1, gamma=-0.05, nu=1.6).item():.6g} rad"
    with contextlib.closing(sweep.explore(store)) as explorer, browser.chromium() as chromium:
        page, _, errors = browser.visit(chromium, explorer.url, "?var=nothing&at=e=7&zoom=?&%ff=%ff&x=nu&y=gamma")
        page.get_by_text("The link asks for var=nothing, e=7").wait_for()
        whole, entries = browser.limits(page), page.evaluate("history.length")
        page.locator(".noUi-handle").press("ArrowRight")
        page.mouse.click(*browser.pixel(page, 1.62, -0.06))
        page.wait_for_url("**/?var=psi_max&x=nu&y=gamma&at=e=0.1&cell=nu=1.6&cell=gamma=-0.05")
        page.mouse.wheel(0, -300)
        page.wait_for_url("**zoom=*")
        zoomed = browser.limits(page)
        assert page.evaluate("history.length") == entries and zoomed != whole

        page.reload()
        page.get_by_text(swing).wait_for()
        page.locator(".motion canvas").first.wait_for()
        assert browser.limits(page) == pytest.approx(zoomed)
        page.locator(".map .bk-tool-icon-reset").click()
        page.wait_for_url(lambda address: "zoom" not in address)
        assert browser.limits(page) == pytest.approx(whole) and not errors

        page.close()
        record = json.loads(found.attrs["scenario"])
        record["options"]["orbits"] = 1e6
        explorer = sweep.explore(found.assign_attrs(scenario=json.dumps(record)))
        try:
            page, _, errors = browser.visit(chromium, explorer.url, "?x=nu&y=gamma&cell=nu=1.6&cell=gamma=-0.05")
            page.locator(".notice").get_by_text("of 1,000,000 orbits").wait_for()
            page.locator(".noUi-handle").press("ArrowRight")
            page.get_by_text(swing).wait_for()
            page.locator(".noUi-handle").press("ArrowLeft")
            page.wait_for_url("**at=e=0.05*")
        finally:
            explorer.close()
        assert not errors
