"""Spread a run's model fits over the workers, as one `fit` job each.

The run stores each model with its data as the job's input, then waits for the posteriors to appear
in the cache of fits. Inputs are arrays and JSON, never pickles, so reading one cannot run code.
"""

import io
import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import IO, Any, get_type_hints

import numpy as np
import zstandard
from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.errors import UserError
from app.jobs import leases
from app.jobs.job import NewJob
from app.jobs.queries import add_job, forget_finished, jobs_under, load_input, open_fits
from app.store.database import lock
from models.latent.model import Problem
from workers.fitting.cache import load_fits, save_fit
from workers.fitting.solving import solve
from workers.jobs.attempt import Attempt, Effect, TransientError

_VERSION = version("excesswatch")
_FIRST_POLL_SECONDS = 0.05
_LAST_POLL_SECONDS = 0.5
_QUEUED_AT_ONCE = 16
_ARRAYS = ("outcome", "offset")
_CHOICES = {
    name: TypeAdapter[Any](hint)
    for name, hint in get_type_hints(Problem).items()
    if name not in (*_ARRAYS, "columns")
}


def fit(attempt: Attempt) -> Effect:
    """Handle a `fit` job: fit one model and put its posterior in the cache."""
    job = attempt.job
    if job.options["version"] != _VERSION:
        raise TransientError(
            f"this worker has version {_VERSION}, but the run has {job.options['version']}; "
            "give all workers the same version"
        )
    with attempt.database.read() as db:
        problem = decode_problem(load_input(db, job.id))
    posterior = solve(problem)

    def save(db: Connection) -> dict[str, Any]:
        save_fit(db, job.key, posterior)
        return {}

    return save


def fan_out(attempt: Attempt, problems: Mapping[str, Problem]) -> Iterator[tuple[str, bytes]]:
    """Queue a job for each problem, and yield (key, encoded posterior) as they finish.

    A job has its fit's cache key, so two runs that need the same fit share one job.
    """
    with attempt.database.read() as db:
        under_way = {key for key, failed in open_fits(db).items() if not failed}
    _queue_fits(attempt, {key: problems[key] for key in problems if key not in under_way})
    waiting, pause = set(problems), _FIRST_POLL_SECONDS
    while waiting:
        time.sleep(pause)
        attempt.check_lease()
        found, missing = _collect(attempt, waiting)
        _queue_fits(attempt, {key: problems[key] for key in missing})
        waiting -= found.keys()
        yield from found.items()
        # Poll faster when few fits are left, since the run can then go on soon.
        pause = min(
            _FIRST_POLL_SECONDS * len(waiting) if found else pause * 1.2, _LAST_POLL_SECONDS
        )


def _queue_fits(attempt: Attempt, problems: Mapping[str, Problem]) -> None:
    """Queue a few at a time, since each batch costs a transaction and a broker's connection."""
    keys, options = list(problems), {"version": _VERSION, "job": attempt.job.id}
    for start in range(0, len(keys), _QUEUED_AT_ONCE):
        attempt.check_lease()
        inputs = {key: io.BytesIO() for key in keys[start : start + _QUEUED_AT_ONCE]}
        for key, data in inputs.items():
            encode_problem(problems[key], data)
            data.seek(0)
        with attempt.database.write() as db:
            leases.change(db, attempt.job, worker=attempt.worker.name)  # Raises once cancelled.
            # Two runs that add the same keys in another order would deadlock.
            lock(db, "fits")
            forget_finished(db, inputs)
            refs = [
                add_job(db, NewJob("fit", problems[key].engine, options, key), data)
                for key, data in inputs.items()
            ]
        attempt.worker.notify([ref for ref in refs if ref])


def _collect(attempt: Attempt, keys: set[str]) -> tuple[dict[str, bytes], set[str]]:
    """Return the posteriors of the fits that are done, and the keys of the fits that are gone.

    A fit is gone if it was shared with a run that was cancelled. Raise if a fit has failed.
    """
    with attempt.database.read() as db:
        unfinished = open_fits(db)
        if failed := next((key for key in keys if unfinished.get(key)), None):
            raise UserError(f"a fit failed: {jobs_under(db, failed)[0].error}")
        ended = keys - unfinished.keys()
        found = load_fits(db, ended) if ended else {}
    return found, ended - found.keys()


def encode_problem(problem: Problem, file: IO[bytes]) -> None:
    """Write arrays in NumPy's format, compressed as they go; the first holds the rest as JSON."""
    names = sorted(problem.model.reads())
    header = {name: getattr(problem, name) for name in _CHOICES}
    header |= {"model": asdict(problem.model), "columns": names}
    text = json.dumps(header, default=lambda value: value.tolist()).encode()
    with zstandard.ZstdCompressor(level=1).stream_writer(file, closefd=False) as stream:
        for array in (text, problem.outcome, problem.offset, *(problem.columns[n] for n in names)):
            np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def decode_problem(stored: bytes) -> Problem:
    with zstandard.ZstdDecompressor().stream_reader(stored) as stream:
        read = partial(np.lib.format.read_array, stream, allow_pickle=False)
        header = json.loads(read().item())
        names = header.pop("columns")
        outcome, offset, *columns = (read() for _ in (*_ARRAYS, *names))
    choices = {name: _CHOICES[name].validate_python(value) for name, value in header.items()}
    return Problem(
        columns=dict(zip(names, columns, strict=True)), outcome=outcome, offset=offset, **choices
    )
