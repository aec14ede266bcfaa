"""Columns from the rows of a parsed case."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seamwatch.arrays import Floats, Integers
from seamwatch.formats.case_file import Document

Row = dict[str, Any]


def column(rows: Sequence[Row], key: str) -> Floats:
    """powerio writes infinities and NaN as strings, which `float` reads."""
    return np.array([float(row[key]) for row in rows], np.float64)


def usable(rows: Sequence[Row], key: str, default: float = 0.0) -> Floats:
    """AC data that is absent or no number must not keep the DC model from loading."""
    if not any(rows):
        return np.full(len(rows), default)
    values = np.array([float(row.get(key) or default) for row in rows], np.float64)
    return np.where(np.isfinite(values), values, default)


def label(row: Row) -> str:
    """The file's own id for an element, if it has one."""
    return str((row.get("extras") or {}).get("id") or "").strip()


def remote_buses(rows: Sequence[Row], key: str, own: Sequence[int]) -> Integers:
    """The buses that are regulated, with 0 for the equipment's own."""
    numbers = np.array([row.get(key) or 0 for row in rows], np.int64)
    return np.where(numbers == np.array(own, np.int64), 0, numbers)


def owners(case: Document, numbers: Sequence[object]) -> tuple[str, ...]:
    """Only PSS/E has owners, and its default is 1."""
    if not case["source_format"].startswith("psse"):
        return ()
    names = case.get("owners", {})
    return tuple(names.get(str(n or 1), str(n or 1)) for n in numbers)
