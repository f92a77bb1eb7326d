"""Load an attribution study's deaths and exposures, and note what is missing from them."""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import compress

import numpy as np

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
from models.attribution.series import Series
from models.periods import Periods
from workers.loading.grid import Choice
from workers.loading.influenza import Indicator
from workers.loading.inputs import area_notes
from workers.loading.projection import project
from workers.loading.strata import NEARLY_ALL
from workers.studies.attribution.choice import choose_deaths
from workers.studies.attribution.epidemics import load_epidemics

_MIN_DEATHS, _MIN_COUNTS = 500, 100
"""With less, a curve's 25 coefficients would be little more than their prior."""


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
    has_temperature = np.isfinite(temp_c[lags:].reshape(-1, steps, temp_c.shape[1]).sum(axis=1))
    observed = np.where(projection.settled & has_temperature[..., None], cube.values, np.nan)
    rows, kept, gap_notes = _studied(cube, observed, temp_c)
    grid = replace(cube.during(rows).grid, areas=tuple(compress(cube.grid.areas, kept)))
    observed, share = observed[rows][:, kept], projection.share[rows][:, kept]
    temp_c = temp_c[rows.start * steps : rows.stop * steps + lags, kept]

    epidemics = load_epidemics(snapshot, settings, grid)
    training = np.where(epidemics.left_out[..., None], np.nan, observed / share)
    _check_enough(grid, training, epidemics.in_shock)
    bases = tuple(CrossBasis.over(own_c[lags:], step_days) for own_c in temp_c.T)
    holidays = area_holidays(snapshot, grid)
    exposures = temp_c, bases, holidays, epidemics.activity, epidemics.covid_deaths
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
        *epidemics.notes,
    ]
    return AttributionInputs(grid, observed, series, epidemics.indicator, notes)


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
    periods, known = deaths.grid.periods, np.asarray(np.isfinite(observed).any(axis=2))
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


def _check_enough(grid: Grid, training: Floats, in_shock: Bools) -> None:
    for age, deaths in zip(grid.strata.ages, np.moveaxis(training, 2, 0), strict=True):
        total, counts = int(np.nansum(deaths)), int(np.isfinite(deaths).sum())
        if total < _MIN_DEATHS or counts < _MIN_COUNTS:
            remedy = "import more" if len(grid.strata.ages) == 1 else "choose a wider `--age`"
            if (np.isnan(deaths) & in_shock[:, None]).any():
                remedy = "import COVID-19 deaths for the shock period"
            raise UserError(
                f"attribution needs {_MIN_DEATHS} deaths in {_MIN_COUNTS} counts, and age {age} "
                f"has {total:,} in {counts:,}: study more years, or {remedy}"
            )
