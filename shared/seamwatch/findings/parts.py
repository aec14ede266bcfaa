"""The parts of an assessment. `seamwatch.assessment` has the analysis behind each."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

Part = Literal["connectivity", "cutsets", "n1", "n2", "cascades", "contingencies", "ac_n1"]
"""Those that describe a state alone. A running system adds the reach and the action."""


@dataclass(frozen=True)
class PartDefinition:
    """While only loads and outputs change, `service` runs it at most once in `period_seconds`.

    A state is never secure without the parts that are `essential`.
    """

    label: str
    service: str
    period_seconds: float
    essential: bool = False


PARTS = {
    "connectivity": PartDefinition("Connectivity", "topology", 1.0, essential=True),
    "cutsets": PartDefinition("Cut-sets", "analyzer", 1.0),
    "n1": PartDefinition("N-1", "pruner", 0.25, essential=True),
    "n2": PartDefinition("N-2", "pruner", 3.0),
    "cascades": PartDefinition("Cascades", "analyzer", 2.0),
    "contingencies": PartDefinition("Contingencies", "pruner", 1.0, essential=True),
    "ac_n1": PartDefinition("AC", "pruner", 3.0),
    "reach": PartDefinition("Reach", "pruner", 0.0),
    "action": PartDefinition("Action", "optimizer", 1.0),
}

STUDIES = {"n3": PartDefinition("N-3", "pruner", 0.0)}
"""Those that are run only when they are asked for."""


@dataclass(frozen=True)
class PartStatus:
    """The state that a part's newest result is for, when that was stored, and how long ago.

    It is `outdated` if something has been switched since, and `late` if a newer state has waited
    much longer than the part usually takes.
    """

    revision: int
    time: datetime
    outdated: bool = False
    late: bool = False
    age_seconds: float = field(default=0.0, compare=False)
