"""A grid as MATPOWER's matrices, which most other tools take."""

from typing import Any

import numpy as np

from seamwatch.arrays import Floats
from seamwatch.errors import InputError
from seamwatch.grid.balance import reference_buses
from seamwatch.grid.model import Grid
from seamwatch.grid.tables import floored_reactance

_LOAD_BUS, _UNIT_BUS, _REFERENCE_BUS = 1, 2, 3
_WIDE_MVAR = 9999


def matpower_tables(grid: Grid) -> dict[str, Floats]:
    """`bus`, `gen`, `branch` and `dcline`."""
    tables = {"bus": _bus(grid), "gen": _gen(grid), "branch": _branch(grid), "dcline": _dc(grid)}
    return {
        name: np.column_stack(np.broadcast_arrays(*row)).astype(float)
        for name, row in tables.items()
    }


def _bus(grid: Grid) -> list[Any]:
    buses, references = grid.buses, reference_buses(grid)
    kind = np.full(len(buses), _LOAD_BUS)
    kind[grid.units.bus[grid.units.online]] = _UNIT_BUS
    kind[references[kind[references] == _UNIT_BUS]] = _REFERENCE_BUS
    power = buses.load_mw, buses.load_mvar, 0, buses.shunt_mvar
    voltage = (
        buses.voltage_pu,
        0,
        buses.base_kv,
        buses.zone,
        buses.max_voltage_pu,
        buses.min_voltage_pu,
    )
    return [buses.number, kind, *power, buses.area, *voltage]


def _gen(grid: Grid) -> list[Any]:
    units = grid.units
    reactive = 0, _WIDE_MVAR, -_WIDE_MVAR, units.voltage_pu, grid.base_mva
    limits = units.online, units.max_mw, units.min_mw, *[0] * 6, units.ramp_mw_per_minute, *[0] * 4
    return [grid.buses.number[units.bus], units.output_mw, *reactive, *limits]


def _branch(grid: Grid) -> list[Any]:
    branches, number = grid.branches, grid.buses.number
    unknown, x = np.isnan(branches.reactance_pu), branches.reactance_pu
    if unknown.any() and not unknown.all():
        raise InputError("some branches have no impedance, which only a .json file can say")
    x = np.nan_to_num(floored_reactance(x))
    impedance = branches.resistance_pu, x / branches.tap, branches.charging_pu
    ratings = branches.rating_a_mw, branches.rating_b_mw, branches.rating_c_mw
    tap = np.where((branches.tap != 1) | (branches.shift_degrees != 0), branches.tap, 0)
    ends = number[branches.from_bus], number[branches.to_bus]
    return [*ends, *impedance, *ratings, tap, branches.shift_degrees, branches.closed, -360, 360]


def _dc(grid: Grid) -> list[Any]:
    lines, number = grid.dc_lines, grid.buses.number
    sent, received = lines.sent_mw, lines.received_mw
    ends = number[lines.from_bus], number[lines.to_bus]
    return [
        *ends,
        lines.closed,
        sent,
        received,
        0,
        0,
        1,
        1,
        sent,
        sent,
        0,
        0,
        0,
        0,
        sent - received,
        0,
    ]
