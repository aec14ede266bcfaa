"""Requests of readers who see only a part. Each check refuses one, or narrows it."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from seamwatch import limits
from seamwatch.errors import InputError, NotFoundError, RefusedError
from seamwatch.grid.changes import BranchStatus, BusLoad, Change, Relative, require_reportable
from seamwatch.grid.model import RULES, Grid
from seamwatch.regions.action_limits import ACTION_LIMITS
from seamwatch.regions.ownership import regions_of
from seamwatch.wire.messages import decode, decode_grid
from seamwatch_services.access.grant_store import GrantStore
from seamwatch_services.access.permissions import Permissions
from seamwatch_services.access.reader import Reader
from seamwatch_services.access.redactor import Redactor


@dataclass(frozen=True)
class RequestContext:
    """One reader, at one moment."""

    reader: Reader
    permissions: Permissions
    grant_store: GrantStore

    def redactor(self, model_revision: int) -> Redactor:
        """By the owners under a model, or under the newest for 0."""
        grant_store = self.grant_store
        return Redactor(
            self.permissions,
            grant_store.model(model_revision) if model_revision else grant_store.grid(0),
        )


def own_region(caller: RequestContext, request: Any) -> None:
    _require_own(caller, request.region)


def own_grant(caller: RequestContext, request: Any) -> None:
    request.grant.owner = request.grant.owner or caller.reader.name
    _require_own(caller, request.grant.owner)


def own_people(caller: RequestContext, request: Any) -> None:
    party, slash, _ = request.person.partition("/")
    if slash and party != caller.reader.name:
        raise RefusedError(f"{caller.reader.name} may not end the sessions of {party}")


def own_model(caller: RequestContext, request: Any) -> None:
    """The rules of analysis hold for every region, so they are not one utility's to set.

    Its limits on an action stay. The merge takes only those on its own equipment.
    """
    _require_own(caller, request.region)
    for rule in set(RULES) - {"study"}:
        request.grid.ClearField(rule)
    for field, _ in request.grid.study.ListFields():
        if field.name not in ACTION_LIMITS:
            request.grid.study.ClearField(field.name)
    if caller.grant_store.taken_by(request.region, decode_grid(request.grid)):
        raise RefusedError(
            "the model claims a bus at the end of a tie that another region has claimed; "
            "give that bus its region, or have the reliability coordinator submit the model"
        )


def own_changes(caller: RequestContext, request: Any) -> None:
    require_reportable(reported := _decoded(request.changes))
    changes = (caller.grant_store.as_merged(each, request.source) for each in reported)
    _require_allowed(caller, changes, may_suppose=False)


def supposable(caller: RequestContext, request: Any) -> None:
    """Of a neighbour's, only branches' statuses. To suppose a load is to learn the real one."""
    _require_allowed(caller, _decoded(request.supposed), may_suppose=True)


def own_pmus(caller: RequestContext, request: Any) -> None:
    request.source = f"{caller.reader.name}/{request.source}"
    if buses := [*request.buses, *(each.bus for each in request.current_channels)]:
        _require_allowed(caller, (BusLoad(bus, 0) for bus in buses), may_suppose=False)


def own_points(caller: RequestContext, request: Any) -> None:
    """Another's point then counts as unknown, so the answer does not tell that it exists."""
    request.regions[:] = sorted(caller.permissions.own)


def known_timeline(caller: RequestContext, request: Any) -> None:
    if request.region and not caller.permissions.knows([request.region]):
        known = {each.casefold(): each for each in caller.permissions.known}
        close = difflib.get_close_matches(request.region.casefold(), known, 1, cutoff=0.8)
        hint = "".join(f"; perhaps {known[each]}" for each in close)
        raise RefusedError(f"{request.region} shares no history with {caller.reader.name}{hint}")
    if request.branch:
        caller.redactor(0).grid.lookup.branches(request.branch)


def own_audit(caller: RequestContext, request: Any) -> None:
    readable = {caller.reader.name, *caller.permissions.own}
    for party in set(request.parties) - readable:
        raise RefusedError(f"{caller.reader.name} may not read the entries of {party}")
    request.parties.extend(() if request.parties else readable)


def _require_own(caller: RequestContext, region: str) -> None:
    if not caller.permissions.owns([region]):
        raise RefusedError(f"{caller.reader.name} may not act for region {region!r}")


def _decoded(messages: Any) -> list[Change]:
    limits.require_within(len(messages), limits.BATCH_CHANGES, "changes in a batch")
    return [decode(each, Change) for each in messages]


def _require_allowed(caller: RequestContext, changes: Iterable[Change], may_suppose: bool) -> None:
    """A refusal is worded from the reader's own view, so it does not tell what else exists."""
    whole, changes = caller.grant_store.grid(0), list(changes)
    if _are_allowed(caller.permissions, whole, changes, may_suppose):
        return
    name, own_view = caller.reader.name, Redactor(caller.permissions, whole).grid
    try:
        resolved = own_view.resolve(changes)
    except NotFoundError as error:
        raise RefusedError(f"in what {name} may see, {error}") from None
    foreign = (
        c for c in resolved if not _are_allowed(caller.permissions, own_view, [c], may_suppose)
    )
    element = next(foreign, changes[0]).element
    raise RefusedError(f"{element} is not {name}'s own equipment, nor one of its ties")


def _are_allowed(
    permissions: Permissions, grid: Grid, changes: list[Change], may_suppose: bool
) -> bool:
    def is_allowed(change: Change) -> bool:
        regions = regions_of(grid, change)
        if isinstance(change, Relative):  # unlike a tie, it must be wholly the reader's
            return all(permissions.owns([region]) for region in regions)
        is_supposable = (
            may_suppose and isinstance(change, BranchStatus) and permissions.knows(regions)
        )
        return is_supposable or permissions.owns(regions)

    try:
        return all(map(is_allowed, grid.resolve(changes)))
    except InputError:
        return False
