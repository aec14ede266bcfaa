"""The demo: a storm on the Texas case, one outage of which only PMUs see."""

import sys
import tempfile
import threading
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from seamwatch.errors import ServiceError
from seamwatch.grid.changes import BranchStatus
from seamwatch_services.cli import options, terminal
from seamwatch_services.cli.options import CaseOptions, Rules, Tables
from seamwatch_services.cli.playback import Follower, printer
from seamwatch_services.cli.processes import interruptible
from seamwatch_services.cli.system import LocalSystem

TEXAS = "case_ACTIVSg2000"
TEXAS_STORM = ("3047-3129", "1004-3133", "3127-3141")

_BEFORE_SECONDS, _AFTER_SECONDS, _SPEED = 10, 7, 10
_PATIENCE_SECONDS = 60


def demo(top: options.Top = 5, json: options.Json = False, *, tables: Tables, rules: Rules) -> None:
    """Start the whole system and play a storm on the Texas case."""
    from seamwatch.pmu.server import PmuServer
    from seamwatch.pmu.simulation import Incident, simulate, spread_pmus

    grid = CaseOptions(**vars(tables), **vars(rules)).read(TEXAS)
    terminal.note("A simulated storm trips three lines of the synthetic Texas grid of 2,000 buses.")
    terminal.note("Six services and Ray assess each state. Times read [work, at +since reported].")
    options.announce_compiling()
    first, unreported, last = (BranchStatus(line, closed=False) for line in TEXAS_STORM)
    pmus, start = spread_pmus(grid), datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=3)
    incident = Incident(_BEFORE_SECONDS, (unreported,))
    times, angles = simulate(
        grid.apply([first]), pmus, _BEFORE_SECONDS + _AFTER_SECONDS, [incident]
    )
    with (
        interruptible(),
        tempfile.TemporaryDirectory(prefix="seamwatch-") as scratch,
        closing(PmuServer(grid.buses.number[pmus].tolist())) as server,
        LocalSystem(
            str(Path(scratch, "log.db")), settings=[f"--pmu={server.url}"], console=True
        ) as system,
        system.client(source="storm") as client,
    ):
        terminal.note(f"The console is at {system.console_url}")
        follower = Follower(system, client, printer(json, top, lambda _: grid))
        follower.follow(client.load_case(grid).number)
        reported = client.report(first, time=start).number
        follower.follow(reported)

        terminal.note(
            f"Nobody reports the next trip. {len(pmus)} PMUs, simulated, stream it over C37.118."
        )
        if not server.streaming.wait(_PATIENCE_SECONDS):
            raise ServiceError("the detector did not connect to the simulated PMUs")
        server.play(times + (start + timedelta(minutes=1)).timestamp(), angles, _SPEED)
        follower.await_revision(reported + 1, _PATIENCE_SECONDS)
        follower.follow(reported + 1)
        follower.follow(client.report(last, time=start + timedelta(minutes=2)).number)
        if sys.stdout.isatty() and not json:
            print()
            terminal.note(f"The storm is over. Open {system.console_url} to see it. Ctrl-C stops.")
            quiet = angles[times - times[0] < _BEFORE_SECONDS - 1]
            threading.Thread(target=server.idle, args=(quiet,), daemon=True).start()
            with suppress(KeyboardInterrupt):
                system.stay_up()
