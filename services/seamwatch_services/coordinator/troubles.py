"""The troubles in an assessment that deserve an alarm."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from seamwatch.findings import Regions
from seamwatch.grid.changes import BusLoad
from seamwatch.grid.model import TOLERANCE_MW, Grid
from seamwatch.regions.ownership import regions_of
from seamwatch.v1.coordinator_pb2 import Assessment
from seamwatch_services.access.reader import EVERYWHERE

KINDS = {
    "connectivity": ("island", "stale region", "evidence", "critical line", "minimum cut"),
    "cutsets": ("saturated", "special asset"),
    "n1": ("overload", "n1"),
    "n2": ("n2",),
    "contingencies": ("contingency",),
    "complete": ("unchecked",),
}
"""By part, the kinds that only it can raise or clear."""


class Trouble(NamedTuple):
    kind: str
    subject: str
    subject_regions: Regions = ()
    regions: Regions = ()


def checked_parts(found: Assessment) -> list[str]:
    """A whole assessment with no contingencies had none to check, unless they failed."""
    parts = [part for part in KINDS if part != "complete" and found.HasField(part)]  # type: ignore[arg-type]
    if found.complete and not {"contingencies", "n1", "n2"} & set(found.missing):
        parts.append("contingencies")
    return [*dict.fromkeys(parts), *["complete"] * found.complete]


def troubles(found: Assessment, model: Callable[[], Grid]) -> list[Trouble]:
    """Worst first within a kind. `model` is asked for only if something needs placing."""
    every = (*_connectivity(found, model), *_flows(found), *_pairs(found), *_unchecked(found))
    return list(dict.fromkeys(every))


def _of(kind: str, subject: object, owners: Regions, *harmed: str) -> Trouble:
    return Trouble(kind, str(subject), tuple(owners), tuple(sorted({*owners, *harmed})))


def _connectivity(found: Assessment, model: Callable[[], Grid]) -> Iterator[Trouble]:
    part = found.connectivity
    for place, island in enumerate(part.islands):
        is_apart = place and (island.load_mw or island.generation_mw)
        if is_apart or max(island.unserved_mw, island.tripped_generation_mw) > TOLERANCE_MW:
            yield _of("island", island.reference_bus, tuple(island.regions))
    yield from (Trouble("stale region", region) for region in part.stale_regions)
    for evidence in part.evidence:
        owners = model().branch_regions(model().branch_row(evidence.branch))
        yield _of("evidence", evidence.branch, owners)
    for line in part.critical_lines:
        if line.new:
            yield _of("critical line", line.branch, tuple(line.outage_regions), *line.area_regions)
    for cut in part.minimum_cuts:
        if cut.count < cut.normal_count:
            yield _of("minimum cut", cut.bus, regions_of(model(), BusLoad(cut.bus, 0)))


def _flows(found: Assessment) -> Iterator[Trouble]:
    for cut in found.cutsets.saturated_cutsets:
        yield _of("saturated", " + ".join(sorted(cut.cutset)), tuple(cut.branch_regions))
    for asset in found.cutsets.special_assets:
        yield _of("special asset", asset.branch, tuple(asset.outage_regions), *asset.branch_regions)
    yield from (_of("overload", o.branch, tuple(o.branch_regions)) for o in found.n1.overloads)
    yield from (_of("n1", v.branch, tuple(v.branch_regions)) for v in found.n1.violations)
    for effect in found.contingencies.effects:
        harms = [each.branch_regions for each in effect.overloads]
        harms += [each.branch_regions for each in effect.saturated_cutsets]
        if harms or effect.interfaces or effect.unchecked:
            harmed = (region for regions in harms for region in regions)
            yield _of("contingency", effect.contingency, tuple(effect.outage_regions), *harmed)
    listed = found.contingencies
    over = (each for each in listed.interfaces if abs(each.flow_mw) > each.limit_mw + TOLERANCE_MW)
    for each in (*over, *listed.interface_violations):
        yield Trouble("contingency", f"interface {each.interface}", regions=(EVERYWHERE,))


def _pairs(found: Assessment) -> Iterator[Trouble]:
    for pairs in (found.n2.pairs, *(each.pairs for each in found.region_pairs)):
        for place in dict.fromkeys(pairs.branch):
            ends = dict.fromkeys((pairs.from_region[place], pairs.to_region[place]))
            yield _of("n2", pairs.ids[place], tuple(ends))


def _unchecked(found: Assessment) -> Iterator[Trouble]:
    yield from (Trouble("unchecked", part) for part in sorted(found.missing) if part != "ica")
    if found.HasField("cutsets") and not found.cutsets.rated_branch_count:
        yield Trouble("unchecked", "limits")
