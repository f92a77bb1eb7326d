"""The baseline ensemble: fit its members for each year, and weigh them on held-out years.

This is the way into the package. `fit_ensembles` takes a `History` and gives an `Ensemble` for each
year; `ensemble.prediction.pool(weights, weather)` then draws expected deaths.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from models.arrays import Floats
from models.baseline.history import Fold, History
from models.baseline.members import FLEXIBLE, MEMBERS, Members, Pilot
from models.baseline.prediction import Prediction
from models.baseline.weights import HELD_OUT_YEARS, HeldOut, only, weigh
from models.choices import Weighting
from models.latent.model import Fitter, Problem
from models.scores import Scores, pooled
from models.threads import in_threads


@dataclass(frozen=True)
class Ensemble:
    """One year's prediction by all members, and the earlier years on which they are judged."""

    prediction: Prediction
    held_out: list[HeldOut]
    """Newest first."""

    def weights(self, weighting: Weighting) -> Floats:
        """Return (stratum, member). A member that did not converge gets 0, unless none did."""
        left_out = FLEXIBLE if self.prediction.fold.aftermath.is_recent else ()
        stacked = np.array([name not in left_out for name in MEMBERS])
        weights = weigh(weighting, self.held_out, self.prediction.strata, stacked)
        converged = self.prediction.converged
        usable = converged | ~converged.any(axis=1, keepdims=True)
        weights = np.where(usable, weights, 0)
        weights = np.where(weights.any(axis=1, keepdims=True), weights, usable)
        return weights / weights.sum(axis=1, keepdims=True)

    def candidates(self) -> dict[str, Floats]:
        """Return the weights of each member alone, and of each weighting."""
        alone = {name: only(i, self.prediction.strata) for i, name in enumerate(MEMBERS)}
        return alone | {name: self.weights(name) for name in get_args(Weighting)}

    def validation(self) -> dict[str, list[Scores]]:
        """Score each candidate on the held-out years, for each stratum."""

        def scores(weights: Floats) -> list[Scores]:
            by_year = (year.scores(weights) for year in self.held_out)
            return list(map(pooled, zip(*by_year, strict=True)))

        candidates = self.candidates()
        return dict(zip(candidates, in_threads(scores, candidates.values()), strict=True))


class Jump(NamedTuple):
    """How far a baseline lies from where that of the year before was heading, as fractions."""

    whole_year: float
    january: float


def jumps(ensembles: Mapping[int, Ensemble], weighting: Weighting) -> dict[int, Jump]:
    """Compare each year's baseline with that of the year before, where that was fitted too.

    The same months are compared, under typical weather and less a year's growth, because the season
    alone lifts deaths by 3% in the week of New Year. A year that was only held out takes the
    weights of the year that follows it.
    """
    means, growth = {}, {}
    for year, ensemble in sorted(ensembles.items()):
        weights = ensemble.weights(weighting)
        for prediction in (ensemble.prediction, *(held.prediction for held in ensemble.held_out)):
            if prediction.fold.year >= year - 1 and prediction.fold.year not in means:
                total = prediction.pool(weights, "typical").mean_total()
                january = total[: 28 // prediction.periods.days]
                means[prediction.fold.year] = np.array([total.mean(), january.mean()])
                growth[prediction.fold.year] = prediction.yearly_growth()
    return {
        year: Jump(*(means[year] / means[year - 1] / growth[year - 1] - 1).tolist())
        for year in ensembles
        if year - 1 in means
    }


Declare = Callable[[Sequence[Fold], Fitter, int], tuple[Sequence[Members], list[Problem]]]
"""From folds, a fitter and a seed to each fold's members, and all their problems in that order."""


def _declare_all_year(
    folds: Sequence[Fold], fit: Fitter, seed: int
) -> tuple[Sequence[Members], list[Problem]]:
    by_fold = [Members(fold) for fold in folds]
    pilots = [Pilot(members, seed) for members in by_fold]
    found = fit([pilot.problem for pilot in pilots], "episodes")
    return by_fold, [
        problem
        for members, pilot, posterior in zip(by_fold, pilots, found, strict=True)
        for problem in members.problems(pilot.volatility(posterior), seed)
    ]


def fit_ensembles(
    history: History,
    years: Iterable[int],
    fit: Fitter,
    seed: int,
    draws: int,
    declare: Declare = _declare_all_year,
) -> dict[int, Ensemble]:
    """Fit the members for each of `years`, each year from the years before it.

    The years held out to weigh the members are predicted in the same way, in the same batch of
    fits. `draws` is the number of joint draws in a pool; `declare` gives other members than the
    all-year ones.
    """
    earlier = {year: history.held_out_years(year, HELD_OUT_YEARS) for year in years}
    checked = {year for years in earlier.values() for year in years}
    folds = [Fold(history, year) for year in sorted({*earlier, *checked})]
    by_fold, problems = declare(folds, fit, seed)
    posteriors = fit(problems, "ensemble")
    each = history.deaths.shape[2] * len(MEMBERS)
    predictions = {
        members.fold.year: Prediction(members, posteriors[i * each : (i + 1) * each], seed, draws)
        for i, members in enumerate(by_fold)
    }
    judged = in_threads(HeldOut.of, (predictions[year] for year in checked))
    held_out = dict(zip(checked, judged, strict=True))
    return {
        year: Ensemble(predictions[year], [held_out[before] for before in earlier[year]])
        for year in earlier
    }
