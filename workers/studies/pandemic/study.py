"""The pandemic study: excess deaths by phase, and their direct and indirect parts."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection

from app.inputs.snapshot import Snapshot
from app.results.findings import AreaDraws, ExcessCells, FinishedRun, RunRecord
from app.results.prepare import prepare
from app.settings import Settings
from app.studies.pandemic.options import PandemicOptions
from app.studies.pandemic.queries import save_split
from models.latent.model import Fitter
from models.pandemic.expected import validate
from workers.fitting.fitter import Progress, no_progress
from workers.loading.inputs import recorded_options
from workers.loading.training import head_count
from workers.studies.pandemic.counterfactual import Counterfactual
from workers.studies.pandemic.diagnostics import HELD_OUT_YEARS, Diagnostics
from workers.studies.pandemic.sensitivity import vary_method
from workers.studies.pandemic.splits import decompose_all, series_by_axis


def compute(
    snapshot: Snapshot,
    settings: Settings,
    options: PandemicOptions,
    fit: Fitter,
    progress: Progress = no_progress,
) -> FinishedRun:
    """Predict the deaths without a pandemic, compare them with those observed, and split them."""
    counterfactual = Counterfactual(snapshot, settings, options, fit)
    scope, projection = counterfactual.scope, counterfactual.projection
    inputs, window, year = scope.inputs, scope.window, scope.inputs.years[0]

    baselines = [counterfactual.baseline()]
    earlier = range(year - HELD_OUT_YEARS, year)
    if counterfactual.history.held_out_years(year, HELD_OUT_YEARS)[::-1] == list(earlier):
        baselines.append(counterfactual.baseline((earlier[0], earlier[-1])))
    prediction, *held_out = counterfactual.predict(*baselines)

    deaths, covid = inputs.deaths.during(window), [cube.during(window) for cube in inputs.covid]
    final = counterfactual.final_deaths[window].round()
    phases = np.searchsorted(scope.phases, scope.weeks.labels, side="right")
    series, split_notes = series_by_axis(
        deaths.grid, final, covid, counterfactual.expected(prediction), phases
    )
    splits = decompose_all(series, options.seed, progress)
    sensitivity, sensitivity_notes = vary_method(counterfactual, prediction)
    diagnostics = Diagnostics(
        inputs.grid.strata,
        prediction,
        validate(held_out[0]) if held_out else None,
        counterfactual.population,
        {split.axis: mixing for split, mixing in splits},
        [each.posterior.converged for each in (prediction, *held_out)],
    )

    def draws() -> Iterator[AreaDraws]:
        for i, (means, counts) in enumerate(counterfactual.expected(prediction)):
            late = projection.late(i)[window]
            yield AreaDraws(inputs.grid.areas[i], means.mean(axis=-1), counts, late)
            progress("draws", i + 1, len(inputs.grid.areas))

    chosen = {"from": scope.weeks.labels[0], "to": scope.weeks.labels[-1]}
    cells = ExcessCells(
        grid=deaths.grid,
        observed=deaths.values,
        complete=projection.complete[window],
        draws=draws(),
        covid=covid,
        population=head_count(counterfactual.history, window, with_deaths=False),
    )
    record = RunRecord(
        kind="pandemic",
        scores=diagnostics.scores(),
        releases=snapshot.release_ids,
        options=recorded_options(options, inputs, settings, **chosen, phases=list(scope.phases)),
        notes=[
            *inputs.notes,
            *scope.notes,
            *projection.notes,
            *counterfactual.notes,
            *split_notes,
            *diagnostics.notes(),
            *sensitivity_notes,
        ],
        diagnostics=diagnostics.figures(),
        simulated=snapshot.simulated,
        sensitivity=sensitivity,
    )

    def save(db: Connection, run_id: int) -> None:
        for split, _ in splits:
            save_split(db, run_id, split)

    return prepare(record, cells, snapshot.geography, save)
