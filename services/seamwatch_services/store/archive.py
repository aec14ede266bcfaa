"""Assessments and alarms. They are written under the lease, and read by any coordinator."""

import functools
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime

import sqlalchemy as sa

from seamwatch.errors import NotFoundError
from seamwatch.findings import Alarm, AuditEntry
from seamwatch.v1 import alarm_pb2
from seamwatch.v1.coordinator_pb2 import Assessment
from seamwatch.wire.messages import decode, encode
from seamwatch_services.store.schema import acknowledgements, alarms, assessments
from seamwatch_services.store.sharing import add_to_audit
from seamwatch_services.store.sql import transaction, upsert

_MOST_CLEARED, _MOST_CHANGES = 100, 10
_LASTING = alarms.c.cleared_time.is_(None)


class Archive:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def assessment(
        self, revision: int, after: datetime | None = None
    ) -> tuple[datetime, Assessment] | None:
        """When it was stored, and itself. With `after`, only if it has been stored again since."""
        query = assessments.select().where(assessments.c.revision == revision)
        with transaction(self._engine) as sql:
            row = sql.execute(query.where(assessments.c.stored_time != after)).first()
        return (row.stored_time, Assessment.FromString(zlib.decompress(row.body))) if row else None

    def outlines(self, before: int, size: int) -> list[Assessment]:
        query = sa.select(assessments.c.outline).order_by(assessments.c.revision.desc()).limit(size)
        with transaction(self._engine) as sql:
            rows = sql.scalars(query.where(assessments.c.revision < before) if before else query)
            return list(map(Assessment.FromString, rows))

    def alarms(self) -> list[alarm_pb2.Alarm]:
        """Newest first: all that last, and the last to clear."""
        cleared = sa.select(alarms.c.id).where(~_LASTING).order_by(alarms.c.cleared_time.desc())
        wanted = _LASTING | alarms.c.id.in_(cleared.limit(_MOST_CLEARED))
        with transaction(self._engine) as sql:
            bodies = sql.scalars(
                sa.select(alarms.c.body).where(wanted).order_by(alarms.c.id.desc())
            )
            found = {each.id: each for each in map(alarm_pb2.Alarm.FromString, bodies)}
            given = acknowledgements.select().where(acknowledgements.c.alarm.in_(list(found)))
            for row in sql.execute(given.order_by(acknowledgements.c.time)):
                found[row.alarm].acknowledgements.add(source=row.source, time=row.time)
        return list(found.values())

    def acknowledge(self, alarm: int, source: str) -> None:
        now = datetime.now(UTC)
        try:
            with transaction(self._engine) as sql:
                upsert(sql, acknowledgements, {"alarm": alarm, "source": source, "time": now})
                add_to_audit(sql, AuditEntry(now, source, "acknowledge", f"alarm {alarm}"))
        except sa.exc.IntegrityError:
            raise NotFoundError(f"there is no alarm {alarm}") from None


def save_assessment(sql: sa.Connection, found: Assessment) -> None:
    """A whole one is never replaced by a part."""
    number = found.revision.number
    is_whole = sa.select(assessments.c.complete).where(assessments.c.revision == number)
    if found.complete or not sql.scalar(is_whole):
        row = {"revision": number, "stored_time": datetime.now(UTC), "complete": found.complete}
        body = zlib.compress(found.SerializeToString(), 1)
        upsert(sql, assessments, {**row, "outline": _outline(found), "body": body})


def last_complete(sql: sa.Connection, before: int) -> int:
    query = sa.select(assessments.c.revision).where(
        assessments.c.complete, assessments.c.revision < before
    )
    return sql.scalar(query.order_by(assessments.c.revision.desc()).limit(1)) or 0


def open_alarms(sql: sa.Connection, cause: int) -> tuple[list[Alarm], int]:
    """Those that last or have this cause, and the id for a new one."""
    wanted = _LASTING | (alarms.c.cause_revision == cause) if cause else _LASTING
    bodies = sql.scalars(sa.select(alarms.c.body).where(wanted).order_by(alarms.c.id)).all()
    return list(map(_alarm, bodies)), (sql.scalar(sa.select(sa.func.max(alarms.c.id))) or 0) + 1


def save_alarms(sql: sa.Connection, changed: Iterable[Alarm]) -> None:
    rows = (
        {
            "id": each.id,
            "cause_revision": each.cause.number if each.cause else 0,
            "cleared_time": each.cleared_time,
            "body": encode(each, alarm_pb2.Alarm).SerializeToString(),
        }
        for each in changed
    )
    upsert(sql, alarms, *rows)


def forget_before(sql: sa.Connection, time: datetime) -> None:
    """The newest of each stays, so that no id is used twice and a quiet grid keeps its state."""
    newest = sa.select(sa.func.max(assessments.c.revision)).scalar_subquery()
    sql.execute(
        assessments.delete().where(
            assessments.c.stored_time < time, assessments.c.revision < newest
        )
    )
    last = sa.select(sa.func.max(alarms.c.id)).scalar_subquery()
    old = (alarms.c.cleared_time < time) & (alarms.c.id < last)
    given = acknowledgements.c.alarm.in_(sa.select(alarms.c.id).where(old))
    sql.execute(acknowledgements.delete().where(given))
    sql.execute(alarms.delete().where(old))


@functools.lru_cache(maxsize=32)
def _alarm(body: bytes) -> Alarm:
    """Most alarms stay as they are from one filing to the next."""
    alarm: Alarm = decode(alarm_pb2.Alarm.FromString(body), Alarm)
    return alarm


def _outline(found: Assessment) -> bytes:
    outline = Assessment(revision=found.revision, complete=found.complete, missing=found.missing)
    del outline.revision.changes[_MOST_CHANGES:]
    for cut in found.connectivity.minimum_cuts:
        outline.connectivity.minimum_cuts.add(
            bus=cut.bus, count=cut.count, normal_count=cut.normal_count
        )
    return outline.SerializeToString()
