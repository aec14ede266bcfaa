"""Findings as tables for people."""

from collections.abc import Callable, Sequence
from math import isnan
from typing import Any, TypeVar

from seamwatch.findings import (
    WITHHELD,
    Cascades,
    Connectivity,
    Cutsets,
    DangerousPair,
    DoubleOutages,
    MinimumCut,
    Overload,
    SaturatedCutset,
    SingleOutages,
    SpecialAsset,
    Violation,
)
from seamwatch.formats.describing import odds, to_the_second
from seamwatch.formats.names import Names
from seamwatch.formats.words import counted, mw
from seamwatch.grid.changes import Evidence
from seamwatch.grid.model import TOLERANCE_MW, Conflict
from seamwatch.regions.seam import side_of
from seamwatch_services.cli.terminal import CALM, DANGER, QUIET, WARNING, Page

_T = TypeVar("_T")
WHERE = "where~"
LOADING = ("flow MW>", "limit>", "loading>", "regions~")
_SIDES = {
    "from outside": "Outside outages that threaten {}",
    "within": "{}'s outages that threaten its own branches",
    "on others": "{}'s outages that threaten others",
}
_RANKED = 3


class FindingsView:
    """A method for each part. For a `region`, tables are split by the side of its seam."""

    def __init__(self, page: Page, names: Names, region: str | None = None) -> None:
        self._page, self._names, self._region = page, names, region

    def connectivity(self, found: Connectivity, timing: str) -> None:
        islands, new = found.islands, [line for line in found.critical_lines if line.new]
        unserved = sum(island.unserved_mw for island in islands)
        tripped = sum(island.tripped_generation_mw for island in islands)
        verdict = counted(len(islands), "island")
        losses = [
            f", {'some' if isnan(lost) else mw(lost)} MW {what}"
            for lost, what in ((unserved, "unserved"), (tripped, "of generation tripped"))
            if isnan(lost) or lost > TOLERANCE_MW
        ]
        verdict += "".join(losses)
        verdict += f"; {counted(len(new), 'new critical line')}, of {len(found.critical_lines):,}"
        live = [island for island in islands if island.load_mw or island.generation_mw]
        troubled = len(live) > 1 or bool(losses)
        self._page.heading(
            "Connectivity", verdict, DANGER if troubled else WARNING if new else CALM, timing
        )
        self._table(
            ["island at bus", "buses>", "load MW>", "unserved>", "generation>", "tripped>", WHERE],
            islands if troubled else (),
            lambda island: [
                str(island.reference_bus or WITHHELD),
                f"{island.buses:,}",
                *map(mw, (island.load_mw, island.unserved_mw, island.generation_mw)),
                mw(island.tripped_generation_mw),
                self._names.bus(island.reference_bus),
            ],
        )
        self._table(
            ["critical line", "buses>", "load MW>", "generation>", "export>", WHERE],
            new,
            lambda line: [
                line.branch,
                f"{line.island_buses:,}",
                *map(mw, (line.load_mw, line.generation_mw, line.export_mw)),
                self._names.branch(line.branch),
            ],
        )

        self._minimum_cuts(found.minimum_cuts)
        if found.stale_regions:
            silent = ", ".join(found.stale_regions)
            self._page.line(
                f"STALE: no recent report from {silent}, whose state may be out of date.", DANGER
            )
        self.conflicts(found.conflicts)
        self.evidence(found.evidence)

    def evidence(self, evidence: Sequence[Evidence]) -> None:
        self._table(
            ["from PMUs", "branch", "status", "at", "candidates~"],
            evidence,
            lambda each: [
                each.verdict,
                each.branch,
                "closed" if each.closed else "open",
                to_the_second(each.time) if each.time else "",
                ", ".join(f"{c.branch} {odds(c.probability)}" for c in each.candidates[:_RANKED]),
            ],
        )

    def conflicts(self, conflicts: Sequence[Conflict]) -> None:
        self._table(
            ["conflict", "at", "regions", "settled~"],
            conflicts,
            lambda each: [each.kind, each.element, ", ".join(each.regions), each.message],
        )

    def _minimum_cuts(self, cuts: Sequence[MinimumCut]) -> None:
        """Those that are down, unless the user chose what to watch."""
        self._table(
            [
                "watched bus",
                "circuits>",
                "normal>",
                "from bus>",
                "minimum cut~",
                "buses behind>",
                WHERE,
            ],
            [cut for cut in cuts if cut.count < cut.normal_count or cut.bus in self._names.watched],
            lambda cut: [
                *map(str, (cut.bus, cut.count, cut.normal_count, cut.reference_bus)),
                ", ".join(cut.cutset) or "separated",
                f"{cut.buses_behind:,}",
                self._names.bus(cut.bus),
            ],
        )

    def cutsets(self, found: Cutsets, timing: str) -> None:
        saturated, special = found.saturated_cutsets, found.special_assets
        verdict = (
            f"{len(saturated) or 'none'} saturated now; {counted(len(special), 'special asset')}"
        )
        style = DANGER if saturated else WARNING if special else CALM
        self._heading("Cut-sets", found, verdict, style, timing)
        self._table(
            ["saturated now~", "margin MW>", "area behind it~"],
            saturated,
            lambda cut: [", ".join(cut.cutset), mw(cut.margin_mw), self._transfer(cut)],
        )
        self._by_side(
            [
                "special asset",
                "margin MW>",
                "rest of its cut-set~",
                "area behind it~",
                "regions~",
                WHERE,
            ],
            special,
            lambda asset: [
                asset.branch,
                mw(asset.margin_mw),
                ", ".join(asset.cutset[1:]),
                self._transfer(asset),
                seam(asset),
                self._names.branch(asset.branch),
            ],
        )
        if saturated and special:
            self._page.line("Special assets' margins are on top of what is saturated now.", QUIET)

    def n1(self, found: SingleOutages, timing: str) -> None:
        verdict = counted(len(found.violations), "violation")
        verdict += f" in {counted(found.outage_count, 'outage')}"
        verdict += f"; {len(found.islanding):,} more would island" if found.islanding else ""
        style = WARNING if found.violations else CALM
        if found.overloads:
            verdict = (
                f"{counted(len(found.overloads), 'branch', 'branches')} overloaded now; {verdict}"
            )
            style = DANGER
        self._heading("N-1", found, verdict, style, timing)
        self._table(["overloaded now", *LOADING, WHERE], found.overloads, self._loading)
        self._by_side(
            ["outage", "overloads", *LOADING, WHERE],
            found.violations,
            lambda violation: [violation.outage, *self._loading(violation)],
        )

    def n2(self, found: DoubleOutages, timing: str) -> None:
        verdict = f"{counted(found.pair_count, 'dangerous pair')} in {found.checked_pair_count:,}"
        verdict += f" beyond {found.least_loading:.0%}" if found.least_loading > 1 else ""
        verdict += f"; {found.islanding_pair_count:,} would island"
        self._heading("N-2", found, verdict, WARNING if found.pair_count else CALM, timing)
        self._by_side(
            ["outage", "with", "overloads", *LOADING, WHERE],
            found.pairs,
            lambda pair: [*pair.outages, *self._loading(pair)],
        )
        if found.pairs_cut:
            self._page.line("Only the worst pairs were kept. --csv writes them all.", QUIET)
        if ranked := ", ".join(
            f"{b.branch} ({b.pair_count:,})" for b in found.ranked_branches[:_RANKED]
        ):
            self._page.line(f"In the most pairs: {ranked}", QUIET)
        rounds = [
            [str(n), f"{r.pair_count:,}", f"{r.exposure_count:,}"]
            for n, r in enumerate(found.pruning_rounds)
        ]
        self._page.table(["round>", "pairs left>", "exposures left>"], rounds, 0)

    def _heading(
        self,
        name: str,
        found: Cutsets | SingleOutages | DoubleOutages | Cascades,
        verdict: str,
        style: str,
        timing: str,
    ) -> None:
        if not found.rated_branch_count:
            verdict, style = "NOT CHECKED: no branch has a rating", WARNING
        self._page.heading(name, verdict, style, timing)

    def _loading(self, found: Overload | Violation | DangerousPair) -> list[str]:
        loading = f"{abs(found.flow_mw) / found.limit_mw:,.1%}"
        where = self._names.branch(found.branch)
        return [
            found.branch,
            mw(abs(found.flow_mw)),
            mw(found.limit_mw),
            loading,
            seam(found),
            where,
        ]

    def _transfer(self, cut: SaturatedCutset | SpecialAsset) -> str:
        if isnan(cut.export_mw):
            return "partly a neighbour's"
        direction = "exporting" if cut.export_mw > 0 else "importing"
        return f"{self._names.area(cut.area)}, {direction} {mw(abs(cut.export_mw))} MW"

    def _by_side(
        self, columns: list[str], items: Sequence[_T], row: Callable[[_T], list[str]]
    ) -> None:
        if self._region is None:
            self._table(columns, items, row)
            return
        for side, title in _SIDES.items():
            if on_side := [item for item in items if side_of(item, self._region) == side]:
                self._page.line(f"{title.format(self._region)}: {len(on_side):,}", "bold")
                self._table(columns, on_side, row)

    def _table(
        self, columns: list[str], items: Sequence[_T], row: Callable[[_T], list[str]]
    ) -> None:
        width = len(columns) - (columns[-1] == WHERE and not self._names.given)
        rows = (row(item)[:width] for item in items[self._page.shown(len(items))])
        self._page.table(columns[:width], rows, len(items))


def seam(finding: Any) -> str:
    """The outage's region and the harmed branch's, once if they are the same."""
    harmed = "/".join(finding.branch_regions)
    cause = "/".join(getattr(finding, "outage_regions", ())) or harmed
    return harmed if cause == harmed else f"{cause} → {harmed}"
