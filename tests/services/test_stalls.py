"""What hangs instead of dying. `make faults` does the same to whole systems, and times it."""

import os
import socket
import subprocess
import sys
from contextlib import closing, suppress

import psutil
import pytest
import sqlalchemy as sa

from benchmarks.proxy import Proxy
from seamwatch import BusLoad
from seamwatch.errors import UnreachableError
from seamwatch.wire import channels
from seamwatch.wire.channels import STREAMS
from seamwatch_services.cli import liveness
from seamwatch_services.coordinator import service as coordinator
from seamwatch_services.runtime.settings import Settings
from seamwatch_services.store import lease, postgresql
from seamwatch_services.store.database import open_database
from seamwatch_services.store.log import RevisionLog
from tests.support.grids import five_buses
from tests.support.methods import METHODS
from tests.support.system import complete, eventually


def test_a_holder_that_freezes_within_a_transaction_loses_the_lease(postgres, monkeypatch):
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 0)
    store = postgres.new_store()
    holder, standby = (lease.Lease(open_database(store)) for _ in range(2))
    holder.tend()

    def takes_over():
        with suppress(UnreachableError):
            standby.tend()
        return standby.is_held

    with pytest.raises(UnreachableError), holder.writing():
        eventually(takes_over)


def test_a_silent_database_is_given_up_on_and_used_again_once_it_answers(postgres, monkeypatch):
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 1.0)
    url = sa.make_url(store := postgres.new_store())
    with closing(Proxy(f"{url.host}:{url.port}")) as link:
        engine = open_database(store.replace(link.target, link.address))
        with engine.connect() as sql:
            link.flowing.clear()
            with pytest.raises(sa.exc.OperationalError, match="does not answer"):
                sql.execute(sa.select(1))
        link.flowing.set()
        assert RevisionLog(engine).latest() == 0
        engine.dispose()


def test_with_the_store_full_the_assessment_is_not_live_and_says_why(rig):
    assert complete(rig.client, rig.client.load_case(five_buses())).stale_reason == ""
    pages = [1]

    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")

    def is_refused():
        try:
            rig.client.report(*(BusLoad(2, mw) for mw in range(500)))
        except UnreachableError:
            return True
        return False

    sa.event.listen(sa.pool.Pool, "checkout", limit)
    try:
        eventually(is_refused)
        found = next(each for each in rig.client.watch() if each.stale)
        assert found.stale_reason == "the store's disk is full"
        assert "while the store's disk is full" in str(found.verdict.not_checked[0])
        pages[0] = 10**9
        assert complete(rig.client, rig.client.report(BusLoad(2, 300)))
    finally:
        sa.event.remove(sa.pool.Pool, "checkout", limit)


def test_a_service_that_is_cut_off_stays_not_checked_until_it_answers(rig, launch):
    with closing(Proxy(rig.services["optimizer"].address)) as link:
        addresses = {**rig.settings.addresses, "optimizer": link.address}
        with rig.client_of(launch(coordinator, Settings(addresses, rig.settings.store))) as client:
            complete(client, client.load_case(five_buses()))
            link.flowing.clear()
            client.report(BusLoad(2, 290))
            assert "cannot reach the optimizer" in eventually(
                lambda: client.assessment().missing["action"] if client.assessment().missing else ""
            )
            for mw in range(280, 285):
                number = client.report(BusLoad(2, mw)).number
                found = next(each for each in client.watch() if each.latest_revision >= number)
                assert "action" in found.missing
            link.flowing.set()
            eventually(lambda: not client.assessment().missing)


def test_a_stopped_process_hangs_and_a_running_one_does_not(monkeypatch):
    monkeypatch.setattr(liveness, "_STOPPED_SECONDS", 0.1)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        watched = liveness.Liveness(process.pid, None, None)
        assert not watched.hangs()
        psutil.Process(process.pid).suspend()
        eventually(watched.hangs)
        process.kill()


def test_a_process_that_takes_connections_but_never_answers_hangs(monkeypatch):
    """As one does that is frozen without being stopped, such as by its cgroup or a dead disk."""
    monkeypatch.setattr(liveness, "_SILENT_SECONDS", 1.5)
    # gRPC must give up on the connection well before that, as it does within the real minute.
    brief = [(k, 100 if k.endswith("backoff_ms") else v) for k, v in channels._CHANNEL_OPTIONS]
    monkeypatch.setattr(channels, "_CHANNEL_OPTIONS", brief)
    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        frozen, refuses = (
            liveness.Liveness(os.getpid(), f"127.0.0.1:{each.getsockname()[1]}", None)
            for each in (silent, refusing)
        )
        eventually(lambda: refuses.hangs() or frozen.hangs(), 20)
        assert (frozen.hangs(), refuses.hangs()) == (True, False)


def test_grpc_retries_no_stream():
    streams = {
        name
        for name, method in METHODS.items()
        if method.server_streaming or method.client_streaming
    }
    assert set(STREAMS) == streams
