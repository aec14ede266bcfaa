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

from seamwatch.arrays import indices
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
    PairsAfterOutage,
    Progress,
    Reaches,
    RegionPairs,
    Regions,
    SaturatedCutset,
    SingleOutages,
    SpecialAsset,
    Stage,
    TripleOutages,
    Violation,
)
from seamwatch.grid.model import TOLERANCE_MW
from seamwatch_services.access.grid_redactor import GridRedactor

_Cut = TypeVar("_Cut", SaturatedCutset, SpecialAsset)
_SHAREABLE = re.compile(
    r"cannot reach [\w .:,-]+|[\w .:,-]+ did not answer in time|it ran out of time.*"
    r"|flows cannot be computed, as .* have no impedance"
)


def shareable_reason(reason: str) -> str:
    """Why something failed, if that is known to tell nothing of anyone's equipment."""
    return reason if _SHAREABLE.fullmatch(reason) else "the reason is withheld"


class FindingsRedactor(GridRedactor):
    def connectivity(self, found: Connectivity) -> Connectivity:
        permissions = self.permissions
        lines = self._seen(found, "critical_lines", lambda c: c.outage_regions + c.area_regions)
        cuts = (
            c for c in found.minimum_cuts if permissions.has("statuses", self.bus_regions(c.bus))
        )
        return Connectivity(
            tuple(self._island(each) for each in found.islands if permissions.sees(each.regions)),
            tuple(map(self._critical_line, lines)),
            tuple(map(self._minimum_cut, cuts)),
            found.stale_regions,
            tuple(each for each in found.conflicts if permissions.owns(each.regions)),
            self.inferences.evidence(found.evidence),
            self.omissions(found.omissions),
            self.inferences.estimation(found.estimation),
            found.unknown_impedances,
        )

    def cutsets(self, found: Cutsets) -> Cutsets:
        sees = self.permissions.sees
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
            tuple(self._seen(found, "islanding", lambda each: self.branch_regions(each.outage))),
            found.outage_count,
            found.rated_branch_count,
            self.violations(found.worsened),
            found.unrated_branch_count,
        )

    def n2(self, found: DoubleOutages, by_region: Sequence[RegionPairs]) -> DoubleOutages:
        """Without `by_region`, a worse overload elsewhere may hide a pair, so the list is cut."""
        seen = [each for each in by_region if each.region in self.permissions.seen]
        pairs = self._pairs([each.pairs for each in seen] if by_region else [found.pairs])
        is_cut = any(each.pair_count > len(each.pairs) for each in seen)
        return DoubleOutages(
            pair_count=max([len(pairs), *(each.pair_count for each in seen)]),
            islanding_pair_count=found.islanding_pair_count,
            checked_pair_count=found.checked_pair_count,
            rated_branch_count=found.rated_branch_count,
            least_loading=found.least_loading,
            pairs_cut=is_cut if by_region else bool(found.pair_count),
            pairs=pairs,
            ranked_branches=(),
            pruning_rounds=(),
            worsened=self._listed_pairs(found.worsened),
        )

    def n3(self, found: TripleOutages) -> TripleOutages:
        return TripleOutages(
            tuple(
                PairsAfterOutage(
                    self.branch(e.outage), e.outage_regions, self.n2(e.n2, e.region_pairs)
                )
                for e in found.given
            )
        )

    def cascades(self, found: Cascades) -> Cascades:
        shown = (each for each in found.cascades if self.permissions.sees(_regions_in(each)))
        return Cascades(
            tuple(map(self._cascade, shown)),
            found.checked_count,
            found.overloaded_count,
            found.rated_branch_count,
            tuple(filter(self.sees_branch, found.followed)),
        )

    def contingencies(self, found: Contingencies) -> Contingencies:
        """Interfaces and the lists' files are the reliability coordinator's."""
        effects = map(self._effect, self._seen(found, "effects", _concerned_by))
        unusable = (WITHHELD,) * len(found.unusable)
        return Contingencies(
            found.checked_count, tuple(effects), (), (), unusable, found.checked_kinds
        )

    def reach(self, found: Reaches) -> Reaches:
        return Reaches(tuple(each for each in found.outages if self.sees_branch(each.outage)))

    def progress(self, found: Progress) -> Progress:
        counts, violations = (
            (found.shards_done, found.shard_count),
            self.violations(found.violations),
        )
        return Progress(
            found.part, *counts, found.regions, violations, self._listed_pairs(found.pairs)
        )

    def sees_branch(self, branch: str) -> bool:
        return self.permissions.sees(self.branch_regions(branch))

    def overloads(self, found: Iterable[Overload]) -> tuple[Overload, ...]:
        return tuple(each for each in found if self.permissions.sees(each.branch_regions))

    def violations(self, found: Iterable[Violation]) -> tuple[Violation, ...]:
        shown = (each for each in found if self.permissions.sees(each.branch_regions))
        return tuple(replace(each, outage=self.branch(each.outage)) for each in shown)

    def area(self, buses: Iterable[int]) -> tuple[int, ...]:
        return tuple(filter(self.bus, buses))

    def _listed_pairs(self, found: Iterable[DangerousPair]) -> tuple[DangerousPair, ...]:
        return tuple(
            replace(pair, outages=(self.branch(pair.outages[0]), self.branch(pair.outages[1])))
            for pair in found
            if self.permissions.sees(pair.branch_regions)
        )

    def _island(self, found: Island) -> Island:
        is_seen = self.permissions.seen.issuperset(found.regions)
        # Where supply and load do not meet, what is made is the sum of the units' limits.
        is_at_limits = found.generation_mw and (found.unserved_mw or found.tripped_generation_mw)
        is_told = self.permissions.own.issuperset(found.regions) if is_at_limits else is_seen
        return Island(
            found.buses,
            found.load_mw if is_seen else nan,
            if_any(found.unserved_mw, is_told),
            found.generation_mw if is_told else nan,
            if_any(found.tripped_generation_mw, is_told),
            self.bus(found.reference_bus),
            found.regions,
        )

    def _critical_line(self, found: CriticalLine) -> CriticalLine:
        is_seen = self.permissions.seen.issuperset(found.area_regions)
        return CriticalLine(
            self.branch(found.branch),
            found.island_buses,
            found.new,
            found.load_mw if is_seen else nan,
            found.generation_mw if is_seen else nan,
            found.export_mw if self.permissions.sees(found.outage_regions) else nan,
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
            found.regions,
        )

    def _saturated(self, found: Iterable[SaturatedCutset]) -> tuple[SaturatedCutset, ...]:
        return tuple(
            SaturatedCutset(**self._cut(each))
            for each in found
            if self.permissions.sees(each.branch_regions)
        )

    def _special_asset(self, found: SpecialAsset) -> SpecialAsset:
        lost = found.cascade_load_lost_mw
        return SpecialAsset(
            branch=self.branch(found.branch),
            outage_regions=found.outage_regions,
            cascade_load_lost_mw=None if lost is None else if_any(lost, is_seen=False),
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

    def _pairs(self, tables: Sequence[DangerousPairs]) -> DangerousPairs:
        """Each pair once, with the worst of the branches that are seen."""
        places: dict[tuple[str, str, str], int] = {}
        rows, numbers = [np.empty((3, 0), np.int64)], [np.empty((2, 0))]
        for table in tables:
            branches = zip(table.ids, table.from_region, table.to_region, strict=True)
            place = indices([places.setdefault(each, len(places)) for each in branches])
            rows.append(place[np.array([table.first, table.second, table.branch])])
            numbers.append(np.array([table.flow_mw, table.limit_mw]))
        (first, second, branch), (flow, limit) = np.hstack(rows), np.hstack(numbers)
        order = np.argsort(-np.abs(flow) / limit, kind="stable")
        order = order[
            np.array([self.permissions.sees(each[1:]) for each in places], bool)[branch[order]]
        ]
        order = order[
            np.sort(np.unique((first * len(places) + second)[order], return_index=True)[1])
        ]

        # In order of use, or a withheld id's place would tell where it stands among the others.
        shown: dict[tuple[str, str, str], int] = {}
        used, branches_at = np.array([first, second, branch]).T[order], list(places)
        renumbered = np.zeros(len(places), np.int32)
        for old in dict.fromkeys(used.ravel().tolist()):
            name, start, end = branches_at[old]
            name = name if self.permissions.knows((start, end)) else WITHHELD
            renumbered[old] = shown.setdefault((name, start, end), len(shown))
        names = (tuple(each[column] for each in shown) for column in range(3))
        columns: Any = *renumbered[used].T, flow[order], limit[order], *names
        return DangerousPairs(*columns)

    def _cascade(self, found: Cascade) -> Cascade:
        """Once the grid splits, units run to their limits, which flows and lost load would tell."""
        own = self.permissions.own
        is_own = own.issuperset(_regions_in(found))

        def tripped(each: Overload, has_split: bool) -> Overload:
            if not self.permissions.sees(each.branch_regions):
                return Overload(self.branch(each.branch), nan, nan, each.branch_regions)
            is_told = not has_split or own.issuperset(each.branch_regions)
            return each if is_told else replace(each, flow_mw=nan)

        splits = [found.is_bridge, *(each.island_count > 1 for each in found.stages)]
        stages = (
            Stage(
                tuple(tripped(e, has_split) for e in s.tripped),
                s.island_count,
                if_any(s.load_lost_mw, is_own),
            )
            for s, has_split in zip(found.stages, splits, strict=False)
        )
        return Cascade(
            self.branch(found.outage),
            found.triggering,
            if_any(found.load_lost_mw, is_own),
            found.tripped_count,
            found.is_bridge,
            tuple(stages),
            found.outage_regions,
        )

    def _effect(self, found: ContingencyEffect) -> ContingencyEffect:
        regions = found.outage_regions
        overloads, cuts = self.overloads(found.overloads), self._saturated(found.saturated_cutsets)
        worsened, concerned = self.overloads(found.worsened), regions + found.unserved_regions
        is_own = bool(regions) and self.permissions.own.issuperset(concerned)
        return ContingencyEffect(
            found.contingency
            if regions and self.permissions.known.issuperset(regions)
            else WITHHELD,
            found.kind,
            regions,
            overloads,
            cuts,
            (),
            if_any(found.unserved_mw, is_own),
            if_any(found.tripped_generation_mw, is_own),
            found.unchecked and shareable_reason(found.unchecked),
            worsened,
            found.unserved_regions,
            found.is_radial,
        )


def if_any(mw: float, is_seen: bool) -> float:
    """That there is a loss is always told, though not always how large."""
    return mw if is_seen else nan if mw > TOLERANCE_MW else 0.0


def _concerned_by(found: ContingencyEffect) -> Regions | None:
    """One that could not be checked may harm anyone."""
    harmed: Any = (*found.overloads, *found.worsened, *found.saturated_cutsets)
    regions = (region for each in harmed for region in each.branch_regions)
    return None if found.unchecked else (*found.outage_regions, *found.unserved_regions, *regions)


def _regions_in(cascade: Cascade) -> set[str]:
    tripped = (each for stage in cascade.stages for each in stage.tripped)
    return {
        *cascade.outage_regions,
        *(region for each in tripped for region in each.branch_regions),
    }
