"""The page and the report for each shipped scenario on each screen, with whatever overlaps or is cut off.

`python -m tests.benchmarks.screenshots FOLDER [STATION...]`, or `--demo` alone to renew docs/demo.png.
"""

import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from simulator.demo import Demo
from tests.support.browser import SCREENS, chromium, layout_faults, resize, tab
from tests.support.files import ROOT, reference_file
from tests.support.in_process import pumpwright
from tests.support.watched import STATIONS, Recorded, fetch, served, shipped, station_file

HOURS = 13


def photograph(page, folder, name, refresh=lambda: None):
    for screen in SCREENS:
        refresh()
        resize(page, screen)
        print(name, screen, layout_faults(page) + page.complaints or "clean")
        page.screenshot(path=folder / f"{name}-{screen}.png", full_page=True)


@contextmanager
def after_a_shift(browser, name, state):
    """The browser's tab, and a function that keeps its page from going stale."""
    scenario = shipped(name)
    recorded = Recorded(scenario, state)
    with served(scenario.station, state, simulated=True) as page:
        recorded.run(HOURS * 3600, page)
        with tab(browser, page.server.url) as shown:
            shown.wait_for_selector("#events li")

            def refresh():
                page.show(*recorded.last)
                shown.wait_for_selector("#lost", state="hidden")

            yield shown, refresh


def renew_demo():
    with chromium() as browser, Demo() as demo, ExitStack() as stack:
        while demo.now() < HOURS * 3600:
            demo.cycle()
            if demo.cycles % 60 == 0:  # as often as a page would look
                fetch(demo.page, "/healthz")
        shown = stack.enter_context(tab(browser, demo.page))
        shown.wait_for_selector("#events li")
        demo.cycle()
        shown.wait_for_selector("#lost", state="hidden")
        resize(shown, "desk")
        shown.screenshot(path=ROOT / "docs" / "demo.png", full_page=True)


def one_station(browser, folder, name, state):
    with after_a_shift(browser, name, state) as (shown, refresh):
        photograph(shown, folder, f"{name}-page", refresh)
    history = reference_file("data/blominmaki/history.xlsx") if name == "blominmaki" else state
    out = folder.resolve() / f"{name}.html"
    assert pumpwright("report", station_file(name), history, "--price", 0.12, "--out", out, "--json").record
    with tab(browser, out.as_uri()) as shown:
        photograph(shown, folder, f"{name}-report")
        shown.pdf(path=folder / f"{name}.pdf", format="A4")


def main(folder, *names):
    Path(folder).mkdir(parents=True, exist_ok=True)
    with chromium() as browser:
        for name in names or STATIONS:
            with tempfile.TemporaryDirectory() as state:
                one_station(browser, Path(folder), name, Path(state))


if __name__ == "__main__":
    renew_demo() if sys.argv[1:] == ["--demo"] else main(*sys.argv[1:])
