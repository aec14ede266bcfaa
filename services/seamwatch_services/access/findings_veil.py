"""Findings as one reader may see them.

A finding is shown if it harms a branch that the reader sees. Its outage may then go unnamed, but
never its owner. Each result is built field by field, so that a new field is not passed on unread.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import nan
from typing import Any, TypeVar

import numpy as np

from seamwatch.findings import (
    WITHHELD,
    Cascade,
    Cascades,
    Connectivity,
    Contingencies,
    ContingencyEffect,
    CriticalLine,
    Cutsets,
    DangerousPair,
    DangerousPairs,
    DoubleOutages,
    Island,
    MinimumCut,
    Overload,
    Progress,
    Reaches,
    RegionPairs,
    SaturatedCutset,
    SingleOutages,
    SpecialAsset,
    Stage,
    Violation,
)
from seamwatch.grid.model import TOLERANCE_MW
from seamwatch_services.access.grid_veil import GridVeil

_Cut = TypeVar("_Cut", SaturatedCutset, SpecialAsset)
_HARMLESS = re.compile(
    r"cannot reach [\w .:,-]+|[\w .:,-]+ did not answer in time|it ran out of time.*"
    r"|flows cannot be computed, as .* have no impedance"
)


def harmless(reason: str) -> str:
    """Why something failed, if that is known to tell nothing of anyone's equipment."""
    return reason if _HARMLESS.fullmatch(reason) else "the reason is withheld"


