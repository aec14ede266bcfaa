"""One state's findings, and the revision that names it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from seamwatch.findings.action import Action
from seamwatch.findings.cascades import Cascades
from seamwatch.findings.connectivity import Connectivity
from seamwatch.findings.cutsets import Cutsets
from seamwatch.findings.outages import DoubleOutages, Progress, SingleOutages
from seamwatch.findings.studies import Contingencies, Reaches
from seamwatch.grid.changes import Change
from seamwatch.grid.model import Conflict, Grid

Part = Literal["connectivity", "cutsets", "n1", "n2", "cascades", "contingencies"]


@dataclass(frozen=True)
class CaseSize:
    buses: int
    branches: int

    @classmethod
    def of(cls, grid: Grid) -> "CaseSize":
        return cls(len(grid.buses), len(grid.branches))


@dataclass(frozen=True)
class Revision:
    """One entry of a running system's log: a case, a region's model, or changes.

    `notes` say which changes came too late to count, or what still overrides a new model.
    `model_revision` is the last, up to this one, that loaded a case or a model.
    """

    number: int
    source: str
    event_time: datetime
    recorded_time: datetime
    case_name: str | None = None
    changes: tuple[Change, ...] = ()
    region: str | None = None
    notes: tuple[str, ...] = ()
    model_revision: int = 0


@dataclass(frozen=True)
class Submitted:
    """A model's revision, and its region's conflicts with the other models."""

    revision: Revision
    conflicts: tuple[Conflict, ...]


@dataclass(frozen=True)
class Assessment:
    """The findings for one state. A part is None unless it was checked.

    `cascades` are those of the special assets.

    The fields from `revision` on come from a running system. `missing` gives the reason for each
    part that failed, `arrived_seconds` counts from when the revision was stored, and `complete`
    says that nothing more will arrive. `stale` says that the state may have moved on unseen.
    `supposed` marks a what-if, and `dispatch_due` is the dispatch that the action is in time for.
    `seen_regions` is set if the reader may not see everything: only their findings are here.
    """

    case: CaseSize | None = None
    connectivity: Connectivity | None = None
    cutsets: Cutsets | None = None
    n1: SingleOutages | None = None
    n2: DoubleOutages | None = None
    cascades: Cascades | None = None
    contingencies: Contingencies | None = None
    reach: Reaches | None = None
    seconds: Mapping[str, float] = field(default_factory=dict, compare=False)
    revision: Revision | None = None
    supposed: tuple[Change, ...] = ()
    action: Action | None = None
    dispatch_due: datetime | None = None
    missing: Mapping[str, str] = field(default_factory=dict)
    arrived_seconds: Mapping[str, float] = field(default_factory=dict, compare=False)
    progress: Progress | None = field(default=None, compare=False)
    complete: bool = False
    stale: bool = False
    seen_regions: tuple[str, ...] = ()
