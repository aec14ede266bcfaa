"""The analysis behind each part. `assess` and the services both run these."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from seamwatch.ac.outages import AcOptions, ac_outages
from seamwatch.cascade.simulation import cascades
from seamwatch.connectivity.survey import connectivity
from seamwatch.contingency.double import PairOptions, double_outages
from seamwatch.contingency.reach import reach
from seamwatch.contingency.screen import Priority
from seamwatch.contingency.single import single_outages
from seamwatch.contingency.triple import triple_outages
from seamwatch.cutsets.monitor import saturation
from seamwatch.errors import SeamwatchError, UnsolvableError
from seamwatch.executor import Executor, Threads
from seamwatch.findings import (
    AcOutages,
    Assessment,
    CaseSize,
    Connectivity,
    Cutsets,
    Part,
    Progress,
    Reaches,
)
from seamwatch.findings.cascades import with_cascade_losses
from seamwatch.findings.violations import violations_in
from seamwatch.grid.changes import BranchStatus, Change
from seamwatch.grid.model import Grid, require_choice
from seamwatch.grid.network import per_grid
from seamwatch.powerflow.admittance import has_ac_data
from seamwatch.powerflow.boundary import solvable
from seamwatch.powerflow.stand_ins import held_ties, real_branches
from seamwatch.studies import contingencies

_MOST_REACHES = 5


@dataclass(frozen=True)
class PartContext:
    """How parts are run. A service gives analyses that update from the state that they saw last.

    `changes` are what has just been switched, and `known` holds the parts that are done already.
    """

    executor: Executor = field(default_factory=Threads)
    pairs: PairOptions = field(default_factory=PairOptions)
    priority: Priority = field(default_factory=Priority)
    changes: Sequence[Change] = ()
    ac: AcOptions = field(default_factory=AcOptions)
    known: Assessment = field(default_factory=Assessment)
    connectivity: Callable[[Grid], Connectivity] = connectivity
    cutsets: Callable[[Grid], Cutsets] = per_grid(saturation)


def _reaches(grid: Grid, context: PartContext) -> Reaches:
    """Each as if it had been the last to open. One that a breaker also holds open has none."""
    opened = [c.branch for c in context.changes if isinstance(c, BranchStatus) and not c.closed]
    found = []
    for branch in opened[:_MOST_REACHES]:
        with suppress(SeamwatchError):
            before = solvable(grid.reclose(branch))
            if (real_branches(before) > held_ties(before))[before.branch_row(branch)]:
                found.append(reach(before, branch))
    return Reaches(tuple(found))


def _in_ac(grid: Grid, context: PartContext) -> AcOutages:
    """It needs DC's findings for the same state, to confirm or refute them."""
    if not has_ac_data(grid):
        return ac_outages(grid)
    known, most, executor = context.known, context.ac.most_pairs, context.executor
    solved = solvable(grid)
    n1, listed = known.n1 or single_outages(solved, executor=executor), known.contingencies
    n2 = known.n2
    if most and not (n2 and len(n2.pairs) >= min(most, n2.pair_count)):
        n2 = double_outages(grid, PairOptions(most), executor=executor)
    found = ac_outages(
        grid,
        context.ac.reactive_limits,
        pairs=n2.pairs[:most] if n2 else (),
        dc_violations=(
            *violations_in(n1),
            *violations_in(listed or contingencies(solved, executor=executor)),
        ),
        executor=executor,
        priority=context.priority,
    )
    return replace(found, dangerous_pair_count=n2.pair_count if n2 else 0)


ANALYSES: dict[str, Callable[[Grid, PartContext], Any]] = {
    "connectivity": lambda grid, how: how.connectivity(grid),
    "cutsets": lambda grid, how: how.cutsets(grid),
    "n1": lambda grid, how: single_outages(
        solvable(grid), executor=how.executor, priority=how.priority
    ),
    "n2": lambda grid, how: double_outages(
        grid, how.pairs, executor=how.executor, priority=how.priority
    ),
    "cascades": lambda grid, how: cascades(
        grid, [each.branch for each in how.cutsets(grid).special_assets], executor=how.executor
    ),
    "contingencies": lambda grid, how: contingencies(solvable(grid), executor=how.executor),
    "ac_n1": _in_ac,
    "reach": _reaches,
    "n3": lambda grid, how: triple_outages(grid, how.pairs, executor=how.executor),
}


def run_part(part: str, grid: Grid, context: PartContext) -> tuple[Any, float]:
    """Its result, and the seconds that it took."""
    started = time.perf_counter()
    return ANALYSES[part](grid, context), time.perf_counter() - started


def assess(
    grid: Grid,
    only: Iterable[Part] | None = None,
    *,
    n3: bool = False,
    executor: Executor | None = None,
) -> Assessment:
    """Every part, or `only` some of "connectivity", "cutsets", "n1", "n2", "cascades",
    "contingencies" and "ac_n1". `n3` adds every pair given each of the ten worst single outages.

    A part that needs flows where there are none is left out, with the reason in `missing`.
    """
    *_, whole = assess_in_parts(grid, only, executor=executor)
    return with_part("n3", grid, PartContext(executor or Threads(), known=whole)) if n3 else whole


def assess_in_parts(
    grid: Grid,
    only: Iterable[Part] | None = None,
    *,
    executor: Executor | None = None,
    pairs: PairOptions | None = None,
    ac: AcOptions | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Iterator[Assessment]:
    """The assessment so far: empty at first, then once more with each part."""
    wanted, context = parts_of(only), PartContext(executor or Threads(), pairs or PairOptions())
    context = replace(context, ac=ac or context.ac, priority=Priority(on_progress=on_progress))
    yield (found := Assessment(CaseSize.of(grid)))
    for part in wanted:
        yield (found := with_part(part, grid, replace(context, known=found)))


def with_part(part: str, grid: Grid, context: PartContext) -> Assessment:
    """What is `known`, with one more part or the reason why it is missing."""
    found = context.known
    try:
        result, seconds = run_part(part, grid, context)
    except UnsolvableError as error:
        return replace(found, missing={**found.missing, part: str(error)})
    found = replace(found, **{part: result}, seconds={**found.seconds, part: seconds})
    if part == "cascades" and found.cutsets:
        return replace(found, cutsets=with_cascade_losses(found.cutsets, result))
    return found


def parts_of(only: Iterable[Part] | None) -> list[Part]:
    """The parts that an assessment will have, in order."""
    wanted = list(get_args(Part) if only is None else only)
    for part in wanted:
        require_choice("part", part, Part)
    return [part for part in get_args(Part) if part in wanted]
