"""Recognise running totals, and turn them into the counts of each period or registration day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from app import wording
from models.periods import DAYS_PER_PERIOD
from workers.reading.tables.rows import Rows, without_duplicates

_SERIES = ["area", "age", "sex"]
_REMEDY = "give --cumulative if they are, or --no-cumulative if each row counts other deaths"
# Real counts fall about as often as they rise. Running totals fall only when corrected or reset.
_FALLS_PER_RISE = 0.05
# An epidemic's deaths may rise for weeks on end; deaths of all causes seldom triple as they do so.
_MIN_RISES = {"deaths": 3, "covid_deaths": 12, "influenza_cases": 25}
_RISES_BEYOND_CHANCE = 25
_LARGE_COUNT = 50


def as_counts(rows: Rows, cumulative: bool | None) -> tuple[Rows, list[str]]:
    """Take differences if `cumulative`. If it is None, refuse what looks like running totals."""
    if cumulative is False:
        return rows, []
    is_by_registration = rows.registered is not None
    frame = rows.frame()
    if cumulative:
        frame, notes = without_duplicates(rows, frame)
    frame = frame.sort_values("registered" if is_by_registration else "day", kind="stable")
    key = [*_SERIES, "day"] if is_by_registration else _SERIES
    frame["series"] = frame.groupby(key, observed=True, sort=False).ngroup()
    if cumulative is None:
        (_refuse_growing_reports if is_by_registration else _refuse_growing_series)(rows, frame)
        return rows, []
    if is_by_registration:
        # A count that was corrected downwards leaves a negative step, so that the sum is right.
        known = frame.dropna(subset="value")
        counts = known["value"] - known.groupby("series")["value"].shift(fill_value=0)
        # A report that is blank adds nothing, unless the cell has no other.
        counts = counts.reindex(frame.index)
        counts[counts.isna() & frame["series"].isin(known["series"])] = 0
    else:
        counts, remarks = _differences_over_time(rows, frame)
        notes += remarks
    kept = np.sort(frame.index.to_numpy())
    return replace(rows.take(kept), values=counts.sort_index().to_numpy()), notes


def _refuse_growing_reports(rows: Rows, frame: pd.DataFrame) -> None:
    """Late registrations dwindle, so a cell's last report is rarely its largest."""
    frame = frame.drop_duplicates(["series", "registered"])
    cells = frame.groupby("series")["value"].agg(["size", "first", "last", "max"])
    cells = cells[(cells["size"] > 1) & (cells["max"] > 1)]
    grows = cells["last"] >= 0.9 * cells["max"]
    steps = (cells["size"] - 1)[grows & (cells["last"] > cells["first"])].sum()
    if (steps >= 2 or (steps and len(cells) > 2)) and grows.mean() >= 0.9:
        raise rows.error(
            "the counts of a period do not fall from one day of registration to the next, so they "
            f"look like running totals; {_REMEDY}",
            frame["line"][frame["series"] == cells.index[0]].iloc[1],
        )


def _refuse_growing_series(rows: Rows, frame: pd.DataFrame) -> None:
    frame = frame.dropna(subset="value").drop_duplicates(["series", "day"])
    steps = frame.groupby([frame["series"], _years(rows, frame)])["value"].diff()
    rises = frame["day"][steps > 0].nunique()
    # Large counts need one rise less, as chance cannot triple them.
    needed = _MIN_RISES[rows.measure] - int(frame["value"].min() >= _LARGE_COUNT)
    # Real totals never grow by exactly 1 in every period.
    if rises < needed or (steps.dropna() == 1).all():
        return
    series = frame.groupby("series")["value"]
    growth = series.max().sum() / max(series.min().sum(), 1)
    is_steep = growth >= (1.5 if rises >= _RISES_BEYOND_CHANCE else 3)
    if is_steep and (steps < 0).sum() <= _FALLS_PER_RISE * (steps > 0).sum():
        raise rows.error(
            f"the counts keep rising from {rows.grain} to {rows.grain}, so they look like running "
            f"totals; {_REMEDY}",
            frame["line"][steps > 0].iloc[0],
        )


def _years(rows: Rows, frame: pd.DataFrame) -> pd.Series:
    """Return each row's year. A week belongs to the year of its Thursday."""
    middle = frame["day"].to_numpy() + DAYS_PER_PERIOD[rows.grain] // 2
    return pd.Series(
        middle.astype("datetime64[D]").astype("datetime64[Y]").astype(int), frame.index
    )


def _differences_over_time(rows: Rows, frame: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """`frame` is in order of time. The totals may start anew, as those of a year to date do."""
    before = frame.groupby("series")["value"].shift()
    pairs = frame.assign(before=before).dropna(subset=["value", "before"])
    sums = pairs.groupby("day")[["value", "before"]].sum()
    restarts = sums.index[sums["value"] < sums["before"] / 2].to_numpy()
    spell = [frame["series"], np.searchsorted(restarts, frame["day"], side="right")]
    # A total that falls was corrected: the deaths are taken off the periods just before it.
    totals = frame["value"][::-1].groupby([np.asarray(key)[::-1] for key in spell]).cummin()[::-1]
    counts = totals - totals.groupby(spell).shift(fill_value=0)

    # A first total far above all later steps includes deaths from before the table starts.
    is_first = ~frame["series"].duplicated()
    largest = counts.mask(is_first).groupby(frame["series"]).transform("max")
    opening = frame["day"] == frame["day"].iloc[0]
    has_backlog = counts[opening].sum() > 2 * largest[opening].sum() + 5
    is_unknown = (opening & has_backlog) | (is_first & (counts > 3 * largest + 5))
    if rows.absent != "zero":
        days = frame["day"].unique()
        after_gap = days[1:][np.diff(days) > DAYS_PER_PERIOD[rows.grain]]
        is_unknown |= frame["day"].isin(after_gap) & (counts > 0)
    remarks = (
        (len(restarts), "restart", "The running totals have {} from 0."),
        (
            (totals < frame["value"]).sum(),
            "running total",
            "Lowered to match a later, corrected total: {}.",
        ),
        (
            is_unknown.sum(),
            "count",
            "Taken as unknown, because the running total before is not given: {}.",
        ),
    )
    notes = [note.format(wording.counted(int(n), noun)) for n, noun, note in remarks if n]
    return counts.mask(is_unknown), notes
