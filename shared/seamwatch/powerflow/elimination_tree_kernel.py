"""The elimination tree of a sparse factor (Liu, 1990), numbered so that each subtree is a range."""

import numpy as np
from scipy import sparse

from seamwatch.arrays import Indices, indices, read_only
from seamwatch.compiled import kernel


def postorder(first: Indices, second: Indices, count: int) -> tuple[Indices, Indices]:
    """Each row's new number, and by those, each one's parent. Row `count` is above all roots.

    Of each pair of rows that is given, the later becomes an ancestor of the earlier.
    """
    later, earlier = np.maximum(first, second), np.minimum(first, second)
    pairs = sparse.csr_array((np.ones(len(later), np.bool_), (later, earlier)), (count + 1,) * 2)
    parent, number = np.full(count + 1, count, np.int32), np.full(count + 1, count, np.int32)
    given = read_only(indices(pairs.indptr)), read_only(indices(pairs.indices))
    _postorder(*given, parent, number, np.ones(count + 1, np.int32))
    renumbered = np.empty_like(parent)
    renumbered[number] = number[parent]
    return number, renumbered


@kernel
def _postorder(
    start: Indices, earlier: Indices, parent: Indices, number: Indices, size: Indices
) -> None:
    top, highest = len(parent) - 1, number
    for row in range(top):
        for below in earlier[start[row] : start[row + 1]]:
            while below < row:
                above, highest[below] = highest[below], row
                if above == top:
                    parent[below] = row
                below = above
    for row in range(top):
        size[parent[row]] += size[row]
    # From here, a numbered row's `size` is the highest number that is still free below it.
    number[top], size[top] = top, top - 1
    for row in range(top - 1, -1, -1):
        number[row] = size[parent[row]]
        size[parent[row]] -= size[row]
        size[row] = number[row] - 1
