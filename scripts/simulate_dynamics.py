"""Simulates events with ANDES (Cui, Li and Tomsovic, 2021), for `make bench SUITES=detection`.

    python scripts/simulate_dynamics.py FOLDER [GRID]...

It needs the `dynamics` extra, and Linux. Each grid has one long run in which only the loads wander.
Every two seconds a copy of that run meets one event. The file holds each bus's true voltage, 30
times a second: the PMUs' places, filters and noise are added by whoever reads it.
"""

import multiprocessing
import shutil
import sys
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple

import andes
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

RATE = 30

_LEAD_SECONDS, _APART_SECONDS, _AFTER_SECONDS = 25, 2, 6.5
_WANDER_SECONDS, _FAULT_SECONDS, _INSTANT = 5.0, 0.08, 1e-4
_FAULT_DIP, _LEAST_MW = 0.4, 100


class Setting(NamedTuple):
    """`swing` is each load's standard deviation, as a share of it.

    `constant_power` is the share of the loads' MW that does not follow the voltage. With no
    `dynamics`, machines are drawn at random. Seamwatch is given the `network` alone.
    """

    dynamics: str
    network: str
    swing: float
    constant_power: float
    lines: int
    seed: int


GRIDS = {
    "ieee39": Setting("ieee39/ieee39_full.xlsx", "ieee39/ieee39.raw", 0.003, 0.0, 30, 1),
    "ieee118_swinging": Setting("", "matpower/case118.m", 0.03, 0.5, 30, 2),
    "ieee300": Setting("", "matpower/case300.m", 0.003, 0.0, 50, 3),
    "wecc_first": Setting("wecc/wecc_full.xlsx", "wecc/wecc.raw", 0.01, 0.0, 80, 4),
    "wecc": Setting("wecc/wecc_full.xlsx", "wecc/wecc.raw", 0.01, 0.0, 100, 5),
    "npcc": Setting("npcc/npcc.xlsx", "npcc/npcc.raw", 0.003, 0.5, 80, 6),
    "britain": Setting("GBnetwork/GBnetwork.xlsx", "GBnetwork/GBnetwork.m", 0.003, 0.0, 30, 7),
    "carolina": Setting("", "case_ACTIVSg500.m", 0.003, 0.5, 70, 8),
    "rts": Setting("", "case_RTS_GMLC.m", 0.003, 0.3, 50, 9),
    "nordic": Setting("", "case60nordic.m", 0.003, 0.3, 40, 10),
}


class Event(NamedTuple):
    """`device` is a place among the lines, the machines or the loads."""

    kind: str
    device: int


