"""Compute the figures of /v1/excess: sum the joint draws of some cells, then summarise the sum.

The summaries stored with a run and the sums made on request both come from here.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.results.frame import Frame
from app.results.rows import plain
from app.results.selection import Group
from app.results.tally import Tally, covid_name, sum_type, without_typical
from models.arrays import Floats
from models.draws import ENDS, summarise_excess
from models.rates import PER, standard_weights, standardise, z_score
from models.strata import ALL, AgeBand, Strata

Loader = Callable[[str, int], Tally]
"""Returns the tally of an area, of any level, in a year."""

FIGURES: dict[str, type] = {
    "observed": int,
    "projected": float,
    "projected_lower": int,
    "projected_upper": int,
    "expected": float,
    "expected_lower": int,
    "expected_upper": int,
    "excess": float,
    "excess_lower": int,
    "excess_upper": int,
    "relative_excess": float,
    "relative_excess_lower": float,
    "relative_excess_upper": float,
    "p_excess": float,
    "covid_deaths": int,
    "complete": bool,
    "unknown_cells": int,
    "z_score": float,
    "rate": float,
    "excess_rate": float,
    "excess_rate_lower": float,
    "excess_rate_upper": float,
    "standardised_rate": float,
    "standardised_excess_rate": float,
    "standardised_excess_rate_lower": float,
    "standardised_excess_rate_upper": float,
    "population": float,
}
_DECIMALS = 6
_GROUPS_AT_ONCE = 366


def estimate(
    frame: Frame,
    load: Loader,
    nodes: Sequence[str],
    periods: Sequence[Group],
    strata: Sequence[Group],
) -> Floats:
    """Return (group of periods, group of strata, figure) for the sum of `nodes`."""
    blocks = []
    for start in range(0, len(periods), _GROUPS_AT_ONCE):
        groups = periods[start : start + _GROUPS_AT_ONCE]
        total = sum_periods(frame, load, nodes, groups)
        if not total["late"].any():
            total["late"] = total["late"][..., :1]  # One draw stands for all, and saves their sums.
        # Deaths add up over time; people are averaged.
        counts = [frame.covered[g.members[0] : g.members[-1] + 1].sum() for g in groups]
        people = total.get("population", np.full(total["observed"].shape, np.nan))
        total["population"] = people / np.array(counts)[:, None]
        blocks.append(np.stack([_figures(frame, total, g.members) for g in strata], axis=1))
    # Adding zero turns -0.0 into 0.0.
    return np.concatenate(blocks).round(_DECIMALS) + 0.0


def plain_figures(figures: Floats) -> list[tuple[object, ...]]:
    """Turn (row, figure) into rows of Python values, None where unknown."""
    columns = (
        values.astype(bool).tolist() if kind is bool else plain(values, whole=kind is int)
        for values, kind in zip(figures.T, FIGURES.values(), strict=True)
    )
    return list(zip(*columns, strict=True))


def sum_periods(frame: Frame, load: Loader, nodes: Sequence[str], groups: Sequence[Group]) -> Tally:
    periods = frame.grid.periods
    starts = np.array([group.members[0] for group in groups])
    stops = np.array([group.members[-1] + 1 for group in groups])
    total: Tally = {}
    for year in np.unique(periods.years[starts.min() : stops.max()]).tolist():
        held = frame.periods_of(year)
        firsts, lasts = (ends.clip(held.start, held.stop) - held.start for ends in (starts, stops))
        single = np.flatnonzero(lasts - firsts == 1)
        parts = [(g, slice(firsts[g], lasts[g])) for g in np.flatnonzero(lasts - firsts > 1)]
        for node in nodes:
            for name, values in without_typical(load(node, year)).items():
                if name not in total:
                    total[name] = np.zeros((len(groups), *values.shape[1:]), sum_type(values))
                if not values.any():
                    continue
                total[name][single] += values[firsts[single]]
                for group, part in parts:
                    total[name][group] += values[part].sum(axis=0, dtype=sum_type(values))
    return total


def _figures(frame: Frame, total: Tally, members: Sequence[int]) -> Floats:
    def summed(name: str) -> NDArray[Any]:
        return total[name][:, members].sum(axis=1, dtype=sum_type(total[name]))

    observed, expected_mean = summed("observed"), summed("expected_mean")
    expected, late = summed("expected"), summed("late")
    figures = summarise_excess(observed, expected_mean, expected, late) | {
        "observed": observed,
        "covid_deaths": _covid_deaths(frame, total, members),
        "complete": summed("incomplete") == 0,
        "unknown_cells": summed("unknown"),
    }
    people = summed("population")
    figures |= {
        "z_score": z_score(figures["projected"], expected_mean, (late - expected).std(axis=-1)),
        "rate": PER * figures["projected"] / people,
        **{f"excess_rate{end}": PER * figures[f"excess{end}"] / people for end in ENDS},
        **_standardised(frame, total, members),
        "population": people,
    }
    unknown = np.full(len(observed), np.nan)
    return np.stack([figures.get(name, unknown) for name in FIGURES], axis=-1)


def _standardised(frame: Frame, total: Tally, members: Sequence[int]) -> dict[str, Floats]:
    each = frame.grid.strata.each
    weights = standard_weights([each[m].age for m in members], total["population"][:, members])
    if np.isnan(weights).all():
        return {}
    names = ("observed", "expected_mean", "expected", "late")
    return standardise(weights, *(total[name][:, members] for name in names))


def _covid_deaths(frame: Frame, total: Tally, members: Sequence[int]) -> Floats:
    """Sum COVID-19 deaths from the coarsest split that can: finer ones lack unknown ages."""
    ages, sex = describe(frame.grid.strata, members)
    deaths = np.full(len(total["observed"]), np.nan)
    for split, strata in enumerate(frame.covid_strata):
        parts = [strata.select(age, sex) for age in ages]
        if all(parts):
            chosen = [stratum for part in parts for stratum in part or ()]
            known = total[covid_name(split)][:, chosen].sum(axis=1)
            deaths = np.where(np.isnan(deaths), known, deaths)
    return deaths


def describe(strata: Strata, members: Sequence[int]) -> tuple[list[AgeBand], str]:
    """Return the ages of these strata, with bands that touch joined, and their sex."""
    each = strata.each
    ages: list[AgeBand] = []
    for age, _ in groupby(each[member].age for member in members):
        joins = bool(ages) and ages[-1].stop == age.start
        ages.append(AgeBand(ages.pop().start, age.stop) if joins else age)
    sexes = {each[member].sex for member in members}
    return ages, sexes.pop() if len(sexes) == 1 else ALL


def stratum_labels(strata: Strata, members: Sequence[int]) -> tuple[str, str]:
    """Return the age and the sex under which a summary of these strata is stored."""
    ages, sex = describe(strata, members)
    return ",".join(map(str, ages)), sex
