"""Load an attribution study's deaths and exposures, and note what is missing from them."""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import compress

import numpy as np
import pandas as pd

from app import wording
from app.errors import ParameterError, UserError
from app.inputs.cube import Cube, Grid
from app.inputs.holidays import area_holidays
from app.inputs.snapshot import Snapshot
from app.inputs.temperature import area_temperature
from app.settings import Settings
from app.studies.attribution.options import AttributionOptions
from models.arrays import Bools, Floats
from models.attribution.basis import LAG_DAYS, CrossBasis, varies_enough
from models.attribution.influenza import LAG_WEEKS, lagged
from models.attribution.series import Series
from models.baseline.covid import MIN_DEATHS
from models.periods import Periods, iso_week, season_label, season_year, week_label
from models.strata import Strata
from workers.loading.grid import NEARLY_ALL, Choice
from workers.loading.influenza import Indicator, load_influenza, unused_note
from workers.loading.inputs import area_notes
from workers.loading.projection import project
from workers.studies.attribution.choice import choose_deaths

_MIN_DEATHS, _MIN_COUNTS = 500, 100
"""With less, a curve's 25 coefficients would be little more than their prior."""
_MAX_GAP_WEEKS = 4
_QUIET_WEEKS = range(21, 40)
"""Influenza is often reported only from week 40 to week 20."""


@dataclass(frozen=True)
class AttributionInputs:
    grid: Grid
    observed: Floats
    """(period, area, age): the settled counts that have a temperature; NaN elsewhere."""
    series: list[Series]
    """What is fitted, for each age band."""
    indicator: Indicator | None
    notes: list[str]


def load_series(
    snapshot: Snapshot, settings: Settings, options: AttributionOptions
) -> AttributionInputs:
    """Load the inputs, choosing any option not given. Raises UserError if the data fall short."""
    cube, choice_notes = choose_deaths(snapshot, options)
    temp_c, step_days, weather_notes = _temperature(snapshot, cube.grid)
    if step_days > cube.grid.periods.days:
        if options.grain:
            raise ParameterError("grain", "temperature is known only by week; use week")
        return load_series(snapshot, settings, options.model_copy(update={"grain": "week"}))

    projection, lags = project(snapshot, cube, options.seed, draws=0), LAG_DAYS // step_days
    steps = cube.grid.periods.days // step_days
    has_temperature = np.isfinite(temp_c[lags:]).reshape(-1, steps, temp_c.shape[1]).all(axis=1)
    observed = np.where(projection.settled & has_temperature[..., None], cube.values, np.nan)
    rows, kept, gap_notes = _studied(cube, observed, temp_c)
    grid = replace(cube.during(rows).grid, areas=tuple(compress(cube.grid.areas, kept)))
    observed, share = observed[rows][:, kept], projection.share[rows][:, kept]
    temp_c = temp_c[rows.start * steps : rows.stop * steps + lags, kept]

    activity, indicator, influenza_notes = _influenza(snapshot, grid)
    covid = _covid_deaths(snapshot, grid)
    in_shock, shock_notes = _unexplained_shocks(settings, grid.periods, covid)
    left_out = in_shock | _winter_gaps(grid.periods, activity)
    training = np.where(left_out[..., None], np.nan, observed / share)
    _check_enough(grid, training, bool(shock_notes))
    has_covid = np.nansum(covid, where=np.isfinite(training).any(axis=2)) >= MIN_DEATHS
    exposures = (
        temp_c,
        tuple(CrossBasis.over(own_c[lags:], step_days) for own_c in temp_c.T),
        area_holidays(snapshot, grid),
        activity,
        np.nan_to_num(covid) if has_covid else None,
    )
    series = [Series(grid.periods, deaths, *exposures) for deaths in np.moveaxis(training, 2, 0)]

    periods, level = grid.periods, snapshot.geography.level(grid.areas[0])
    notes = [
        f"Deaths: {wording.GRAIN_ADJECTIVE[periods.grain]}, {periods.labels[0]} to "
        f"{periods.labels[-1]}; {wording.areas_label(grid.areas, level)}; "
        f"{wording.strata_label(grid.strata)}.",
        *choice_notes,
        *area_notes(snapshot, Choice((periods.years[0], periods.years[-1]), level, grid, [])),
        *gap_notes,
        *weather_notes,
        *influenza_notes,
        *shock_notes,
    ]
    if snapshot.layouts("covid_deaths") and np.isnan(covid).all():
        notes.append("The COVID-19 deaths are not used: they do not fit these periods and areas.")
    return AttributionInputs(grid, observed, series, indicator, notes)


def _temperature(snapshot: Snapshot, grid: Grid) -> tuple[Floats, int, list[str]]:
    """Return temperatures (lags + step, area), the days in a step, and notes.

    Steps are days, unless weekly means cover clearly more.
    """
    first, last = grid.periods.first - timedelta(LAG_DAYS), grid.periods.last_day
    daily, weekly = (
        area_temperature(snapshot, Periods.spanning(grain, first, last), grid.areas, grid.footprint)
        for grain in ("day", "week")
    )
    if weekly.values is None:
        raise UserError(f"attribution needs temperature for these areas. {weekly.notes[0]}")
    enough = NEARLY_ALL * np.isfinite(weekly.values).mean()
    if daily.values is not None and np.isfinite(daily.values).mean() >= enough:
        return daily.values, 1, daily.notes
    note = (
        "Temperature is known only by week, so the lags are 0 to 3 weeks. Heat may be understated."
    )
    return weekly.values, 7, [*weekly.notes, note]


