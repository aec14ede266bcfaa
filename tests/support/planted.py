"""case39 with a value of its own in every field of North's, and what it takes to see each.

North's inner buses have six-digit numbers, so any id or text that names one is recognized.
"""

import re
from dataclasses import dataclass, replace

from google.protobuf.message import Message

from seamwatch.arrays import indices
from seamwatch.formats.bus_tables import with_bus_regions
from seamwatch.grid import changes, study
from seamwatch.grid.ids import renumber_id
from seamwatch.grid.omissions import Omission
from seamwatch.grid.tables import Cost, DcLines, Loads, OtherRatings, ShuntBlocks, Shunts
from tests.support.cases import named
from tests.support.scans import with_a_second_node

# Each lists the sets of North's grants that suffice.
STATUSES, NETWORK, FLOWS, PMU = ([{each}] for each in ("statuses", "network", "flows", "pmu"))
NAMES = STATUSES + NETWORK + FLOWS
FINDINGS, ESTIMATORS_EVIDENCE = [{"network", "flows"}], [{"statuses", "flows"}]
NEVER = []

INNER = {bus: 770_000 + bus for bus in (5, 6, 7, 8, 9, 10, 11, 12, 13, 31, 32)}
LINE, TRIPPED, SPARE = "770005-770006-1", "770006-770007-1", "770010-770013-1"
TRANSFORMER, UNIT, SHUNT = "770012-770011-1", "770032-1", "770008-1"
OPEN = "770005-770006-2"
DC_LINE, SWITCH, LOAD_BUS = "770007-770012-1", "770005-1", 770_008


@dataclass(frozen=True)
class Mark:
    """`field` is as in the protos, such as `Units.max_mw`."""

    field: str
    value: float | str
    needs: list

    def is_for(self, granted):
        return any(each <= set(granted) for each in self.needs)


class Marks(list):
    def plant(self, field, needs, near=None):
        """A name, a whole number, or a number so near the given one that the physics holds."""
        count = len(self) + 1
        if near is None:
            value = f"SECRET{count:03}"
        elif isinstance(near, int):
            value = near + count
        else:
            value = float(near) * (1 + count * 1.2345678912e-6) or count * 1.2345678912e-5
        self.append(Mark(field, value, needs))
        return value

    def in_row(self, table, row, *groups):
        """Each group is what it takes, then columns. One that has no value keeps near its own."""
        columns = {}
        for needs, names, given in groups:
            for name in (*names.split(), *given):
                column = columns[name] = list(getattr(table, name))
                near = given.get(name, None if isinstance(column[row], str) else column[row])
                column[row] = self.plant(f"{type(table).__name__}.{name}", needs, near)
        return replace(table, **columns)


def with_cells(table, row, **cells):
    columns = {name: list(getattr(table, name)) for name in cells}
    for name, value in cells.items():
        columns[name][row] = value
    return replace(table, **columns)


