"""Ties: matched by their boundary buses and circuit, and settled on the side of caution.

A tie that two sides describe differently is open if either says so, and has the lower of their
ratings. Its direction and impedance come from the side that owns its lower-numbered bus, unless
that side gives none. A tie that only one side lists is kept as that side describes it.

The tables here hold every model's rows side by side. `source` gives each node's model, and `real`
says whether that model is the one that describes the node's bus.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seamwatch.arrays import Flags, indices
from seamwatch.grid.model import Conflict
from seamwatch.grid.tables import Branches, Buses, DcLines

_RATINGS = ("rating_a_mw", "rating_b_mw", "rating_c_mw")
_SETTLED = (
    "from_bus",
    "to_bus",
    "reactance_pu",
    "shift_degrees",
    "resistance_pu",
    "charging_pu",
    "tap",
    "closed",
    "closed_as_read",
    *_RATINGS,
)
_SAME_WITHIN = 1e-3
"""Relative. Formats round differently, and that is no disagreement."""


def settle_ties(
    branches: Branches, nodes: Buses, source: Any, real: Flags, owner: Mapping[int, str]
) -> tuple[Branches, list[Conflict]]:
    """One row for each branch, in the order of their buses and circuits."""
    start, end = nodes.number[branches.from_bus].tolist(), nodes.number[branches.to_bus].tolist()
    described: dict[tuple[int, int, str], list[int]] = {}
    for row, (a, b, id_) in enumerate(zip(start, end, branches.id, strict=True)):
        described.setdefault((min(a, b), max(a, b), id_.split("-", 2)[2].upper()), []).append(row)

    columns = {name: getattr(branches, name).copy() for name in _SETTLED}
    formatter = source[branches.from_bus].tolist()
    kept, conflicts = [], []
    for (low, high, _), rows in sorted(described.items()):
        row, *others = sorted(rows, key=lambda each: formatter[each] != owner.get(low))
        kept.append(row)
        for other in others:
            if faults := _reconcile(columns, row, other, start[row] != start[other], real):
                regions = formatter[row], formatter[other]
                message = f"{regions[0]} and {regions[1]} give {'; '.join(faults)}"
                conflicts.append(Conflict("tie differs", branches.id[row], regions, message))
        if not others and not owner.get(low) == owner.get(high) == formatter[row]:
            far = (
                branches.to_bus if owner.get(start[row]) == formatter[row] else branches.from_bus
            )[row]
            conflicts.append(_dangling(branches.id[row], formatter[row], nodes, far, owner))
    return replace(branches, **columns).take(indices(kept)), conflicts


def settle_dc_ties(lines: DcLines, nodes: Buses, source: Any, real: Flags) -> DcLines:
    """DC lines between the same buses match in order. The sending side's schedule stands."""
    seen: Counter[tuple[str, int, int]] = Counter()
    kept: dict[tuple[int, int, int], int] = {}
    closed, to_bus = lines.closed.copy(), lines.to_bus.copy()
    for row in np.argsort(~real[lines.from_bus], kind="stable").tolist():
        a, b = sorted(nodes.number[[lines.from_bus[row], lines.to_bus[row]]].tolist())
        seen[source[lines.from_bus[row]], a, b] += 1
        first = kept.setdefault((a, b, seen[source[lines.from_bus[row]], a, b]), row)
        closed[first] &= closed[row]
        if real[to_bus[row]] and nodes.number[to_bus[row]] == nodes.number[to_bus[first]]:
            to_bus[first] = to_bus[row]
    return replace(lines, closed=closed, to_bus=to_bus).take(indices(sorted(kept.values())))


def _reconcile(
    columns: dict[str, Any], row: int, other: int, reverse: bool, real: Flags
) -> list[str]:
    """Fold another description into a row, and say how they differed."""
    for end, theirs in zip(
        ("from_bus", "to_bus"), ("from_bus", "to_bus")[:: -1 if reverse else 1], strict=True
    ):
        if real[columns[theirs][other]]:
            columns[end][row] = columns[theirs][other]
    faults = []
    reactance, shift, closed = columns["reactance_pu"], columns["shift_degrees"], columns["closed"]
    shift[other] *= -1 if reverse else 1
    if np.isnan(reactance[row]):
        reactance[row], shift[row] = reactance[other], shift[other]
        _take_ac_data(columns, row, other, reverse)
    for what, values in (("reactances", reactance), ("phase shifts", shift)):
        if not np.isnan(reactance[other]) and differ(values[row], values[other]):
            faults.append(f"{what} of {values[row]:g} and {values[other]:g}, and the first is used")
    for name in _RATINGS:
        given = [mw for mw in columns[name][[row, other]] if mw]
        columns[name][row] = min(given, default=0)
        if given and differ(given[0], given[-1]):
            ratings = f"{name[7].upper()} ratings of {given[0]:g} and {given[1]:g} MW"
            faults.append(f"{ratings}, and the lower is used")
    if closed[row] != closed[other]:
        faults.append("different statuses, and it is taken as open")
    for name in ("closed", "closed_as_read"):
        columns[name][row] &= columns[name][other]
    return faults


def _take_ac_data(columns: dict[str, Any], row: int, other: int, reverse: bool) -> None:
    """Seen from the other end, the tap is inverted and the impedance is referred across it."""
    across = columns["tap"][other] ** 2 if reverse else 1.0
    for name, power in (("tap", -1), ("resistance_pu", 1), ("charging_pu", -1)):
        columns[name][row] = columns[name][other] * across**power


def differ(a: float, b: float) -> bool:
    """Whether two sides' values for a tie disagree."""
    return abs(a - b) > _SAME_WITHIN * max(abs(a), abs(b))


def _dangling(
    tie: str, formatter: str, nodes: Buses, far: int, owner: Mapping[int, str]
) -> Conflict:
    number = int(nodes.number[far])
    if number in owner:
        message = f"{formatter} lists it and {owner[number]} does not; it is kept"
        return Conflict("dangling tie", tie, (formatter, owner[number]), message)
    message = f"no submitted model owns bus {number}; it is kept as {formatter} describes it"
    return Conflict("dangling tie", tie, (formatter, nodes.region[far]), message)
