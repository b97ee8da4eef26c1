"""How fast the explorer answers in a browser, on a store of 10^7 cells: `python bench explorer [STORE]`.

The store is kept if it is named, and resumed. Linux only, since the memory is read from /proc.
"""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import browser

SCENARIO = """
analysis = "stability"
outputs = ["psi_max", "psi_range", "amplitude", "tension_min", "error_estimate"]

[parameters]
e = { start = 0.01, stop = 0.1, num = 10 }
gamma = { start = -0.1, stop = -0.01, num = 10 }
E = { start = 0.002, stop = 0.5, num = 250 }
nu = { start = 1, stop = 2.197, num = 400 }

[options]
orbits = 8
lyapunov = false
"""
FIGURES = "[...Bokeh.index.all_views()].filter(view => view.model.type == 'Figure')"
# A few values of each picture, which change when its data does. Reading them all would take a core from the server.
DIGEST = f"""{FIGURES}.map(view => view.model.renderers.filter(each => each.data_source.name != 'marker').map(each => {{
    const values = each.data_source.data.value?.[0] ?? each.data_source.data[each.glyph.y?.field] ?? []
    return [0.2, 0.5, 0.9].map(share => values[Math.floor(share * values.length)])
}}).join())"""


def seconds(page, action, pictures):
    """From the action until so many pictures have new data, and the next frame is painted."""
    before, start = page.evaluate(DIGEST), time.perf_counter()
    action()
    changed = f"before => {DIGEST}.filter((digest, i) => digest != before[i]).length >= {pictures}"
    page.wait_for_function(changed, arg=before, polling=15)
    page.evaluate("new Promise(requestAnimationFrame)")
    elapsed = time.perf_counter() - start
    page.wait_for_timeout(300)
    return elapsed


def far_moves(page, url):
    """With E on a slider, to places whose chunks must be read."""
    page.goto(url)  # without a chosen cell
    page.locator("select").nth(2).select_option(label="e: eccentricity")
    page.wait_for_timeout(3000)
    track = page.locator(".noUi-base").last.bounding_box()
    places = [(track["x"] + share * track["width"], track["y"] + 2) for share in (0.05, 0.95, 0.2, 0.8, 0.35, 0.65)]
    return [seconds(page, lambda place=place: page.mouse.click(*place), 1) for place in places]


def main():
    with tempfile.TemporaryDirectory() as folder:
        scenario, store = Path(folder, "large.toml"), (sys.argv[1:] or [Path(folder, "large.zarr")])[0]
        scenario.write_text(SCENARIO)
        subprocess.run([sys.executable, "-m", "sweep", "run", scenario, "-o", store, "-q", "--no-verify"], check=True)
        with browser.served(store) as (process, url), browser.chromium() as chromium:
            page, _, _ = browser.visit(chromium, url)
            handles = page.locator(".noUi-handle")
            handles.first.focus()  # the driver loads its own script at its first action
            page.wait_for_timeout(1000)
            moves = [(slider, key) for slider in (0, 1) for key in ["ArrowLeft"] * 3 + ["ArrowRight"] * 2]
            slides = [seconds(page, lambda i=i, key=key: handles.nth(i).press(key), 1) for i, key in moves]
            places = [browser.pixel(page, 1.2 + 0.1 * i, 0.05 + 0.05 * i) for i in range(8)]
            first, *clicks = [seconds(page, lambda place=place: page.mouse.click(*place), 3) for place in places]
            jumps = far_moves(page, url)
            peak = int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e9
    print("| Measure | Median | Worst | Target |\n| --- | --- | --- | --- |")
    for name, times, target in (
        ("a slider's step", slides, 1 / 3),
        ("a slider's jump to other chunks", jumps, 1 / 3),
        ("a warm click", clicks, 1),
    ):
        print(f"| {name} | {statistics.median(times):.2f} s | {max(times):.2f} s | {target:.2f} s |")
    print(f"| the first click | {first:.1f} s | | |\n| the server's peak memory | {peak:.2f} GB | | 1 GB |")


if __name__ == "__main__":
    main()