def _studied(deaths: Cube, observed: Floats, temp_c: Floats) -> tuple[slice, Bools, list[str]]:
    """Return the periods from the first count to the last, the areas to keep, and notes."""
    periods, known = deaths.grid.periods, np.isfinite(observed).any(axis=2)
    month = periods.middles.astype("datetime64[M]").astype(int) % 12
    kept = np.all([known[month == one].any(axis=0) for one in range(12)], axis=0)
    for area in np.flatnonzero(kept):
        kept[area] = varies_enough(temp_c[np.isfinite(temp_c[:, area]), area])
    if not kept.any():
        raise UserError(
            "attribution needs deaths and a varying temperature in every month of the year: study "
            "more years, or import more. For summers alone there is `excesswatch study heat`"
        )
    first, last = np.flatnonzero(known[:, kept].any(axis=1))[[0, -1]].tolist()
    notes, rows = [], slice(first, last + 1)
    if lost := list(compress(deaths.grid.areas, ~kept)):
        notes.append(
            f"Warning: {wording.listed(lost)} lack deaths or a varying temperature in some month "
            "of the year, and are left out."
        )
    if (gaps := np.isnan(observed[rows][:, kept]).any(axis=(1, 2))).any():
        count, years = int(gaps.sum()), set(map(str, periods[rows].years[gaps]))
        notes.append(
            f"Counts or temperatures are missing in {wording.counted(count, periods.grain)} "
            f"of {wording.listed(years)}: sums leave those cells out."
        )
    return rows, kept, notes


def _influenza(snapshot: Snapshot, grid: Grid) -> tuple[Floats | None, Indicator | None, list[str]]:
    """Return activity (period, area, lag) with short gaps bridged, its indicator, and notes."""
    periods = grid.periods
    weeks = Periods.spanning("week", periods.first - timedelta(weeks=LAG_WEEKS), periods.last_day)
    found = load_influenza(snapshot, weeks, grid.areas)
    if found is None:
        return None, None, [unused_note(snapshot)]
    reported = pd.DataFrame(found.activity)
    position = reported * 0 + np.arange(len(weeks))[:, None]
    is_short = position.bfill() - position.ffill() <= _MAX_GAP_WEEKS + 1
    bridged, notes = reported.interpolate().where(is_short), [found.note]
    if filled := list(compress(weeks.labels, (bridged.notna() & reported.isna()).any(axis=1))):
        notes.append(f"Influenza activity is interpolated in {wording.listed(filled)}.")
    activity = lagged(bridged.to_numpy())[weeks.index(periods.starts) - LAG_WEEKS]
    lacking = np.isnan(activity).any(axis=(1, 2)) & ~np.isin(iso_week(periods.starts), _QUIET_WEEKS)
    if seasons := set(map(season_label, periods.starts[lacking].tolist())):
        notes.append(
            f"Influenza activity is unknown in some weeks of {wording.listed(seasons)}. Those "
            "weeks add no influenza deaths."
        )
    return activity, found.indicator, notes


def _winter_gaps(periods: Periods, activity: Floats | None) -> Bools | bool:
    """Return (period, area): the winter cells without activity, in seasons that have some."""
    if activity is None:
        return False
    is_known, season = np.isfinite(activity).all(axis=2), season_year(periods.starts)
    is_winter = ~np.isin(iso_week(periods.starts), _QUIET_WEEKS)
    in_known_season = np.isin(season, season[is_known.any(axis=1)])
    return ~is_known & (is_winter & in_known_season)[:, None]


def _covid_deaths(snapshot: Snapshot, grid: Grid) -> Floats:
    """Return reported deaths of all ages (period, area); a weekly count is spread over its days."""
    periods, everyone = grid.periods, replace(grid, strata=Strata())
    own = snapshot.cube("covid_deaths", everyone).values[..., 0]
    weeks = Periods.spanning("week", periods.first, periods.last_day)
    weekly = snapshot.cube("covid_deaths", replace(everyone, periods=weeks)).values[..., 0]
    return np.where(np.isnan(own), weekly[weeks.index(periods.starts)] * periods.days / 7, own)


def _unexplained_shocks(
    settings: Settings, periods: Periods, covid: Floats
) -> tuple[Bools, list[str]]:
    """Return (period, area): the cells of a shock period that have no count of COVID-19 deaths."""
    masked, notes = np.zeros(covid.shape, dtype=bool), []
    for first, last in settings.shocks:
        if (inside := periods.touching(first, last)[:, None] & np.isnan(covid)).any():
            masked |= inside
            notes.append(
                f"Where COVID-19 deaths are unknown, the shock period {week_label(first)} to "
                f"{week_label(last)} was left out of the fit. The curves are still applied to it."
            )
    return masked, notes


def _check_enough(grid: Grid, training: Floats, has_shock: bool) -> None:
    for age, deaths in zip(grid.strata.ages, np.moveaxis(training, 2, 0), strict=True):
        total, counts = int(np.nansum(deaths)), int(np.isfinite(deaths).sum())
        if total < _MIN_DEATHS or counts < _MIN_COUNTS:
            remedy = "import more" if len(grid.strata.ages) == 1 else "choose a wider `--age`"
            if has_shock:
                remedy = "import COVID-19 deaths for the shock period"
            raise UserError(
                f"attribution needs {_MIN_DEATHS} deaths in {_MIN_COUNTS} counts, and age {age} "
                f"has {total:,} in {counts:,}: study more years, or {remedy}"
            )
