"""The console in headless Chromium, which draws in software on the services' own cores."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.browser import chromium
from benchmarks.measure import Result, seconds
from benchmarks.pipeline import await_assessment
from seamwatch import BranchStatus, Client, read_case
from seamwatch_services.cli.demo import TEXAS, TEXAS_STORM
from seamwatch_services.cli.system import LocalSystem

_PAINTED = """revision => new Promise((done) => {
    const look = () => document.getElementById("map").dataset.revision === String(revision)
        && document.querySelector("#status").textContent.includes(`Revision ${revision}`)
        ? requestAnimationFrame(() => done(Date.now())) : requestAnimationFrame(look);
    look();
})"""
_PAN = """() => new Promise((done) => {
    const times = [], map = document.getElementById("map");
    const step = (time) => {
        times.push(time);
        map.dispatchEvent(new WheelEvent("wheel", { deltaY: -8, clientX: 500, clientY: 400 }));
        times.length < 90 ? requestAnimationFrame(step) : done((time - times[0]) / 89000);
    };
    requestAnimationFrame(step);
})"""


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch  # so that no layout has been made before
        with (
            LocalSystem(f"{scratch}/log.db", console=True) as system,
            system.client("bench") as client,
            chromium() as browser,
        ):
            page = _page(browser)
            first = _first_view(page, system, client, TEXAS)
            yield Result("Console, Texas: first view, with its layout", first, 2)
            times = [
                _on_screen(page, client, BranchStatus(branch, closed))
                for closed in (False, True, False)
                for branch in TEXAS_STORM
            ]
            yield Result(
                "Console, Texas: reported outage on screen, median", statistics.median(times)
            )
            yield Result("Console, Texas: reported outage on screen, worst of 9", max(times), 0.3)
            page.close()
            first = _first_view(page := _page(browser), system, client, "case_ACTIVSg25k")
            yield Result("Console, 25k: first view, with its layout", first, 5)
            yield Result("Console, 25k: frames while zooming", 1 / page.evaluate(_PAN), 30, "/s")


def _page(browser: Any) -> Any:
    return browser.new_page(viewport={"width": 1440, "height": 860})


def _first_view(page: Any, system: LocalSystem, client: Client, case: str) -> float:
    """From asking for the page until the map and the findings are painted."""
    await_assessment(client, revision := client.load_case(read_case(case)))

    def view() -> None:
        page.goto(system.console_url)
        page.evaluate(_PAINTED, revision.number)
        page.wait_for_selector(".finding")

    return seconds(view)


def _on_screen(page: Any, client: Client, change: BranchStatus) -> float:
    time.sleep(1)
    started, revision = time.time(), client.report(change)
    painted: float = page.evaluate(_PAINTED, revision.number) / 1000
    await_assessment(client, revision)
    return painted - started
