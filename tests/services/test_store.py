import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from seamwatch import BranchStatus, BusLoad, Client, InputError
from seamwatch.findings import Grant
from seamwatch_services.coordinator import service as coordinator
from seamwatch_services.runtime.settings import Settings
from seamwatch_services.store import sharing
from seamwatch_services.store.backup import back_up, restore
from seamwatch_services.store.database import open_database
from seamwatch_services.store.log import RevisionLog
from seamwatch_services.store.schema import metadata
from seamwatch_services.topology import service
from seamwatch_services.topology.history import History
from seamwatch_services.topology.writer import Origin, Writer
from tests.support.grids import five_buses
from tests.support.system import refusal, seamwatch


@pytest.mark.both_stores
def test_the_migrations_build_the_schema_that_the_code_uses(store):
    engine = open_database(store)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    engine.dispose()


def test_a_file_that_is_no_database_is_refused_and_left_alone(store):
    Path(store).write_text("my notes " * 99)
    with pytest.raises(InputError, match="not a database"):
        open_database(store)
    assert Path(store).read_text() == "my notes " * 99


def test_a_store_from_a_newer_release_is_refused(store):
    open_database(store).dispose()
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer Seamwatch"):
        open_database(store)


@pytest.mark.parametrize("url", ["/no/such/folder/log.db", "nosuch://x", ":memory:"])
def test_a_store_that_cannot_be_opened_is_refused(url):
    with pytest.raises(InputError, match="store"):
        open_database(url)


def stored(schema, path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((Path(__file__).parent / "stores" / f"{schema}.sql").read_text())
    return path


@pytest.mark.parametrize("schema", ["0001", "0003", "0004"])
@pytest.mark.parametrize("how", ["in place", "restored into PostgreSQL"])
def test_a_store_of_each_schema_opens_whole(schema, how, store, launch, request):
    stored(schema, store)
    if how != "in place":
        backup, store = Path(store), request.getfixturevalue("postgres").new_store()
        restore(backup, store)
    with Client(topology=launch(service, Settings({}, store)).address) as client:
        grids = [client.grid(revision) for revision in (1, 2, 3)]
        assert [(g.branches.closed[4], g.buses.load_mw[1]) for g in grids] == [
            (True, 300),
            (False, 270),
            (True, 270),
        ]
        assert [entry.changes[0].time.minute for entry in client.history(branch="3-5")] == [5, 0]
        assert client.report(BusLoad(2, 1)).number == 4


@pytest.mark.both_stores
def test_a_backup_taken_while_events_arrive_restores_one_whole_moment(
    client, store, launch, postgres, tmp_path
):
    client.load_case(five_buses())
    client.report(BranchStatus("3-5", False), request_id="first")
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(lambda: [client.report(BusLoad(2, mw)) for mw in range(100)])
        last = back_up(store, tmp_path / "backup.db")
        writing.result()
    for target in (str(tmp_path / "new.db"), postgres.new_store()):
        assert restore(tmp_path / "backup.db", target) == last
        address = launch(service, Settings({}, target)).address
        with Client(topology=address, source="west") as restored:
            assert list(restored.history()) == list(client.history())[-last:]
            assert restored.grid().buses.equals(client.grid(last).buses)
            assert restored.report(BranchStatus("3-5", False), request_id="first").number == 2


def test_backup_and_restore_lose_nothing_when_misused(store, tmp_path):
    file, before = tmp_path / "backup.db", Path(stored("0004", store)).read_bytes()
    assert "no store at" in refusal("backup", file, "--store", tmp_path / "typo.db")
    assert "the store itself" in refusal("backup", store, "--store", store, "--force")
    assert "revisions 1 to 3" in seamwatch("backup", file, "--store", store).stdout
    assert "exists" in refusal("backup", file, "--store", store)
    assert "not empty" in refusal("restore", file, "--store", store)
    assert "not a database" in refusal("restore", __file__, "--store", tmp_path / "new.db")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["backup.db", "log.db"]
    assert Path(store).read_bytes()[100:] == before[100:]


def test_backing_up_never_migrates_the_store(store, tmp_path):
    with pytest.raises(InputError, match="schema 0001"):
        back_up(stored("0001", store), tmp_path / "backup.db")


def test_a_password_is_in_no_message(postgres):
    with pytest.raises(InputError, match="does not exist") as refused:
        open_database(postgres.new_store() + "x?password=hunter2")
    assert "hunter2" not in str(refused.value)


def test_text_that_postgresql_cannot_hold_is_refused_as_bad_input(postgres, launch):
    address = launch(service, Settings({}, postgres.new_store())).address
    with Client(topology=address) as client, pytest.raises(InputError, match="NUL"):
        client.load_case(five_buses(), request_id="a\0b")


def test_stored_grants_alarms_and_assessments_open_whole(store, postgres, launch):
    restore(Path(stored("0004", store)), restored := postgres.new_store())
    for each in (store, restored):
        address = launch(service, Settings({}, each)).address
        peers = dict.fromkeys(["topology", "analyzer", "pruner", "optimizer"], address)
        at = launch(coordinator, Settings(peers, each, keep_days=0)).address
        with Client(topology=address, coordinator=at) as client:
            assert client.grants() == [Grant("west", "east", ("statuses", "pmu"))]
            assert [entry.act for entry in client.audit()] == ["acknowledge", "grant"]
            assert client.assessment(2).n1.violations[0].outage == "3-4-1"
            alarm = client.alarms()[-1]
            assert (alarm.cause.number, alarm.acknowledged[0].source) == (2, "west")


def test_reports_stored_together_are_each_checked_after_those_before_them(store):
    history = History(RevisionLog(engine := open_database(store)))
    writer = Writer(history)
    writer.load_case(five_buses(), Origin("a"), resume=False)
    earlier = datetime(2020, 1, 1, tzinfo=UTC)
    answers = writer._store_reports([
        ([BusLoad(2, 1)], Origin("a", "first")),
        ([BusLoad(9, 1)], Origin("a")),
        ([BusLoad(2, 2, time=earlier)], Origin("b")),
        ([BusLoad(2, 1)], Origin("a", "first")),
        ([BusLoad(2, 3)], Origin("a", "first")),
    ])  # fmt: skip
    assert [getattr(each, "number", None) for each in answers] == [2, None, 3, 2, None]
    assert "something newer still holds" in answers[2].notes[0]
    assert history.entries(1, 3) == history.log.read(1, 3)
    assert history.grid()[1].buses.equals(History(history.log).grid()[1].buses)
    assert history.grid()[1].buses.load_mw[1] == 1
    engine.dispose()


@pytest.mark.both_stores
def test_the_audit_log_has_every_write_once_across_its_pages(client, monkeypatch):
    monkeypatch.setattr(sharing, "_PAGE", 7)
    client.load_case(five_buses())
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda mw: client.report(BusLoad(2, mw)), range(40)))
    numbers = [int(entry.detail.split()[1].strip(",")) for entry in client.audit(party="west")]
    assert numbers == list(range(41, 0, -1))