class Run:
    def __init__(self, setting: Setting) -> None:
        case, self.rng = setting.dynamics or setting.network, np.random.default_rng(setting.seed)
        self.system = system = andes.load(
            str(_file(case)), setup=False, no_output=True, default_config=True
        )
        if not setting.dynamics:
            _add_machines(system, self.rng)
        system.Toggle.u.v[:] = [0] * system.Toggle.n
        system.PQ.config.p2p = setting.constant_power
        system.PQ.config.p2z = 1 - setting.constant_power
        system.setup()
        system.PFlow.run()
        system.TDS.init()
        self._swing = setting.swing
        self._loads = {name: getattr(system.PQ, name).v.copy() for name in ("Ppf", "Req", "Xeq")}
        self._wander, self._served = np.zeros(system.PQ.n), np.ones(system.PQ.n)
        self._fault = np.zeros(system.PQ.n)
        self.machines = [(m, n) for m in system.SynGen.models.values() for n in range(m.n)]

    @property
    def voltage(self) -> NDArray[Any]:
        return np.asarray(self.system.Bus.v.v * np.exp(1j * self.system.Bus.a.v), np.complex64)

    def frames(self, seconds: float) -> Iterator[NDArray[Any]]:
        keep = np.exp(-1 / RATE / _WANDER_SECONDS)
        for _ in range(round(seconds * RATE)):
            drawn = self._swing * self.rng.standard_normal(len(self._wander))
            self._wander = keep * self._wander + (1 - keep**2) ** 0.5 * drawn
            self._step(1 / RATE)
            yield self.voltage

    def meet(self, event: Event) -> list[NDArray[Any]]:
        """The event falls anywhere between two frames."""
        frames, wait = [], self.rng.uniform(0.05, 0.95) / RATE
        self._step(wait)
        if event.kind in ("fault", "faulted line"):
            self._apply_fault(self._load_at(event))
            for _ in range(round(_FAULT_SECONDS * RATE)):
                self._step(1 / RATE - wait)
                frames.append(self.voltage)
                self._step(wait)
            self._fault[:] = 0
        self._switch(event)
        self._step(_INSTANT, is_jump=True)
        self._step(1 / RATE - wait)
        frames += [self.voltage, *self.frames(_AFTER_SECONDS)]
        return frames[: round(_AFTER_SECONDS * RATE)]

    def ends(self, line: int) -> list[int]:
        lines = self.system.Line
        return list(self.system.Bus.idx2uid([lines.bus1.v[line], lines.bus2.v[line]]))

    def loads_beside(self, line: int) -> list[int]:
        buses = self.system.Bus.idx2uid(self.system.PQ.bus.v)
        return [place for place, bus in enumerate(buses) if bus in self.ends(line)]

    def _load_at(self, event: Event) -> int:
        return event.device if event.kind == "fault" else self.loads_beside(event.device)[0]

    def _apply_fault(self, load: int) -> None:
        """A reactor at a load's bus, which grows until the voltage has dipped."""
        bus, size = self.system.Bus.idx2uid(self.system.PQ.bus.v[load]), 2.0
        while abs(self.voltage[bus]) > 1 - _FAULT_DIP and size < 1e4:
            self._fault[load], size = size, 1.5 * size
            self._step(_INSTANT, is_jump=True)

    def _switch(self, event: Event) -> None:
        if event.kind.endswith("line"):
            self.system.set_status("Line", self.system.Line.idx.v[event.device], 0)
        elif event.kind == "unit":
            model, place = self.machines[event.device]
            self.system.set_status(model.class_name, model.idx.v[place], 0)
        elif event.kind == "load":
            self._served[event.device] = 0

    def _step(self, seconds: float, is_jump: bool = False) -> None:
        system, solver = self.system, self.system.TDS
        for name, value in self._loads.items():
            getattr(system.PQ, name).v[:] = value * (1 + self._wander) * self._served
        system.PQ.Xeq.v[:] += self._fault
        solver.h, system.dae.t = seconds, system.dae.t + seconds
        if is_jump:
            solver._last_switch_t = float(system.dae.t)
        if not solver.itm_step():
            raise ArithmeticError("no solution")


def _file(case: str) -> Path:
    """A bare name is one of MATPOWER's cases, and any other is one of ANDES's."""
    if "/" in case:
        return Path(andes.get_case(case))
    return Path(str(distribution("matpower").locate_file(f"matpower/data/{case}")))


def _add_machines(system: Any, rng: np.random.Generator) -> None:
    """Round rotors with simple exciters, and governors on those that give MW."""
    for model in (system.PV, system.Slack):
        for unit, bus, kv, given, most in zip(
            model.idx.v, model.bus.v, model.Vn.v, model.p0.v, model.qmax.v, strict=True
        ):
            mva = np.hypot(max(given, 0.3), min(most, 5)) * rng.uniform(110, 160)
            mva *= 3 if model is system.Slack else 1
            inner, inertia = rng.uniform(0.16, 0.28), rng.uniform(3, 7)
            sizes = {"Sn": mva, "Vn": kv, "M": 2 * inertia, "D": 8, "xl": 0.12}
            reactances = {
                "xd": 1.8,
                "xq": 1.7,
                "xd1": 0.33,
                "xq1": 0.55,
                "xd2": inner,
                "xq2": inner,
            }
            machine = system.add("GENROU", {"bus": bus, "gen": unit, **sizes, **reactances})
            system.add("SEXS", {"syn": machine, "K": 40, "EMIN": -9, "EMAX": 9})
            if given > 0:
                system.add("TGOV1", {"syn": machine, "VMAX": 9, "T2": 2, "T3": 7})


