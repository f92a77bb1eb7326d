"""Load the influenza activity and COVID-19 deaths of an attribution study.

Deaths are not fitted where an epidemic may be under way that neither series shows: the curves would
take its deaths for the weather's.
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import compress

import numpy as np

from app import wording
from app.inputs.cube import Grid
from app.inputs.snapshot import Snapshot
from app.settings import Settings
from models.arrays import Bools, Floats
from models.attribution.influenza import LAG_WEEKS, lagged
from models.baseline.covid import MIN_DEATHS
from models.periods import Periods, iso_week, season_label, season_year, week_label
from models.strata import Strata
from workers.loading.influenza import Indicator, load_influenza, unused_note

_MAX_GAP_WEEKS = 4
_QUIET_WEEKS = range(21, 42)
"""Influenza is often reported only from week 40 to week 20, so all its lags are known from 42."""


@dataclass(frozen=True)
class Epidemics:
    activity: Floats | None
    """(period, area, lag); NaN where unknown."""
    indicator: Indicator | None
    covid_deaths: Floats | None
    """(period, area), of all ages; 0 where unknown."""
    in_shock: Bools
    """(period,)."""
    left_out: Bools
    """(period, area): the cells that are not fitted."""
    notes: list[str]


def load_epidemics(snapshot: Snapshot, settings: Settings, grid: Grid) -> Epidemics:
    periods, covid = grid.periods, reported_covid_deaths(snapshot, grid)
    activity, indicator, notes = influenza_activity(snapshot, grid)
    in_shock = np.zeros(len(periods), dtype=bool)
    for first, last in settings.shocks:
        inside, span = periods.touching(first, last), f"{week_label(first)} to {week_label(last)}"
        in_shock |= inside
        if np.isfinite(activity[inside]).any():
            # Illness is then mostly the pandemic's, and people consult and are tested differently.
            activity[inside] = np.nan
            notes.append(f"Influenza deaths are not estimated in the shock period {span}.")
        if np.isnan(covid[inside]).any():
            notes.append(
                f"Where COVID-19 deaths are unknown, the shock period {span} was left out of the "
                "fit. The curves are still applied to it."
            )
    is_known, season = np.isfinite(activity.sum(axis=2)), season_year(periods.starts)
    lacking = ~is_known & ~(np.isin(iso_week(periods.starts), _QUIET_WEEKS) | in_shock)[:, None]
    if indicator and lacking.any():
        seasons = set(map(season_label, periods.starts[lacking.any(axis=1)].tolist()))
        notes.append(
            f"Influenza activity is unknown in some weeks of {wording.listed(seasons)}. Those "
            "weeks add no influenza deaths."
        )
    if snapshot.layouts("covid_deaths") and np.isnan(covid).all() and in_shock.any():
        notes.append("The COVID-19 deaths are not used: they do not fit these periods and areas.")
    # A season without any activity is fitted, with a time spline that can follow its wave.
    gaps = lacking & np.isin(season, season[is_known.any(axis=1)])[:, None]
    return Epidemics(
        activity if is_known.any() else None,
        indicator if is_known.any() else None,
        np.nan_to_num(covid) if np.nansum(covid) >= MIN_DEATHS else None,
        in_shock,
        gaps | (in_shock[:, None] & np.isnan(covid)),
        notes,
    )


def influenza_activity(
    snapshot: Snapshot, grid: Grid, indicator: Indicator | None = None
) -> tuple[Floats, Indicator | None, list[str]]:
    """Return activity (period, area, lag) with short gaps bridged, its indicator, and notes."""
    periods = grid.periods
    weeks = Periods.spanning("week", periods.first - timedelta(weeks=LAG_WEEKS), periods.last_day)
    found = load_influenza(snapshot, weeks, grid.areas, indicator)
    if found is None:
        return np.full((*grid.shape[:2], LAG_WEEKS + 1), np.nan), None, [unused_note(snapshot)]
    import pandas as pd  # Here, since most weekly runs need it nowhere else.

    reported = pd.DataFrame(found.activity)
    position = reported * 0 + np.arange(len(weeks))[:, None]
    is_short = position.bfill() - position.ffill() <= _MAX_GAP_WEEKS + 1
    bridged, notes = reported.interpolate().where(is_short), [found.note]
    if filled := list(compress(weeks.labels, (bridged.notna() & reported.isna()).any(axis=1))):
        notes.append(f"Influenza activity is interpolated in {wording.listed(filled)}.")
    activity = lagged(bridged.to_numpy())[weeks.index(periods.starts) - LAG_WEEKS]
    return activity, found.indicator, notes


def reported_covid_deaths(snapshot: Snapshot, grid: Grid) -> Floats:
    """Return reported deaths of all ages (period, area); a weekly count is spread over its days."""
    periods, everyone = grid.periods, replace(grid, strata=Strata())
    own = snapshot.cube("covid_deaths", everyone).values[..., 0]
    weeks = Periods.spanning("week", periods.first, periods.last_day)
    weekly = snapshot.cube("covid_deaths", replace(everyone, periods=weeks)).values[..., 0]
    return np.where(np.isnan(own), weekly[weeks.index(periods.starts)] * periods.days / 7, own)
