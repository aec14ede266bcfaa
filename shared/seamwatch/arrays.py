"""The array types that the library passes around."""

from collections.abc import Iterable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]

_T = TypeVar("_T")


def indices(values: Any) -> Indices:
    """The values as positions, in the one integer width that kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.int32)


def positions(flags: Flags) -> Indices:
    """Where the flags are set."""
    return indices(np.flatnonzero(flags))


def among(names: Iterable[str], chosen: Iterable[str]) -> Flags:
    """Which of the names are chosen."""
    wanted = set(chosen)
    return np.array([name in wanted for name in names], np.bool_)


def totals(groups: Indices, values: Floats, count: int) -> Floats:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def read_only(value: _T) -> _T:
    """A read-only view of an array, or of every array in a named tuple.

    Numba compiles a kernel once for writable arrays and again for read-only ones. Arrays from a
    cluster's object store are read-only, so inputs are always passed that way.
    """
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return cast(_T, view)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return cast(_T, type(value)(*map(read_only, value)))
    return value