def events_of(run: Run, count: int) -> list[Event]:
    """Lines over 100 MW that split nothing, and a tenth or so as many of each other kind."""
    system, rng = run.system, run.rng
    lines = [
        line
        for line in np.flatnonzero(
            np.abs(system.Line.a1.e) * system.config.mva > _LEAST_MW
        ).tolist()
        if not _is_bridge(system, line)
    ]
    loads = np.flatnonzero(system.PQ.p0.v * system.config.mva > _LEAST_MW)
    units = [n for n, (model, place) in enumerate(run.machines) if model.tm0.v[place] > 1]
    faulted = [line for line in lines if run.loads_beside(line)]
    others = max(count // 8, 5)
    drawn = (
        ("line", lines, count),
        ("faulted line", faulted, others),
        ("unit", units, others),
        ("load", loads, others),
        ("fault", loads, others),
    )
    events = [
        Event(kind, int(device))
        for kind, devices, many in drawn
        for device in rng.choice(devices, min(many, len(devices)), replace=False)
    ]
    return [events[place] for place in rng.permutation(len(events))]


def _is_bridge(system: Any, line: int) -> bool:
    a, b = (np.array(system.Bus.idx2uid(each.v)) for each in (system.Line.bus1, system.Line.bus2))

    def island_count(closed: NDArray[Any]) -> int:
        graph = coo_array((np.ones(closed.sum()), (a[closed], b[closed])), (system.Bus.n,) * 2)
        return int(csgraph.connected_components(graph, directed=False)[0])

    closed = system.Line.u.v > 0
    return island_count(closed & (np.arange(len(a)) != line)) > island_count(closed)


def _in_a_copy(run: Run, event: Event) -> Any:
    """The frames, or None if the grid does not survive it."""

    def work() -> None:
        try:
            sender.send(np.array(run.meet(event)))
        except ArithmeticError:
            sender.send(None)

    receiver, sender = multiprocessing.Pipe(duplex=False)
    copy = multiprocessing.get_context("fork").Process(target=work)
    copy.start()
    frames = receiver.recv()
    copy.join()
    return frames


def _where(run: Run, event: Event) -> list[int]:
    """Its buses' numbers."""
    system = run.system
    if event.kind.endswith("line"):
        return [system.Line.bus1.v[event.device], system.Line.bus2.v[event.device]]
    model, place = run.machines[event.device] if event.kind == "unit" else (system.PQ, event.device)
    return [model.bus.v[place]] * 2


def simulate(name: str, folder: Path) -> None:
    run = Run(setting := GRIDS[name])
    case = _file(setting.network)
    shutil.copy(case, (folder / name).with_suffix(case.suffix))
    events = events_of(run, setting.lines)
    ambient, met = list(run.frames(_LEAD_SECONDS)), []
    for event in events:
        if (frames := _in_a_copy(run, event)) is not None:
            met.append((event.kind, event.device, _where(run, event), len(ambient), frames))
        ambient += run.frames(_APART_SECONDS)
    columns = zip(
        ("kind", "device", "where", "onset", "after"), zip(*met, strict=True), strict=True
    )
    arrays: dict[str, Any] = {key: np.array(column) for key, column in columns}
    np.savez(folder / name, buses=run.system.Bus.idx.v, ambient=ambient, **arrays)
    print(f"{name}: {len(met)} events, and {len(events) - len(met)} that had no solution")


if __name__ == "__main__":
    andes.config_logger(stream_level=50)
    (destination := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for grid in sys.argv[2:] or GRIDS:
        simulate(grid, destination)
