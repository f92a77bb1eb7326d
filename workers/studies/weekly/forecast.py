"""Add the forecast of the next four weeks to a weekly run. Nothing flows back into the run."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection

from app import clock
from app.forecast.queries import FinishedForecast
from app.inputs.snapshot import Snapshot
from app.results.findings import FinishedRun
from app.results.tally import Tally
from app.studies.weekly.options import RunOptions
from models.arrays import Bools
from models.baseline.ensemble import Ensemble
from models.draws import Counts, subseed
from models.forecast import HORIZONS
from models.forecast.model import Forecast, forecast
from models.forecast.record import Record, Series, record_weeks
from models.forecast.seasons import same_time_of_year
from models.forecast.weather import FORECAST_DAYS
from models.periods import Periods, week_label
from workers.loading.forecast import forecast_covariates
from workers.loading.inputs import DRAWS, RunInputs
from workers.loading.projection import REPORT_DELAY_DAYS


def with_forecast(
    run: FinishedRun,
    snapshot: Snapshot,
    inputs: RunInputs,
    ensembles: dict[int, Ensemble],
    options: RunOptions,
) -> FinishedRun:
    """Return the run with its forecast, which is built on the run's own expected deaths."""
    periods, last_day = run.frame.grid.periods, run.frame.observed_to
    if last_day is None:
        return run
    weeks = Periods("week", last_day + timedelta(7 - last_day.weekday()), HORIZONS)
    year = int(periods.years[periods.touching(last_day, last_day)][0])
    baseline = _Baseline(run, ensembles[year], weeks, options)

    history = ensembles[year].prediction.fold.history
    temp_c, influenza, indicator = forecast_covariates(
        snapshot, inputs, record_weeks(history, year)
    )
    day = snapshot.as_of or clock.today()
    following = snapshot.cube("deaths", replace(inputs.grid, periods=weeks)).values
    if is_past := bool(np.isfinite(following).any()):
        # A run of past years sees only what had been measured when its last week came out.
        day = min(day, last_day + timedelta(REPORT_DELAY_DAYS))
        temp_c = temp_c.until(day) if temp_c else None
    record = Record.of(
        history, baseline.typical, baseline.growth, temp_c, influenza, baseline.late_sd
    )
    newest = (weeks.first - record.weeks.first).days // 7 - 1
    rng = np.random.default_rng(subseed(options.seed, "forecast"))
    (found,) = forecast(record, {newest: day}, DRAWS, rng)

    def tallies() -> Iterator[Tally]:
        for position in range(len(inputs.grid.areas)):
            deaths = rng.poisson(found.mean_deaths(record, position)).astype(np.int32)
            yield {"deaths": deaths, **baseline.expected(position)}

    is_replay = is_past or snapshot.as_of is not None
    finished = FinishedForecast.of(run.frame, weeks.first, is_replay, tallies())

    def save(db: Connection, run_id: int) -> None:
        if run.save_results:
            run.save_results(db, run_id)
        finished.save(db, run_id)

    notes = [
        *run.record.notes,
        _weather_note(record, found, day),
        _influenza_note(record, found, day),
    ]
    # The parts of the excess may have named the indicator already, over more weeks.
    if found.has_influenza and not any(n.startswith(indicator.split(",")[0]) for n in notes):
        notes.append(indicator)
    if weeks.last_day > periods.last_day:
        notes.append(
            f"The run has no baseline for {year + 1}, so the forecast takes its expected deaths "
            f"from the same weeks of {year}, with a year's growth."
        )
    return replace(run, record=replace(run.record, notes=notes), save_results=save)


