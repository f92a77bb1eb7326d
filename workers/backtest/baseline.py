"""Rolling-origin scores on the user's own data: each year is predicted from those before it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from app.errors import ParameterError, UserError
from app.inputs.snapshot import Snapshot
from app.settings import Settings
from app.studies.weekly.options import RunOptions
from app.studies.weekly.queries import Monitor
from app.wording import listed
from models.arrays import Bools, Floats, Ints
from models.baseline.ensemble import fit_ensembles
from models.baseline.history import History
from models.baseline.prediction import Pool
from models.baseline.rivals import RIVALS, Prediction, WeeklyTotals
from models.fso_method import expected as fso
from models.latent.model import Fitter
from models.periods import Periods
from models.scores import Scores, pooled, score_draws, score_interval
from models.strata import ALL_AGES, AgeBand
from workers.backtest.alerts import ExcessReplay, score_heat_rules
from workers.backtest.forecast import FORECAST_NOTE, score_forecasts
from workers.fitting.fitter import Progress
from workers.loading.inputs import DRAWS, RunInputs, load_inputs
from workers.loading.projection import project
from workers.loading.training import predictable_years, prepare_training, without_shock_years
from workers.studies.weekly.fso_method import compute_monitor

_DEFAULT_YEARS = 5
_LEVELS = ("country week", "country year", "area week", "cell")
# Three months each, from December.
_SEASONS = ("winter", "spring", "summer", "autumn")


@dataclass(frozen=True)
class Backtest:
    years: list[int]
    rows: list[dict[str, Any]]
    """By level and model. The ensemble is the weighting that the options name."""
    seasons: list[dict[str, Any]]
    """The country's weeks by season, for the ensemble and its rivals."""
    alerts: dict[str, Any]
    notes: list[str]
    forecasts: list[dict[str, Any]]
    """By level, horizon and model."""


