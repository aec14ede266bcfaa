"""Frozen processes, a stalled database, a partition and a full disk, under a feed.

Topology and the coordinator have two replicas each. It needs PostgreSQL's programs, and Linux.
PostgreSQL's disk is filled only if it runs as root, which can mount a small one.
"""

import itertools
import os
import resource
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil
import sqlalchemy as sa

from benchmarks.measure import Result
from benchmarks.proxy import Proxy
from seamwatch import Assessment, BusLoad, Client, read_case
from seamwatch.errors import SeamwatchError
from seamwatch_services.cli.processes import Child
from seamwatch_services.store.database import open_database
from seamwatch_services.store.schema import leases
from tests.support.postgres import Postgres

CASES = ("case39", "case_ACTIVSg2000")

_STALL_SECONDS, _PATIENCE_SECONDS, _REFUSED_SECONDS = 11.0, 40.0, 0.5


def run() -> Iterator[Result]:
    with ExitStack() as stack:
        url = sa.make_url(store := stack.enter_context(closing(Postgres())).new_store())
        link = stack.enter_context(closing(Proxy(f"{url.host}:{url.port}")))
        system = System(stack, store.replace(link.target, link.address), store)
        for case in CASES:
            with system.under_a_feed(case):
                for name in ("pruner", "optimizer"):
                    yield from system.told_of(f"{name} frozen", _frozen(system.children[name]))
                yield from system.told_of("database stalled", _cut(link))
                yield from system.told_of("topology cut off", _cut(*system.links))
                for name in ("topology", "coordinator"):
                    yield from system.failing_over(name)
            yield system.lost()
    with ExitStack() as stack:
        store = str(Path(stack.enter_context(tempfile.TemporaryDirectory()), "log.db"))
        system = System(stack, store, store)
        for case in CASES:
            with system.under_a_feed(case):
                yield from system.told_of("SQLite cannot write", _no_room(system))
            yield system.lost()
    if os.geteuid() == 0:
        yield from _on_a_small_disk()


def _on_a_small_disk() -> Iterator[Result]:
    with ExitStack() as stack:
        disk = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200m", "none", disk], check=True)
        stack.callback(lambda: subprocess.run(["umount", disk], check=True))
        shutil.chown(disk, "nobody")
        store = stack.enter_context(closing(Postgres())).new_store(disk)
        system = System(stack, store, store)
        for case in CASES:
            with system.under_a_feed(case):
                yield from system.told_of("PostgreSQL's disk full", _filled(disk, system))
            yield system.lost()


