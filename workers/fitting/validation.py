"""What a run reports on its own reliability: validation scores, convergence and warnings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.results.findings import Score
from app.studies.summer.options import SummerOptions
from app.studies.weekly.options import RunOptions
from app.wording import counted, listed
from models.baseline.ensemble import Ensemble
from models.baseline.members import MEMBERS
from models.baseline.population import PopulationForecast
from models.scores import Scores
from models.strata import Strata, Stratum

Ensembles = Mapping[int, Ensemble]
Options = RunOptions | SummerOptions


class Placebo(NamedTuple):
    """A study's estimate, with its 95% interval, of a figure that should be zero."""

    figure: str
    """What is estimated, such as "excess deaths, 80+". `backtest` counts the trials of each."""
    span: str
    """When, such as "2012-W09 to 2014-W13"."""
    estimate: float
    lower: float
    upper: float


def validation_scores(
    strata: Strata, ensembles: Ensembles, population: PopulationForecast | None, options: Options
) -> list[Score]:
    """Return the rows of `/v1/validation`: held-out scores and weights, by model and stratum."""
    rows = []
    for year, ensemble in ensembles.items():
        weights = dict(zip(MEMBERS, ensemble.weights(options.weighting).T.tolist(), strict=True))
        for model, scores in ensemble.validation().items():
            for s, stratum in enumerate(strata.each):
                weight = weights[model][s] if model in weights else None
                rows.append(_score("deaths", year, model, stratum, weight, scores[s : s + 1]))
    if population:
        rows += [
            _score("population", max(ensembles), model, stratum, population.weights.get(model), [s])
            for model, scores in population.scores.items()
            for stratum, s in zip(strata.each, scores, strict=True)
        ]
    return rows


def _score(
    target: str,
    year: int,
    model: str,
    stratum: Stratum,
    weight: float | None,
    found: Sequence[Scores],
) -> Score:
    """`found` is empty where no year could be held out."""
    figures = {
        name: getattr(found[0], name) if found else None
        for name in ("bias", "mse", "coverage", "interval_score")
    }
    return Score(target, year, model, str(stratum.age), stratum.sex, weight, **figures)


def diagnostics(ensembles: Ensembles, population: PopulationForecast | None) -> dict[str, Any]:
    """Count the fits behind a run, held-out years included, and those that did not converge."""
    predictions = {
        prediction.fold.year: prediction
        for ensemble in ensembles.values()
        for prediction in (ensemble.prediction, *(year.prediction for year in ensemble.held_out))
    }
    converged = [
        bool(ok) for prediction in predictions.values() for ok in prediction.converged.flat
    ]
    converged += population.converged if population else []
    return {"fits": len(converged), "not_converged": converged.count(False)}


def ensemble_notes(
    strata: Strata, ensembles: Ensembles, population: PopulationForecast | None, options: Options
) -> list[str]:
    """Return the run's notes on each year's training, weights and failed fits."""
    notes = []
    for year, ensemble in ensembles.items():
        notes += [_training_note(year, ensemble, options), *_failure_notes(year, ensemble, strata)]
        fold = ensemble.prediction.fold
        if fold.history.temperature is not None and fold.weather is None:
            notes.append(f"{year} is predicted without temperature: that needs two years of it.")
        if fold.weather is None and options.weather == "observed":
            notes.append(f"For {year}, `observed` weather is no different from `typical`.")
    if failed := diagnostics(ensembles, population)["not_converged"]:
        notes.append(f"Warning: {counted(failed, 'fit')} did not converge.")
    return notes


def _training_note(year: int, ensemble: Ensemble, options: Options) -> str:
    fold = ensemble.prediction.fold
    first, last = fold.periods.years[np.flatnonzero(fold.trains.any(axis=(1, 2)))[[0, -1]]]
    checked = sorted(str(held_out.prediction.fold.year) for held_out in ensemble.held_out)
    if options.weighting == "equal":
        weights = "equal weights"
    elif not checked:
        weights = "equal weights, since no year can be held out to judge the members"
    else:
        used = checked if options.weighting == "stacking" else checked[-1:]
        weights = f"{options.weighting} weights from {listed(used)}"
    note = f"{year} is predicted from {first} to {last}, with {weights}."
    if fold.aftermath.is_recent and options.weighting == "stacking":
        note += " So soon after a long shock, trends that can bend get no weight."
    if fold.aftermath.target_sd:
        note += " The level after the shock is not yet sure, which widens the intervals."
    return note


def _failure_notes(year: int, ensemble: Ensemble, strata: Strata) -> list[str]:
    notes = []
    for stratum, converged in zip(strata.each, ensemble.prediction.converged, strict=True):
        failed = [name for name, ok in zip(MEMBERS, converged, strict=True) if not ok]
        if not converged.any():
            notes.append(f"Warning: no member converged for {year}, {stratum}: do not rely on it.")
        elif failed:
            notes.append(f"Left out for {year}, {stratum}, as not converged: {listed(failed)}.")
    return notes
