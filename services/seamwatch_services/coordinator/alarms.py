"""Raising and clearing. It is a function of what is stored, so doing it twice changes nothing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from seamwatch.findings import Alarm, Condition, Revision
from seamwatch.findings.alarms import SEVERITIES
from seamwatch_services.coordinator.troubles import Trouble

_RANK = {kind: place for place, kind in enumerate(SEVERITIES)}


@dataclass(frozen=True)
class Finding:
    """Every trouble of some kinds at a revision. Of other kinds it says nothing."""

    revision: int
    time: datetime
    cause: Revision | None
    kinds: Collection[str]
    troubles: Sequence[Trouble]


def reconciled(alarms: Sequence[Alarm], next_id: int, finding: Finding) -> list[Alarm]:
    """The alarms that change. What is new joins its cause's alarm, and what is gone is cleared."""
    present = dict.fromkeys(each for each in finding.troubles if each.kind in finding.kinds)
    held = {_trouble(each) for alarm in alarms for each in alarm.lasting}
    after = {alarm.id: _cleared(alarm, present, finding) for alarm in alarms}
    if new := [each for each in present if each not in held]:
        cause = finding.cause and finding.cause.number
        same = (a for a in after.values() if (a.cause and a.cause.number) == cause)
        alarm = next((a for a in same if cause or a.lasting), Alarm(next_id, finding.cause, ()))
        conditions = {_trouble(each): each for each in alarm.conditions}
        conditions |= {each: Condition(*each, finding.revision, finding.time) for each in new}
        worst_first = sorted(conditions.values(), key=lambda each: _RANK[each.kind])
        after[alarm.id] = replace(alarm, conditions=tuple(worst_first))
    return [alarm for alarm in after.values() if alarm not in alarms]


def _cleared(alarm: Alarm, present: Collection[Trouble], finding: Finding) -> Alarm:
    def settled(each: Condition) -> Condition:
        if each.cleared_time or each.kind not in finding.kinds or _trouble(each) in present:
            return each
        return replace(each, cleared_revision=finding.revision, cleared_time=finding.time)

    return replace(alarm, conditions=tuple(map(settled, alarm.conditions)))


def _trouble(condition: Condition) -> Trouble:
    return Trouble(condition.kind, condition.subject, condition.subject_regions, condition.regions)
