"""Backtest the projection: replay past releases, and score each one's newest week."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from app.geography.tree import Level
from app.inputs.bands import can_cut, extent, recut
from app.inputs.cube import Cube, Grid
from app.inputs.snapshot import Snapshot, open_snapshot
from app.inputs.stored_tables import StoredTable
from app.settings import Settings
from app.store.database import Database
from models.arrays import Floats
from models.delays.adaptive import LEVEL_DAYS
from models.fso_method.expected import OLD_FROM
from models.periods import Periods
from models.scores import Scores, score_draws, score_interval
from models.strata import Strata
from workers.loading.inputs import DRAWS
from workers.loading.projection import REPORT_DELAY_DAYS, delay_days, project, project_fixed
from workers.loading.strata import AGE_EDGES

# By then 99% of deaths are registered, and a count can stand for the final one.
_MATURE_DAYS = 120
# A year of weekly releases, which covers every season.
_MOST_RELEASES = 53


class Replay(NamedTuple):
    """One release's newest week, summed over all areas and strata."""

    released: date
    final: float
    raw: float
    fixed: float
    adaptive: Floats
    """(draw,)."""


def score_projections(database: Database, settings: Settings) -> list[dict[str, Any]]:
    """Return one row for each method; none if no release's newest week has a mature count yet.

    `bias` and `mae` are in deaths, and `relative_mae` is a fraction of the final count. Methods
    without an interval have no `coverage` or `interval_score`.
    """
    replays = list(replay_releases(database, settings))
    if not replays:
        return []
    _, final, raw, fixed, adaptive = map(np.array, zip(*replays, strict=True))

    def row(method: str, estimate: Floats, spread: Scores | None = None) -> dict[str, Any]:
        scores = spread or score_interval(final, estimate, estimate, estimate)
        return {
            "method": method,
            "releases": scores.cells,
            "bias": scores.bias,
            "mae": scores.mae,
            "relative_mae": float(np.mean(np.abs(estimate - final) / np.maximum(final, 1))),
            "coverage": spread and spread.coverage,
            "interval_score": spread and spread.interval_score,
        }

    return [
        row("raw counts", raw),
        row("fso weights", fixed),
        row("adaptive", adaptive.mean(axis=1), score_draws(final, adaptive)),
    ]


def replay_releases(database: Database, settings: Settings) -> Iterator[Replay]:
    """Yield the newest releases that can be scored, newest first."""
    latest, count = open_snapshot(database, settings), 0
    for day, week, table in _origins(latest):
        weeks = Periods.spanning("week", week - timedelta(LEVEL_DAYS), week)
        grid = _grid(latest, table, weeks, "canton", AGE_EDGES, by_sex=True)
        final = _mature_total(latest, _grid(latest, table, weeks[-1:], "country"))
        if np.isnan(final):
            continue
        then = open_snapshot(database, settings, as_of=day)
        deaths = then.cube("deaths", grid, table.source)
        if np.isnan(raw := deaths.values[-1].sum()):
            continue
        by_region = _grid(latest, table, weeks[-1:], "region", (OLD_FROM,))
        fixed = project_fixed(then, then.cube("deaths", by_region, table.source)).sum()
        yield Replay(day, final, raw, fixed, raw + _late_total(then, deaths))
        if (count := count + 1) == _MOST_RELEASES:
            return


def _origins(snapshot: Snapshot) -> list[tuple[date, date, StoredTable]]:
    """Return each day to replay, the Monday of its newest whole week, and the table that has it."""
    origins: dict[tuple[date, str], tuple[date, date, StoredTable]] = {}
    for table in snapshot.as_released("deaths"):
        last_day = table.span.last_day
        weeks = Periods.spanning("week", table.span.first, last_day - timedelta(6))
        if table.has_registration:
            days = [(end + timedelta(REPORT_DELAY_DAYS), end) for end in weeks.ends.tolist()]
        elif table.released and len(weeks):
            days = [(table.released, weeks.last_day)]
        else:
            continue
        for day, end in days:
            if (day - end).days < _MATURE_DAYS:
                origins.setdefault((day, table.source), (day, end - timedelta(6), table))
    return [origins[key] for key in sorted(origins, reverse=True)]


def _grid(
    snapshot: Snapshot,
    table: StoredTable,
    weeks: Periods,
    level: Level,
    edges: tuple[int, ...] = (),
    by_sex: bool = False,
) -> Grid:
    """Return the table's own people, split no finer than `level` and `edges`."""
    geography, ages = snapshot.geography, table.strata.ages
    areas = sorted({geography.ancestor(area, level) or area for area in table.areas})
    sexes = (table.strata if by_sex else extent(table.strata)).sexes
    strata = Strata(recut(ages, [edge for edge in edges if can_cut(ages, edge)]), sexes)
    leaves = frozenset().union(*map(geography.leaves, table.areas))
    return Grid(weeks, tuple(areas), strata, leaves)


def _mature_total(latest: Snapshot, grid: Grid) -> float:
    """Return the week's mature count from any table that has these people; NaN without one."""
    deaths = latest.cube("deaths", grid)
    mature = delay_days(deaths) >= _MATURE_DAYS
    return float(np.where(mature, deaths.values, np.nan).sum())


def _late_total(snapshot: Snapshot, deaths: Cube) -> Floats:
    projection = project(snapshot, deaths, seed=0, draws=DRAWS)
    areas = range(len(deaths.grid.areas))
    return np.sum([projection.late(area)[-1].sum(axis=0) for area in areas], axis=0)
