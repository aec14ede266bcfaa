"""A grid, and its changes, as one reader may see them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from seamwatch.arrays import Flags, among, positions
from seamwatch.errors import InputError
from seamwatch.findings import WITHHELD, DataClass, Flows, Regions, Revision
from seamwatch.findings.access import party_of
from seamwatch.grid.changes import (
    BranchRating,
    BranchStatus,
    BusLoad,
    Change,
    DcLineSchedule,
    DcLineStatus,
    Evidence,
    PhaseShift,
    RegionStatus,
    Relative,
    ShuntSetting,
    SwitchStatus,
    TapRatio,
    UnitOutput,
    UnitStatus,
    VoltageSetPoint,
)
from seamwatch.grid.model import Grid
from seamwatch.grid.omissions import Omission
from seamwatch.grid.tables import UNLIMITED_MVAR, Cost, ShuntBlocks
from seamwatch.memo import memoized
from seamwatch.regions.action_limits import limits_at
from seamwatch.regions.ownership import regions_of
from seamwatch.regions.split import around, equipped_at
from seamwatch.regions.withheld import NO_LIMIT_MW, WITHHELD_DATA, withheld
from seamwatch_services.access.inference_redactor import InferenceRedactor
from seamwatch_services.access.permissions import Permissions

# Every column, under what it takes to see it, with what stands in otherwise. "listed" goes with the
# equipment itself, "placed" is for a bus that is known or at the end of an agreed tie, and "own" is
# never shared. A column that is not here makes every filtered read fail.
_COLUMNS: dict[str, dict[str, dict[str, Any]]] = {
    "buses": {
        "listed": dict.fromkeys(["number", "region"]),
        "placed": {"name": "", "base_kv": 0, "area": 0, "latitude": np.nan, "longitude": np.nan}
        | {"busbar": "", "boundary": ""},
        "network": {"owner": "", "zone": 1, "is_reference": False, "shunt_mvar": 0}
        | {"min_voltage_pu": 0.9, "max_voltage_pu": 1.1, "owner_number": 0}
        | {"min_emergency_voltage_pu": 0, "max_emergency_voltage_pu": 0},
        "flows": dict.fromkeys(["load_mw", "load_mvar", "shunt_mw"], 0)
        | {"voltage_pu": 1, "angle_degrees": np.nan},
    },
    "branches": {
        "listed": dict.fromkeys(["id", "from_bus", "to_bus", "name", "transformer"])
        | dict.fromkeys(["multi_section", "is_transformer"]),
        "statuses": {"closed": True, "closed_as_read": True},
        "network": {"reactance_pu": np.nan, "resistance_pu": 0, "charging_pu": 0, "tap": 1}
        | {"shift_degrees": 0, "rating_a_mw": 0, "rating_b_mw": 0, "rating_c_mw": 0, "owner": ""}
        | dict.fromkeys(["from_shunt_mw", "from_shunt_mvar", "to_shunt_mw", "to_shunt_mvar"], 0)
        | dict.fromkeys(["tap_positions", "min_tap", "max_tap", "regulated_bus"], 0)
        | dict.fromkeys(["min_shift_degrees", "max_shift_degrees", "min_target", "max_target"], 0)
        | {"control": "", "current_rated": False},
    },
    "switches": {
        "listed": dict.fromkeys(["id", "from_bus", "to_bus", "name", "kind"]),
        "statuses": {"closed": True, "closed_as_read": True},
    },
    "dc_lines": {
        "listed": dict.fromkeys(["from_bus", "to_bus", "name"]),
        "statuses": {"closed": True},
        "flows": {"sent_mw": 0, "received_mw": 0, "from_mvar": 0, "to_mvar": 0},
    },
    "units": {
        "listed": dict.fromkeys(["id", "bus", "name"]),
        "statuses": {"online": True},
        "network": {"owner": "", "stiffness_mw": 0, "kind": "", "machine_mva": 0}
        | {"regulates": True, "regulated_bus": 0},
        "flows": {"output_mw": 0, "output_mvar": 0, "voltage_pu": 1},
        "own": {"cost": Cost(), "min_mw": -NO_LIMIT_MW, "max_mw": NO_LIMIT_MW}
        | {"ramp_mw_per_minute": 0}
        | {"min_mvar": -UNLIMITED_MVAR, "max_mvar": UNLIMITED_MVAR},
    },
    "loads": {
        "listed": dict.fromkeys(["id", "bus"]),
        "flows": {"mw": 0, "mvar": 0, "online": True},
        "own": {"name": ""},
    },
    "shunts": {
        "listed": dict.fromkeys(["id", "bus", "name"]),
        "statuses": {"online": True},
        "network": {"mvar": 0, "blocks": ShuntBlocks(), "control": "", "regulated_bus": 0}
        | {"min_voltage_pu": 0, "max_voltage_pu": 0},
        "flows": {"mw": 0},
    },
}
_UNNAMED = "parts that are withheld"
_CHANGES: dict[type, DataClass] = {
    BranchStatus: "statuses",
    SwitchStatus: "statuses",
    DcLineStatus: "statuses",
    UnitStatus: "statuses",
    UnitOutput: "flows",
    BusLoad: "flows",
    BranchRating: "network",
    VoltageSetPoint: "flows",
    DcLineSchedule: "flows",
    ShuntSetting: "network",
    TapRatio: "network",
    PhaseShift: "network",
}


class GridRedactor:
    """`model` says whose each thing is. What it does not hold is nobody's, and so is hidden."""

    def __init__(self, permissions: Permissions, model: Grid) -> None:
        self.permissions, self._model = permissions, model
        self._owners: dict[str | int, Regions] = memoized(model, "owners", dict)

    def regions(self, change: Change) -> Regions:
        with suppress(InputError):
            return regions_of(self._model, change)
        return ()

    def branch_regions(self, branch: str) -> Regions:
        if branch not in self._owners:
            self._owners[branch] = self.regions(BranchStatus(branch, closed=False))
        return self._owners[branch]

    def bus_regions(self, bus: int) -> Regions:
        if bus not in self._owners:
            self._owners[bus] = self.regions(BusLoad(bus, 0))
        return self._owners[bus]

    def _seen(self, found: Any, name: str, regions: Callable[[Any], Regions | None]) -> list[Any]:
        """The entries of one of a result's lists that concern a seen region, or with None, all.

        The list is sorted into regions once, for all readers.
        """
        entries = getattr(found, name)
        places = memoized(found, (name, self._model), lambda: _by_region(map(regions, entries)))
        seen = (places.get(region, ()) for region in (None, *self.permissions.seen))
        return [entries[place] for place in sorted(set().union(*seen))]

    def branch(self, branch: str) -> str:
        return branch if self.permissions.knows(self.branch_regions(branch)) else WITHHELD

    def bus(self, bus: int) -> int:
        return bus if self.permissions.knows(self.bus_regions(bus)) else 0

    def changes(self, changes: Iterable[Change]) -> tuple[Change, ...]:
        return tuple(filter(None, map(self._change, changes)))

    @cached_property
    def inferences(self) -> InferenceRedactor:
        return InferenceRedactor(self.permissions, self.regions)

    def omissions(self, found: Iterable[Omission]) -> tuple[Omission, ...]:
        """Another's could change the reader's flows too, so it is told that there are some."""
        owns = self.permissions.owns
        shown = (
            each if owns([each.region]) else Omission(_UNNAMED, 1, None, each.affects, each.region)
            for each in found
        )
        return tuple(dict.fromkeys(shown))

    def revision(self, revision: Revision) -> Revision:
        """One that it may see nothing of keeps its number and stored time, so no log has gaps."""
        changes, is_own = (
            self.changes(revision.changes),
            self.permissions.owns([revision.region or ""]),
        )
        party = party_of(revision.source)
        if party == self.permissions.name:
            return replace(revision, changes=changes)
        if changes or revision.case_name is not None:
            name = revision.case_name if is_own or not revision.region else revision.region
            return replace(revision, source=party, case_name=name, changes=changes, notes=())
        stored = revision.recorded_time
        return Revision(
            revision.number,
            WITHHELD,
            stored,
            stored,
            model_revision=revision.model_revision,
            estimate=revision.estimate,
        )

    @cached_property
    def grid(self) -> Grid:
        """The regions that it knows, with the buses at the far ends of their ties."""
        whole, permissions = self._model, self.permissions
        stated = whole.stated
        known = among(stated.buses.region, permissions.known)
        # A breaker at the far end of a tie is not shown, but its effect is.
        inside = known[stated.branches.from_bus] & known[stated.branches.to_bus]
        closed = np.where(inside, stated.branches.closed, whole.branches.closed)
        part = around(replace(stated, branches=replace(stated.branches, closed=closed)), known)
        part = equipped_at(part, among(part.buses.region, permissions.known))
        rated = [
            permissions.has("network", self.branch_regions(b)) for b in part.other_ratings.branch
        ]
        own = set(stated.buses.number[among(stated.buses.region, permissions.own)].tolist())
        return Grid(
            name=whole.name,
            base_mva=whole.base_mva,
            **{name: self._table(part, name) for name in _COLUMNS},
            other_ratings=part.other_ratings.take(positions(np.array(rated, bool))),
            balance=whole.balance,
            emergency_rating=whole.emergency_rating,
            watched_buses=tuple(filter(self.bus, whole.watched_buses)),
            # That a tie is available would tell what the neighbour has marked.
            study=limits_at(whole, own, ties=False),
            notes=(self._caveat(),),
            conflicts=tuple(each for each in whole.conflicts if permissions.owns(each.regions)),
            stale_regions=whole.stale_regions,
            omissions=(*self.omissions(whole.omissions), *self._withheld(part)),
            evidence=self.inferences.evidence(whole.evidence),
            estimation=self.inferences.estimation(whole.estimation),
        ).switched()

    def flows(self, found: Flows) -> Flows:
        """The rows are the model's branches'."""
        model, permissions = self._model, self.permissions

        def touching(regions: Iterable[str]) -> Flags:
            buses = among(model.buses.region, regions)
            return np.asarray(buses[model.branches.from_bus] | buses[model.branches.to_bus])

        rows = positions(touching(permissions.known))
        needs: dict[str, DataClass] = {
            "closed": "statuses",
            "flow_mw": "flows",
            "limit_mw": "network",
        }
        columns = {
            name: np.where(touching(permissions.sharing(data)), getattr(found, name), np.nan)[rows]
            for name, data in needs.items()
        }
        islanded = (
            b for b in found.islanded_buses if permissions.has("statuses", self.bus_regions(b))
        )
        ids = tuple(found.branch[row] for row in rows.tolist())
        return Flows(ids, **columns, islanded_buses=tuple(islanded))

    def _change(self, change: Change) -> Change | None:
        if isinstance(change, Evidence):
            return self.inferences.account(change)
        if isinstance(change, RegionStatus):
            return change
        if isinstance(change, Relative):
            shared = [self.permissions.has("flows", [region]) for region in self.regions(change)]
            return change if shared and all(shared) else None
        return (
            change if self.permissions.has(_CHANGES[type(change)], self.regions(change)) else None
        )

    def _table(self, part: Grid, name: str) -> Any:
        table, columns = getattr(part, name), {}
        ends = [getattr(table, end) for end in ("bus", "from_bus", "to_bus") if hasattr(table, end)]
        for need, blanks in _COLUMNS[name].items():
            allowed = self._allowed(part, need)
            allowed = np.any([allowed[end] for end in ends], axis=0) if ends else allowed
            for column, blank in blanks.items():
                columns[column] = _blanked(getattr(table, column), allowed, blank)
        return type(table)(**{each.name: columns[each.name] for each in fields(table)})

    def _allowed(self, part: Grid, need: Any) -> Flags:
        regions, permissions = part.buses.region, self.permissions
        if need == "listed":
            return np.ones(len(regions), np.bool_)
        if need != "placed":
            return among(regions, permissions.own if need == "own" else permissions.sharing(need))
        # Or listing a tie to any bus would tell its name and place.
        dangling = {each.element for each in self._model.conflicts if each.kind == "dangling tie"}
        placed, agreed = among(regions, permissions.known), ~among(part.branches.id, dangling)
        placed[part.branches.from_bus[agreed]] = placed[part.branches.to_bus[agreed]] = True
        return placed

    def _withheld(self, part: Grid) -> Iterator[Omission]:
        """Each counts the region's buses. One that is not known has only the ends of ties here."""
        granted: Any = self.permissions.granted
        for region, count in sorted(Counter(part.buses.region).items()):
            if region not in self.permissions.own:
                hidden = (data for data in WITHHELD_DATA if (region, data) not in granted)
                yield from (withheld(data, region, count) for data in hidden)

    def _caveat(self) -> str:
        shared = [
            f"{region}'s {', '.join(classes)}"
            for region in sorted(self.permissions.known - self.permissions.own)
            if (
                classes := [
                    each for each in get_args(DataClass) if self.permissions.has(each, [region])
                ]
            )
        ]
        parts = "; ".join([", ".join(sorted(self.permissions.own)), *shared])
        return f"Only what {self.permissions.name} may see: {parts}. The rest is blank or left out."


def _blanked(values: Any, allowed: Flags, blank: Any) -> Any:
    if allowed.all():
        return values
    if isinstance(values, np.ndarray):
        return np.where(allowed, values, blank)
    return [value if shown else blank for value, shown in zip(values, allowed, strict=True)]


def _by_region(concerned: Iterable[Regions | None]) -> dict[str | None, list[int]]:
    places: dict[str | None, list[int]] = {}
    for place, regions in enumerate(concerned):
        for region in (None,) if regions is None else regions:
            places.setdefault(region, []).append(place)
    return places
