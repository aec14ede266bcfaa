"""Reading a running system's past."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from seamwatch.client import Client
from seamwatch.errors import InputError, NotFoundError
from seamwatch.findings import CaseSize, Revision
from seamwatch.formats.describing import describe_change, to_the_second, what_happened
from seamwatch.formats.json_report import to_json
from seamwatch.formats.names import Names
from seamwatch.formats.times import TimeReader
from seamwatch.grid.difference import Difference, differences
from seamwatch.grid.model import Grid
from seamwatch.regions.withheld import (
    WITHHELD_DATA,
    has_withheld_status,
    regions_withholding,
    without_withheld,
)
from seamwatch.wire.channels import default_address
from seamwatch.words import counted, mw
from seamwatch_services.cli import options, terminal
from seamwatch_services.cli.cases import require_new
from seamwatch_services.cli.findings_view import FindingsView
from seamwatch_services.cli.terminal import CALM, DANGER, QUIET, WARNING, Page

_LONGEST_REVISION = 7
"""A longer number is a time."""

_WORDS = {
    "closed": ("open", "closed"),
    "online": ("offline", "online"),
    "stale": ("reporting", "silent"),
    "exists": ("absent", "present"),
}


def history(
    at: Annotated[
        str | None, typer.Option(metavar="MOMENT", help="The state at a time or revision.")
    ] = None,
    revision: Annotated[
        int | None, typer.Option(min=1, max=2**62, help="The state at a revision.")
    ] = None,
    known_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use only what had been reported by then.")
    ] = None,
    diff: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="MOMENT MOMENT", help="What changed between two."),
    ] = None,
    branch: Annotated[str, typer.Option(help="One branch's timeline.")] = "",
    region: Annotated[str, typer.Option(help="One region's timeline, with its ties.")] = "",
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the state as .m, .raw, .rawx, .epc, .aux or .json."
        ),
    ] = None,
    force: options.Force = False,
    top: options.Top = 20,
    json: options.Json = False,
    topology: options.Topology = default_address("topology"),
    tls: options.Tls = None,
    *,
    times: options.TimeOptions,
) -> None:
    """Read the past: the log, a timeline, the state at a moment, or what changed between two."""
    wants_state = bool(at or revision or known_at or export)
    if wants_state + bool(diff) + bool(branch or region) > 1:
        raise InputError("ask for one thing at a time: a state, a --diff, or a timeline")
    reader, page = times.reader(), Page(top)
    with Client(topology=topology, tls=tls) as client:
        if diff:
            moments = (_moment(each, reader) for each in diff)
            before, after = (client.grid(number, at=time) for number, time in moments)
            found = differences(before, after)
            if json:
                print(to_json({"differences": found, "withheld": _withheld(after)}))
            else:
                _show_differences(page, "Changed", found)
                _show_withheld(page, after)
        elif wants_state:
            number, time = _moment(at, reader) if at else (0, None)
            known = reader.read(known_at) if known_at else None
            grid = client.grid(revision or number, at=time, known_at=known)
            if export:
                _export(grid, export, force, json)
            else:
                _state(page, grid, _hindsight(client, time, known), json)
        else:
            entries = client.history(branch=branch, region=region)
            if json:
                print(to_json({"revisions": list(entries)}))
            else:
                shown = list(islice(entries, top + 1 if top else None))
                if branch or region:
                    _timeline_of(page, shown, top, client.grid(), branch, region)
                else:
                    _timeline(page, shown, top, by_change=False)


def _moment(text: str, reader: TimeReader) -> tuple[int, datetime | None]:
    if text.isdecimal() and len(text) <= _LONGEST_REVISION:
        return int(text), None
    return (0, None) if text == "now" else (0, reader.read(text))


def _hindsight(
    client: Client, time: datetime | None, known: datetime | None
) -> list[Difference] | None:
    """What was known of a time, then or at `known`, against what is known of it now."""
    moment = time or known
    if moment is None:
        return None
    try:
        believed = client.grid(at=moment, known_at=known or moment)
    except NotFoundError:
        return None
    return differences(believed, client.grid(at=moment))


def _export(grid: Grid, path: Path, force: bool, json: bool) -> None:
    from seamwatch.formats.export import write_case

    require_new([path], force)
    write_case(without_withheld(grid), path)
    left_out = regions_withholding(grid, "statuses", "network", "flows")
    if left_out:
        terminal.note(
            f"Left out: {', '.join(left_out)}. A region is written only if it shares statuses, "
            "network and flows. The far ends of ties are kept, with no load or generation."
        )
    if unlimited := [each for each in regions_withholding(grid, "offers") if each not in left_out]:
        terminal.note(
            f"Written with no unit limits or costs, which are never shared: {', '.join(unlimited)}."
        )
    print(to_json({"file": str(path)}) if json else terminal.printable(f"Wrote {path}."))


def _state(page: Page, grid: Grid, learned: list[Difference] | None, json: bool) -> None:
    switched = differences(grid.as_read(), grid)
    opened = [grid.branches.id[row] for row in (~grid.branches.closed).nonzero()[0]]
    load, output = grid.buses.load_mw.sum(), grid.units.output_mw[grid.units.online].sum()
    unknown = [grid.branches.id[row] for row in has_withheld_status(grid).nonzero()[0]]
    if json:
        state = {
            "case": CaseSize.of(grid),
            "load_mw": load,
            "output_mw": output,
            "open_branches": opened,
        }
        state |= {"switched": switched, "stale_regions": grid.stale_regions}
        state |= {"withheld_branches": unknown, "withheld": _withheld(grid)}
        print(to_json(state if learned is None else {**state, "learned_later": learned}))
        return
    rest = f"; the status of {len(unknown):,} more is withheld" * bool(unknown)
    known = len(grid.branches) - len(unknown)
    page.title(f"{grid.name}: {len(opened):,} of {known:,} branches open{rest}")
    page.line(f"Load {mw(load)} MW; stated output {mw(output)} MW.")
    _show_withheld(page, grid)
    if grid.stale_regions:
        page.line(f"STALE: {', '.join(grid.stale_regions)}", DANGER)
    _show_differences(page, "Switched since the case", switched)
    if learned is not None:
        _show_differences(page, "Learned later", learned)


def _withheld(grid: Grid) -> dict[str, list[str]]:
    """By class of data, the regions."""
    classes = "statuses", "network", "flows"
    return {data: regions for data in classes if (regions := regions_withholding(grid, data))}


def _show_withheld(page: Page, grid: Grid) -> None:
    for data, regions in _withheld(grid).items():
        page.line(f"Not counted: the {WITHHELD_DATA[data]} of {', '.join(regions)}.", QUIET)


def _show_differences(page: Page, heading: str, found: Sequence[Difference]) -> None:
    page.heading(heading, counted(len(found), "difference"), WARNING if found else CALM)
    rows = (
        [f"{d.kind} {d.element}", d.field, _value(d.field, d.before), _value(d.field, d.after)]
        for d in found[page.shown(len(found))]
    )
    page.table(["element", "field", "before>", "after>"], rows, len(found))


def _value(field: str, value: float | None) -> str:
    if value is None:
        return "unknown"
    return _WORDS[field][bool(value)] if field in _WORDS else f"{value:,g}"


def _timeline_of(
    page: Page, entries: list[Revision], top: int, grid: Grid, branch: str, region: str
) -> None:
    """A tie is seen through either of its regions, so both must withhold for it to be withheld."""
    owners = {region}
    if branch:
        with suppress(InputError):  # only an earlier model had it
            owners = set(grid.branch_regions(grid.lookup.branches(branch)[0]))
    hidden = [data for data, regions in _withheld(grid).items() if owners <= set(regions)]
    _timeline(page, entries, top, by_change=True, is_partial=bool(hidden))
    for data in hidden:
        whose = ", ".join(sorted(owners))
        page.line(f"Not shown: the {WITHHELD_DATA[data]} of {whose}.", QUIET)
    if conflicts := [each for each in grid.conflicts if region in each.regions]:
        page.heading("Conflicts", str(len(conflicts)), WARNING)
        FindingsView(page, Names(None)).conflicts(conflicts)


def _timeline(
    page: Page, entries: list[Revision], top: int, by_change: bool, is_partial: bool = False
) -> None:
    """The log as stored, or its changes one by one in the order that they happened."""
    rows, names = [], Names(None)
    for entry in entries[: top or None]:
        stored = [str(entry.number), to_the_second(entry.recorded_time), entry.source]
        events = [
            (c.time or entry.event_time, describe_change(c, names)) for c in entry.changes[::-1]
        ]
        for time, what in (
            events if by_change and events else [(entry.event_time, what_happened(entry, names))]
        ):
            rows.append((time, [to_the_second(time), what, *stored]))
    if by_change:
        rows.sort(key=lambda row: row[0], reverse=True)
    page.table(
        ["happened", "what~", "revision>", "stored", "source"], (cells for _, cells in rows), 0
    )
    if not rows:
        page.line(f"Nothing{' that is shared with you' * is_partial} has been reported.", QUIET)
    if top and len(entries) > top:
        page.line("and earlier ones (--top 0 shows all)", QUIET)
