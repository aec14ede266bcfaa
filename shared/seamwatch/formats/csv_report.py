"""Findings as CSV files that a spreadsheet opens safely.

Text that a spreadsheet would run as a formula gets a leading apostrophe. An id such as 1-2-1 would
become a date, so a branch takes three columns, and a list of them stands in braces.
"""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import isnan
from operator import attrgetter
from pathlib import Path
from typing import Any

from seamwatch.errors import InputError
from seamwatch.findings import (
    AcOutages,
    AcPair,
    AcViolation,
    Assessment,
    DangerousPair,
    LimitViolation,
    Overload,
    SecurityVerdict,
    Violation,
)

FILES = tuple(
    f"{name}.csv"
    for name in (
        "critical_lines",
        "cutsets",
        "n1",
        "n2",
        "n2_branches",
        "cascades",
        "contingencies",
        *("ac_n1", "ac_voltages", "ac_unsolved", "ac_pairs", "ac_refuted", "ac_open_angles"),
        "violations",
        "verdict",
    )
)

_LOADING = ("branch*", "flow_mw", "limit_mw", "loading", "branch_regions")
_AC_LOADING = ("branch*", "flow_mva", "limit_mva", "loading", "branch_regions")
_VIOLATION_COLUMNS = (
    *("kind", "severity", "contingency", "element", "quantity", "value", "limit"),
    *("outage_regions", "regions"),
)
PAIR_COLUMNS = ("first*", "second*", "outage_regions", *_LOADING)

_Table = tuple[str, Sequence[str], Iterable[Sequence[Any]]]


class Sheet:
    """A column whose name ends in * holds a branch."""

    def __init__(self, stream: Any, columns: Sequence[str]) -> None:
        self._writer, self._columns = csv.writer(stream), columns
        parts = ("from", "to", "circuit")
        names = (
            [f"{c[:-1]}_{part}" for part in parts] if c.endswith("*") else [c] for c in columns
        )
        self._writer.writerow(name for group in names for name in group)

    def add(self, rows: Iterable[Sequence[Any]]) -> None:
        for row in rows:
            cells: list[Any] = []
            for column, value in zip(self._columns, row, strict=True):
                cells += (value or "--").split("-", 2) if column.endswith("*") else [value]
            self._writer.writerow(map(_cell, cells))


@contextmanager
def sheet(path: Path, columns: Sequence[str]) -> Iterator[Sheet]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="", encoding="utf-8-sig") as stream:
            yield Sheet(stream, columns)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def pair_rows(pairs: Iterable[DangerousPair]) -> Iterator[Sequence[Any]]:
    return ((*pair.outages, pair.outage_regions, *_loading(pair)) for pair in pairs)


def write_sheets(found: Assessment, folder: Path) -> None:
    """Every part but the pairs, which are written as they are found."""
    for name, columns, rows in _tables(found):
        with sheet(folder / f"{name}.csv", columns) as table:
            table.add(rows)


def _tables(found: Assessment) -> Iterator[_Table]:
    yield "violations", _VIOLATION_COLUMNS, map(_violation, found.violations)
    yield "verdict", ("item", "what", "count", "detail"), _verdict(found.verdict)
    if found.n3:
        triples = ((e.outage, *row) for e in found.n3.given for row in pair_rows(e.n2.pairs))
        yield "n3", ("given*", *PAIR_COLUMNS), triples
    if found.connectivity:
        sizes = ("island_buses", "new", "load_mw", "generation_mw", "export_mw")
        lines = map(
            attrgetter("branch", *sizes, "outage_regions"), found.connectivity.critical_lines
        )
        yield "critical_lines", ("branch*", *sizes, "regions"), lines
    if found.cutsets:
        cuts: list[Any] = [*found.cutsets.saturated_cutsets, *found.cutsets.special_assets]
        rows = (
            (
                getattr(c, "branch", ""),
                c.margin_mw,
                c.cutset,
                len(c.area),
                c.export_mw,
                c.branch_regions,
            )
            for c in cuts
        )
        yield (
            "cutsets",
            ("outage*", "margin_mw", "cutset", "area_buses", "export_mw", "regions"),
            rows,
        )
    if found.n1:
        now = [("", (), *_loading(overload)) for overload in found.n1.overloads]
        after = [
            (each.outage, each.outage_regions, *_loading(each))
            for each in (*found.n1.violations, *found.n1.worsened)
        ]
        yield "n1", ("outage*", "outage_regions", *_LOADING), [*now, *after]
    if found.n2:
        yield (
            "n2_branches",
            ("branch*", "pair_count"),
            ((b.branch, b.pair_count) for b in found.n2.ranked_branches),
        )
    if found.cascades:
        losses = (
            (c.outage, c.outage_regions, c.load_lost_mw, c.tripped_count, len(c.stages))
            for c in found.cascades.cascades
        )
        yield "cascades", ("outage*", "outage_regions", "load_lost_mw", "tripped", "stages"), losses
    if found.contingencies:
        effects = [
            (e.contingency, e.outage_regions, e.unserved_mw, e.unchecked, *loading)
            for e in found.contingencies.effects
            for loading in [*map(_loading, e.overloads + e.worsened)] or [("",) * len(_LOADING)]
        ]
        yield (
            "contingencies",
            ("contingency", "outage_regions", "unserved_mw", "unchecked", *_LOADING),
            effects,
        )
    if found.ac_n1 and not found.ac_n1.skipped:
        yield from _ac_tables(found.ac_n1)


