"""Across the seam: what threatens one region, and what its own outages would do to others."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from seamwatch.findings import Assessment, DangerousPairs

Side = Literal["from outside", "within", "on others"]
SIDES: tuple[Side, ...] = ("from outside", "within", "on others")


def harmed_by(finding: Any) -> list[str]:
    """The regions of the branches that a finding would overload or trip."""
    harmed = [r for each in getattr(finding, "overloads", ()) for r in each.branch_regions]
    stages = getattr(finding, "stages", ())
    harmed += [r for stage in stages for each in stage.tripped for r in each.branch_regions]
    return harmed + list(getattr(finding, "branch_regions", ()))


def side_of(finding: Any, region: str) -> Side | None:
    """How a finding bears on a region. A tie is both of its regions', as outage and as branch."""
    causes, harmed = getattr(finding, "outage_regions", (region,)), harmed_by(finding)
    if region in (harmed or causes):
        return "within" if set(causes) == {region} else "from outside"
    return "on others" if region in causes else None


def for_region(found: Assessment, region: str) -> Assessment:
    """The findings that bear on a region, threats from outside first. Counts are kept."""

    def kept(part: Any, *lists: str) -> Any:
        return part and replace(
            part, **{name: _kept(getattr(part, name), region) for name in lists}
        )

    return replace(
        found,
        connectivity=kept(found.connectivity, "critical_lines"),
        cutsets=kept(found.cutsets, "saturated_cutsets", "special_assets"),
        n1=kept(found.n1, "overloads", "violations"),
        n2=kept(found.n2, "pairs"),
        cascades=kept(found.cascades, "cascades"),
        contingencies=kept(found.contingencies, "effects"),
    )


def _kept(findings: Iterable[Any], region: str) -> Any:
    listed = list(findings)
    sides = [side_of(finding, region) for finding in listed]
    rows = [row for side in SIDES for row, its in enumerate(sides) if its == side]
    if isinstance(findings, DangerousPairs):
        columns = ("first", "second", "branch", "flow_mw", "limit_mw")
        return replace(findings, **{name: getattr(findings, name)[rows] for name in columns})
    return tuple(listed[row] for row in rows)
