"""Make the rows of `/v1/attribution` and `/v1/attribution/curves` from a study's results."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from app.errors import ParameterError
from app.results.filters import Filters
from app.results.rows import LazyRows, Row, plain
from app.results.selection import Group, group_areas, group_strata, select
from app.studies.attribution.results import Attribution
from app.wording import span_label
from models.arrays import Floats
from models.attribution.curve import Curve
from models.draws import estimate_columns, interval, summarise
from models.strata import AgeBand

_DEFAULT_PERCENTILES = (0.5, 1, 2.5, *range(5, 96, 5), 97.5, 99, 99.5)
_DEFAULT_PERCENTILES_BY_LAG = (1, 99)


def _members(study: Attribution, areas: Group, ages: Group) -> tuple[list[str], list[AgeBand]]:
    grid = study.frame.grid
    return [grid.areas[i] for i in areas.members], [study.ages[i] for i in ages.members]


def attribution_rows(study: Attribution, filters: Filters) -> LazyRows:
    """Return the attributable deaths of each group of periods, areas and ages."""
    grid = study.frame.grid
    selection = select(filters, grid, study.frame.geography)
    if not selection.periods:
        span = span_label(grid.periods.first, grid.periods.last_day)
        raise ParameterError("from" if filters.first_day else "to", f"the study covers only {span}")

    def make(rows: range) -> list[Row]:
        made = selection.columns(rows)
        ts, places, people = (axis.tolist() for axis in selection.positions(rows))
        groups = [group.members for group in selection.periods[ts[0] : ts[-1] + 1]]
        figures = {
            (a, s): _figures(
                study, *_members(study, selection.areas[a], selection.strata[s]), groups
            )
            for a, s in set(zip(places, people, strict=True))
        }
        for row, t, *series in zip(made, ts, places, people, strict=True):
            row.update({name: values[t - ts[0]] for name, values in figures[*series].items()})
        return made

    return LazyRows(len(selection), make)


def _figures(
    study: Attribution, areas: list[str], ages: list[AgeBand], groups: Sequence[Sequence[int]]
) -> dict[str, list[Any]]:
    """Return each column of the reply, with a value for each group of periods."""
    found, curve = study.deaths(areas, ages, groups), study.mean_curve(areas, ages)
    known_cells = found["known_cells"]
    found = {name: np.where(known_cells > 0, values, np.nan) for name, values in found.items()}
    nothing = np.full((len(groups), 1), np.nan)
    observed, heat, early = found["observed"], found["heat_deaths"], found["early_heat_deaths"]
    divisor, with_activity = _if_positive(observed), found.get("with_activity", 0 * observed)
    influenza = np.where(with_activity > 0, found.get("influenza_deaths", nothing), np.nan)
    # A ratio to deaths that may be none at all would mean nothing.
    is_clear = interval(early)[0][:, None] > 0
    mean_ratio = heat.mean(axis=1) / _if_positive(early.mean(axis=1) * is_clear[:, 0])
    ratios = np.where(is_clear, heat / np.maximum(early, 1e-9), np.nan)
    lower_c, upper_c = interval(np.append(curve.mmt_draws_c, curve.mmt_c))
    mmt_c = curve.mmt_c, min(lower_c.item(), curve.mmt_c), max(upper_c.item(), curve.mmt_c)
    estimates = {
        **summarise("heat_deaths", heat),
        **summarise("cold_deaths", found["cold_deaths"]),
        **summarise("influenza_deaths", influenza),
        **summarise("heat_fraction", heat / divisor),
        **summarise("cold_fraction", found["cold_deaths"] / divisor),
        **estimate_columns("mmt_c", *(np.full(len(groups), end) for end in mmt_c)),
        "mmt_percentile": np.full(len(groups), curve.basis.percentile(curve.mmt_c)),
        **summarise("influenza_fraction", influenza / _if_positive(with_activity)),
        "influenza_coverage": (with_activity / divisor)[:, 0],
        **summarise("extreme_heat_deaths", found["extreme_heat_deaths"]),
        **summarise("extreme_cold_deaths", found["extreme_cold_deaths"]),
        **summarise("early_heat_deaths", early),
        **estimate_columns("brought_forward", 1 - mean_ratio, *interval(1 - ratios)),
        **summarise("covid_related_deaths", found.get("covid_related_deaths", nothing)),
    }
    cells = np.array(list(map(len, groups))) * len(areas) * len(ages)
    return {
        "observed": plain(observed[:, 0], whole=True),
        **{name: plain(values) for name, values in estimates.items()},
        "mmt_bound": [curve.mmt_bound] * len(groups),
        "unknown_cells": plain(cells - known_cells[:, 0], whole=True),
    }


def _if_positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def curve_rows(
    study: Attribution,
    filters: Filters,
    temps_c: Sequence[float] = (),
    percentiles: Sequence[float] = (),
    lags: Sequence[int] = (),
) -> LazyRows:
    """Return the points of a curve for each group of areas, ages and, with `by=period`, years."""
    frame, periods = study.frame, study.periods if "period" in filters.by else [""]
    if not periods:
        raise ParameterError("by", "this study has too few years for curves by period")
    any_curve = study.mean_curve(frame.grid.areas[:1], study.ages[:1])
    all_lags = range(0, any_curve.lags * any_curve.step_days + 1, any_curve.step_days)
    if stray := [lag for lag in lags if lag not in all_lags]:
        cause = f"this study has weekly temperature, and so no lag of {stray[0]} days"
        raise ParameterError("lag", f"{cause}; use {', '.join(map(str, all_lags))}")
    lags = lags or (all_lags if "lag" in filters.by else ())
    if not (temps_c or percentiles):
        percentiles = _DEFAULT_PERCENTILES_BY_LAG if lags else _DEFAULT_PERCENTILES
    areas = group_areas(filters, frame.grid.areas, frame.geography)
    curves = list(product(areas, group_strata(filters, frame.grid.strata), periods))
    each = (len(temps_c) + len(percentiles)) * max(len(lags), 1)

    def of_curve(places: Group, people: Group, period: str) -> list[Row]:
        curve = study.mean_curve(*_members(study, places, people), period)
        names = {**places.columns, **people.columns, **({"period": period} if period else {})}
        return [names | point for point in _points(curve, temps_c, percentiles, lags)]

    def make(rows: range) -> list[Row]:
        first, skipped = divmod(rows.start, each)
        made = [row for one in curves[first : rows[-1] // each + 1] for row in of_curve(*one)]
        return made[skipped : skipped + len(rows)]

    return LazyRows(len(curves) * each, make)


def _points(
    curve: Curve, temps_c: Sequence[float], percentiles: Sequence[float], lags: Sequence[int]
) -> list[Row]:
    basis, fixed_c = curve.basis, np.array(temps_c, dtype=float)
    temp_c = np.concatenate([fixed_c, basis.temperature(np.array(percentiles))])
    percentile = np.concatenate([basis.percentile(fixed_c), percentiles])
    log_risk = curve.log_risk(temp_c)[None]
    if lags:
        log_risk = curve.log_risk_by_lag(temp_c)[np.array(lags) // curve.step_days]
    risks = summarise("relative_risk", np.exp(log_risk))
    return [
        {
            "temp_c": float(temp_c[point]),
            "percentile": float(percentile[point]),
            "lag": lag,
            **{name: float(values[i, point]) for name, values in risks.items()},
            "mmt_c": curve.mmt_c,
            "extrapolated": not basis.climate_c[0] <= temp_c[point] <= basis.climate_c[-1],
        }
        for point in range(len(temp_c))
        for i, lag in enumerate([*lags] or [None])
    ]
