"""A small mixed-integer program over the levers, with rows added as limits are found broken.

    minimize  Σ price · overload + LEAST_SHIFT_FACTOR · Σ |move|

An element is a branch or an interface. It has one overload now, and one for its worst outage. Each
limit that holds must go on holding, and no flow that is over its limit may rise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from seamwatch.arrays import Flags, Floats, Indices, indices, positions
from seamwatch.contingency.interfaces import interface_lodf, members
from seamwatch.contingency.screen import new_screen, shards_by_region
from seamwatch.contingency.single_kernel import find_violations
from seamwatch.dispatch.ac_comparison import UNNOTICED
from seamwatch.executor import Executor, in_order
from seamwatch.grid.model import TOLERANCE_MW, Grid
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh

LEAST_SHIFT_FACTOR = 0.05
"""A lever counts toward an overload only if this share of its own change in flow reaches it."""

_PRESENT_PRICE, _OUTAGE_PRICE = 1000.0, 1.0
_MOST_LEVERS, _MOST_ROUNDS, _MOST_NEW_ROWS, _MOST_NODES = 6, 20, 100, 200
_NEGLIGIBLE_MW = 1e-6
_NOW = -1


class _Overloads(NamedTuple):
    """Flows that are over their limits, now or after an outage."""

    element: Indices
    outage: Indices
    lodf: Floats
    flow_mw: Floats
    limit_mw: Floats


class _Row(NamedTuple):
    """`factors` times the moves may be up to `allowed_mw`, and is an overload beyond `spare_mw`."""

    factors: Floats
    allowed_mw: float
    spare_mw: float
    overload: int


class LeverProgram:
    """`shift_factors` has a row for each branch and a column for each lever."""

    def __init__(
        self, grid: Grid, shift_factors: Floats, secured: Flags, executor: Executor
    ) -> None:
        self._grid, self._secured, self._executor = grid, secured, executor
        self._flow, self._factors = self._by_element(flows(grid)), self._by_element(shift_factors)
        self._rows: dict[tuple[int, int, float], _Row] = {}

    def best_moves(self, choices: Sequence[Floats]) -> Floats:
        """For each lever, zero or one of its evenly spaced choices. `allows` has the last word."""
        moves = np.zeros(len(choices))
        self._add_rows(moves)
        chosen, on_settings = self._most_useful(choices), False
        for round_ in range(_MOST_ROUNDS if len(chosen) else 0):
            self._executor.checkpoint()
            # Rows are found more cheaply while the levers may stop anywhere.
            on_settings |= round_ >= _MOST_ROUNDS // 2
            rows = [row._replace(factors=row.factors[chosen]) for row in self._rows.values()]
            moves[chosen] = _solve(rows, [choices[lever] for lever in chosen], on_settings)
            if not moves.any():
                break
            if not self._add_rows(moves):
                if on_settings:
                    break
                on_settings = True
        return moves

    def allows(self, flow_mw: Floats) -> bool:
        """Whether these flows break no limit that held, and worsen no overload."""
        found = self._overloads(self._by_element(flow_mw))
        return bool((np.abs(found.flow_mw) <= self._allowed(found)[1] + TOLERANCE_MW).all())

    def _by_element(self, by_branch: Floats) -> Floats:
        sums = [(directions @ by_branch[rows])[None] for rows, directions in members(self._grid)]
        return np.concatenate([by_branch, *sums])

    def _overloads(self, flow: Floats) -> _Overloads:
        limit = np.append(self._grid.limit_mw, [i.limit_mw for i in self._grid.study.interfaces])
        over = positions(np.abs(flow) > limit + TOLERANCE_MW)
        outage = indices(np.full(len(over), _NOW))
        now = _Overloads(over, outage, np.zeros(len(over)), flow[over], limit[over])
        found = [now, *self._after_outages(flow)] if self._secured.any() else [now]
        return _Overloads(*map(np.concatenate, zip(*found, strict=True)))

    def _after_outages(self, flow: Floats) -> Iterator[_Overloads]:
        grid, (mesh, rows) = self._grid, factored_mesh(self._grid)
        limit, secured = grid.emergency_limit_mw[rows], self._secured[rows]
        screen = new_screen(mesh, flow[rows], limit + TOLERANCE_MW)
        shards = [shard[secured[shard]] for shard in shards_by_region(grid)]
        for found in in_order(self._executor, find_violations, [screen], shards):
            branch, outage = found["branch"], rows[found["outage"]]
            yield _Overloads(rows[branch], outage, found["lodf"], found["flow_mw"], limit[branch])
        for place, interface in enumerate(grid.study.interfaces):
            element, lodf = len(grid.branches) + place, interface_lodf(grid, place)
            after = flow[element] + lodf * flow[rows]
            over = positions(secured & (np.abs(after) > interface.limit_mw + TOLERANCE_MW))
            elements, limits = np.full(len(over), element), np.full(len(over), interface.limit_mw)
            yield _Overloads(indices(elements), rows[over], lodf[over], after[over], limits)

    def _allowed(self, found: _Overloads) -> tuple[Floats, Floats]:
        """What each flow was before any move, in its present direction, and what it may be."""
        was = self._flow[found.element] + found.lodf * self._flow[found.outage]
        was, limit = was * np.sign(found.flow_mw), found.limit_mw
        return was, np.where(was > limit + TOLERANCE_MW, was + UNNOTICED * limit, limit)

    def _add_rows(self, moves: Floats) -> bool:
        """For each element, now and after outages: its worst overload, and its worst breach."""
        found, count = self._overloads(self._flow + self._factors @ moves), len(self._rows)
        (was, allowed), size = self._allowed(found), np.abs(found.flow_mw)
        # Each element has two overloads: an even one for now, and an odd one for outages.
        overload = 2 * found.element + (found.outage != _NOW)
        for excess in (size - allowed, size - found.limit_mw):
            order = positions(excess > TOLERANCE_MW)
            order = order[np.argsort(-excess[order] / found.limit_mw[order], kind="stable")]
            worst = order[np.sort(np.unique(overload[order], return_index=True)[1])]
            worst = worst[np.argsort(found.outage[worst] != _NOW, kind="stable")]
            most = len(self._rows) + _MOST_NEW_ROWS
            for i in worst.tolist():
                element, outage, side = found.element[i], found.outage[i], np.sign(found.flow_mw[i])
                factors = side * (self._factors[element] + found.lodf[i] * self._factors[outage])
                # A limit that holds to within the tolerance must leave standing still feasible.
                may, spare = max(allowed[i] - was[i], 0), found.limit_mw[i] - was[i]
                row = _Row(factors, may, spare, int(overload[i]))
                if len(self._rows) < most and np.abs(factors).max() > _NEGLIGIBLE_MW:
                    self._rows.setdefault((element, outage, side), row)
        return len(self._rows) > count

    def _most_useful(self, choices: Sequence[Floats]) -> Indices:
        """The few levers that could relieve most, each by itself and whatever else it did."""
        reach = np.array([(mw.min(initial=0), mw.max(initial=0)) for mw in choices])
        worth = np.zeros(reach.shape)
        for row in self._rows.values():
            relief = -_effective(row.factors)[:, None] * reach
            worth += _price(row.overload) * relief.clip(0, max(-row.spare_mw, 0))
        best = np.argsort(-worth.max(axis=1), kind="stable")[:_MOST_LEVERS]
        return indices(best[worth[best].any(axis=1)])


def _effective(factors: Floats) -> Floats:
    return np.where(np.abs(factors) >= LEAST_SHIFT_FACTOR, factors, 0)


def _price(overload: int) -> float:
    return _OUTAGE_PRICE if overload % 2 else _PRESENT_PRICE


def _solve(rows: Sequence[_Row], choices: Sequence[Floats], on_settings: bool) -> Floats:
    """A lever's move is up - down, which is its first choice if it is `used`, plus whole steps."""
    count, over = len(choices), [row for row in rows if row.spare_mw < -TOLERANCE_MW]
    overloads, column = np.unique([row.overload for row in over], return_inverse=True)
    variables = np.eye(4 * count + len(overloads))
    up, down, used, steps, left = np.split(variables, count * np.arange(1, 5))
    first, last = np.array([(mw[0], mw[-1]) for mw in choices]).T[:, :, None]
    most_steps = np.array([[len(mw) - 1] for mw in choices])
    move, setting = up - down, first * used + (last - first) / most_steps.clip(1) * steps
    held = np.array([row.factors for row in rows]) @ move
    relieved = _effective(np.array([row.factors for row in over])) @ move - left[column]
    prices = np.array([_price(overload) for overload in overloads])
    solution = _minimize(
        cost=LEAST_SHIFT_FACTOR * (up + down + used).sum(axis=0) + prices @ left,
        most=np.where(used.any(axis=0), 1, np.inf),
        whole=positions((used + steps).sum(axis=0) * on_settings > 0),
        rows=np.vstack([move - setting, setting - move, steps - most_steps * used, held, relieved]),
        limits=[0.0] * 3 * count + [r.allowed_mw for r in rows] + [r.spare_mw for r in over],
    )
    return np.where(np.abs(moves := move @ solution) > TOLERANCE_MW, moves, 0)


def _minimize(
    cost: Floats, most: Floats, whole: Indices, rows: Floats, limits: Sequence[float]
) -> Floats:
    """The best variables found, each from 0 to its `most`. They are zeros if none are found."""
    highs, count = highspy.Highs(), len(cost)  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_max_nodes", _MOST_NODES)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    highs.addVars(count, np.zeros(count), most)
    highs.changeColsCost(count, indices(np.arange(count)), cost)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    matrix, lowest = sparse.csr_array(rows), np.full(len(rows), -np.inf)
    entries = matrix.nnz, indices(matrix.indptr), indices(matrix.indices), matrix.data
    highs.addRows(len(rows), lowest, np.array(limits), *entries)
    highs.run()
    solution = highs.getSolution()
    return np.array(solution.col_value) if solution.value_valid else np.zeros(count)
