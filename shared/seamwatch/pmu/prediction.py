"""What one explanation predicts at the PMUs, and how wrong the model may be about that.

The error follows from its causes: each machine's reactance and inertia, each branch's reactance,
the flow itself, and how far loads follow the voltage. Each cause is one direction at the PMUs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seamwatch.arrays import Floats, Indices, indices, positions
from seamwatch.pmu.explanations import Explanation
from seamwatch.pmu.networks import AcNetwork, LinearNetwork, by_bus
from seamwatch.pmu.observation import Views
from seamwatch.pmu.signatures import HELD_IN_SWING, Signatures

_MOST_BRANCHES, _MOST_MACHINES, _MOST_LOADS = 40, 20, 200

# Each is a standard deviation, as a share. Machines err all together, and each by itself.
_FLOW_ERROR, _MVAR_ERROR, _REACTANCE_ERROR, _FIELD_ERROR = 0.05, 0.1, 0.07, 0.25
_STIFFNESS_ERROR, _INERTIA_ERROR = (0.35, 0.3), (0.5, 0.4)
_CONSTANT_POWER, _CONSTANT_POWER_ERROR = 0.3, 0.25
_LATE_ERROR = 0.06


class Prediction(NamedTuple):
    """The first column of the `views` is the prediction. Each other is an error's direction, at one
    standard deviation. `step` is the first instant's in the `network`, for every bus.
    """

    views: Views
    network: LinearNetwork
    step: Any


class Responses:
    """A network's rows for some PMUs, and its columns for the ends of some explanations."""

    def __init__(self, network: LinearNetwork, pmus: Indices) -> None:
        self.network, self.pmus = network, pmus
        self.rows = network.columns(pmus, transposed=True).T
        self.at_machines = indices(np.unique(network.grid.units.bus[network.grid.units.online]))
        self.machine_rows = np.ascontiguousarray(self.rows[:, self.at_machines])
        self.columns: dict[int, Any] = {}

    def solve_for(self, explanations: Sequence[Explanation]) -> None:
        buses = np.unique([_ends(self.network, each) for each in explanations])
        solved = np.ascontiguousarray(self.network.columns(indices(buses)).T)
        self.columns = dict(zip(buses.tolist(), solved, strict=True))


class _Switched:
    """A network after one explanation's switching, by Woodbury's identity."""

    def __init__(self, responses: Responses, explanation: Explanation) -> None:
        self._responses, network, row = responses, responses.network, explanation.row
        self.pmus = responses.pmus
        self.network, ends = network, _ends(network, explanation)
        self._columns = np.array([responses.columns[bus] for bus in ends])
        self.at_machines = responses.at_machines
        self.machines = network.machine_admittance[self.at_machines]
        per_mw, admittance = network.per_mw[ends] * [1, 0], np.zeros((2, 2), self.machines.dtype)
        current = 0 * per_mw
        if explanation.is_line:
            sign = 1 if explanation.kind == "trip" else -1
            admittance, current = -sign * network.admittances[row], sign * network.carried[row]
            per_mw = sign * network.per_mw[ends[0]] * np.array([1, -1])
        elif explanation.kind == "unit":
            admittance[0, 0], current[0] = -network.unit_admittance[row], -network.unit_current[row]
            self.machines[self.at_machines == ends[0]] -= network.unit_admittance[row]
        through = np.linalg.inv(np.eye(2) + admittance @ self._columns[:, ends].T)
        self._correction = self._columns[:, responses.pmus].T @ through @ admittance
        self.change, self.per_mw = (through @ np.column_stack([current, per_mw])).T @ self._columns
        self.fitted = self.change + (explanation.fitted_mw - explanation.mw) * self.per_mw

    def at_pmus(self, buses: Indices) -> Any:
        """A column for a unit current into each of these buses."""
        return self._responses.rows[:, buses] - self._correction @ self._columns[:, buses]

    def of_machines(self, currents: Any) -> Any:
        """The same for one current into each of the buses with `machines`."""
        direct = self._responses.machine_rows @ currents
        return direct - self._correction @ (self._columns[:, self.at_machines] @ currents)

    def errors(self, branches: Indices, machines: Indices, error_mw: float) -> tuple[Any, Any]:
        """Of the flow and the branches' reactances; and for a change of the machines' hold by its
        whole, first of all together and then of each.
        """
        start, end = self.network.ends[branches].T
        moved = self.network.admittances[branches, 0, 1] * (self.fitted[start] - self.fitted[end])
        lines = (self.at_pmus(start) - self.at_pmus(end)) * moved
        taken = self.machines * self.fitted[self.at_machines]
        each = self.at_pmus(self.at_machines[machines]) * taken[machines]
        return (
            np.column_stack([error_mw * self.per_mw[self.pmus], _REACTANCE_ERROR * lines]),
            np.column_stack([self.of_machines(taken), each]),
        )


