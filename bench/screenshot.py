"""The manual's picture of the explorer: `python bench/screenshot.py atlas.zarr`."""

import sys
from pathlib import Path

import browser

if __name__ == "__main__":
    with browser.served(sys.argv[1]) as (_, url), browser.chromium() as chromium:
        page, _, _ = browser.visit(chromium, url)
        page.mouse.click(*browser.pixel(page, 1.5, 0.5))
        page.locator(".motion canvas").first.wait_for()
        page.mouse.move(*browser.pixel(page, 1.9, 0.08))
        page.wait_for_timeout(1000)
        page.screenshot(path=Path(__file__).parent.parent / "docs" / "images" / "explorer.png")
