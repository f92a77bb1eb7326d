"""Answer a question about excess deaths: from summaries where they hold it, else from draws."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.errors import NotFoundError, ParameterError, UserError
from app.results import summaries
from app.results.estimate import FIGURES, estimate, plain_figures, stratum_labels
from app.results.filters import Filters
from app.results.rates import rate_note, why_no_rate
from app.results.rows import LazyRows, Row
from app.results.run import Run
from app.results.selection import Group, Selection, select
from app.results.storage import load_estimates, load_tally
from app.wording import period_label

Figures = list[tuple[Any, ...]]


class DrawsGoneError(UserError):
    status = 410


def excess_rows(db: Connection, run: Run, filters: Filters) -> LazyRows:
    """Return the rows of /v1/excess. They are made when sliced, so `db` must still be open then."""
    selection = select_in(run, filters)

    def make(rows: range) -> list[Row]:
        figures = from_summaries(db, run, selection, rows) or from_draws(db, run, selection, rows)
        return _named(run, selection, rows, figures)

    return LazyRows(len(selection), make)


def _named(run: Run, selection: Selection, rows: range, figures: Figures) -> list[Row]:
    made = selection.columns(rows)
    reasons = [why_no_rate(run.frame, group.members) for group in selection.strata]
    for position, row, values in zip(rows, made, figures, strict=True):
        row.update(zip(FIGURES, values, strict=True))
        row["rate_note"] = rate_note(row, reasons[position % len(reasons)])
    return made


def population_rows(db: Connection, run: Run, filters: Filters) -> LazyRows:
    """Return the rows of /v1/population: those of /v1/excess without their deaths."""
    if not run.frame.has_population:
        raise NotFoundError(f"run {run.detail.id}: {why_no_rate(run.frame, ())}")
    excess, dropped = excess_rows(db, run, filters), {*FIGURES, "rate_note"} - {"population"}

    def make(rows: range) -> list[Row]:
        return [{n: v for n, v in row.items() if n not in dropped} for row in excess.make(rows)]

    return LazyRows(len(excess), make)


def select_in(run: Run, filters: Filters) -> Selection:
    frame = run.frame
    selection = select(
        _within(run, filters), frame.grid, frame.geography, frame.covered, run.phases
    )
    if frame.summers_only and not selection.periods:
        raise ParameterError(
            "from", f"run {run.detail.id} covers only summers; choose a time in June to August"
        )
    return selection


def _within(run: Run, filters: Filters) -> Filters:
    """Refuse dates outside the run, and default `to` to the last day with deaths."""
    periods, observed_to = run.frame.grid.periods, run.frame.observed_to
    first_day, last_day = filters.first_day or periods.first, filters.last_day
    if first_day > periods.last_day or (last_day and last_day < periods.first):
        span = " to ".join(
            period_label(periods.grain, d) for d in (periods.first, periods.last_day)
        )
        command = "study summer --year" if run.frame.summers_only else "run --years"
        command = "study pandemic --from --to" if run.phases else command
        raise ParameterError(
            "from" if first_day > periods.last_day else "to",
            f"run {run.detail.id} covers {span}; choose another `run` from /v1/runs, "
            f"or make one with `excesswatch {command}`",
        )
    if last_day is None and observed_to and first_day <= observed_to:
        return replace(filters, last_day=observed_to)
    return filters


def from_summaries(db: Connection, run: Run, selection: Selection, rows: range) -> Figures | None:
    """Return None unless every row is stored."""
    frame = run.frame
    ts, areas, ss = (axis.tolist() for axis in selection.positions(rows))
    nodes = {a: frame.cover(selection.areas[a].members) for a in set(areas)}
    if any(len(cover) > 1 for cover in nodes.values()):
        return None
    strata = {s: stratum_labels(frame.grid.strata, selection.strata[s].members) for s in set(ss)}
    periods = {t: selection.periods[t].columns for t in set(ts)}
    spans = {t: (columns["from"], columns["to"]) for t, columns in periods.items()}
    stored = load_estimates(
        db, run.detail.id, [cover[0] for cover in nodes.values()], strata.values(), spans.values()
    )
    try:
        return [
            stored[*nodes[a], *strata[s], *spans[t]] for t, a, s in zip(ts, areas, ss, strict=True)
        ]
    except KeyError:
        return None


def from_draws(db: Connection, run: Run, selection: Selection, rows: range) -> Figures:
    if not run.detail.has_draws:
        raise DrawsGoneError(
            f"this sum needs the draws of run {run.detail.id}, which are no longer kept. "
            f"Still there: {summaries.describe_kept()}. For any other sum, use `run=weekly` or "
            "run it again"
        )
    t, a, s = selection.positions(rows)
    periods, load = selection.periods[t[0] : t[-1] + 1], partial(load_tally, db, run)
    areas, place = np.unique(a, return_inverse=True)
    covers = (run.frame.cover(selection.areas[area].members) for area in areas)
    figures = np.stack([estimate(run.frame, load, c, periods, selection.strata) for c in covers])
    return plain_figures(figures[place, t - t[0], s])


def cumulative_rows(db: Connection, run: Run, filters: Filters) -> LazyRows:
    """Return running totals. Intervals do not add up, so each total sums the draws anew."""
    plain = excess_rows(db, run, filters)
    if not len(plain):
        return plain
    filters = replace(filters, last_day=plain[-1:][0]["to"])
    selection = select(filters, run.frame.grid, run.frame.geography)
    first = selection.periods[0]
    running = [
        Group(
            {**group.columns, "from": first.columns["from"]},
            list(range(first.members[0], group.members[-1] + 1)),
        )
        for group in selection.periods
    ]
    selection = replace(selection, periods=running)

    def make(rows: range) -> list[Row]:
        return _named(run, selection, rows, from_draws(db, run, selection, rows))

    return LazyRows(len(selection), make)
