"""Across the seam: what threatens one region, and what its own outages would do to others."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from seamwatch.findings import (
    AcOutages,
    Assessment,
    Connectivity,
    DangerousPairs,
    LimitViolation,
    Regions,
    TripleOutages,
)
from seamwatch.findings.violations import EVERYWHERE, violations_of_entry

Side = Literal["from outside", "within", "on others"]
SIDES: tuple[Side, ...] = ("from outside", "within", "on others")


def sides(found: LimitViolation) -> tuple[Regions, Regions]:
    """The regions of its cause, and those that it harms. With none, it is every region's."""
    return found.outage_regions, tuple(sorted({*found.regions} - {EVERYWHERE}))


def side_of(finding: Any, region: str) -> Side | None:
    """How a finding bears on a region. A tie is both of its regions', as outage and as branch."""
    causes, harmed = getattr(finding, "outage_regions", ()), _harmed_by(finding)
    if region in (harmed or causes or [region]) or EVERYWHERE in harmed:
        return "within" if set(causes) <= {region} else "from outside"
    return "on others" if region in causes else None


def _harmed_by(finding: Any) -> Regions:
    if isinstance(finding, LimitViolation):
        return finding.regions
    for name in ("branch_regions", "bus_regions"):
        if hasattr(finding, name):
            regions: Regions = getattr(finding, name)
            return regions
    return tuple(region for each in violations_of_entry(finding) for region in each.regions)


def for_region(found: Assessment, region: str) -> Assessment:
    """The findings that bear on a region, threats from outside first. Counts are kept."""

    def kept(part: Any, *lists: str) -> Any:
        return part and replace(
            part, **{name: _kept(getattr(part, name), region) for name in lists}
        )

    return replace(
        found,
        connectivity=_with_own_readings(kept(found.connectivity, "critical_lines"), region),
        cutsets=kept(found.cutsets, "saturated_cutsets", "special_assets"),
        n1=kept(found.n1, "overloads", "violations", "worsened"),
        n2=kept(found.n2, "pairs", "worsened"),
        n3=found.n3
        and TripleOutages(
            tuple(replace(e, n2=kept(e.n2, "pairs", "worsened")) for e in found.n3.given)
        ),
        cascades=kept(found.cascades, "cascades"),
        contingencies=kept(found.contingencies, "effects"),
        ac_n1=found.ac_n1 and _ac_for_region(found.ac_n1, region),
        last_known=_kept(found.last_known, region),
        region_pairs=tuple(each for each in found.region_pairs if each.region == region),
        seen_regions=(region,),
    )


def _with_own_readings(found: Connectivity | None, region: str) -> Connectivity | None:
    if not (found and found.estimation):
        return found
    own = tuple(each for each in found.estimation.bad_measurements if region in each.regions)
    return replace(found, estimation=replace(found.estimation, bad_measurements=own))


def _ac_for_region(found: AcOutages, region: str) -> AcOutages:
    """With no solution now nothing was checked, which concerns every region."""
    lists = ["overloads", "violations", "worsened", "pairs", *["failures"] * found.converged]
    lists += ["voltages", "voltage_violations", "worsened_voltages", "voltage_changes"]
    own = replace(found, **{name: _kept(getattr(found, name), region) for name in lists})
    return replace(own, unsolved=tuple(dict.fromkeys(e.outage for e in own.failures if e.outage)))


def _kept(findings: Iterable[Any], region: str) -> Any:
    listed = list(findings)
    sides = [side_of(finding, region) for finding in listed]
    rows = [row for side in SIDES for row, its in enumerate(sides) if its == side]
    if isinstance(findings, DangerousPairs):
        columns = ("first", "second", "branch", "flow_mw", "limit_mw")
        return replace(findings, **{name: getattr(findings, name)[rows] for name in columns})
    return tuple(listed[row] for row in rows)
