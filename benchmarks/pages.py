"""How long a report takes, and how soon the explorer follows a slider in Chromium.

python benchmarks/pages.py
"""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time

from playwright.sync_api import sync_playwright
from timing import print_machine

import epichoice as ec

COMMAND = [sys.executable, "-m", "epichoice"]
_MOVE = """([name, value]) => new Promise((done) => {
  const bar = document.querySelector(`[data-name=${name}] [type=range]`), start = performance.now();
  $(document).one("shiny:value", () => requestAnimationFrame(() => setTimeout(() =>
  done(performance.now() - start)))); bar.value = value; bar.dispatchEvent(new Event("input"));
})"""


def follow(page, model, name, values):
    with subprocess.Popen(
        [*COMMAND, "explore", model, "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            page.goto(re.search(r"http\S+", server.stdout.readline())[0])
            page.wait_for_selector("text=now: ")
            waits = [page.evaluate(_MOVE, [name, value]) for value in values]
        finally:
            server.kill()
    print(
        f"explore {model}, {name}: median {statistics.median(waits):.0f} ms, longest "
        f"{max(waits):.0f} ms"
    )


if __name__ == "__main__":
    print_machine()
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=quiet
        ).new_page()
        follow(page, "sis-imitation", "zeta", [5 + k / 2 for k in range(16)])
        follow(page, "sis-protection", "gamma", [0.02 + k / 100 for k in range(16)])
        follow(page, "seirs-distancing", "epsilon", [0.2 + k / 10 for k in range(16)])
    with tempfile.TemporaryDirectory() as folder:
        for model in (listing.name for listing in ec.models()):
            start = time.perf_counter()
            subprocess.run([*COMMAND, "report", model], cwd=folder, check=True, capture_output=True)
            print(f"report {model}: {time.perf_counter() - start:.1f} s")
