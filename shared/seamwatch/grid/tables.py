"""The grid's equipment, as immutable columns. A bus is referred to by its row in `Buses`.

Resistance, charging, taps, MVAr and voltages serve only the AC check and exports.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, Integers

LEAST_REACTANCE_PU = 1e-6
"""A reactance of smaller magnitude, zero included, counts as this."""


def floored_reactance(reactance_pu: Floats) -> Floats:
    """As every model counts it. NaN stays NaN."""
    return np.where(np.abs(reactance_pu) < LEAST_REACTANCE_PU, LEAST_REACTANCE_PU, reactance_pu)


_DTYPES: dict[object, type] = {
    Floats: np.float64,
    Indices: np.int32,
    Integers: np.int64,
    Flags: np.bool_,
}


def optional(blank: object) -> Any:
    """A column that may be left out, and is then filled with one value."""
    return field(default=(), metadata={"blank": blank})


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of one length. Any sequence may be given; each is stored read-only."""

    def __post_init__(self) -> None:
        for column in fields(self):
            value = getattr(self, column.name)
            if "blank" in column.metadata and not len(value):
                value = [column.metadata["blank"]] * len(self)
            dtype = _DTYPES.get(column.type)
            if dtype is None:
                value = tuple(value)
            elif not _is_sealed(value, dtype):
                value = np.array(value, dtype=dtype)
                value.flags.writeable = False
            object.__setattr__(self, column.name, value)

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __repr__(self) -> str:
        return f"<{len(self)} {type(self).__name__}>"

    def equals(self, other: Self) -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(
            a is b
            or (np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) else a == b)
            for a, b in pairs
        )

    def take(self, rows: Indices) -> Self:
        """The table of just these rows."""
        listed = rows.tolist()
        return type(self)(
            *(
                column[rows] if isinstance(column, np.ndarray) else [column[row] for row in listed]
                for column in vars(self).values()
            )
        )

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """The tables' rows, one table after another."""
        columns = [[getattr(table, column.name) for table in tables] for column in fields(cls)]
        return cls(
            *(
                np.concatenate(c) if c and isinstance(c[0], np.ndarray) else sum(c, ())
                for c in columns
            )
        )


def _is_sealed(value: object, dtype: type) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return value.dtype == dtype and value.flags.owndata and not value.flags.writeable


@dataclass(frozen=True, eq=False, repr=False)
class Buses(Table):
    """`load_mw` includes shunt conductance, and may be negative. Unknown coordinates are NaN.

    In a grid with switches, a row is one node of a bus, and a bus's nodes share its number.
    """

    number: Integers
    name: tuple[str, ...]
    base_kv: Floats
    area: Integers
    load_mw: Floats
    is_reference: Flags
    region: tuple[str, ...] = optional("")
    owner: tuple[str, ...] = optional("")
    latitude: Floats = optional(np.nan)
    longitude: Floats = optional(np.nan)
    zone: Integers = optional(1)
    load_mvar: Floats = optional(0.0)
    shunt_mvar: Floats = optional(0.0)
    voltage_pu: Floats = optional(1.0)
    min_voltage_pu: Floats = optional(0.9)
    max_voltage_pu: Floats = optional(1.1)

    def __post_init__(self) -> None:
        if not len(self.region):
            object.__setattr__(self, "region", [str(area) for area in self.area])
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Branches(Table):
    """Lines and transformers. A rating of 0 means none.

    `reactance_pu` includes the tap, and is NaN where the owner does not give it. The windings of a
    three-winding transformer have its id in `transformer`.
    """

    id: tuple[str, ...]
    from_bus: Indices
    to_bus: Indices
    reactance_pu: Floats
    shift_degrees: Floats
    rating_a_mw: Floats
    rating_b_mw: Floats
    rating_c_mw: Floats
    closed: Flags
    closed_as_read: Flags
    name: tuple[str, ...] = optional("")
    owner: tuple[str, ...] = optional("")
    transformer: tuple[str, ...] = optional("")
    resistance_pu: Floats = optional(0.0)
    charging_pu: Floats = optional(0.0)
    tap: Floats = optional(1.0)


@dataclass(frozen=True, eq=False, repr=False)
class OtherRatings(Table):
    """Rating sets beyond A, B and C, one rating a row."""

    branch: tuple[str, ...]
    name: tuple[str, ...]
    rating_mw: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Switches(Table):
    """Breakers and disconnectors, each between two nodes."""

    id: tuple[str, ...]
    from_bus: Indices
    to_bus: Indices
    closed: Flags
    closed_as_read: Flags
    name: tuple[str, ...] = optional("")


@dataclass(frozen=True)
class Cost:
    """A unit's cost in $/h: a polynomial in MW, constant first, or else a line through points."""

    polynomial: tuple[float, ...] = ()
    points_mw: tuple[float, ...] = ()
    points_cost: tuple[float, ...] = ()

    @property
    def is_given(self) -> bool:
        return bool(self.polynomial or self.points_mw)


@dataclass(frozen=True, eq=False, repr=False)
class Units(Table):
    """Generating units. `output_mw` is as stated, before any island is balanced.

    `stiffness_mw` is the machine's MVA over its source reactance. It and the ramp rate are 0 if
    unknown.
    """

    id: tuple[str, ...]
    bus: Indices
    output_mw: Floats
    min_mw: Floats
    max_mw: Floats
    online: Flags
    cost: tuple[Cost, ...]
    owner: tuple[str, ...] = optional("")
    voltage_pu: Floats = optional(1.0)
    stiffness_mw: Floats = optional(0.0)
    ramp_mw_per_minute: Floats = optional(0.0)


@dataclass(frozen=True, eq=False, repr=False)
class DcLines(Table):
    """Each takes `sent_mw` from its from bus and gives `received_mw` to its to bus."""

    from_bus: Indices
    to_bus: Indices
    sent_mw: Floats
    received_mw: Floats
    closed: Flags
