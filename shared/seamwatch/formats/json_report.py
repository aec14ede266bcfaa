"""Findings as the JSON that the command line prints."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from datetime import UTC, datetime
from typing import Any

from seamwatch.findings import Alarm, Assessment, PairsAfterOutage

_DECIMALS = 6
_PRIVATE = ("_finding", "_state")
_ALARM_SUMMARY = ("severity", "first_seen", "cleared_time", "acknowledged")


def to_json(findings: object, **more: object) -> str:
    """One line of JSON for an assessment, an action or any other result."""
    document = _assessment(findings) if isinstance(findings, Assessment) else _plain(findings)
    return json.dumps({**document, **_plain(more)} if more else document, allow_nan=False)


def format_time(time: datetime) -> str:
    """ISO 8601 in UTC, with only as many decimals as are needed."""
    places = "microseconds" if time.microsecond % 1000 else "milliseconds"
    text = time.astimezone(UTC).isoformat(timespec=places if time.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def _assessment(assessment: Assessment) -> dict[str, Any]:
    """The parts' lists stand side by side, and a part that was not checked is absent."""
    listed = replace(assessment, progress=None, region_pairs=())
    parts = {name: part for name, part in _plain(listed).items() if part is not None}
    document = {}
    for name in ("supposed", "seen_regions", "region_pairs", "last_known"):
        if not parts[name]:
            del parts[name]
    if "ac_n1" in parts:  # every bus's voltage is for the map, and `flow` prints it
        del parts["ac_n1"]["buses"], parts["ac_n1"]["voltages_pu"]
    if "connectivity" in parts and not parts["connectivity"]["estimation"]:
        del parts["connectivity"]["estimation"]
    if "reach" in parts:
        parts["reach"] = parts["reach"]["outages"]
    if "revision" in parts:
        document["revision"] = parts["revision"].pop("number")
        document["event"] = parts.pop("revision")
    else:
        for live in (
            "arrived_seconds",
            "parts",
            "latest_revision",
            "complete",
            "stale",
            *["missing"] * (not assessment.missing),
        ):
            del parts[live]
    for name, part in parts.items():
        if name == "n1":
            document["overloads"] = part.pop("overloads")
        document |= part if name in ("connectivity", "cutsets") else {name: part}
    return {
        **document,
        **_plain({"violations": assessment.violations, "verdict": assessment.verdict}),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, PairsAfterOutage):
        value = {name: each for name, each in vars(value).items() if name != "region_pairs"}
    if isinstance(value, float):
        return None if math.isnan(value) else round(value, _DECIMALS) + 0.0
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Sequence):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return format_time(value)
    if isinstance(value, Alarm):
        return _plain({name: getattr(value, name) for name in (*vars(value), *_ALARM_SUMMARY)})
    if isinstance(value, Mapping) or is_dataclass(value):
        items = value if isinstance(value, Mapping) else vars(value)
        return {name: _plain(item) for name, item in items.items() if name not in _PRIVATE}
    raise TypeError(f"{type(value).__name__} has no JSON form")
