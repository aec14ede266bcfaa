"""Reports of a tie are settled as models are: open if either side says so, at the lower rating.

A report from neither side, such as a coordinator's, replaces what both have said before it.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from seamwatch.errors import InputError
from seamwatch.findings import Revision
from seamwatch.grid.changes import BranchRating, BranchStatus, Change
from seamwatch.grid.model import Conflict, Grid
from seamwatch.regions.ownership import regions_of
from seamwatch.regions.ties import differ
from seamwatch_services.store.settings import BOTH_SIDES, TIE_KINDS, Latest, Setting
from seamwatch_services.topology.models import Models

REPORTS_DIFFER = "tie reports differ"


def settings_of(revision: Revision, grid: Grid) -> list[Setting]:
    """As the log has them."""

    def setting(change: Change) -> Setting:
        is_of_a_branch = isinstance(change, BranchStatus | BranchRating)
        return Setting.reported(
            change, revision.source, regions_of(grid, change) if is_of_a_branch else ()
        )

    return list(map(setting, revision.changes))


def with_settled_ties(
    grid: Grid, models: Models, latest: Latest, reported: Iterable[Setting]
) -> Grid:
    """For the ties that some settings are about, after those have been applied one by one."""
    ties = sorted({each.element for each in reported if each.detail and each.kind in TIE_KINDS})
    if not ties:
        return grid
    conflicts = [c for c in grid.conflicts if not (c.kind == REPORTS_DIFFER and c.element in ties)]
    editor = grid.editor()
    for tie in ties:
        with suppress(InputError):  # a later model no longer has it
            regions, faults = grid.branch_regions(grid.branch_row(tie)), []
            for kind in TIE_KINDS:
                if values := _by_side(models, latest, kind, tie, regions):
                    limits = [mw for mw in values.values() if mw or kind == "branch_closed"]
                    held = min(limits, default=0.0)
                    editor.apply(Setting(kind, tie, held, 0).change())
                    faults += _disagreement(kind, values)
            conflicts += [Conflict(REPORTS_DIFFER, tie, regions, "; ".join(faults))] * bool(faults)
    reports = sorted((c for c in conflicts if c.kind == REPORTS_DIFFER), key=lambda c: c.element)
    others = (each for each in conflicts if each.kind != REPORTS_DIFFER)
    return grid.edited_by(editor).in_state(conflicts=(*others, *reports))


def _by_side(
    models: Models, latest: Latest, kind: str, tie: str, regions: Sequence[str]
) -> dict[str, float]:
    """Empty if neither side's own word stands. A side that reported no rating has its model's."""
    found = (latest.sides.get((kind, tie, side)) for side in (BOTH_SIDES, *regions))
    both, *sides = (each if each and models.counts(each) else None for each in found)
    values = {e.detail: e.value for e in sides if e and not (both and both.time_us >= e.time_us)}
    for region in set(regions) - values.keys() if values and kind != "branch_closed" else ():
        values[region] = both.value if both else _rating_in_model(models, region, kind, tie)
    return dict(sorted(values.items()))


def _rating_in_model(models: Models, region: str, kind: str, tie: str) -> float:
    """0, which is no limit, if that region's model has no such tie."""
    for part in (each for each in models.parts if each.region == region):
        with suppress(InputError):
            return float(getattr(part.model.branches, kind)[part.model.lookup.branches(tie)[0]])
    return 0.0


def _disagreement(kind: str, values: dict[str, float]) -> list[str]:
    low, high = min(values.values()), max(values.values())
    if not differ(low, high):
        return []
    if kind == "branch_closed":
        opener, closer = sorted(values, key=values.__getitem__)
        return [f"{opener} reports it open and {closer} closed, and it is taken as open"]
    given = " and ".join(f"{side} gives {mw:g} MW" for side, mw in values.items())
    return [f"as rating {kind[7].upper()}, {given}, and the lower is used"] * bool(low)