def planted_grid(marks):
    grid = _equipped(_renumbered())
    row, plant = grid.buses.number.tolist().index, marks.plant
    buses = marks.in_row(
        grid.buses,
        row(LOAD_BUS),
        (NAMES, "name base_kv busbar boundary", {"latitude": 42.0, "longitude": -71.0}),
        (NAMES, "", {"area": 610_000}),
        (NETWORK, "owner max_voltage_pu", {"zone": 620_000, "owner_number": 630_000}),
        (NETWORK, "", {"shunt_mvar": 20.0, "min_voltage_pu": 0.99}),
        (NETWORK, "", {"min_emergency_voltage_pu": 0.98, "max_emergency_voltage_pu": 1.1}),
        (FLOWS, "load_mw load_mvar voltage_pu angle_degrees", {"shunt_mw": 1.0}),
    )
    branches = marks.in_row(
        grid.branches,
        grid.branch_row(TRANSFORMER),
        (NAMES, "name", {}),
        (NETWORK, "owner reactance_pu resistance_pu charging_pu tap shift_degrees", {}),
        (NETWORK, "from_shunt_mw from_shunt_mvar to_shunt_mw to_shunt_mvar", {}),
        (NETWORK, "rating_a_mw", {"rating_b_mw": 1600.0, "rating_c_mw": 1700.0}),
        (NETWORK, "", {"min_tap": 0.9, "max_tap": 1.1, "min_target": 0.95, "max_target": 1.05}),
        (NETWORK, "", {"min_shift_degrees": -10.0, "max_shift_degrees": 10.0}),
    )
    branches = with_cells(
        branches,
        grid.branch_row(TRANSFORMER),
        tap_positions=33,
        control="voltage",
        regulated_bus=INNER[12],
        current_rated=True,
    )
    units = marks.in_row(
        grid.units,
        grid.unit_row(UNIT),
        (NAMES, "name", {}),
        (NETWORK, "owner", {"stiffness_mw": 3000.0, "machine_mva": 800.0}),
        (FLOWS, "output_mw output_mvar voltage_pu", {}),
        (NEVER, "max_mw max_mvar", {"min_mw": 50.0, "min_mvar": -90.0, "ramp_mw_per_minute": 40.0}),
    )
    offer = Cost((0, plant("Cost.polynomial", NEVER, 17.0)))
    units = with_cells(units, grid.unit_row(UNIT), cost=offer, kind="gas", regulated_bus=INNER[32])
    points = (0, plant("Cost.points_mw", NEVER, 700.0)), (0, plant("Cost.points_cost", NEVER, 9e3))
    units = with_cells(units, grid.unit_row("770031-1"), cost=Cost((), *points))
    blocks = ShuntBlocks((4,), (plant("ShuntBlocks.step_mvar", NETWORK, 20.0),))
    shunts = marks.in_row(
        with_cells(grid.shunts, 0, blocks=blocks, control="discrete", regulated_bus=LOAD_BUS),
        0,
        (NAMES, "name", {}),
        (NETWORK, "mvar", {"min_voltage_pu": 0.9, "max_voltage_pu": 1.1}),
        (FLOWS, "mw", {}),
    )
    return replace(
        grid,
        buses=buses,
        branches=branches,
        units=units,
        shunts=shunts,
        loads=marks.in_row(grid.loads, 0, (FLOWS, "mw mvar", {}), (NEVER, "name", {})),
        switches=marks.in_row(grid.switches, 0, (NAMES, "name", {})),
        dc_lines=marks.in_row(
            grid.dc_lines,
            0,
            (NAMES, "name", {}),
            (FLOWS, "sent_mw received_mw from_mvar to_mvar", {}),
        ),
        other_ratings=marks.in_row(grid.other_ratings, 0, (NETWORK, "name rating_mw", {})),
        notes=(plant("Grid.notes", NEVER),),
        omissions=(
            Omission(
                plant("Omission.what", NEVER),
                1,
                plant("Omission.mw", NEVER, 5.0),
                "voltages",
                "North",
            ),
        ),
        balance="shared",
        watched_buses=(LOAD_BUS, 26),
        reference_bus=INNER[6],
        study=_study(plant),
    )


def planted_changes(marks):
    """One of each kind that can be reported with a number."""
    plant = marks.plant
    return [
        changes.BranchRating(LINE, plant("BranchRating.mw", NETWORK, 600.0)),
        changes.BranchRating(LINE, plant("BranchRating.mw", NETWORK, 700.0), "b"),
        changes.BranchRating(LINE, plant("BranchRating.mw", NETWORK, 800.0), "c"),
        changes.BusLoad(INNER[7], plant("BusLoad.mw", FLOWS, 230.0)),
        changes.UnitOutput(UNIT, plant("UnitOutput.mw", FLOWS, 640.0)),
        changes.VoltageSetPoint(UNIT, plant("VoltageSetPoint.pu", FLOWS, 0.99)),
        changes.DcLineSchedule(DC_LINE, plant("DcLineSchedule.mw", FLOWS, 12.0)),
        changes.ShuntSetting(SHUNT, plant("ShuntSetting.mvar", NETWORK, 40.0)),
        changes.TapRatio(TRANSFORMER, plant("TapRatio.ratio", NETWORK, 1.01)),
        changes.PhaseShift(TRANSFORMER, plant("PhaseShift.degrees", NETWORK, 0.5)),
        changes.SwitchStatus(SWITCH, True),
        changes.DcLineStatus(DC_LINE, True),
        changes.UnitStatus(UNIT, True),
    ]


def _renumbered():
    grid = named("case39").scale_ratings(1.3)  # so that there are N-2 pairs as well as N-1
    regions = {1: "North", 2: "West", 3: "South"}
    grid = with_bus_regions(grid, [regions[area] for area in grid.buses.area.tolist()])
    numbers = [INNER.get(bus, bus) for bus in grid.buses.number.tolist()]
    return replace(
        grid,
        buses=replace(grid.buses, number=numbers, name=[f"Bus {bus}" for bus in numbers]),
        branches=replace(grid.branches, id=[renumber_id(b, 2, INNER) for b in grid.branches.id]),
        units=replace(grid.units, id=[renumber_id(unit, 1, INNER) for unit in grid.units.id]),
    )