def _ac_tables(found: AcOutages) -> Iterator[_Table]:
    cause = ("contingency", "outage_regions")
    loadings = (*found.overloads, *found.violations, *found.worsened)
    yield "ac_n1", (*cause, *_AC_LOADING), ((*_cause(e), *_ac_loading(e)) for e in loadings)
    voltages = (
        (kind, *_cause(e), e.bus, e.before_pu, e.voltage_pu, e.limit_pu, e.bus_regions)
        for kind, listed in (
            ("now", found.voltages),
            ("violation", found.voltage_violations),
            ("worsened", found.worsened_voltages),
            ("change", found.voltage_changes),
        )
        for e in listed
    )
    sizes = ("before_pu", "voltage_pu", "limit_pu")
    yield "ac_voltages", ("kind", *cause, "bus", *sizes, "bus_regions"), voltages
    failures = (
        (*_cause(e), e.reached, tuple(map(str, e.weak_buses)), e.bus_regions)
        for e in found.failures
    )
    yield "ac_unsolved", (*cause, "reached", "weak_buses", "bus_regions"), failures
    pairs = ((*e.outages, e.outage_regions, e.solved, *_ac_loading(e)) for e in found.pairs)
    yield "ac_pairs", ("first*", "second*", "outage_regions", "solved", *_AC_LOADING), pairs
    refuted = (
        ((e.contingency,) * bool(e.contingency), e.outage_regions, e.branch, e.dc_loading)
        for e in found.refuted
    )
    yield "ac_refuted", (*cause, "branch*", "dc_loading"), refuted
    angles = map(attrgetter("branch", "degrees"), found.open_angles)
    yield "ac_open_angles", ("branch*", "degrees"), angles


def _cause(found: Any) -> tuple[Any, ...]:
    """In braces, since it may be a branch's id."""
    return (found.outage,) * bool(found.outage), found.outage_regions


def _ac_loading(found: AcViolation | AcPair) -> tuple[Any, ...]:
    if not found.flow_mva:  # a pair with no overload, or no solution
        return ("",) * len(_AC_LOADING)
    loading = found.flow_mva / found.limit_mva
    return found.branch, found.flow_mva, found.limit_mva, loading, found.branch_regions


def _violation(found: LimitViolation) -> Sequence[Any]:
    named = found.kind, found.severity, found.contingency, (found.element,), found.quantity
    numbers = ("" if isnan(each) else each for each in (found.value, found.limit))
    return *named, *numbers, found.outage_regions, found.regions


def _verdict(found: SecurityVerdict) -> Iterator[Sequence[Any]]:
    yield "secure" if found.secure else "not secure", found.severity, "", found.headline
    yield from (("checked", each.what, each.count, each.model) for each in found.checked)
    yield from (("not checked", each.what, "", (each.reason,)) for each in found.not_checked)


def _loading(found: Overload | Violation | DangerousPair) -> tuple[Any, ...]:
    return (
        found.branch,
        found.flow_mw,
        found.limit_mw,
        abs(found.flow_mw) / found.limit_mw,
        found.branch_regions,
    )


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return "{" + "; ".join(value) + "}" if value else ""
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{value}"
    return round(value, 4) if isinstance(value, float) else value
