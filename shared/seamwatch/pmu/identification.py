"""Which event a disturbance was: every explanation competes, by Bayes's rule."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from seamwatch.arrays import Flags, Floats, positions
from seamwatch.findings import Detection
from seamwatch.grid.balance import balance
from seamwatch.grid.changes import Candidate
from seamwatch.grid.structure import structure
from seamwatch.pmu import frequency, scoring
from seamwatch.pmu.alignment import RATE
from seamwatch.pmu.currents import Currents, Meter
from seamwatch.pmu.disturbance import Disturbance
from seamwatch.pmu.explanations import Explanation, shortlist
from seamwatch.pmu.machines import machine_sizes
from seamwatch.pmu.observation import Views, most_moved, observe
from seamwatch.pmu.prediction import Prediction, Predictor
from seamwatch.pmu.signals import columns_of
from seamwatch.pmu.signatures import Signatures, bus_rows
from seamwatch.powerflow.flows import bus_angles

CONFIRMED = 0.99
"""The probability from which one branch is named outright."""

_LEAST_PMUS, _MOST_CANDIDATES, _LEAST_LISTED = 3, 10, 3
_NOTICEABLE, _CLEAR = 20.0, 100.0
"""How much worse, as a deviance, the explanation that nothing lasted must be."""

_WORST_MISFIT = 4.0
_TRIED_SOFTER = 6


def identify_events(signatures: Signatures, disturbance: Disturbance) -> tuple[Detection, ...]:
    """None if nothing happened, and several only if currents show that several branches did."""
    rows = bus_rows(signatures.grid, tuple(signal.bus for signal in disturbance.signals))
    is_usable = disturbance.measured & (rows >= 0) & signatures.inside[rows]
    if is_usable[columns_of(disturbance.signals, "angle")].sum() < _LEAST_PMUS:
        return (Detection(disturbance.time, "other", False, (), "unknown"),)
    return tuple(_Comparison(signatures, disturbance, rows, is_usable).events())


def is_likely(candidates: Iterable[Candidate]) -> bool:
    """Whether the next event is better named on the grid with the first of these switched."""
    return sum(each.probability for each in candidates if each.group == 1) > 0.5


class _Comparison:
    """The last explanation is that nothing lasted."""

    def __init__(
        self, signatures: Signatures, disturbance: Disturbance, rows: Any, is_usable: Flags
    ):
        self._grid, self._time = signatures.grid, disturbance.time
        angles, voltages, frequencies, currents = (
            positions(is_usable & [signal.kind == kind for signal in disturbance.signals])
            for kind in ("angle", "voltage", "frequency", "current")
        )
        angles = angles[most_moved(disturbance.only(angles))]
        voltages = voltages[np.isin(rows[voltages], rows[angles]) & bool(signatures.ac)]
        predictor, chosen = (
            Predictor(signatures, rows[angles]),
            disturbance.only(np.append(angles, voltages)),
        )
        self._seen = observe(chosen, predictor.by_bus.settled * self._grid.buses.load_mw)
        self._share = self._error_of_injections(signatures, predictor, chosen)
        self._scorer = scoring.Scorer(self._seen, self._share)
        self._currents = Currents(signatures, disturbance.only(currents))
        self._explanations = shortlist(
            signatures, predictor.by_bus, self._seen, self._share, self._currents.log_odds
        )
        self._fits, self._explained = self._fit(predictor)
        mva = float(machine_sizes(self._grid)[signatures.inside].sum())
        odds = frequency.log_likelihoods(disturbance.only(frequencies), self._explanations, mva)
        log_priors = odds + [each.log_prior for each in self._explanations]
        self._deviance = scoring.deviances(self._fits, log_priors)
        if disturbance.is_final:
            self._add_fits(Predictor(signatures.softer, predictor.pmus))
            self._deviance = scoring.deviances(self._fits, log_priors)
        best, self._model = divmod(int(self._deviance.argmin()), self._deviance.shape[1])
        self._misfit = self._fits[best][self._model].misfit

    def events(self) -> Iterator[Detection]:
        deviance, edge = self._deviance.min(axis=1), self._seen.edge
        if self._currents.switched:
            yield from self._settled_by_currents(deviance)
        elif deviance[-1] >= _NOTICEABLE:
            yield self._likeliest(deviance)
        elif edge.is_fault:
            yield self._other("pmu" if edge.is_spike else "passing")

    def _likeliest(self, deviance: Floats) -> Detection:
        probability = scoring.probabilities(self._deviance, self._share, self._misfit)
        kinds, lines = (
            np.array([e.kind for e in self._explanations]),
            np.array([e.is_line for e in self._explanations]),
        )
        if probability[lines].sum() <= 0.5:
            return self._other(
                max(map(str, kinds[~lines]), key=lambda kind: probability[kinds == kind].sum())
            )
        is_clear = self._misfit < _WORST_MISFIT and deviance[-1] > _CLEAR and self._seen.has_settled
        return self._line(probability * lines, is_clear)

    def _settled_by_currents(self, deviance: Floats) -> Iterator[Detection]:
        """A current that stops with no step, where one must have shown, is a failed channel."""
        left = set(self._currents.switched)
        own = min(
            (d for d, meters in zip(deviance, self._explained, strict=True) if meters),
            default=np.inf,
        )
        if own == np.inf or (deviance[-1] < _NOTICEABLE and own - deviance[-1] > _NOTICEABLE):
            yield self._other("pmu")
            return
        found = []
        while widest := max((meters & left for meters in self._explained), key=len):
            is_rival = np.array([meters & left == widest for meters in self._explained])
            among = np.where(is_rival[:, None], self._deviance, np.inf)
            found.append(
                self._line(scoring.probabilities(among, self._share, self._misfit), is_clear=True)
            )
            left -= widest
        # Parallel circuits all go idle when the unit or load behind them is lost.
        after = self._grid.trip(*(each.candidates[0].branch for each in found))
        splits = structure(after).island_count > structure(self._grid).island_count
        yield from [self._likeliest(deviance)] if splits else found

    def _other(self, cause: str) -> Detection:
        return Detection(self._time, "other", False, (), cause)

    def _line(self, probability: Floats, is_clear: bool) -> Detection:
        """Branches whose predictions differ by less than the errors are one group."""
        places = [place for place, each in enumerate(self._explanations) if each.is_line]
        places.sort(key=lambda place: (-probability[place].round(9), self._explanations[place].row))
        listed = min(max(_LEAST_LISTED, int((probability >= 0.001).sum())), _MOST_CANDIDATES)
        leaders, candidates = list[scoring.Fit](), list[Candidate]()
        for place in (each for each in places[:listed] if probability[each] > 0):
            fit, explanation = self._fits[place][self._model], self._explanations[place]
            group = next((n for n, each in enumerate(leaders) if each.is_like(fit)), len(leaders))
            leaders += [fit] * (group == len(leaders))
            branch, closed = self._grid.branches.id[explanation.row], explanation.kind != "trip"
            candidates.append(Candidate(branch, float(probability[place]), closed, group + 1))
        confirmed = bool(is_clear and candidates[0].probability >= CONFIRMED)
        return Detection(
            self._time, "line", confirmed, tuple(candidates), self._explanations[places[0]].kind
        )

    def _error_of_injections(
        self, signatures: Signatures, predictor: Predictor, seen: Disturbance
    ) -> float:
        grid, errors, pmus = signatures.grid, signatures.flow_errors, predictor.pmus
        models = [np.degrees(bus_angles(grid, balance(grid).injection_mw))]
        models += [np.angle(signatures.ac.voltage, deg=True)] if signatures.ac else []
        before = np.median(seen.before[-RATE:, : len(pmus)], axis=0)
        by_angles = errors.share_seen(
            predictor.by_bus.settled, (before - each[pmus] for each in models)
        )
        return max(errors.share_at(self._time), by_angles)

    def _fit(self, predictor: Predictor) -> tuple[list[list[scoring.Fit]], list[set[Meter]]]:
        scorer, fits, explained = self._scorer, [], []
        *switchings, jump, passing = self._explanations
        predictor.solve_for(switchings)
        for each in switchings:
            models = self._models(predictor, each)
            fits.append([scorer.fit(model.views) for model in models])
            last = models[-1]
            explained.append(
                self._currents.explained_by(each.row, last.network, last.step)
                if each.is_line
                else set()
            )
        fits += [
            [scorer.fit(_at_one_pmu(each, predictor))] * len(fits[0]) for each in (jump, passing)
        ]
        return fits, [*explained, set(), set()]

    def _add_fits(self, softer: Predictor) -> None:
        """Try the likeliest with softer machines too, and use those fits if they are far better."""
        order = np.argsort(self._deviance[:-2].min(axis=1), kind="stable")[:_TRIED_SOFTER]
        likeliest = {place: self._explanations[place] for place in order.tolist()}
        softer.solve_for(list(likeliest.values()))
        again = {
            place: [self._scorer.fit(model.views) for model in self._models(softer, each)]
            for place, each in likeliest.items()
        }
        before, after = (
            min(fit.deviance for place in likeliest for fit in fits[place])
            for fits in (self._fits, again)
        )
        if before - after > _NOTICEABLE:
            self._fits = [fits + again.get(place, fits) for place, fits in enumerate(self._fits)]

    def _models(self, predictor: Predictor, explanation: Explanation) -> list[Prediction]:
        """DC cannot explain magnitudes, so with them AC stands alone."""
        return predictor.predict(explanation)[-1 if "voltage" in self._seen.blocks else 0 :]


def _at_one_pmu(explanation: Explanation, predictor: Predictor) -> Views:
    """A jump of either sign, of about the size that was seen."""
    angles = np.zeros((len(predictor.pmus), 2))
    angles[explanation.row, 1] = explanation.fitted_mw
    return Views(angles, 0 * angles, angles, angles)