def _equipped(grid):
    row = grid.buses.number.tolist().index
    spare = grid.branches.take(indices([grid.branch_row(LINE)]))
    spare = replace(spare, id=[OPEN], closed=[False], closed_as_read=[False])
    grid = replace(
        grid,
        branches=grid.branches.joined([grid.branches, spare]),
        loads=Loads([SHUNT], [row(LOAD_BUS)], [521.0], [176.0], [True]),
        shunts=Shunts([SHUNT], [row(LOAD_BUS)], [1.0], [20.0], [True]),
        dc_lines=DcLines([row(INNER[7])], [row(INNER[12])], [10.0], [9.0], [True]),
        other_ratings=OtherRatings([TRANSFORMER], ["D"], [650.0]),
    )
    return with_a_second_node(grid, INNER[5], [LINE], SWITCH)


def _study(plant):
    lost = (changes.BranchStatus(each, False) for each in (LINE, SPARE))
    more = changes.BusChange(LOAD_BUS, plant("BusChange.amount", NEVER, 30.0), to_bus=INNER[7])
    # One unit is left for the inner buses, so the load that is lost tells its maximum.
    cut_off = (changes.BranchStatus(b, False) for b in ("770009-39-1", "4-770005-1", "770013-14-1"))
    band = {"min_pu": 0.8, "max_pu": 1.2, "max_drop_pu": 0.05, "max_rise_pu": 0.2}
    parts = changes.LoadStatus(SHUNT, False), changes.ShuntStatus(SHUNT, False)
    made_up = changes.Redispatch((INNER[32],), (plant("Redispatch.factors", NEVER, 2.0),), parts)
    return study.Study(
        contingencies=(
            study.Contingency(plant("Contingency.name", NAMES), (*lost, more)),
            study.Contingency("Made up", (made_up,)),
            study.Contingency("Inner", (*cut_off, changes.UnitStatus("770031-1", False))),
        ),
        interfaces=(
            study.Interface(
                plant("Interface.name", NEVER),
                plant("Interface.limit_mw", NEVER, 450.0),
                (LINE,),
                (1,),
            ),
        ),
        unusable=(plant("Study.unusable", NEVER),),
        unit_limits=(study.UnitLimit(UNIT, plant("UnitLimit.ramp_mw_per_minute", NEVER, 50.0)),),
        load_limits=(
            study.LoadLimit(
                LOAD_BUS,
                plant("LoadLimit.shed_cost", NEVER, 9e3),
                plant("LoadLimit.protected_mw", NEVER, 100.0),
            ),
        ),
        voltage_limits=(
            study.VoltageLimit(
                (INNER[7],),
                **{name: plant(f"VoltageLimit.{name}", NEVER, near) for name, near in band.items()},
            ),
        ),
        breaker_to_breaker=True,
        available_branches=(OPEN,),
    )


def messages_in(message):
    yield message
    for field, held in message.ListFields():
        if field.message_type and not field.message_type.GetOptions().map_entry:
            for each in held if field.is_repeated else [held]:
                yield from messages_in(each)


def values_in(message):
    """Each number and text of the message itself, with the name of its field."""
    for field, held in message.ListFields():
        name = f"{message.DESCRIPTOR.name}.{field.name}"
        if field.message_type and field.message_type.GetOptions().map_entry:
            held = [each for pair in held.items() for each in pair if not isinstance(each, Message)]
        elif field.message_type:
            continue
        yield from ((name, each) for each in (held if field.is_repeated else [held]))


def key_of(number):
    """The same for a number whose sign or last bits have changed on the way."""
    return f"{abs(number):.10e}"


class Received:
    """All the values in some answers, each with a field that held it."""

    def __init__(self, answers):
        self.numbers, self.texts, self.fields = {}, {}, set()
        for answer in answers:
            if isinstance(answer, str):
                self.texts[answer] = "text"
                continue
            for message in messages_in(answer):
                for field, value in (
                    values_in(message) if message.DESCRIPTOR.name != "Timestamp" else ()
                ):
                    self.fields.add(field)
                    if isinstance(value, str):
                        self.texts[value] = field
                    else:
                        self.numbers[key_of(value)] = field
        for text, field in self.texts.items():
            for number in re.findall(r"\d+\.?\d*(?:e-?\d\d?\b)?", text):
                self.numbers.setdefault(key_of(float(number)), field)

    def place_of(self, value):
        """The field in which it came, or None."""
        if isinstance(value, str):
            return next((field for text, field in self.texts.items() if value in text), None)
        return self.numbers.get(key_of(value))