class _Baseline:
    """What the forecast takes from the run's draws, which are read only once."""

    def __init__(
        self, run: FinishedRun, ensemble: Ensemble, weeks: Periods, options: RunOptions
    ) -> None:
        frame, grid, prediction = run.frame, run.frame.grid, ensemble.prediction
        year = prediction.fold.year
        self._ahead = weeks if grid.periods.grain == "week" else weeks.daily()
        # Beyond the run's years, the same time of its last year stands in.
        is_fitted = self._ahead.ends <= np.datetime64(grid.periods.last_day)
        in_year, _ = same_time_of_year(self._ahead, prediction.periods)
        own = grid.periods.index(self._ahead.starts)
        source = np.where(is_fitted, own, frame.periods_of(year).start + in_year)

        positions = {area: position for position, area in enumerate(grid.areas)}
        countries = frame.cover(positions.values())
        mean, late = np.zeros(grid.shape), np.zeros((len(grid.periods), DRAWS))
        self._counts: dict[int, list[tuple[Bools, Counts]]] = defaultdict(list)
        for area, of_year, _ in run.blobs:
            part = frame.periods_of(of_year)
            if area in countries and of_year >= year - 1:
                late[part] += run.load(area, of_year)["late"].sum(axis=1)
            if area in positions and of_year >= year:
                tally = run.load(area, of_year)
                inside = (source >= part.start) & (source < part.stop)
                mean[part, positions[area]] = tally["expected_mean"]
                drawn = tally["expected"][source[inside] - part.start]
                self._counts[positions[area]].append((inside, drawn))

        of_year_mean, to_typical = mean[frame.periods_of(year)], np.ones(len(prediction.periods))
        if options.weather == "observed":
            pool = prediction.pool(ensemble.weights(options.weighting), "typical")
            to_typical = pool.mean_total() / of_year_mean.sum(axis=(1, 2))
        self.typical = Series(prediction.periods, of_year_mean * to_typical[:, None, None])
        """The expected deaths of the newest year with deaths, under typical weather."""
        self.growth = prediction.yearly_growth()
        run_weeks = Periods.spanning("week", grid.periods.first, grid.periods.last_day)
        self.late_sd = Series(run_weeks, grid.periods.sum_weeks(late).std(axis=1))
        """The sd of all the deaths that are still to be registered."""
        self._scale = np.where(is_fitted, 1, self.growth * to_typical[in_year])[:, None, None]
        self._means = self._ahead.sum_weeks(mean[source] * self._scale)

    def expected(self, area: int) -> Tally:
        """Return an area's expected deaths in the weeks that are forecast."""
        counts = np.zeros((len(self._ahead), self._means.shape[2], DRAWS))
        for inside, drawn in self._counts[area]:
            counts[inside] = drawn
        weekly = np.rint(self._ahead.sum_weeks(counts * self._scale)).astype(np.int32)
        return {"expected_mean": self._means[:, area], "expected": weekly}


def _weather_note(record: Record, found: Forecast, day: date) -> str:
    if record.temp_c is None or not found.has_weather:
        return "The forecast of deaths does not use the weather: too little temperature is known."
    days = record.weeks.daily()[: 7 * (found.week + 1 + HORIZONS)].starts
    usable = days <= np.datetime64(day + timedelta(FORECAST_DAYS))
    last = days[usable & np.isfinite(record.temp_c[: len(days)]).any(axis=1)][-1]
    if last == days[-1]:
        return "The forecast of deaths has measured or forecast temperatures for all four weeks."
    return (
        f"The forecast of deaths uses measured or forecast temperatures up to {last}, and typical "
        "weather after that."
    )


def _influenza_note(record: Record, found: Forecast, day: date) -> str:
    if record.influenza is None:
        return "The forecast of deaths does not follow influenza: there are no such data."
    known = np.isfinite(record.influenza) & (record.weeks.ends <= np.datetime64(day))
    last = week_label(record.weeks.starts[known].max(initial=record.weeks.starts[0]).item())
    if found.has_influenza:
        return f"The forecast of deaths follows influenza, which is known up to {last}."
    return (
        "The forecast of deaths does not follow influenza: that takes two earlier winters and the "
        f"newest weeks, and the data end in {last}."
    )
