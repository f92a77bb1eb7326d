"""The rows of /v1/excess/parts: sum a run's draws and its parts, and take the rest."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sqlalchemy import Connection

from app.errors import ParameterError
from app.parts.queries import PARTS, SHARED_OUT, PartLayout, load_layout, load_parts
from app.results.estimate import sum_periods
from app.results.excess import DrawsGoneError, select_in
from app.results.filters import Filters
from app.results.rows import LazyRows, Row, plain
from app.results.run import Run
from app.results.selection import Group, Selection
from app.results.storage import load_tally
from app.results.tally import Tally
from models.arrays import Floats
from models.draws import estimate_columns, interval

_DECIMALS = 6
_GROUPS_AT_ONCE = 366


def parts_rows(db: Connection, run: Run, filters: Filters) -> LazyRows:
    """Return the rows. They are made when sliced, so `db` must still be open then."""
    detail = run.detail
    if detail.kind != "weekly":
        cause = f"run {detail.id} is a study, and only a weekly run splits its excess"
        raise ParameterError("run", f"{cause}; use `weekly`")
    selection, layout = select_in(run, filters), load_layout(db, detail.id)
    if not detail.has_draws:
        raise DrawsGoneError(
            f"the parts need the draws of run {detail.id}, which are no longer kept; use "
            "`run=weekly`, or run it again"
        )

    def make(rows: range) -> list[Row]:
        ts, areas, strata = (axis.tolist() for axis in selection.positions(rows))
        figures: dict[tuple[int, int, int], Row] = {}
        for area in set(areas):
            for start in range(ts[0], ts[-1] + 1, _GROUPS_AT_ONCE):
                times = range(start, min(start + _GROUPS_AT_ONCE, ts[-1] + 1))
                for s, found in enumerate(_figures(db, run, layout, selection, times, area)):
                    figures |= {(t, area, s): row for t, row in zip(times, found, strict=True)}
        places = zip(ts, areas, strata, strict=True)
        return [row | figures[at] for row, at in zip(selection.columns(rows), places, strict=True)]

    return LazyRows(len(selection), make)


def _figures(
    db: Connection, run: Run, layout: PartLayout, selection: Selection, times: range, area: int
) -> Iterator[list[Row]]:
    """Yield, for each group of strata, the rows of one group of areas."""
    periods, areas = [selection.periods[t] for t in times], selection.areas[area].members
    nodes = run.frame.cover(areas)
    total = sum_periods(run.frame, partial(load_tally, db, run), nodes, periods)
    if layout.bands:
        total |= sum_periods(run.frame, partial(load_parts, db, run.detail.id), nodes, periods)
    else:
        total["known"] = total["mean"] = np.zeros((*total["observed"].shape, len(PARTS)))
    for strata in selection.strata:
        columns = _estimates(total, layout, strata)
        values = (plain(column.round(_DECIMALS) + 0.0) for column in columns.values())
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]
        complete, known = (
            total[name][:, strata.members].sum(1) for name in ("incomplete", "known")
        )
        for row, period, incomplete, counts in zip(rows, periods, complete, known, strict=True):
            share = counts / (len(period.members) * len(areas) * len(strata.members))
            row |= {"complete": not incomplete, **_gaps(row, layout, share, strata)}
        yield rows


def split_draws(total: Tally, layout: PartLayout, strata: Group) -> dict[str, Floats]:
    """Return joint draws (group of periods, draw) of the excess, its parts and the rest."""

    def summed(name: str) -> Floats:
        return total[name][:, strata.members].sum(axis=1, dtype=float)

    excess = summed("observed")[:, None] + summed("late") - summed("expected")
    parts = summed("mean")[..., None]
    if layout.bands:
        # The strata take their share of their band's uncertainty.
        in_band = np.eye(max(layout.bands) + 1)[layout.bands]
        own = total["expected_mean"][:, strata.members] @ in_band[strata.members]
        share = own / np.maximum(total["expected_mean"] @ in_band, 1e-12)
        parts = parts + np.einsum("tb,tbpd->tpd", share, total["deviations"])
    # The parts have fewer draws than the run, and are independent of its draws.
    parts = parts[..., np.arange(excess.shape[1]) % parts.shape[-1]]
    named = dict(zip(PARTS, parts.swapaxes(0, 1), strict=True))
    return {"excess": excess, **named, "unexplained": excess - parts.sum(axis=1)}


def _estimates(total: Tally, layout: PartLayout, strata: Group) -> dict[str, Floats]:
    """Means are free of the draws' sampling noise, as in /v1/excess."""
    observed, late, expected, parts, known = (
        total[name][:, strata.members].sum(axis=1)
        for name in ("observed", "late", "expected_mean", "mean", "known")
    )
    excess = observed + late.mean(axis=-1) - expected
    means = [excess, *np.where(known > 0, parts, np.nan).T, excess - parts.sum(axis=1)]
    columns = {"expected": expected}
    for (name, draws), mean in zip(split_draws(total, layout, strata).items(), means, strict=True):
        is_known = np.isfinite(mean + excess)
        ends = (np.where(is_known, end, np.nan) for end in (mean, *interval(draws)))
        columns |= estimate_columns(name, *ends)
    return columns


def _gaps(row: Row, layout: PartLayout, share_known: Floats, strata: Group) -> Row:
    """Name the parts that only some cells have, and say why any part is lacking."""
    if row["excess"] is None:
        return {"partial": None, "note": "Some deaths of this sum are unknown."}
    lacking = [part for part, share in zip(PARTS, share_known, strict=True) if share < 1]
    notes = [layout.reasons[part] for part in lacking]
    if row["covid"] and len(strata.members) < len(layout.bands) and SHARED_OUT in layout.reasons:
        notes.append(layout.reasons[SHARED_OUT])
    return {
        "partial": ",".join(part for part in lacking if row[part] is not None) or None,
        "note": " ".join(dict.fromkeys(notes)) or None,
    }
