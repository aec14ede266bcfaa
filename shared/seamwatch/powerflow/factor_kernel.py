"""Forward and back substitution through a sparse L and U."""

from typing import NamedTuple

from seamwatch.arrays import Floats, Indices, read_only
from seamwatch.compiled import kernel, step


class Triangle(NamedTuple):
    """A triangular matrix, by columns."""

    start: Indices
    row: Indices
    value: Floats


def substitute(lower: Triangle, upper: Triangle, pivot: Floats, sides: Floats) -> None:
    """Replace each column of `sides` by U⁻¹·L⁻¹ of it. The diagonals are ones, and `pivot`."""
    _substitute(read_only(lower), read_only(upper), read_only(pivot), sides)


@kernel
def _substitute(lower: Triangle, upper: Triangle, pivot: Floats, sides: Floats) -> None:
    """An unknown is final when its column is reached, and is then taken out of the other rows."""
    for column in range(len(pivot)):
        _eliminate(lower, column, sides)
    for column in range(len(pivot) - 1, -1, -1):
        for side in range(sides.shape[1]):
            sides[column, side] /= pivot[column]
        _eliminate(upper, column, sides)


@step
def _eliminate(triangle: Triangle, column: int, sides: Floats) -> None:
    for entry in range(triangle.start[column], triangle.start[column + 1]):
        row, value = triangle.row[entry], triangle.value[entry]
        if row != column:
            for side in range(sides.shape[1]):
                sides[row, side] -= value * sides[column, side]
