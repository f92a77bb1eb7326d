"""The ensemble for a set of years: its fits, weights and cross-validation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from models.arrays import Floats
from models.baseline.forecast import Forecast
from models.baseline.history import Fold, History
from models.baseline.members import MEMBERS, Members
from models.baseline.pilot import Pilot
from models.baseline.scores import Scores, pooled
from models.baseline.summer import SummerMembers
from models.baseline.weights import HELD_OUT_YEARS, HeldOut, only, weigh
from models.choices import Weighting
from models.latent.model import Fitter, Problem


@dataclass(frozen=True)
class Ensemble:
    forecast: Forecast
    held_out: list[HeldOut]
    """Newest first."""

    def weights(self, weighting: Weighting) -> Floats:
        """Return (stratum, member). A fit that did not converge has none, unless all failed."""
        weights = weigh(weighting, self.held_out, self.forecast.strata)
        converged = self.forecast.converged
        usable = converged | ~converged.any(axis=1, keepdims=True)
        weights = np.where(usable, weights, 0)
        weights = np.where(weights.any(axis=1, keepdims=True), weights, usable)
        return weights / weights.sum(axis=1, keepdims=True)

    def candidates(self) -> dict[str, Floats]:
        """Return the weights of each member alone, and of each weighting."""
        alone = {name: only(i, self.forecast.strata) for i, name in enumerate(MEMBERS)}
        return alone | {name: self.weights(name) for name in get_args(Weighting)}

    def validation(self) -> dict[str, list[Scores]]:
        """Score each candidate on the held-out years, for each stratum."""
        by_year = {
            name: [year.scores(weights) for year in self.held_out]
            for name, weights in self.candidates().items()
        }
        return {name: list(map(pooled, zip(*s, strict=True))) for name, s in by_year.items()}


def fit_ensembles(
    history: History, years: Iterable[int], fit: Fitter, seed: int, draws: int
) -> dict[int, Ensemble]:
    """Predict each year from the years before it. A held-out year is such a prediction too."""
    earlier = {year: history.held_out_years(year, HELD_OUT_YEARS) for year in years}
    checked = {year for years in earlier.values() for year in years}
    forecasts = _forecasts(history, sorted({*earlier, *checked}), fit, seed, draws)
    held_out = {year: HeldOut.of(forecasts[year]) for year in checked}
    return {
        year: Ensemble(forecasts[year], [held_out[before] for before in earlier[year]])
        for year in earlier
    }


def _all_year_problems(folds: Sequence[Members], fit: Fitter, seed: int) -> list[Problem]:
    pilots = [Pilot(members, seed) for members in folds]
    found = fit([pilot.problem for pilot in pilots], "episodes")
    return [
        problem
        for members, pilot, posterior in zip(folds, pilots, found, strict=True)
        for problem in members.problems(pilot.volatility(posterior), seed)
    ]


def _forecasts(
    history: History, years: Iterable[int], fit: Fitter, seed: int, draws: int
) -> dict[int, Forecast]:
    folds: Sequence[Members]
    if history.summers_only:
        folds = summers = [SummerMembers(Fold(history, year)) for year in years]
        problems = [problem for members in summers for problem in members.summer_problems(seed)]
    else:
        folds = [Members(Fold(history, year)) for year in years]
        problems = _all_year_problems(folds, fit, seed)
    posteriors = fit(problems, "ensemble")
    each = history.deaths.shape[2] * len(MEMBERS)
    return {
        members.fold.year: Forecast(members, posteriors[i * each : (i + 1) * each], seed, draws)
        for i, members in enumerate(folds)
    }
