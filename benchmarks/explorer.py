"""How long pages of the explorer take to open in Chromium: python benchmarks/explorer.py PAGE.html ..."""

import shutil
import statistics
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
#: The milliseconds from the request until the network has been painted.
PAINTED = (
    "async () => { for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame); return performance.now() }"
)

if __name__ == "__main__":
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for path in map(Path, sys.argv[1:]):
            seconds = []
            for _ in range(3):
                page = browser.new_page(viewport={"width": 1280, "height": 720}, offline=True)
                page.goto(path.resolve().as_uri())
                page.wait_for_selector("body[data-ready]")
                seconds.append(page.evaluate(PAINTED) / 1000)
                page.close()
            print(f"{path.name}: {path.stat().st_size / 1e6:.1f} MB, opens in {statistics.median(seconds):.2f} s")
