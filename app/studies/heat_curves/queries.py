"""Save and load heat curves, their burden and their modifiers.

A heat study stores them, and so does a weekly run for its newest summer.
"""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from functools import lru_cache
from threading import Lock
from typing import Any, Self

from cachetools import LRUCache, cached
from sqlalchemy import Connection, delete, insert, select

from app.errors import UserError
from app.results.frame import Frame
from app.results.run import Run
from app.results.runs import furthest_run
from app.results.tally import Tally, decode, encode
from app.store.database import bulk_insert
from app.store.tables.heat_curves import heat_burden, heat_draws, heat_modifiers, heat_runs
from app.studies.heat_curves.estimates import FIGURES, summarise
from app.studies.heat_curves.results import Heat, ModifierEffect, to_store
from models.heat_curves.exposure import HeatSpline

_KEY = ("area", "first_day", "last_day")
_CACHED_TALLIES = 256


class HeatDrawsGoneError(UserError):
    """The question needs draws that were deleted when the weekly run grew old."""

    status = 410


@dataclass(frozen=True)
class PreparedHeat:
    """Summaries and encoded draws, computed before the transaction that saves them opens."""

    heat: Heat
    summaries: list[tuple[Any, ...]]
    blobs: dict[str, bytes]

    @classmethod
    def of(cls, heat: Heat) -> Self:
        blobs = {node: encode(to_store(heat.load(node))) for node in heat.frame.nodes}
        return cls(heat, list(summarise(heat)), blobs)


def save_heat(
    db: Connection, run_id: int, prepared: PreparedHeat, modifiers: Sequence[ModifierEffect] = ()
) -> None:
    """Store a run's heat results. Call this in the transaction that publishes the run."""
    heat = prepared.heat
    header = {"grid": heat.frame.to_json(), "spline": asdict(heat.spline)}
    db.execute(insert(heat_runs).values(run_id=run_id, **header))
    summaries = ((run_id, *row) for row in prepared.summaries)
    bulk_insert(db, heat_burden, ("run_id", *_KEY, *FIGURES), summaries)
    blobs = ((run_id, *row) for row in prepared.blobs.items())
    bulk_insert(db, heat_draws, heat_draws.c.keys(), blobs)
    if rows := [effect.model_dump() | {"position": i} for i, effect in enumerate(modifiers)]:
        db.execute(insert(heat_modifiers).values(run_id=run_id), rows)


def delete_heat_draws(db: Connection, run_ids: Sequence[int]) -> None:
    db.execute(delete(heat_draws).where(heat_draws.c.run_id.in_(run_ids)))


def newest_study(db: Connection, as_of: date | None = None) -> Run | None:
    """Return the heat study that reaches the latest summer; `as_of` admits none that ends later."""
    return furthest_run(db, "heat", as_of)


def load_heat(db: Connection, run: Run) -> Heat | None:
    """Return a run's heat results, or None. Draws are read on demand, so keep `db` open."""
    header = _load_header(db, run)
    if header is None:
        return None

    @lru_cache(_CACHED_TALLIES)
    def load(area: str) -> Tally:
        place = heat_draws.c.run_id == run.detail.id, heat_draws.c.area == area
        blob = db.scalar(select(heat_draws.c.blob).where(*place))
        if blob is None:
            raise HeatDrawsGoneError(
                f"this needs the draws of run {run.detail.id}, which are no longer kept. Ask for "
                "a single area and the whole summer, or use the newest run with `run=weekly`"
            )
        return decode(blob)

    return Heat(*header, load, run.detail.id)


@cached(
    LRUCache(8),
    key=lambda db, run: (db.engine.url, run.detail.id, run.detail.created_at),
    lock=Lock(),
)
def _load_header(db: Connection, run: Run) -> tuple[Frame, HeatSpline] | None:
    row = db.execute(select(heat_runs).where(heat_runs.c.run_id == run.detail.id)).one_or_none()
    if row is None:
        return None
    spline = HeatSpline(tuple(row.spline["knots"]), row.spline["reference_c"])
    return Frame.from_json(row.grid, run.detail.observed_to), spline


def load_burden(
    db: Connection, run_id: int, areas: Collection[str]
) -> dict[tuple[Any, ...], tuple[Any, ...]]:
    """Return the stored figures by area, first day and last day."""
    place = heat_burden.c.run_id == run_id, heat_burden.c.area.in_(areas)
    rows = db.execute(select(*heat_burden.c[*_KEY, *FIGURES]).where(*place))
    return {row[: len(_KEY)]: row[len(_KEY) :] for row in rows}


def load_modifiers(db: Connection, run_id: int, propagate: bool) -> list[ModifierEffect]:
    stored = heat_modifiers.c
    query = select(heat_modifiers).where(stored.run_id == run_id, stored.propagate == propagate)
    return [ModifierEffect(**row._asdict()) for row in db.execute(query.order_by(stored.position))]