@dataclass(frozen=True)
class _Outcomes:
    """One year's deaths (period, area, stratum); NaN where they are not to be scored."""

    periods: Periods
    deaths: Floats

    def score_weeks(self, predicted: Prediction | Ints) -> Iterator[tuple[str, Scores]]:
        """Score the country's weeks, all together and by season. Draws are (week, draw)."""
        total = self.periods.sum_weeks(self.deaths.sum(axis=(1, 2)))
        month = self.periods.middles[self.periods.week_firsts].astype("datetime64[M]").astype(int)
        season = np.take(_SEASONS, (month + 1) % 12 // 3)
        for name in ("country week", *_SEASONS):
            outcome = np.where(season == name, total, np.nan) if name in _SEASONS else total
            if isinstance(predicted, Prediction):
                outcome = np.where(np.isnan(predicted.mean), np.nan, outcome)
            if np.isnan(outcome).all():
                continue
            if isinstance(predicted, Prediction):
                yield name, score_interval(outcome, *predicted)
            else:
                yield name, score_draws(outcome, predicted)


@threadpool_limits.wrap(1)
def run_backtest(
    snapshot: Snapshot,
    settings: Settings,
    options: RunOptions,
    age: AgeBand,
    fit: Fitter,
    progress: Progress,
) -> Backtest:
    """Shock periods, unknown cells and periods under 40 days old are not scored."""
    inputs = load_inputs(
        snapshot, options.year_span, options.stored_level, options.grain, options.bands
    )
    if age == ALL_AGES:
        age = AgeBand(inputs.grid.strata.ages[0].start, inputs.grid.strata.ages[-1].stop)
    strata = inputs.grid.strata.select(age)
    if strata is None:
        bands = ", ".join(map(str, inputs.grid.strata.ages))
        raise ParameterError("age", f"{age} is not a union of the bands {bands}")
    projection = project(snapshot, inputs.deaths, options.seed, DRAWS)
    training = prepare_training(inputs, projection, settings, fit, options.seed)
    # Shocks that only the deaths show are still scored: leaving out bad years would flatter.
    scored = training.history.trainable
    training = without_shock_years(training, settings, inputs.years[1])
    history = training.history
    years = _years(history, inputs, options)
    ensembles = fit_ensembles(history, years, fit, options.seed, DRAWS)
    monitor = compute_monitor(snapshot, (years[0], years[-1]), settings)

    final = np.where(scored, history.deaths / history.completeness, np.nan)
    totals = WeeklyTotals.of(history, strata, _rival_training(history, years[-1]))
    found: dict[tuple[str, str], list[Scores]] = defaultdict(list)
    replay = ExcessReplay(inputs.grid, snapshot.geography)
    for done, (year, ensemble) in enumerate(ensembles.items()):
        progress("scores", done, len(years))
        part = history.periods.year_slice(year, year)
        outcomes = _Outcomes(history.periods[part], np.rint(final[part][..., strata]))
        for name, weights in ensemble.candidates().items():
            pool = ensemble.prediction.pool(weights, options.weather)
            for level, scores in _score_pool(pool, outcomes, strata):
                found[level, name].append(scores)
                if name == options.weighting:
                    found[level, "ensemble"].append(scores)
            if name == options.weighting:
                replay.add_year(outcomes.periods, np.rint(final[part]), pool)
        for level, scores in _score_fso(monitor, outcomes, inputs, snapshot, age):
            found[level, "fso"].append(scores)
        for name, rival in RIVALS.items():
            if prediction := rival(totals, year):
                for level, scores in outcomes.score_weeks(prediction):
                    found[level, name].append(scores)
    progress("scores", len(years), len(years))

    rows = _rows(found, "level", _LEVELS)
    compared = ("ensemble", "fso", *RIVALS)
    seasons = [row for row in _rows(found, "season", _SEASONS) if row["model"] in compared]
    notes = [*inputs.notes, *training.shock_notes]
    if monitor.refusal:
        notes.append(f"The FSO method is not scored: {monitor.refusal}.")
    weeks = {row["model"]: row["cells"] for row in rows if row["level"] == "country week"}
    if fewer := [name for name in RIVALS if weeks.get(name) != weeks.get("ensemble")]:
        notes.append(f"Too few earlier years or deaths to score in every year: {listed(fewer)}.")
    if not rows:
        raise UserError("these years have nothing to score outside the shock periods")
    heat, heat_notes = score_heat_rules(snapshot, settings, options, years, fit)
    alerts = {"heat": heat, "excess": replay.scores()}
    forecasts = score_forecasts(snapshot, inputs, ensembles, options, final, strata)
    return Backtest(years, rows, seasons, alerts, [*notes, *heat_notes, FORECAST_NOTE], forecasts)


def _rows(
    found: dict[tuple[str, str], list[Scores]], column: str, names: tuple[str, ...]
) -> list[dict[str, Any]]:
    """Pool the years' scores for each of `names` and each model, the ensemble first."""
    keys = [key for key in found if key[0] in names]
    keys.sort(key=lambda key: (names.index(key[0]), key[1] != "ensemble"))
    return [{column: key[0], "model": key[1], **asdict(pooled(found[key]))} for key in keys]


def _years(history: History, inputs: RunInputs, options: RunOptions) -> list[int]:
    if options.years:
        return list(predictable_years(history, inputs.years, chosen_by_user=True))
    if years := history.calm_years(inputs.years[1] + 1)[:_DEFAULT_YEARS]:
        return sorted(years)
    raise UserError("a backtest takes four or more years of deaths outside the shock periods")


def _rival_training(history: History, last_year: int) -> Bools:
    """The rivals have no term for an aftermath, so they skip the rest of a shock's last year."""
    years, trains = history.periods.years, ~history.masked
    for _, stop in history.long_shocks(last_year):
        trains[stop:] &= years[stop:] > years[stop - 1]
    return trains


def _score_pool(pool: Pool, outcomes: _Outcomes, strata: list[int]) -> Iterator[tuple[str, Scores]]:
    observed = outcomes.periods.sum_weeks(outcomes.deaths.sum(axis=2))
    country = np.zeros((len(observed), DRAWS), dtype=np.int64)
    for area in np.flatnonzero(~np.isnan(observed).all(axis=0)).tolist():
        cells = pool.expected(area)[1][:, strata].astype(np.int32)
        weeks = outcomes.periods.sum_weeks(cells.sum(axis=1))
        yield "cell", score_draws(outcomes.deaths[:, area], cells)
        yield "area week", score_draws(observed[:, area], weeks)
        country += weeks
    total = observed.sum(axis=1)
    if (known := ~np.isnan(total)).any():
        yield from outcomes.score_weeks(country)
        yield (
            "country year",
            score_draws(total[known].sum(keepdims=True), country[known].sum(axis=0)[None]),
        )


def _score_fso(
    monitor: Monitor, outcomes: _Outcomes, inputs: RunInputs, snapshot: Snapshot, age: AgeBand
) -> Iterator[tuple[str, Scores]]:
    halves = age.parts(fso.AGES)
    countries = {snapshot.geography.lineage(area)[-1] for area in inputs.grid.areas}
    if halves is None or not {*inputs.grid.areas, *countries} <= set(monitor.series):
        return
    week = monitor.weeks.index(outcomes.periods.starts)
    inside = (week >= 0) & (week < len(monitor.weeks))

    def expected_in(area: str) -> Floats:
        weekly = monitor.series[area].expected[:, halves].sum(axis=1)
        by_period = np.where(inside, weekly[week * inside], np.nan) * outcomes.periods.days / 7
        return outcomes.periods.sum_weeks(by_period)

    observed = outcomes.periods.sum_weeks(outcomes.deaths.sum(axis=2))
    total, expected = (
        observed.sum(axis=1),
        sum(map(expected_in, countries), np.zeros(len(observed))),
    )
    if not (known := ~np.isnan(total + expected)).any():
        return
    yield from outcomes.score_weeks(_fso_band(expected))
    by_area = np.column_stack(list(map(expected_in, inputs.grid.areas)))
    by_area_observed = np.where(np.isnan(by_area), np.nan, observed)
    yield "area week", score_interval(by_area_observed, *_fso_band(by_area))
    year_observed, year_expected = (part[known].sum(keepdims=True) for part in (total, expected))
    yield "country year", score_interval(year_observed, *_fso_band(year_expected))


def _fso_band(expected: Floats) -> Prediction:
    """Take the FSO's band, E ± z √E, at the 95% level."""
    reach = ndtri(0.975) * np.sqrt(expected)
    return Prediction(expected, expected - reach, expected + reach)
