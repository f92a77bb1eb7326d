"""The one way into every kind of run, for the command line and for jobs."""

from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from app.inputs.plausibility import stored_warnings
from app.inputs.snapshot import Snapshot, open_snapshot
from app.options import CommonOptions
from app.registry import STUDIES, Kind
from app.results.findings import FinishedRun, RunRecord
from app.results.runs import find_run, publish
from app.settings import Settings
from app.store.database import Database
from app.wording import counted
from models.convergence import Mixing
from models.latent.model import Fitter, Posterior, Problem
from models.threads import using_cores
from workers.fitting.fitter import Progress, local_fitter, no_progress
from workers.processes import usable_cores
from workers.terminal.console import results


def compute(
    kind: Kind,
    snapshot: Snapshot,
    settings: Settings,
    options: CommonOptions,
    fit: Fitter,
    progress: Progress = no_progress,
) -> FinishedRun:
    """Compute a run with the engine that its options choose. Nothing is published yet."""
    sampled: list[Mixing] = []

    def fit_by_engine(problems: Sequence[Problem], step: str) -> list[Posterior]:
        found = fit([replace(problem, engine=options.engine) for problem in problems], step)
        if options.engine == "pymc":
            sampled.extend(Mixing.of(posterior.diagnostics) for posterior in found)
        return found

    compute_study = STUDIES[kind].part("workers", "study", "compute")
    # One BLAS thread makes the numbers the same on any number of cores.
    with threadpool_limits(1), using_cores(settings.processes or usable_cores()):
        run: FinishedRun = compute_study(snapshot, settings, options, fit_by_engine, progress)
    warnings = [f"Warning: {warning}" for warning in stored_warnings(snapshot)]
    run = replace(run, record=replace(run.record, notes=[*warnings, *run.record.notes]))
    return replace(run, record=_with_mixing(run.record, sampled)) if sampled else run


def _with_mixing(record: RunRecord, fits: Sequence[Mixing]) -> RunRecord:
    """Add the worst diagnostics of the fits that NUTS sampled."""
    worst = Mixing.worst(fits)
    note = f"NUTS sampled {counted(len(fits), 'fit')}: {worst}."
    if failed := sum(not fit.converged for fit in fits):
        note = f"Warning: {note} {failed:,} did not converge."
    diagnostics = {**record.diagnostics, **worst.diagnostics()}
    return replace(record, notes=[*record.notes, note], diagnostics=diagnostics)


def run_here(
    kind: Kind,
    database: Database,
    settings: Settings,
    options: CommonOptions,
    progress: Progress = no_progress,
) -> int:
    """Run on this machine, and return the id of the published run."""
    snapshot = open_snapshot(database, settings, options.as_of)
    with local_fitter(database, settings, progress) as fit:
        run = compute(kind, snapshot, settings, options, fit, progress)
    with database.write() as db:
        return publish(db, run)


def print_run(database: Database, run_id: int, as_json: bool = False) -> None:
    """Print the study's own summary of a run, or its record as `/v1/runs/{id}` gives it."""
    with database.read() as db:
        run = find_run(db, run_id)
        if as_json:
            results.print(run.detail.model_dump_json(by_alias=True, indent=2))
        else:
            STUDIES[run.detail.kind].part("workers", "summary", "print_summary")(db, run)
