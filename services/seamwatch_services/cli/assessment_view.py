"""Assessments for people, each part printed once, as it arrives."""

from collections.abc import Callable

from seamwatch.findings import Assessment, Revision
from seamwatch.formats.describing import describe, to_the_second, what_happened
from seamwatch.formats.names import Names
from seamwatch.formats.words import PARTS
from seamwatch.grid.model import Grid
from seamwatch_services.cli.action_view import ActionView
from seamwatch_services.cli.terminal import DANGER, QUIET, Page

_LONGEST_ARRIVAL_SECONDS = 3600


class AssessmentView:
    """`grid_at` gives the grid at a revision, for its bus names, or None."""

    def __init__(
        self, top: int, grid_at: Callable[[int], Grid | None], region: str | None = None
    ) -> None:
        self._page, self._grid_at, self._region = Page(top), grid_at, region
        self._names = Names(None)
        self._last = Assessment()

    def show(self, assessment: Assessment) -> None:
        """Print what this has that the last one did not."""
        if assessment.stale:
            lost = "the connection is lost, so the above may be out of date; reconnecting"
            self._page.heading("STALE", lost, DANGER)
        else:
            if self._starts_afresh(assessment):
                self._begin(assessment)
            self._show_new_parts(assessment)
        self._last = assessment

    def _starts_afresh(self, assessment: Assessment) -> bool:
        last = self._last
        if assessment.revision is None:
            return last.case is None
        return assessment.revision != last.revision or last.stale or last.complete

    def _begin(self, assessment: Assessment) -> None:
        last, revision = self._last, assessment.revision
        if last.revision and not (last.complete or last.stale):
            self._page.line("Superseded before it was complete.", QUIET)
        if last.action and revision != last.revision and (last.action.moves or last.action.shed):
            self._page.line("That action is withdrawn, as the state has changed.", QUIET)
        follows_on = revision and last.revision and revision.number == last.revision.number + 1
        if not follows_on or (revision and revision.case_name is not None):
            self._names = Names(self._grid_at(revision.number if revision else 0))
        if revision and assessment.supposed:
            supposed = what_happened(
                Revision(
                    0, "", revision.event_time, revision.recorded_time, changes=assessment.supposed
                ),
                self._names,
            )
            self._page.title(f"HYPOTHETICAL, on revision {revision.number}: {supposed}")
        elif revision:
            self._page.title(f"Revision {revision.number}: {describe(revision, self._names)}")
        if assessment.seen_regions:
            self._page.line(f"Only what concerns {', '.join(assessment.seen_regions)}.", QUIET)
        self._last = Assessment()

    def _show_new_parts(self, assessment: Assessment) -> None:
        view = ActionView(self._page, self._names, self._region)
        if assessment.progress and assessment.progress is not self._last.progress:
            view.progress(assessment.progress)
        for part in sorted(PARTS, key=lambda part: assessment.arrived_seconds.get(part, 0)):
            found = getattr(assessment, part)
            last = getattr(self._last, part)
            if found is not None and (last is None or (part == "action" and found != last)):
                getattr(view, part)(found, _timing(assessment, part))
                if part == "action" and assessment.dispatch_due and not assessment.supposed:
                    due = f"For the dispatch at {to_the_second(assessment.dispatch_due)}."
                    self._page.line(due + " It replaces the one above." * bool(last), QUIET)
            elif part in assessment.missing and part not in self._last.missing:
                self._page.heading(PARTS[part], f"NOT CHECKED: {assessment.missing[part]}", DANGER)
        if "ica" in assessment.missing and "ica" not in self._last.missing:
            self._page.heading("Action (ica)", f"NOT FOUND: {assessment.missing['ica']}", DANGER)


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"


def _timing(assessment: Assessment, part: str) -> str:
    arrived = assessment.arrived_seconds.get(part, _LONGEST_ARRIVAL_SECONDS)
    took = duration(assessment.seconds[part])
    if arrived >= _LONGEST_ARRIVAL_SECONDS:
        return f"[{took}]"
    return f"[{took}, at +{duration(arrived)}]"
