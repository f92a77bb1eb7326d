"""Handlers of the job that makes a run, and of the job that queues the yearly studies."""

from datetime import date
from functools import partial
from typing import Any

from sqlalchemy import Connection

from app.inputs.snapshot import Snapshot, open_snapshot
from app.jobs import leases
from app.jobs.job import NewJob
from app.jobs.queries import add_job, jobs_under
from app.registry import STUDIES, Kind
from app.results.runs import find_run, publish
from workers.fitting.fitter import cached_fitter
from workers.jobs.attempt import Attempt, Effect
from workers.jobs.fits import fan_out
from workers.studies.perform import compute


def run(attempt: Attempt) -> Effect:
    """Compute and publish a run. A scheduled weekly run also queues its report and the studies."""
    job, settings = attempt.job, attempt.settings
    kind = job.subject
    options = STUDIES[kind].options.given(**job.options)
    snapshot = _pinned_snapshot(attempt, options.as_of)
    solver = partial(fan_out, attempt)
    fit = cached_fitter(attempt.database, solver, attempt.progress, solver_saves=True)
    finished = compute(kind, snapshot, settings, options, fit, attempt.progress)

    def save(db: Connection) -> dict[str, Any]:
        result = {"run": publish(db, finished)}
        if job.scheduled and kind == "weekly":
            for follow_up in ("report", "studies"):
                add_job(db, NewJob(follow_up, f"run {result['run']}", result, scheduled=True))
        return result

    return save


def _pinned_snapshot(attempt: Attempt, as_of: date | None) -> Snapshot:
    """Return the data for this run. A retry gets the first attempt's, and so reuses its fits."""
    snapshot = open_snapshot(attempt.database, attempt.settings, as_of)
    pinned = attempt.job.releases
    # If one of those releases was withdrawn meanwhile, start over with the current ones.
    if pinned is not None and set(pinned) < set(snapshot.release_ids):
        return open_snapshot(attempt.database, attempt.settings, as_of, pinned)
    with attempt.database.write() as db:
        leases.change(db, attempt.job, releases=list(snapshot.release_ids))
    return snapshot


def last_settled_summer(observed_to: date) -> int:
    """Return the latest year whose summer deaths are complete, as they are by 31 October."""
    return observed_to.year - (observed_to < date(observed_to.year, 10, 31))


def plan_studies(attempt: Attempt) -> Effect:
    """Queue the summer, heat and attribution studies once a year: in autumn, or when data allow."""
    from workers.studies.attribution import study as attribution
    from workers.studies.heat_curves.study import has_enough_data

    run_id = attempt.job.options["run"]
    with attempt.database.read() as db:
        observed_to = find_run(db, run_id).detail.observed_to
    snapshot = open_snapshot(attempt.database, attempt.settings)
    wanted: dict[Kind, dict[str, str]] = {}
    year = observed_to and last_settled_summer(observed_to)
    if year and _has_temperature(snapshot, year):
        wanted["summer"] = {"year": str(year)}
    if year and has_enough_data(snapshot):
        wanted["heat"] = {}
    if year and attribution.has_enough_data(snapshot, attempt.settings):
        wanted["attribution"] = {}

    def queue(db: Connection) -> dict[str, Any]:
        queued = []
        for kind, options in wanted.items():
            prefix = f"{kind}:{year}:"
            if all(job.status in ("failed", "cancelled") for job in jobs_under(db, prefix)):
                add_job(db, NewJob("run", kind, options, f"{prefix}{run_id}", scheduled=True))
                queued.append(kind)
        return {"studies": queued}

    return queue


def _has_temperature(snapshot: Snapshot, year: int) -> bool:
    july = date(year, 7, 15)
    tables = snapshot.layouts("temp_c")
    return any(table.starts[0] <= july <= table.ends[-1] for table in tables)
