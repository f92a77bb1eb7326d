"""Score the kept forecasts against the weeks that a run knows to be complete."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from app.errors import ParameterError
from app.forecast.figures import count_leaves
from app.results.estimate import stratum_labels
from app.results.excess import excess_rows, select_in
from app.results.filters import Filters
from app.results.rows import Row
from app.results.run import Run
from app.results.summaries import kept_strata
from app.store.tables.forecast import forecast_weeks, forecasts
from models.forecast import HORIZONS
from models.scores import score_interval


def score_rows(db: Connection, run: Run, filters: Filters) -> list[Row]:
    """Return a row for each horizon at which any forecast of one area and age can be scored."""
    filters = replace(filters, by=("week",))
    area, age, sex = _kept_sum(run, filters)
    outcomes = {
        row["from"]: row["observed"]
        for row in excess_rows(db, run, filters)[:]
        if row["complete"] and (row["to"] - row["from"]).days == 6
    }
    query = (
        select(forecasts.c.first_day, forecasts.c.is_replay, forecast_weeks)
        .join_from(forecasts, forecast_weeks, forecasts.c.run_id == forecast_weeks.c.run_id)
        .filter_by(area=area, age=age, sex=sex, leaves=count_leaves(run.frame)[area])
        .order_by(forecasts.c.is_replay.desc(), forecasts.c.run_id)
    )
    # Of the forecasts from one week the last one counts, and a replay only if there is no other.
    made: dict[int, dict[date, Any]] = {horizon: {} for horizon in range(1, HORIZONS + 1)}
    for row in db.execute(query):
        if (monday := row.first_day + timedelta(weeks=row.horizon - 1)) in outcomes:
            made[row.horizon][monday] = row
    return [
        {"horizon": horizon, "from": min(weeks), "to": max(weeks) + timedelta(6)}
        | _scores(list(weeks.values()), [outcomes[monday] for monday in weeks])
        for horizon, weeks in made.items()
        if weeks
    ]


def _kept_sum(run: Run, filters: Filters) -> tuple[str, str, str]:
    """Return the area, age and sex under which forecasts of this sum are kept."""
    frame, chosen = run.frame, select_in(run, filters)
    area, *others = frame.cover(chosen.areas[0].members)
    if others:
        raise ParameterError("area", "forecasts are kept and scored for single areas; name one")
    label = stratum_labels(frame.grid.strata, chosen.strata[0].members)
    kept = kept_strata(frame.grid.strata, frame.geography.level(area))
    if label not in kept:
        ages = ", ".join(age for age, sex in kept if sex == next(iter(kept))[1])
        raise ParameterError("age", f"forecasts of this sum are not kept; for {area} use {ages}")
    return area, *label


def _scores(made: Sequence[Any], outcomes: Sequence[int]) -> Row:
    observed = np.array(outcomes, dtype=float)
    mean, lower, upper, expected = np.array(
        [(row.deaths, row.deaths_lower, row.deaths_upper, row.expected) for row in made]
    ).T
    scores = score_interval(observed, mean, lower, upper)
    return {
        "forecasts": len(made),
        "replays": sum(row.is_replay for row in made),
        "bias": round(scores.bias, 6),
        "mae": round(scores.mae, 6),
        "coverage": round(scores.coverage, 6),
        "interval_score": round(scores.interval_score, 6),
        "baseline_mae": round(float(np.abs(expected - observed).mean()), 6),
    }
