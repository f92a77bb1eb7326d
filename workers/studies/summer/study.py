"""The summer study: predict each summer from earlier ones, and fit the regressions on heat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from app.inputs.snapshot import Snapshot
from app.results.findings import AreaDraws, ExcessCells, FinishedRun, RunRecord
from app.results.prepare import prepare
from app.settings import Settings
from app.studies.summer.learned import NOT_CONVERGED, describe_rule
from app.studies.summer.options import SummerOptions
from app.studies.summer.queries import SummerWeather, WarningRule, WaveRisks, save_summer
from app.studies.summer.selection import NO_DAILY_TEMPERATURE, WEEKS_BY_SHARE
from app.wording import period_label
from models.latent.model import Fitter
from workers.fitting.fitter import Progress, no_progress
from workers.fitting.validation import diagnostics, ensemble_notes, validation_scores
from workers.loading.inputs import RunInputs, recorded_options, years_label
from workers.loading.training import head_count
from workers.studies.summer.expected import FittedSummers, fit_summers
from workers.studies.summer.heatwaves import (
    fit_heatwaves,
    learn_warning_rule,
    load_daily_c,
    summer_weather,
)
from workers.studies.summer.sensitivity import sensitivity


def compute(
    snapshot: Snapshot,
    settings: Settings,
    options: SummerOptions,
    fit: Fitter,
    progress: Progress = no_progress,
) -> FinishedRun:
    summers = fit_summers(snapshot, settings, options, fit)
    inputs, history, ensembles = summers.inputs, summers.history, summers.ensembles
    strata, population, seed = inputs.grid.strata, summers.training.population, options.seed
    daily_c = load_daily_c(snapshot, inputs)
    waves, rule = [], None
    if weather := summer_weather(daily_c, inputs.years):
        waves = fit_heatwaves(inputs, history, weather, fit, seed)
        rule = learn_warning_rule(inputs, history, daily_c, settings.warning_risk, fit, seed)

    fits = diagnostics(ensembles, population)
    converged = [result.converged for result in (*waves, rule) if result]
    chosen = {"year": years_label(inputs.years), "warning_risk": settings.warning_risk}
    record = RunRecord(
        kind="summer",
        scores=validation_scores(strata, ensembles, population, options),
        releases=snapshot.release_ids,
        options=recorded_options(options, inputs, settings, **chosen),
        notes=[
            *inputs.notes,
            *summers.projection.notes,
            *summers.training.population_notes,
            *ensemble_notes(strata, ensembles, population, options),
            *summers.notes,
            *_study_notes(summers, options),
            *_heat_notes(inputs, weather, waves, rule),
        ],
        diagnostics={
            "fits": fits["fits"] + len(converged),
            "not_converged": fits["not_converged"] + converged.count(False),
        },
        simulated=snapshot.simulated,
        sensitivity=sensitivity(summers, options, fit),
    )

    def save(db: Connection, run_id: int) -> None:
        if weather and rule:
            save_summer(db, run_id, weather, waves, rule)

    return prepare(record, _cells(summers, options, progress), snapshot.geography, save)


def _cells(summers: FittedSummers, options: SummerOptions, progress: Progress) -> ExcessCells:
    span = slice(int(summers.studied[0]), int(summers.studied[-1]) + 1)
    deaths = summers.inputs.deaths.during(span)
    return ExcessCells(
        grid=deaths.grid,
        observed=deaths.values,
        complete=summers.projection.complete[span],
        draws=_draws(summers, options, progress),
        covid=[cube.during(span) for cube in summers.inputs.covid],
        summers_only=True,
        population=head_count(summers.history, span),
    )


def _draws(
    summers: FittedSummers, options: SummerOptions, progress: Progress
) -> Iterator[AreaDraws]:
    """Yield each area's draws. Thresholds by bands need those under typical weather too."""
    areas, pools = summers.inputs.grid.areas, summers.pools(options.weighting, options.weather)
    typical_pools = [replace(pool, mode="typical") for pool in pools]
    differs = options.weather != "typical" and any(pool.prediction.fold.weather for pool in pools)
    for position, area in enumerate(areas):
        progress("draws", position, len(areas))
        mean, counts = summers.expected(pools, position)
        late = summers.projection.late(position)[summers.studied]
        typical = summers.expected(typical_pools, position)[1].astype(np.int32) if differs else None
        yield AreaDraws(area, mean, counts.astype(np.int32), late, typical)
    progress("draws", len(areas), len(areas))


def _study_notes(summers: FittedSummers, options: SummerOptions) -> Iterator[str]:
    periods, last = summers.inputs.grid.periods, summers.studied[-1]
    if not options.temperature:
        yield "Sensitivity run: expected deaths take no account of temperature."
    if periods.in_summer[last + 1]:
        end = period_label(periods.grain, periods.ends[last].item())
        yield f"The summer of {periods.years[last]} is not whole: the study ends with {end}."


def _heat_notes(
    inputs: RunInputs,
    weather: SummerWeather | None,
    waves: list[WaveRisks],
    rule: WarningRule | None,
) -> Iterator[str]:
    if weather is None or rule is None:
        yield f"There are no thresholds or heatwave deaths: {NO_DAILY_TEMPERATURE}."
        return
    yield f"Percentiles are of the summers of {weather.first_year} to {inputs.years[1] - 1}."
    if inputs.grid.periods.grain == "week":
        yield WEEKS_BY_SHARE
    yield describe_rule(rule)
    if not rule.converged:
        yield f"Warning: {NOT_CONVERGED}"
    for risks in waves:
        if not risks.converged:
            which = f"outcome={risks.outcome}, adjusted={str(risks.adjusted).lower()}"
            yield f"Warning: the heatwave regression ({which}) did not converge: do not rely on it."
