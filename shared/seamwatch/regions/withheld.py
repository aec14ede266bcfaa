"""What a reader's view of the grid lacks. Its tables hold placeholders there, and it says so."""

from dataclasses import replace
from typing import Any

import numpy as np

from seamwatch.arrays import Flags, among
from seamwatch.grid.model import Grid
from seamwatch.grid.omissions import Omission
from seamwatch.grid.tables import BUS_TOTALS
from seamwatch.regions.split import around, equipped_at

WITHHELD_DATA = {
    "statuses": "withheld statuses",
    "network": "withheld impedances and ratings",
    "flows": "withheld loads and outputs",
    "offers": "withheld unit limits and costs",
}
"""The `what` of an omission, by the class of data."""

NO_LIMIT_MW = 9999.0
"""As PSS/E writes for a unit whose limits are not given."""


def withheld(data: str, region: str, count: int) -> Omission:
    return Omission(WITHHELD_DATA[data], count, region=region)


def regions_withholding(grid: Grid, *classes: str) -> list[str]:
    named = {WITHHELD_DATA[each] for each in classes}
    return sorted({each.region for each in grid.omissions if each.what in named})


def has_withheld_status(grid: Grid) -> Flags:
    """By branch. A tie's status is known through either end."""
    hidden = among(grid.buses.region, regions_withholding(grid, "statuses"))
    return np.asarray(hidden[grid.branches.from_bus] & hidden[grid.branches.to_bus])


def without_withheld(grid: Grid) -> Grid:
    """Without the regions that a case file would misstate, but for the far ends of their ties."""
    if not (hidden := regions_withholding(grid, "statuses", "network", "flows")):
        return grid
    part = around(grid.stated, ~among(grid.stated.buses.region, hidden))
    is_shown = ~among(part.buses.region, hidden)
    sums: dict[str, Any] = {name: getattr(part.buses, name) * is_shown for name in BUS_TOTALS}
    return replace(equipped_at(part, is_shown), buses=replace(part.buses, **sums)).switched()
