"""The detector on simulated events, in grids that its constants were not fitted to, and its cost.

SEAMWATCH_DYNAMICS names the folder that `scripts/simulate_dynamics.py` filled.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measure import Result, calibration, median_seconds, seconds
from benchmarks.pmu_trials import Metering, Score, dynamic_trials, score, simulated
from seamwatch import BranchStatus, read_case
from seamwatch.executor import core_count
from seamwatch.grid.structure import structure
from seamwatch.pmu.features import BASELINE, default_tree
from seamwatch.pmu.identification import identify_events
from seamwatch.pmu.recordings import Recording, disturbances
from seamwatch.pmu.signatures import Signatures
from seamwatch.pmu.simulation import Incident, simulate, spread_pmus
from seamwatch.powerflow.flows import flows

CALM = {"detected": 97, "first": 90, "first three": 97, "confirmed": 65}
SWINGING = {"detected": 90, "first": 80, "first three": 90, "confirmed": 50}
GRIDS = dict.fromkeys(("rts", "nordic", "npcc", "britain", "carolina"), CALM) | {"wecc": SWINGING}
METERINGS = {
    "angles": Metering(seed=10),
    "magnitudes and frequency": Metering(voltages=True, seed=11),
    "those and currents": Metering(voltages=True, currents=True, seed=11),
    "angles, M class": Metering(filter="M", seed=12),
    "angles, model 30% off": Metering(stale=0.3, seed=13),
    "magnitudes, model 30% off": Metering(voltages=True, stale=0.3, seed=14),
}
DC_CASES = ("case24_ieee_rts", "case89pegase", "case_ACTIVSg2000")

_WITH_TARGETS = list(METERINGS)[:2]
_ONSET = 30.0


def run() -> Iterator[Result]:
    for case in ("case_ACTIVSg2000", "case_ACTIVSg10k"):
        yield from _naming_times(case)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        for name, found in zip(
            ("default", "published"), pool.map(_in_dc, (False, True)), strict=True
        ):
            yield from _results(f"DC simulator, {name} tree", found, {})
        if folder := os.environ.get("SEAMWATCH_DYNAMICS"):
            yield from _dynamic(Path(folder), pool)
        else:
            print("Set SEAMWATCH_DYNAMICS to score the simulations of ANDES too.")


def _dynamic(folder: Path, pool: ProcessPoolExecutor) -> Iterator[Result]:
    files, claims = [folder / f"{name}.npz" for name in GRIDS], []
    runs = {
        (file.stem, name): pool.submit(_scores, file, metering)
        for file in files
        for name, metering in METERINGS.items()
    }
    faulted = Score()
    for (grid, name), running in runs.items():
        plain, after_fault = running.result()
        yield from _results(f"{grid}, {name}", plain, GRIDS[grid] if name in _WITH_TARGETS else {})
        claims += [*plain.claims, *after_fault.claims]
        faulted.counts += after_fault.counts
    yield from _results("All of those, after a fault", faulted, {})
    yield from calibration("pairs of buses", claims)


def _scores(file: Path, metering: Metering) -> tuple[Score, Score]:
    """Of trips with no fault and all other events, and of trips that clear a fault."""
    trials, tree = list(dynamic_trials(file, metering)), default_tree()
    faulted = [each for each in trials if each.kind == "faulted line"]
    return score((each for each in trials if each not in faulted), tree), score(faulted, tree)


def _in_dc(is_published: bool) -> Score:
    trials = (t for n, case in enumerate(DC_CASES) for t in simulated(read_case(case), n, 20, 6))
    return score(trials, BASELINE if is_published else default_tree())


def _results(name: str, found: Score, targets: dict[str, int]) -> Iterator[Result]:
    counts = found.counts
    for what in CALM:
        job, share = f"{name}: {what}, of {counts['trips']}", counts[what] / counts["trips"]
        yield Result(job, 100 * share, targets.get(what), "%", at_least=True)
    single = counts["single circuits"]
    share = counts["single circuits confirmed"] / single
    yield Result(f"  confirmed, of {single} with no parallel circuit", 100 * share, unit="%")
    yield Result("  wrongly confirmed", counts["wrongly confirmed"], 0, "")
    if others := counts["others"]:
        yield Result(
            f"  called a line, of {others} others", counts["others called a line"], others // 10, ""
        )
    yield Result("  events at other times", counts["false events"], unit="")


def _naming_times(case: str) -> Iterator[Result]:
    grid = read_case(case)
    pmus, heaviest = spread_pmus(grid), (np.abs(flows(grid)) * structure(grid).is_meshed).argmax()
    trip = Incident(_ONSET, (BranchStatus(grid.branches.id[heaviest], False),))
    recording = Recording(
        tuple(grid.buses.number[pmus].tolist()), *simulate(grid, pmus, _ONSET + 6, [trip])
    )
    first, final = disturbances(recording, default_tree())
    Signatures(grid, pmus).prepare()
    signatures = Signatures(read_case(case), pmus)
    yield Result(f"{case}: preparing, before any trip", seconds(signatures.prepare))
    waited = len(first.after) / 30
    taken = median_seconds(lambda: identify_events(signatures, first), 3)
    yield Result(f"{case}: from onset to first answer, {len(pmus)} PMUs", waited + taken, 1)
    taken = median_seconds(lambda: identify_events(signatures, final), 3)
    yield Result(f"{case}: the final naming", taken, 0.5)