class Predictor:
    def __init__(self, signatures: Signatures, pmus: Indices) -> None:
        self.pmus, instant = pmus, signatures.instant
        self._ends = np.ascontiguousarray(instant.ends.T, np.intp)
        self._weights = np.where(
            signatures.grid.branches.closed, np.abs(instant.admittances[:, 0, 0]) ** 0.5, 0
        )
        self._dc = [Responses(network, pmus) for network in signatures.views]
        self._ac = Responses(signatures.ac, pmus) if signatures.ac else None
        step, swing, settled = (np.degrees(each.rows) for each in self._dc)
        self.by_bus = Views(step, None, swing, settled)

    def solve_for(self, explanations: Sequence[Explanation]) -> None:
        for each in filter(None, (*self._dc, self._ac)):
            each.solve_for(explanations)

    def predict(self, explanation: Explanation) -> list[Prediction]:
        """In DC, and in AC if the grid has a solution."""
        dc = [_Switched(each, explanation) for each in self._dc]
        branches, machines = self._most_moved(explanation, dc[0], dc[2])
        error_mw = float(np.hypot(explanation.error_mw, _FLOW_ERROR * explanation.mw))
        spread, inertia = (
            np.repeat(each, [1, len(machines)]) for each in (_STIFFNESS_ERROR, _INERTIA_ERROR)
        )

        def columns(view: _Switched, stiffness: float, mass: float) -> Any:
            shared, held = view.errors(branches, machines, error_mw)
            mean = view.change[self.pmus]
            return np.column_stack([mean, shared, held * spread * stiffness, held * inertia * mass])

        step, swing, settled = (
            columns(view, *sensitivity)
            for view, sensitivity in zip(
                dc, ((1, 0), (HELD_IN_SWING, 1 - HELD_IN_SWING), (0, 0)), strict=True
            )
        )
        in_dc = Prediction(_in_degrees(step, None, swing, settled), dc[0].network, dc[0].change)
        if not self._ac:
            return [in_dc]
        ac = _Switched(self._ac, explanation)
        views = _in_ac(explanation, ac, dc, (columns(ac, 1, 0), swing, settled))
        return [in_dc, Prediction(views, ac.network, ac.change)]

    def _most_moved(
        self, explanation: Explanation, step: _Switched, settled: _Switched
    ) -> tuple[Indices, Indices]:
        """The branches and machines whose errors matter most."""
        start, end = self._ends
        across = (
            np.abs(each.fitted.take(start) - each.fitted.take(end)) for each in (step, settled)
        )
        moved = self._weights * sum(across)
        if explanation.is_line:
            moved[explanation.row] = 0
        return _largest(moved, _MOST_BRANCHES), _largest(
            np.abs(step.machines * step.fitted[step.at_machines]), _MOST_MACHINES
        )


def _in_ac(explanation: Explanation, ac: _Switched, dc: list[_Switched], columns: Any) -> Views:
    """The step is exact. What each machine takes up in it, it then gives back as in DC."""
    network, (step, *later) = ac.network, columns
    assert isinstance(network, AcNetwork)
    voltage, after = network.voltage, network.voltage + ac.change
    mvar = np.hypot(explanation.error_mw, _MVAR_ERROR * explanation.fitted_mw)
    held = voltage[ac.at_machines]
    by_fields = _FIELD_ERROR * ac.of_machines(
        ac.machines * held * (ac.fitted[ac.at_machines] / held).real
    )
    step = np.column_stack([step, by_fields, 1j * mvar * ac.per_mw[ac.pmus]]) / after[ac.pmus, None]
    step[:, 0] = np.log(after[ac.pmus] / voltage[ac.pmus])

    taken = _taken_up_mw(explanation, network, ac)
    later = [np.column_stack([each, step[:, -2:].imag]) for each in later]
    for each, view, kept in zip(later, dc[1:], (HELD_IN_SWING, 0), strict=True):
        each[:, 0] = step[:, 0].imag - view.of_machines((1 - kept) * taken[view.at_machines])

    # Loads of constant power would draw this much more than impedances do.
    extra = network.load_admittance * (np.abs(voltage) ** 2 - np.abs(after) ** 2)
    near = _largest(np.abs(extra), _MOST_LOADS)
    at_once = -ac.at_pmus(near) @ (extra[near] / after[near].conj()) / after[ac.pmus]
    first, *drawn = (-view.at_pmus(near) @ extra[near].real for view in dc)
    loads = at_once, *(at_once.imag + each - first for each in drawn)
    step, swing, settled = (
        np.column_stack(
            [each[:, 0] + _CONSTANT_POWER * load, each[:, 1:], _CONSTANT_POWER_ERROR * load]
        )
        for each, load in zip((step, *later), loads, strict=True)
    )
    return _in_degrees(step.imag, step.real, swing, settled)


def _taken_up_mw(explanation: Explanation, network: AcNetwork, ac: _Switched) -> Floats:
    """By each bus's machines, at the first instant."""
    currents = network.unit_current.copy()
    if explanation.kind == "unit":
        currents[explanation.row] = 0
    at, taken = ac.at_machines, np.zeros(len(ac.change))
    before, voltage, change = by_bus(network.grid, currents)[at], network.voltage[at], ac.change[at]
    after = (voltage + change) * (before - ac.machines * change).conj()
    taken[at] = (after - voltage * before.conj()).real
    return taken


def _ends(network: LinearNetwork, explanation: Explanation) -> list[int]:
    row = explanation.row
    if explanation.is_line:
        return list(network.ends[row].tolist())
    return [int(network.grid.units.bus[row]) if explanation.kind == "unit" else row] * 2


def _largest(sizes: Floats, count: int) -> Indices:
    if len(sizes) <= count:
        return positions(sizes > 0)
    places = np.argpartition(-sizes, count)[:count]
    return indices(places[sizes[places] > 0])


def _in_degrees(step: Any, voltage: Any, swing: Any, settled: Any) -> Views:
    """With one more error: a PMU's filter may delay some of the step until the swing."""

    def widened(view: Any, late: float) -> Any:
        return None if view is None else np.degrees(np.column_stack([view, late * view[:, 0]]))

    late = widened(step, _LATE_ERROR), widened(voltage, _LATE_ERROR)
    return Views(*late, widened(swing, 0), widened(settled, 0))
