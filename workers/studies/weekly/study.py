"""The weekly job: project late registrations, predict deaths, run the FSO method, publish."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection

from app import clock
from app.inputs.feed_state import feed_warnings, source_notes
from app.inputs.snapshot import Snapshot
from app.results.findings import AreaDraws, ExcessCells, FinishedRun, RunRecord
from app.results.prepare import prepare
from app.results.runs import prune_draws
from app.settings import Settings
from app.studies.heat_curves.queries import delete_heat_draws, save_heat
from app.studies.weekly.options import RunOptions
from app.studies.weekly.queries import save_monitor
from models.baseline.ensemble import Ensemble, fit_ensembles, jumps
from models.baseline.history import History
from models.latent.model import Fitter
from models.threads import in_threads
from workers.fitting.fitter import Progress, no_progress
from workers.fitting.validation import diagnostics, ensemble_notes, validation_scores
from workers.loading.inputs import DRAWS, load_inputs, recorded_options, years_label
from workers.loading.projection import Projection, project
from workers.loading.training import (
    head_count,
    predictable_years,
    prepare_training,
    without_shock_years,
)
from workers.studies.heat_curves.current_summer import heat_so_far
from workers.studies.parts.split import with_parts
from workers.studies.weekly.forecast import with_forecast
from workers.studies.weekly.fso_method import compute_monitor

# A year of new deaths seldom moves the baseline by more than 2% or 3%.
_JUMP = 0.04


def compute(
    snapshot: Snapshot,
    settings: Settings,
    options: RunOptions,
    fit: Fitter,
    progress: Progress = no_progress,
) -> FinishedRun:
    inputs = load_inputs(
        snapshot, options.year_span, options.stored_level, options.grain, options.bands
    )
    projection = project(snapshot, inputs.deaths, options.seed, DRAWS)
    training = prepare_training(inputs, projection, settings, fit, options.seed)
    training = without_shock_years(training, settings, inputs.years[1])
    history = training.history
    years = predictable_years(history, inputs.years, chosen_by_user=bool(options.years))
    fitted = fit_ensembles(history, _years_to_fit(history, years), fit, options.seed, DRAWS)
    ensembles = {year: fitted[year] for year in years}

    target = inputs.grid.periods.year_slice(years[0], years[-1])
    deaths = inputs.deaths.during(target)
    heat, heat_notes = heat_so_far(snapshot, inputs, projection)
    cells = ExcessCells(
        grid=deaths.grid,
        observed=deaths.values,
        complete=projection.complete[target],
        draws=_draws(deaths.grid.areas, ensembles, projection, target, options, progress),
        covid=[cube.during(target) for cube in inputs.covid],
        population=head_count(history, target),
    )
    record = RunRecord(
        kind="weekly",
        scores=validation_scores(inputs.grid.strata, ensembles, training.population, options),
        releases=snapshot.release_ids,
        options=recorded_options(options, inputs, settings, years=years_label(years)),
        notes=[
            *_feed_notes(snapshot),
            *inputs.notes,
            *projection.notes,
            *training.notes,
            *ensemble_notes(inputs.grid.strata, ensembles, training.population, options),
            *_jump_warnings(fitted, options),
            *heat_notes,
        ],
        diagnostics=diagnostics(ensembles, training.population),
        simulated=snapshot.simulated,
    )
    monitor = compute_monitor(snapshot, (years[0], years[-1]), settings)

    def save(db: Connection, run_id: int) -> None:
        save_monitor(db, run_id, monitor)
        if heat:
            save_heat(db, run_id, heat)
        delete_heat_draws(db, prune_draws(db, settings.keep_draws))

    run = prepare(record, cells, snapshot.geography, save)
    run = with_parts(run, snapshot, inputs, ensembles, options)
    return with_forecast(run, snapshot, inputs, ensembles, options)


def _years_to_fit(history: History, years: range) -> list[int]:
    """Make sure that the newest baseline can be compared with that of the year before."""
    before = years[-1] - 1
    is_fitted = before in (*years, *history.held_out_years(years[-1], 1))
    return [*years] if is_fitted or not history.can_predict(before) else [before, *years]


def _jump_warnings(ensembles: dict[int, Ensemble], options: RunOptions) -> list[str]:
    return [
        f"Warning: the baseline jumps at the start of {year}. Beyond the usual yearly growth, "
        f"expected deaths differ from those of {year - 1} by {jump.whole_year:+.1%} over the year "
        f"and by {jump.january:+.1%} in January, so the two years' excess cannot be compared. "
        f"Check the deaths of {year - 1}, and that EXCESSWATCH_SHOCK_PERIODS covers every shock."
        for year, jump in jumps(ensembles, options.weighting).items()
        if max(map(abs, jump)) > _JUMP
    ]


def _feed_notes(snapshot: Snapshot) -> list[str]:
    """Today's state of the feeds says nothing about a replay of the past."""
    if snapshot.as_of is not None:
        return []
    with snapshot.database.read() as db:
        return [*feed_warnings(db, clock.now()), *source_notes(db)]


def _draws(
    areas: tuple[str, ...],
    ensembles: dict[int, Ensemble],
    projection: Projection,
    target: slice,
    options: RunOptions,
    progress: Progress,
) -> Iterator[AreaDraws]:
    pools = [
        ensemble.prediction.pool(ensemble.weights(options.weighting), options.weather)
        for ensemble in ensembles.values()
    ]

    def draw(position: int) -> AreaDraws:
        means, counts = zip(*(pool.expected(position) for pool in pools), strict=True)
        expected, late = np.concatenate(counts, dtype=np.int32), projection.late(position)[target]
        return AreaDraws(areas[position], np.concatenate(means), expected, late)

    for done, draws in enumerate(in_threads(draw, range(len(areas)))):
        progress("draws", done, len(areas))
        yield draws
    progress("draws", len(areas), len(areas))
