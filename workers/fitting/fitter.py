"""Fit batches of models: from the cache where possible, and otherwise on all cores."""

import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from datetime import timedelta

from app import clock
from app.errors import UserError
from app.settings import Settings
from app.store.database import Database
from models.latent.model import Fitter, Posterior, Problem
from workers.fitting.cache import (
    drop_unused_fits,
    fit_keys,
    load_fits,
    mark_used,
    save_fit,
)
from workers.fitting.solving import decode_posterior, solve
from workers.processes import start_child, usable_cores

Progress = Callable[[str, int, int], None]
"""Called with the name of a step, how many of its parts are done, and how many there are."""
Solver = Callable[[Mapping[str, Problem]], Iterator[tuple[str, bytes]]]
"""Takes problems by their cache keys; yields each key with its encoded fit, in any order."""

# Long enough to outlast a few missed weekly runs.
_KEEP_UNUSED_FITS = timedelta(days=35)


def no_progress(step: str, done: int, total: int) -> None:
    """Ignore reports of progress."""


def cached_fitter(
    database: Database, solver: Solver, progress: Progress = no_progress, solver_saves: bool = False
) -> Fitter:
    """Return a fitter that passes `solver` only the problems that are not in the cache.

    Each fit is saved as soon as it ends, so an interrupted run resumes where it stopped.
    """

    def fit_batch(problems: Sequence[Problem], step: str) -> list[Posterior]:
        keys = fit_keys(problems)
        wanted = dict(zip(keys, problems, strict=True))
        with database.write() as db:
            mark_used(db, wanted, clock.now())
            drop_unused_fits(db, since=clock.now() - _KEEP_UNUSED_FITS)
            found = load_fits(db, wanted)
        progress(step, len(found), len(wanted))
        for key, stored in solver({k: p for k, p in wanted.items() if k not in found}):
            if not solver_saves:
                with database.write() as db:
                    save_fit(db, key, stored)
            found[key] = stored
            progress(step, len(found), len(wanted))
        return [decode_posterior(found[key]) for key in keys]

    return fit_batch


@contextmanager
def local_fitter(
    database: Database, settings: Settings, progress: Progress = no_progress
) -> Iterator[Fitter]:
    """Yield a cached fitter for this machine. Processes start only once there is work."""
    processes = settings.processes or usable_cores()
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), start_child)

    def in_turn(problems: Mapping[str, Problem]) -> Iterator[tuple[str, bytes]]:
        return ((key, solve(problem)) for key, problem in problems.items())

    def in_parallel(problems: Mapping[str, Problem]) -> Iterator[tuple[str, bytes]]:
        if len(problems) == 1:
            return in_turn(problems)
        keys = {pool.submit(solve, problem): key for key, problem in problems.items()}
        return ((keys[future], future.result()) for future in as_completed(keys))

    try:
        yield cached_fitter(database, in_turn if processes == 1 else in_parallel, progress)
    except BrokenProcessPool:
        raise UserError(
            "a fitting process was killed, perhaps for lack of memory: run again to resume, "
            "with a lower EXCESSWATCH_PROCESSES"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)
