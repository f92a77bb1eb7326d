"""Runs: publishing one, finding one, and dropping old draws."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date, timedelta
from functools import cache
from importlib.metadata import version
from threading import Lock
from typing import Any

from cachetools import LRUCache, cached
from pydantic_core import from_json, to_json
from sqlalchemy import Connection, Row, Select, insert, select, update

from app import clock
from app.errors import NotFoundError, ParameterError
from app.geography.profile import home
from app.inputs.decisions import WITHDRAWN, withdrawal_notes
from app.registry import STUDIES, command_for
from app.results.findings import FinishedRun, Score
from app.results.frame import Frame
from app.results.run import Run, RunDetail
from app.results.sensitivity import sensitivity_notes
from app.results.storage import add_draws, add_estimates, delete_draws
from app.store.database import lock
from app.store.tables.runs import runs, scores

_CACHED_RUNS = 32
_MAX_ID = 2**31 - 1
_STATE = select(runs.c.id, runs.c.created_at, runs.c.has_draws, WITHDRAWN)


def _strict_json(value: Any) -> Any:
    """Dates become text, NumPy's numbers plain ones, and NaN, which PostgreSQL refuses, null."""

    def plain(other: Any) -> Any:
        return dict(other) if isinstance(other, Mapping) else other.tolist()

    return from_json(to_json(value, inf_nan_mode="null", fallback=plain))


def publish(db: Connection, run: FinishedRun) -> int:
    """Write a run in the caller's transaction, so that it appears at once or not at all."""
    record, last = run.record, run.frame.observed_to
    options = _strict_json(record.options)
    lock(db, "runs")
    row = insert(runs).values(
        kind=record.kind,
        created_at=clock.now(),
        simulated=record.simulated,
        as_of=date.fromisoformat(options["as_of"]) if options.get("as_of") else None,
        observed_to=last,
        latest_week=last and last - timedelta(last.weekday()),
        has_draws=True,
        version=version("excesswatch"),
        releases=_strict_json(record.releases),
        options=options,
        notes=[*record.notes, *sensitivity_notes(record.sensitivity)],
        diagnostics=_strict_json(record.diagnostics),
        grid=run.frame.to_json(),
        sensitivity=_strict_json(record.sensitivity),
    )
    run_id: int = db.execute(row.returning(runs.c.id)).scalar_one()
    if rows := [{**asdict(s), "position": i} for i, s in enumerate(record.scores)]:
        db.execute(insert(scores).values(run_id=run_id), _strict_json(rows))
    add_estimates(db, run_id, run.summaries)
    add_draws(db, run_id, run.blobs)
    if run.save_results:
        run.save_results(db, run_id)
    return run_id


@cache
def _newest(kind: str) -> Select[Any, Any, Any, Any]:
    # The live weekly run is the one that reaches furthest, so that a later run of past years, or
    # a replay with `as_of`, never replaces it.
    reach = (runs.c.latest_week.desc().nulls_last(), runs.c.as_of.is_not(None))
    order = (*(reach if kind == "weekly" else ()), runs.c.id.desc())
    return _STATE.where(runs.c.kind == kind).order_by(*order).limit(1)


def prune_draws(db: Connection, keep: int) -> list[int]:
    """Drop the draws of all weekly runs but the live one and the `keep` newest; return whose."""
    lock(db, "runs")
    live = db.scalar(_newest("weekly"))
    weekly = db.execute(_STATE.where(runs.c.kind == "weekly").order_by(runs.c.id.desc())).all()
    old = [run.id for run in weekly[keep:] if run.has_draws and run.id != live]
    delete_draws(db, old)
    db.execute(update(runs).where(runs.c.id.in_(old)).values(has_draws=False))
    return old


def find_run(db: Connection, name: str | int) -> Run:
    """Return the run with this id, or the one that a kind names."""
    name = str(name)
    if name in STUDIES:
        state = db.execute(_newest(name)).first()
        absent = f"there is no {name} run yet: `{command_for(name)}` makes one"
    elif name.isascii() and name.isdigit() and len(name) < 20:
        state = db.execute(_STATE.where(runs.c.id == min(int(name), _MAX_ID))).first()
        absent = f"there is no run {name}: see /v1/runs"
    else:
        raise ParameterError("run", f"{name!r} is not allowed; use an id, or {', '.join(STUDIES)}")
    if state is None:
        raise NotFoundError(absent)
    return _load(db, state)


def furthest_run(db: Connection, kind: str, as_of: date | None = None) -> Run | None:
    """Return the run of this kind whose deaths reach furthest, but not beyond `as_of`."""
    query = select(runs.c.id).where(runs.c.kind == kind)
    if as_of is not None:
        query = query.where(runs.c.observed_to <= as_of)
    run_id = db.scalar(query.order_by(runs.c.latest_week.desc(), runs.c.id.desc()).limit(1))
    return None if run_id is None else find_run(db, run_id)


def list_runs(db: Connection, kind: str | None = None) -> list[int]:
    """Return the ids, newest first."""
    query = select(runs.c.id).order_by(runs.c.id.desc())
    return list(db.scalars(query if kind is None else query.where(runs.c.kind == kind)))


@cached(LRUCache(_CACHED_RUNS), key=lambda db, state: (db.engine.url, *state), lock=Lock())
def _load(db: Connection, state: Row[Any, Any, Any, Any]) -> Run:
    """Load a run. The cache's key holds its time of creation, as a restore may reuse its id."""
    row = db.execute(select(runs).where(runs.c.id == state.id)).one()._asdict()
    row["notes"] = [*withdrawal_notes(state.withdrawn, row["releases"]), *row["notes"]]
    frame = Frame.from_json(row["grid"], row["observed_to"])
    grid = frame.grid
    axes = {
        "from": grid.periods.first,
        "to": grid.periods.last_day,
        "grain": grid.periods.grain,
        "level": home().level_name(frame.level),
        "ages": list(map(str, grid.strata.ages)),
        "sexes": grid.strata.sexes,
        "areas": grid.areas,
    }
    return Run(RunDetail.model_validate(row | axes), frame)


def load_scores(db: Connection, run_id: int) -> list[Score]:
    columns = [column for column in scores.c if not column.primary_key]
    query = select(*columns).where(scores.c.run_id == run_id).order_by(scores.c.position)
    return [Score(**row._asdict()) for row in db.execute(query)]
