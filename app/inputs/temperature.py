"""One temperature series for each area, from sources that differ by degrees.

Each source is kept apart, at each grain and level. One leads; the others fill its gaps, after a
correction learnt where both are known.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app import wording
from app.geography.tree import LEVELS, Level
from app.inputs.cube import Grid
from app.inputs.layout import Layout
from app.inputs.snapshot import Snapshot
from app.inputs.tidy import Measure
from models import weather
from models.arrays import Bools, Floats
from models.periods import Grain, Periods
from models.strata import Strata

_NEARLY_AS_COMPLETE = 0.9
"""A preferred source leads unless another covers clearly more, so that the lead seldom changes."""


@dataclass(frozen=True)
class Temperature:
    values: Floats | None
    """(period, area) in degrees Celsius, NaN where unknown; None if nothing is known."""
    is_forecast: Bools
    """(period, area)."""
    notes: list[str]


class _Origin(NamedTuple):
    source: str
    grain: Grain
    level: Level

    def __str__(self) -> str:
        place = wording.level_noun(self.level)
        return f"{self.source} ({wording.GRAIN_ADJECTIVE[self.grain]}, by {place})"


@dataclass(frozen=True)
class _Series:
    origin: _Origin
    values: Floats
    is_repeated: bool
    """Whether some areas took the value of a larger one."""
    remarks: list[str]


def area_temperature(
    snapshot: Snapshot,
    periods: Periods,
    areas: Sequence[str],
    footprint: frozenset[str] | None = None,
    with_forecast: bool = False,
) -> Temperature:
    """Return the mean temperature of any periods and areas, whatever the grain of the deaths.

    The source that best covers `periods` leads. To get a forecast on the scale of a fit, ask for
    the periods of the fit and of the forecast together.
    """
    span = _whole_span(snapshot, periods)
    first = int(span.index(np.array([periods.first], "datetime64[D]"))[0])
    asked = slice(first, first + len(periods))
    grid = Grid(span, tuple(areas), Strata(), footprint)
    measured = [s for s in _all_series(snapshot, "temp_c", grid) if _cover(s, asked)]
    forecasts = _all_series(snapshot, "forecast_c", grid) if with_forecast else []
    if not measured and forecasts:
        measured = _all_series(snapshot, "temp_c", grid)
    no_forecast = np.zeros((len(periods), len(areas)), dtype=bool)
    if not measured:
        return Temperature(None, no_forecast, [_why_none(snapshot, periods)])

    best_cover = max(_cover(series, asked) for series in measured)
    lead = next(s for s in measured if _cover(s, asked) >= _NEARLY_AS_COMPLETE * best_cover)
    values = lead.values.copy()
    notes = [f"Temperature is from {lead.origin}.", *lead.remarks]
    wanted = np.zeros(values.shape, dtype=bool)
    wanted[asked] = True
    biases_c = {lead.origin._replace(grain="day"): np.zeros(values.shape)}
    for other in measured:
        if other is not lead:
            bias_c = weather.seasonal_bias(span, lead.values, other.values)
            if (
                other.origin._replace(level=lead.origin.level) == lead.origin
                and not other.is_repeated
            ):
                # One table may mix levels. An area that only this level has needs no correction.
                bias_c[:, np.isnan(lead.values).all(axis=0)] = 0
            biases_c.setdefault(other.origin._replace(grain="day"), bias_c)
            notes += _join(values, other.values, bias_c, wanted, f"Temperature from {other.origin}")

    is_measured = np.isfinite(values)
    measured_c = values.copy()
    ahead = wanted & ~np.logical_or.accumulate(is_measured[::-1])[::-1]
    for forecast in forecasts:
        bias_c = weather.seasonal_bias(span, measured_c, forecast.values)
        # A forecast is on the scale of its own source's measurements for the same areas.
        bias_c = np.where(np.isnan(bias_c), biases_c.get(forecast.origin, np.nan), bias_c)
        notes += _join(values, forecast.values, bias_c, ahead, f"The forecast of {forecast.origin}")
        # Where the newest forecast cannot be corrected, an older one must not take its place.
        ahead &= np.isnan(forecast.values)
    if np.isnan(values[asked]).all():
        return Temperature(None, no_forecast, [*notes, _why_none(snapshot, periods)])
    return Temperature(values[asked], (np.isfinite(values) & ~is_measured)[asked], notes)


def _whole_span(snapshot: Snapshot, periods: Periods) -> Periods:
    """Sources may overlap only outside the periods asked for."""
    spans = [periods, *(layout.span for layout in snapshot.layouts("temp_c"))]
    first, last = min(span.first for span in spans), max(span.last_day for span in spans)
    return Periods.spanning(periods.grain, first, last)


def _cover(series: _Series, asked: slice) -> int:
    return int(np.isfinite(series.values[asked]).sum())


def _why_none(snapshot: Snapshot, periods: Periods) -> str:
    layouts = snapshot.layouts("temp_c")
    if not layouts:
        return "No temperature was imported."
    if periods.grain == "day" and all(layout.grain == "week" for layout in layouts):
        return "Temperature is known only by week, which cannot serve days."
    return "No imported temperature covers these periods and areas."


def _join(values: Floats, other_c: Floats, bias_c: Floats, wanted: Bools, name: str) -> list[str]:
    """Fill the gaps of `values` in place, and say what was done."""
    gaps = wanted & np.isnan(values) & np.isfinite(other_c)
    filled = gaps & np.isfinite(bias_c)
    values[filled] = (other_c + bias_c)[filled]
    notes = []
    if filled.any():
        shift_c = np.abs(bias_c[filled]).max()
        correction = f"corrected by up to {shift_c:.1f} °C" if shift_c else "as it stands"
        periods = wording.counted(int(filled.any(axis=1).sum()), "period")
        notes.append(f"{name} fills {periods}, {correction}.")
    if (left := gaps & ~filled).any():
        periods = wording.counted(int(left.any(axis=1).sum()), "period")
        notes.append(
            f"{name} was not joined on for {periods}: to learn its bias, it must overlap the "
            f"leading source by {weather.MIN_OVERLAP_DAYS} days, at that time of year."
        )
    return notes


def _all_series(snapshot: Snapshot, measure: Measure, grid: Grid) -> list[_Series]:
    """Return what each origin knows of the grid, the preferred one first."""
    tables: dict[_Origin, list[Layout]] = defaultdict(list)
    for layout in snapshot.layouts(measure):
        if layout.grain in ("day", grid.periods.grain):
            tables[_Origin(layout.source, layout.grain, layout.level)].append(layout)

    def preference(series: _Series) -> tuple[bool, int, bool, int, str]:
        source, grain, level = series.origin
        if measure == "forecast_c":
            # The tables come in their order of priority: by source rank, then the newest first.
            return series.is_repeated, list(tables).index(series.origin), False, 0, source
        rank = [*snapshot.source_rank, source].index(source)
        return series.is_repeated, rank, grain != "day", -LEVELS.index(level), source

    found = []
    for origin, layouts in tables.items():
        own_areas = tuple(sorted({area for layout in layouts for area in layout.areas}))
        found.append(_on_grid(snapshot, measure, origin, own_areas, grid))
    return sorted((s for s in found if np.isfinite(s.values).any()), key=preference)


def _on_grid(
    snapshot: Snapshot, measure: Measure, origin: _Origin, own_areas: tuple[str, ...], grid: Grid
) -> _Series:
    geography, periods = snapshot.geography, grid.periods
    own_periods = periods if origin.grain == periods.grain else periods.daily()
    own_c = snapshot.cube(measure, Grid(own_periods, own_areas, Strata()), origin.source).values
    own_c = own_c[..., 0] if origin.grain == periods.grain else weather.weekly_mean(own_c[..., 0])

    column = {area: i for i, area in enumerate(own_areas) if np.isfinite(own_c[:, i]).any()}
    parts = defaultdict(list)
    for area, i in column.items():
        if grid.footprint is None or not grid.footprint.isdisjoint(geography.leaves(area)):
            for whole in geography.lineage(area)[1:]:
                parts[whole].append(i)
    people = _people(snapshot, own_areas) if not parts.keys().isdisjoint(grid.areas) else None

    values = np.full((len(periods), len(grid.areas)), np.nan)
    repeated, unweighted, partial = [], [], []
    for i, area in enumerate(grid.areas):
        holder = next((up for up in geography.lineage(area) if up in column), None)
        if holder is not None:
            values[:, i] = own_c[:, column[holder]]
            repeated += [area] * (holder != area)
        elif people is not None and (members := parts.get(area)):
            weights = people[members]
            if not weights.sum() > 0:
                weights = np.ones(len(members))
                unweighted += [area] * (len(members) > 1)
            values[:, i] = weather.weighted_mean(own_c[:, members], weights)
            covered = frozenset().union(*(geography.leaves(own_areas[m]) for m in members))
            lacking = geography.leaves(area) - covered
            partial += [area] * bool(lacking & grid.footprint if grid.footprint else lacking)
    remarks = [
        remark.format(wording.listed(areas))
        for areas, remark in (
            (
                repeated,
                f"The temperature of the whole {wording.level_noun(origin.level)} stands for {{}}.",
            ),
            (unweighted, "For want of population, temperature is a plain mean in {}."),
            (partial, "Temperature is known for only a part of {}."),
        )
        if areas
    ]
    return _Series(origin, values, bool(repeated), remarks)


def _people(snapshot: Snapshot, areas: Sequence[str]) -> Floats:
    """Return each area's latest population; NaN where it was never counted."""
    people = np.full(len(areas), np.nan)
    for count in snapshot.population(areas, Strata())[1][..., 0]:
        people = np.where(np.isnan(count), people, count)
    return people
