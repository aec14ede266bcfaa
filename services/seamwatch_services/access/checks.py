"""Requests of readers who see only a part. Each check refuses one, or narrows it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from seamwatch import limits
from seamwatch.errors import InputError, NotFoundError, RefusedError
from seamwatch.grid.changes import BranchStatus, BusLoad, Change
from seamwatch.grid.model import RULES, Grid
from seamwatch.regions.ownership import regions_of
from seamwatch.wire.messages import decode, decode_grid
from seamwatch_services.access.books import Books
from seamwatch_services.access.reader import Reader
from seamwatch_services.access.sight import Sight
from seamwatch_services.access.veil import Veil


@dataclass(frozen=True)
class Visit:
    """One reader, at one moment."""

    reader: Reader
    sight: Sight
    books: Books

    def veil(self, model_revision: int) -> Veil:
        """By the owners under a model, or under the newest for 0."""
        books = self.books
        return Veil(self.sight, books.model(model_revision) if model_revision else books.grid(0))


def own_region(visit: Visit, request: Any) -> None:
    _require_own(visit, request.region)


def own_grant(visit: Visit, request: Any) -> None:
    request.grant.owner = request.grant.owner or visit.reader.name
    _require_own(visit, request.grant.owner)


def own_model(visit: Visit, request: Any) -> None:
    """The rules of analysis hold for every region, so they are not one utility's to set."""
    _require_own(visit, request.region)
    for rule in RULES:
        request.grid.ClearField(rule)
    if visit.books.taken_by(request.region, decode_grid(request.grid)):
        raise RefusedError(
            "the model claims a bus at the end of a tie that another region has claimed; "
            "give that bus its region, or have the reliability coordinator submit the model"
        )


def own_changes(visit: Visit, request: Any) -> None:
    changes = (visit.books.as_merged(each, request.source) for each in _decoded(request.changes))
    _require_allowed(visit, changes, may_suppose=False)


def supposable(visit: Visit, request: Any) -> None:
    """Of a neighbour's, only branches' statuses. To suppose a load is to learn the real one."""
    _require_allowed(visit, _decoded(request.supposed), may_suppose=True)


def own_pmus(visit: Visit, request: Any) -> None:
    request.source = f"{visit.reader.name}/{request.source}"
    if request.buses:
        _require_allowed(visit, (BusLoad(bus, 0) for bus in request.buses), may_suppose=False)


def known_timeline(visit: Visit, request: Any) -> None:
    if request.region and not visit.sight.knows([request.region]):
        raise RefusedError(f"{request.region} shares no history with {visit.reader.name}")
    if request.branch:
        visit.veil(0).grid.lookup.branches(request.branch)


def own_audit(visit: Visit, request: Any) -> None:
    readable = {visit.reader.name, *visit.sight.own}
    for party in set(request.parties) - readable:
        raise RefusedError(f"{visit.reader.name} may not read the entries of {party}")
    request.parties.extend(() if request.parties else readable)


def _require_own(visit: Visit, region: str) -> None:
    if not visit.sight.owns([region]):
        raise RefusedError(f"{visit.reader.name} may not act for region {region!r}")


def _decoded(messages: Any) -> list[Change]:
    limits.require_within(len(messages), limits.BATCH_CHANGES, "changes in a batch")
    return [decode(each, Change) for each in messages]


def _require_allowed(visit: Visit, changes: Iterable[Change], may_suppose: bool) -> None:
    """A refusal is worded from the reader's own view, so it does not tell what else exists."""
    whole, changes = visit.books.grid(0), list(changes)
    if _are_allowed(visit.sight, whole, changes, may_suppose):
        return
    name, own_view = visit.reader.name, Veil(visit.sight, whole).grid
    try:
        resolved = own_view.resolve(changes)
    except NotFoundError as error:
        raise RefusedError(f"in what {name} may see, {error}") from None
    foreign = (c for c in resolved if not _are_allowed(visit.sight, own_view, [c], may_suppose))
    element = next(foreign, changes[0]).element
    raise RefusedError(f"{element} is not {name}'s own equipment, nor one of its ties")


def _are_allowed(sight: Sight, grid: Grid, changes: list[Change], may_suppose: bool) -> bool:
    def is_allowed(change: Change) -> bool:
        regions = regions_of(grid, change)
        is_supposable = may_suppose and isinstance(change, BranchStatus) and sight.knows(regions)
        return is_supposable or sight.owns(regions)

    try:
        return all(map(is_allowed, grid.resolve(changes)))
    except InputError:
        return False
