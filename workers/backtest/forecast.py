"""Backtest the forecast: make one after every week of the scored years, beside simple rivals."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from datetime import date
from typing import Any

import numpy as np

from app.inputs.snapshot import Snapshot
from app.studies.weekly.options import RunOptions
from models.arrays import Floats, Ints
from models.baseline.ensemble import Ensemble
from models.baseline.members import MEMBERS
from models.baseline.prediction import Pool
from models.baseline.weights import only
from models.draws import subseed
from models.forecast import HORIZONS
from models.forecast.model import forecast
from models.forecast.record import Record, Series, record_weeks
from models.forecast.weather import FORECAST_DAYS
from models.scores import Scores, pooled, score_draws, score_interval
from workers.loading.forecast import forecast_covariates
from workers.loading.inputs import RunInputs
from workers.loading.projection import REPORT_DELAY_DAYS

# Fewer than a run's, since there are hundreds of forecasts.
_DRAWS = 400
_LEVELS = ("country week", "area week")
_MODELS = ("forecast", "deaths_only", "baseline", "last_week")
_RIVALS = _MODELS[2:]
FORECAST_NOTE = (
    f"Each forecast is made {REPORT_DELAY_DAYS} days after its newest week, from final counts, and "
    f"measured weather stands in for the weather forecast up to {FORECAST_DAYS} days ahead. Real "
    "forecasts know less, so these scores flatter them a little."
)


def score_forecasts(
    snapshot: Snapshot,
    inputs: RunInputs,
    ensembles: Mapping[int, Ensemble],
    options: RunOptions,
    final: Floats,
    strata: list[int],
) -> list[dict[str, Any]]:
    """Return a row for each level, horizon and model. The two rivals have no interval.

    `final` is (period, area, stratum), NaN where not to be scored. `deaths_only` is the forecast
    with neither weather nor influenza; it is left out where the data have neither.
    """
    years, periods = list(ensembles), inputs.grid.periods
    history = ensembles[years[0]].prediction.fold.history
    temp_c, influenza, _ = forecast_covariates(
        snapshot, inputs, record_weeks(history, years[0] - 1, years[-1])
    )
    scored = np.where(
        np.isin(periods.years, years)[:, None], final[..., strata].sum(axis=2), np.nan
    )
    found: dict[tuple[str, int, str], list[Scores]] = defaultdict(list)
    for pool in _pools(ensembles, options):
        prediction = pool.prediction
        mean = np.stack([pool.expected(area)[0] for area in range(prediction.areas)], axis=1)
        baseline = Series(prediction.periods, mean)
        record = Record.of(history, baseline, prediction.yearly_growth(), temp_c, influenza)
        outcomes, latest = (
            np.rint(_by_week(Series(periods, values), record))
            for values in (scored, (history.deaths / history.completeness)[..., strata].sum(axis=2))
        )
        newest = np.flatnonzero(
            (np.ceil(record.years_later) == 0) & np.isfinite(latest).any(axis=1)
        )
        ahead = newest[:, None] + np.arange(1, HORIZONS + 1)
        # All models are scored on the same weeks: those for which the last week is known too.
        outcome = outcomes[ahead] + 0 * latest[newest, None]
        wanted = np.isfinite(outcome).any(axis=(1, 2))
        newest, ahead, outcome = newest[wanted], ahead[wanted], outcome[wanted]
        if not len(newest):
            continue
        rng = np.random.default_rng(subseed(options.seed, "forecast", prediction.fold.year))
        predicted = {
            "forecast": _drawn(record, newest, strata, rng),
            "baseline": record.baseline[..., strata].sum(axis=2)[ahead],
            "last_week": np.repeat(latest[newest, None], HORIZONS, axis=1),
        }
        if temp_c or influenza:
            plain = replace(record, temp_c=None, influenza=None)
            predicted["deaths_only"] = _drawn(plain, newest, strata, rng)
        for model, values in predicted.items():
            for level, horizon, scores in _score(outcome, values):
                found[level, horizon, model].append(scores)
    return [
        {"level": level, "horizon": horizon, "model": model, **asdict(pooled(parts))}
        | ({"coverage": None, "interval_score": None} if model in _RIVALS else {})
        for level in _LEVELS
        for horizon in range(1, HORIZONS + 1)
        for model in _MODELS
        if (parts := found.get((level, horizon, model)))
    ]


def _pools(ensembles: Mapping[int, Ensemble], options: RunOptions) -> Iterator[Pool]:
    """Yield each year's baseline, and that of the year before, which forecasts its first weeks."""
    for year, ensemble in ensembles.items():
        for before in (held.prediction for held in ensemble.held_out):
            if before.fold.year == year - 1 and year - 1 not in ensembles:
                # The only weights at hand were chosen on that year itself, so take one member.
                yield before.pool(only(MEMBERS.index("linear"), before.strata), "typical")
        yield ensemble.prediction.pool(ensemble.weights(options.weighting), "typical")


def _by_week(series: Series, record: Record) -> Floats:
    periods = record.weeks if series.periods.grain == "week" else record.weeks.daily()
    return periods.sum_weeks(series.on(periods))


def _drawn(record: Record, newest: Ints, strata: list[int], rng: np.random.Generator) -> Ints:
    """Return (newest week, horizon, area, draw): the deaths of `strata`."""
    days: dict[int, date] = dict(
        zip(newest.tolist(), (record.weeks.ends[newest] + REPORT_DELAY_DAYS).tolist(), strict=True)
    )
    drawn = {}
    for one in forecast(record, days, _DRAWS, rng):
        baseline = record.baseline[one.week + 1 : one.week + 1 + HORIZONS]
        means = baseline[..., strata] @ one.by_stratum[:, strata] * one.by_area
        drawn[one.week] = rng.poisson(means).astype(np.int32)
    return np.array([drawn[week] for week in days])


def _score(outcome: Floats, predicted: Floats | Ints) -> Iterator[tuple[str, int, Scores]]:
    """`outcome` is (newest week, horizon, area); `predicted` is the same, or has draws too."""
    for horizon in range(HORIZONS):
        by_area = outcome[:, horizon], predicted[:, horizon]
        country = by_area[0].sum(axis=1), by_area[1].sum(axis=1)
        for level, (observed, values) in zip(_LEVELS, (country, by_area), strict=True):
            if np.isnan(observed).all():
                continue
            if values.shape == observed.shape:
                mean = values.astype(float)
                yield level, horizon + 1, score_interval(observed, mean, mean, mean)
            else:
                yield level, horizon + 1, score_draws(observed, values)
