"""Contingencies, interfaces, reach, progress and the AC check, as tables for people."""

from collections.abc import Sequence

from seamwatch.findings import (
    AcCheck,
    AcLoading,
    Contingencies,
    ContingencyEffect,
    InterfaceFlow,
    Progress,
    Reach,
    Reaches,
)
from seamwatch.formats.words import counted, mw
from seamwatch.grid.model import TOLERANCE_MW
from seamwatch_services.cli.findings_view import FindingsView
from seamwatch_services.cli.terminal import CALM, DANGER, QUIET, WARNING


class StudyView(FindingsView):
    def contingencies(self, found: Contingencies, timing: str) -> None:
        over = [
            each for each in found.interfaces if abs(each.flow_mw) > each.limit_mw + TOLERANCE_MW
        ]
        verdict = f"{len(found.effects) or 'none'} of {found.checked_count:,} do harm"
        if found.interfaces:
            verdict += f"; {counted(len(over), 'interface')} over now, "
            verdict += f"{len(found.interface_violations):,} times after an outage"
        verdict += f"; {counted(len(found.unusable), 'line')} NOT USED" if found.unusable else ""
        troubled = found.effects or found.interface_violations or found.unusable
        self._page.heading(
            "Contingencies", verdict, DANGER if over else WARNING if troubled else CALM, timing
        )
        self._by_side(
            ["contingency~", "regions~", "overloads>", "worst", "also~"],
            found.effects,
            lambda e: [
                e.contingency,
                "/".join(e.outage_regions),
                str(len(e.overloads)),
                _worst(e),
                _also(e),
            ],
        )
        for flows in (found.interfaces, found.interface_violations):
            self._table(
                ["interface~", "after", "flow MW>", "limit>", "loading>"], flows, _interface
            )
        self._table(["not used~"], found.unusable, lambda note: [note])

    def reach(self, found: Reaches, timing: str) -> None:
        for each in found.outages:
            if each.farthest_pu is None:
                verdict = f"{each.outage} changes no flow by over {each.threshold_mw:g} MW"
            else:
                regions = f"{counted(len(each.regions), 'region')} ({', '.join(each.regions)})"
                branches = counted(each.branch_count, "branch", "branches")
                verdict = f"{each.outage} reaches {branches} in {regions}"
            self._page.heading("Reach", verdict, "", timing)
            if each.farthest_pu is not None:
                self._page.line(_fit(each), QUIET)

    def progress(self, news: Progress) -> None:
        text = f"N-{news.part[1:]} so far: {news.shards_done} of {news.shard_count} shards"
        worst = [(v.outage, v.branch, v.flow_mw / v.limit_mw) for v in news.violations]
        worst += [(" with ".join(p.outages), p.branch, p.flow_mw / p.limit_mw) for p in news.pairs]
        for outage, branch, loading in worst[:1]:
            text += f"; in {', '.join(news.regions)}, {outage} loads {branch} to {abs(loading):.0%}"
        self._page.line(text, QUIET)

    def ac_checks(self, checks: Sequence[AcCheck], timing: str) -> None:
        diverged = sum(not check.converged for check in checks)
        verdict = (
            f"{counted(len(checks), 'state')} solved"
            + f"; {diverged} DID NOT CONVERGE" * bool(diverged)
        )
        troubled = any(check.overloads or check.voltages for check in checks)
        self._page.heading(
            "AC check", verdict, DANGER if diverged else WARNING if troubled else CALM, timing
        )
        columns = ["outages~", "flagged by DC", "overloads>", "worst", "voltages out>", "worst"]
        self._page.table(columns, map(_ac_row, checks), 0)


def _worst(effect: ContingencyEffect) -> str:
    return "".join(f"{o.branch} {abs(o.flow_mw) / o.limit_mw:.0%}" for o in effect.overloads[:1])


def _also(effect: ContingencyEffect) -> str:
    notes = [f"NOT CHECKED: {effect.unchecked}"] if effect.unchecked else []
    notes += [
        f"saturates {', '.join(c.cutset)} by {mw(-c.margin_mw)} MW"
        for c in effect.saturated_cutsets[:1]
    ]
    notes += [f"{i.interface} at {abs(i.flow_mw) / i.limit_mw:.0%}" for i in effect.interfaces]
    lost = (
        (effect.unserved_mw, "unserved"),
        (effect.tripped_generation_mw, "of generation tripped"),
    )
    return "; ".join(notes + [f"{mw(amount)} MW {what}" for amount, what in lost if amount])


def _interface(flow: InterfaceFlow) -> list[str]:
    loading = f"{abs(flow.flow_mw) / flow.limit_mw:.1%}"
    return [flow.interface, flow.outage or "now", mw(flow.flow_mw), mw(flow.limit_mw), loading]


def _fit(found: Reach) -> str:
    text = f"The last change over {found.threshold_mw:g} MW is {found.farthest_pu:.3f} p.u. away."
    if found.reach_pu is None:
        return text
    curve = f"{found.a_mw:,.1f}·exp({found.b_per_pu:.2f}·distance)"
    return f"{text} The fit {curve}, R² {found.r_squared:.2f}, gives {found.reach_pu:.3f} p.u."


def _ac_row(check: AcCheck) -> list[str]:
    def worst(loadings: Sequence[AcLoading]) -> str:
        ranked = sorted(loadings, key=lambda each: -each.mva / each.limit_mva)
        return "".join(f"{each.branch} {each.mva / each.limit_mva:.0%}" for each in ranked[:1])

    outages = ", ".join(check.outages) or "none"
    if not check.converged:
        return [outages, "DID NOT CONVERGE", "", "", "", ""]
    voltage = "".join(f"bus {each.bus} {each.voltage_pu:.3f} p.u." for each in check.voltages[:1])
    return [
        outages,
        worst(check.suspects),
        str(len(check.overloads)),
        worst(check.overloads),
        str(len(check.voltages)),
        voltage,
    ]