class System:
    """The coordinators reach topology over `links`. The feed and the watcher go directly."""

    def __init__(self, stack: ExitStack, store: str, direct_store: str) -> None:
        self._stack, self._store, self.children = stack, store, dict[str, Child]()
        topologies = [self._start(f"topology{n}", []) for n in ("", " 2")]
        peers = [f"--topology={','.join(topologies)}"]
        names = "pruner", "analyzer", "optimizer"
        analyses = [f"--{name}={self._start(name, [*peers, '--no-ac'])}" for name in names]
        self.links = [stack.enter_context(closing(Proxy(each))) for each in topologies]
        linked = [f"--topology={','.join(each.address for each in self.links)}", "--no-ac"]
        coordinators = [self._start(f"coordinator{n}", [*linked, *analyses]) for n in ("", " 2")]
        self._client = stack.enter_context(
            Client(topology=",".join(topologies), coordinator=",".join(coordinators))
        )
        self._engine = open_database(direct_store)
        stack.callback(self._engine.dispose)
        self._seen: list[tuple[float, Assessment]] = []
        threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def under_a_feed(self, case: str) -> Iterator[None]:
        self._case, grid, stopped = case, read_case(case), threading.Event()
        self._acknowledged: list[tuple[float, int, float]] = []
        self._client.load_case(grid)
        row = int(grid.buses.load_mw.argmax())

        def feed() -> None:
            for count in itertools.count():
                load = BusLoad(int(grid.buses.number[row]), grid.buses.load_mw[row] - count / 1000)
                while not stopped.wait(0.1):
                    with suppress(SeamwatchError):
                        number = self._client.report(load, request_id=f"{case} {count}").number
                        self._acknowledged.append((time.monotonic(), number, load.mw))
                        break
                else:
                    return

        (feeding := threading.Thread(target=feed)).start()
        try:
            self._recovery()
            yield
        finally:
            stopped.set()
            feeding.join()

    def told_of(self, what: str, stall: AbstractContextManager[float | None]) -> Iterator[Result]:
        """A stall may give the time when it began."""
        with stall as since:
            began = since or time.monotonic()
            time.sleep(_STALL_SECONDS)
            seen = [(at, why) for at, each in self._seen if at > began for why in [_warning(each)]]
        cleared = max((at for at, why in seen if not why), default=began)
        told, why = next(((at, why) for at, why in seen if at > cleared), (float("inf"), "never"))
        yield Result(f"{self._case}, {what}: warned, and it stayed", told - began, 5)
        yield Result(f"  recovered from: {why}"[:70], self._recovery())

    def failing_over(self, service: str) -> Iterator[Result]:
        """Each replica is frozen in turn, since either may lead or be the one that is followed."""
        longest = 0.0
        for name in (service, f"{service} 2"):
            with _frozen(self.children[name]):
                began, beats = time.monotonic(), self._lease_beats(_STALL_SECONDS)
                acknowledged = [at for at, *_ in self._acknowledged]
                current = [at for at, each in self._seen if not _warning(each)]
                for times in (beats, acknowledged, current):
                    marks = [began, *(at for at in times if at > began), time.monotonic()]
                    longest = max(longest, *(b - a for a, b in itertools.pairwise(marks)))
            self._recovery()
        yield Result(f"{self._case}, a {service} frozen: longest failover", longest, 10)

    def await_refusal(self) -> float:
        """The time of the last report that was stored."""
        while time.monotonic() - self._acknowledged[-1][0] < _REFUSED_SECONDS:
            time.sleep(0.05)
        return self._acknowledged[-1][0]

    def lost(self) -> Result:
        changes = (
            e for e in itertools.takewhile(lambda e: e.case_name is None, self._client.history())
        )
        stored = [(each.number, each.changes[0].value) for each in changes]
        missing = {each[1:] for each in self._acknowledged} - set(stored)
        doubled = len(stored) - len({mw for _, mw in stored})
        return Result(
            f"{self._case}: lost or doubled, of {len(stored):,}", len(missing) + doubled, 0, ""
        )

    def _lease_beats(self, seconds: float) -> list[float]:
        beats, until = dict[int, float](), time.monotonic() + seconds
        while time.monotonic() < until:
            with self._engine.connect() as sql:
                beat = sql.scalar(sa.select(leases.c.beat).where(leases.c.name == "coordinator"))
            beats.setdefault(beat or 0, time.monotonic())
            time.sleep(0.1)
        return list(beats.values())

    def _recovery(self) -> float:
        """Until every part has answered for a report from after now."""
        began = time.monotonic()

        def is_current() -> bool:
            since = next((number for at, number, _ in self._acknowledged if at > began), None)
            found = self._seen[-1][1] if self._seen else Assessment()
            is_new = bool(since and found.revision and found.revision.number >= since)
            return is_new and found.complete and not _warning(found)

        while not is_current():
            if time.monotonic() - began > _PATIENCE_SECONDS:
                raise RuntimeError(f"it did not recover: {self._seen[-1][1].verdict.not_checked}")
            time.sleep(0.05)
        return time.monotonic() - began

    def _start(self, name: str, arguments: list[str]) -> str:
        child = Child(name.split()[0], ["--listen=127.0.0.1:0", *arguments], self._store)
        self._stack.callback(child.finish)
        self._stack.callback(child.ask_to_stop)
        self.children[name] = child
        return child.wait_until_ready()

    def _watch(self) -> None:
        with suppress(SeamwatchError, ValueError):
            for each in self._client.watch():
                self._seen.append((time.monotonic(), each))


def _warning(found: Assessment) -> str:
    return found.stale_reason or next(iter(found.missing.values()), "")


@contextmanager
def _frozen(child: Child) -> Iterator[None]:
    (process := psutil.Process(child.pid)).suspend()
    try:
        yield
    finally:
        process.resume()


@contextmanager
def _cut(*links: Proxy) -> Iterator[None]:
    for link in links:
        link.flowing.clear()
    try:
        yield
    finally:
        for link in links:
            link.flowing.set()


@contextmanager
def _no_room(system: System) -> Iterator[None]:
    """No file of theirs may be written, as on a full disk."""
    names = (name for name in system.children if name.startswith(("topology", "coordinator")))
    pids, anything = [system.children[name].pid for name in names], resource.RLIM_INFINITY
    for pid in pids:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, anything))
    try:
        yield
    finally:
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (anything, anything))


@contextmanager
def _filled(disk: Path, system: System) -> Iterator[float]:
    """Reports are still stored until some table's last page is full."""
    with (disk / "filling").open("wb", buffering=0) as file, suppress(OSError):
        while file.write(bytes(2**20)):
            pass
    try:
        yield system.await_refusal()
    finally:
        (disk / "filling").unlink()