class FindingsVeil(GridVeil):
    def connectivity(self, found: Connectivity) -> Connectivity:
        sight = self.sight
        lines = (c for c in found.critical_lines if sight.sees(c.outage_regions + c.area_regions))
        cuts = (c for c in found.minimum_cuts if sight.has("statuses", self.bus_regions(c.bus)))
        return Connectivity(
            tuple(self._island(each) for each in found.islands if sight.sees(each.regions)),
            tuple(map(self._critical_line, lines)),
            tuple(map(self._minimum_cut, cuts)),
            found.stale_regions,
            tuple(each for each in found.conflicts if sight.owns(each.regions)),
            tuple(filter(None, map(self.evidence, found.evidence))),
        )

    def cutsets(self, found: Cutsets) -> Cutsets:
        sees = self.sight.sees
        assets = (a for a in found.special_assets if sees(a.outage_regions + a.branch_regions))
        return Cutsets(
            self._saturated(found.saturated_cutsets),
            tuple(map(self._special_asset, assets)),
            found.rated_branch_count,
        )

    def n1(self, found: SingleOutages) -> SingleOutages:
        return SingleOutages(
            self.overloads(found.overloads),
            self.violations(found.violations),
            tuple(each for each in found.islanding if self.sees_branch(each.outage)),
            found.outage_count,
            found.rated_branch_count,
        )

    def n2(self, found: DoubleOutages, by_region: Sequence[RegionPairs]) -> DoubleOutages:
        """Without `by_region`, a worse overload elsewhere may hide a pair, so the list is cut."""
        seen = [each for each in by_region if each.region in self.sight.seen]
        listed = [pair for each in seen for pair in each.pairs] if by_region else found.pairs
        worst: dict[tuple[str, str], DangerousPair] = {}
        for pair in sorted(listed, key=lambda pair: -abs(pair.flow_mw) / pair.limit_mw):
            if self.sight.sees(pair.branch_regions):
                worst.setdefault(pair.outages, pair)
        is_cut = any(each.pair_count > len(each.pairs) for each in seen)
        return DoubleOutages(
            pair_count=max([len(worst), *(each.pair_count for each in seen)]),
            islanding_pair_count=found.islanding_pair_count,
            checked_pair_count=found.checked_pair_count,
            rated_branch_count=found.rated_branch_count,
            least_loading=found.least_loading,
            pairs_cut=is_cut if by_region else bool(found.pair_count),
            pairs=self._pair_table(list(worst.values())),
            ranked_branches=(),
            pruning_rounds=(),
        )

    def cascades(self, found: Cascades) -> Cascades:
        shown = (each for each in found.cascades if self.sight.sees(_regions_in(each)))
        return Cascades(
            tuple(map(self._cascade, shown)),
            found.checked_count,
            found.overloaded_count,
            found.rated_branch_count,
        )

    def contingencies(self, found: Contingencies) -> Contingencies:
        """Interfaces and the lists' files are the reliability coordinator's."""
        effects = filter(None, map(self._effect, found.effects))
        return Contingencies(found.checked_count, tuple(effects), (), (), ())

    def reach(self, found: Reaches) -> Reaches:
        return Reaches(tuple(each for each in found.outages if self.sees_branch(each.outage)))

    def progress(self, found: Progress) -> Progress:
        pairs = (
            replace(pair, outages=(self.branch(pair.outages[0]), self.branch(pair.outages[1])))
            for pair in found.pairs
            if self.sight.sees(pair.branch_regions)
        )
        counts, violations = (
            (found.shards_done, found.shard_count),
            self.violations(found.violations),
        )
        return Progress(found.part, *counts, found.regions, violations, tuple(pairs))

    def sees_branch(self, branch: str) -> bool:
        return self.sight.sees(self.branch_regions(branch))

    def overloads(self, found: Iterable[Overload]) -> tuple[Overload, ...]:
        return tuple(each for each in found if self.sight.sees(each.branch_regions))

    def violations(self, found: Iterable[Violation]) -> tuple[Violation, ...]:
        shown = (each for each in found if self.sight.sees(each.branch_regions))
        return tuple(replace(each, outage=self.branch(each.outage)) for each in shown)

    def area(self, buses: Iterable[int]) -> tuple[int, ...]:
        return tuple(filter(self.bus, buses))

    def _island(self, found: Island) -> Island:
        is_seen = self.sight.seen.issuperset(found.regions)
        return Island(
            found.buses,
            found.load_mw if is_seen else nan,
            _if_any(found.unserved_mw, is_seen),
            found.generation_mw if is_seen else nan,
            _if_any(found.tripped_generation_mw, is_seen),
            self.bus(found.reference_bus),
            found.regions,
        )

    def _critical_line(self, found: CriticalLine) -> CriticalLine:
        is_seen = self.sight.seen.issuperset(found.area_regions)
        return CriticalLine(
            self.branch(found.branch),
            found.island_buses,
            found.new,
            found.load_mw if is_seen else nan,
            found.generation_mw if is_seen else nan,
            found.export_mw if self.sight.sees(found.outage_regions) else nan,
            found.outage_regions,
            found.area_regions,
        )

    def _minimum_cut(self, found: MinimumCut) -> MinimumCut:
        return MinimumCut(
            found.bus,
            self.bus(found.reference_bus),
            found.count,
            found.normal_count,
            tuple(map(self.branch, found.cutset)),
            found.buses_behind,
            self.area(found.area),
            found.area_has_reference,
        )

    def _saturated(self, found: Iterable[SaturatedCutset]) -> tuple[SaturatedCutset, ...]:
        return tuple(
            SaturatedCutset(**self._cut(each))
            for each in found
            if self.sight.sees(each.branch_regions)
        )

    def _special_asset(self, found: SpecialAsset) -> SpecialAsset:
        lost = found.cascade_load_lost_mw
        return SpecialAsset(
            branch=self.branch(found.branch),
            outage_regions=found.outage_regions,
            cascade_load_lost_mw=None if lost is None else _if_any(lost, is_seen=False),
            **self._cut(found),
        )

    def _cut(self, found: _Cut) -> dict[str, Any]:
        """An export is the sum of the cut's flows, so it is known only if each of them is."""
        return {
            "cutset": tuple(map(self.branch, found.cutset)),
            "margin_mw": found.margin_mw,
            "area": self.area(found.area),
            "export_mw": found.export_mw if all(map(self.sees_branch, found.cutset)) else nan,
            "branch_regions": found.branch_regions,
        }

    def _pair_table(self, pairs: list[DangerousPair]) -> DangerousPairs:
        places: dict[tuple[str, str, str], int] = {}
        place_of: dict[str, int] = {}
        rows = [(*pair.outages, pair.branch) for pair in pairs]
        for branch in dict.fromkeys(branch for row in rows for branch in row):
            regions = self.branch_regions(branch) or (WITHHELD,)
            shown = self.branch(branch), regions[0], regions[-1]
            place_of[branch] = places.setdefault(shown, len(places))
        columns: Any = np.array([[place_of[b] for b in row] for row in rows]).reshape(-1, 3).T
        numbers: Any = [pair.flow_mw for pair in pairs], [pair.limit_mw for pair in pairs]
        names = (tuple(each[column] for each in places) for column in range(3))
        return DangerousPairs(*columns, *numbers, *names)

    def _cascade(self, found: Cascade) -> Cascade:
        is_seen = self.sight.seen.issuperset(_regions_in(found))

        def tripped(each: Overload) -> Overload:
            hidden = Overload(self.branch(each.branch), nan, nan, each.branch_regions)
            return each if self.sight.sees(each.branch_regions) else hidden

        stages = (
            Stage(tuple(map(tripped, s.tripped)), s.island_count, _if_any(s.load_lost_mw, is_seen))
            for s in found.stages
        )
        return Cascade(
            self.branch(found.outage),
            found.triggering,
            _if_any(found.load_lost_mw, is_seen),
            found.tripped_count,
            found.is_bridge,
            tuple(stages),
            found.outage_regions,
        )

    def _effect(self, found: ContingencyEffect) -> ContingencyEffect | None:
        regions = found.outage_regions
        overloads, cuts = self.overloads(found.overloads), self._saturated(found.saturated_cutsets)
        if not (overloads or cuts or found.unchecked or self.sight.sees(regions)):
            return None
        is_seen = bool(regions) and self.sight.seen.issuperset(regions)
        return ContingencyEffect(
            found.contingency if regions and self.sight.known.issuperset(regions) else WITHHELD,
            found.kind,
            regions,
            overloads,
            cuts,
            (),
            _if_any(found.unserved_mw, is_seen),
            _if_any(found.tripped_generation_mw, is_seen),
            found.unchecked and harmless(found.unchecked),
        )


def _if_any(mw: float, is_seen: bool) -> float:
    """That there is a loss is always told, though not always how large."""
    return mw if is_seen else nan if mw > TOLERANCE_MW else 0.0


def _regions_in(cascade: Cascade) -> set[str]:
    tripped = (each for stage in cascade.stages for each in stage.tripped)
    return {
        *cascade.outage_regions,
        *(region for each in tripped for region in each.branch_regions),
    }
