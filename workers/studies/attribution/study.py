"""The attribution study: fit each age band, over all years and by period."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from app import wording
from app.errors import UserError
from app.geography.profile import home
from app.inputs.snapshot import Snapshot
from app.results.findings import FinishedRun, RunRecord
from app.results.frame import Frame
from app.results.tally import Tally, encode
from app.settings import Settings
from app.studies.attribution.options import AttributionOptions
from app.studies.attribution.queries import save_attribution
from app.studies.attribution.results import Attribution, Key
from models.attribution.fit import FittedAttribution, fit_attribution
from models.draws import subseed
from models.latent.model import Fitter
from models.periods import DAYS_PER_YEAR, calendar_year
from workers.fitting.fitter import Progress, no_progress
from workers.loading.inputs import years_label
from workers.studies.attribution.inputs import AttributionInputs, load_series

_ENOUGH_YEARS = 3
"""With fewer, one winter or one heatwave decides an end of the curve."""
_YEARS_IN_PERIOD = 7
"""A long series is cut into periods of at least so many years; a shorter one into halves."""
_DOUBTFUL = 0.025
"""With more flat draws than this, a 95% interval reaches 0."""


def has_enough_data(snapshot: Snapshot, settings: Settings) -> bool:
    """Return whether there are enough years for the schedule to start a study by itself."""
    try:
        return _years_of(load_series(snapshot, settings, AttributionOptions())) >= _ENOUGH_YEARS
    except UserError:
        return False


def compute(
    snapshot: Snapshot,
    settings: Settings,
    options: AttributionOptions,
    fit: Fitter,
    progress: Progress = no_progress,
) -> FinishedRun:
    """Fit the curves and the influenza and COVID-19 terms. Nothing is saved yet."""
    inputs = load_series(snapshot, settings, options)
    grid, periods = inputs.grid, _periods(inputs)
    arrays: dict[Key, Tally] = {}
    whole: list[FittedAttribution] = []
    by_period: list[FittedAttribution] = []
    for place, age in enumerate(map(str, grid.strata.ages)):
        series = inputs.series[place]
        whole.append(fit_attribution(series, fit, options.seed, age))
        arrays |= _whole_study(inputs, place, whole[-1])
        for period, part in periods.items():
            seed, label = subseed(options.seed, period), f"{age} {period}"
            by_period.append(
                fit_attribution(series.during(part), fit, seed, label, whole[-1].p_flat)
            )
            for area, curve in zip(grid.areas, by_period[-1].curves, strict=True):
                arrays[Key(age, area, period)] = {"coefficients": curve.coefficients.astype("f4")}

    frame, fits = Frame(grid, snapshot.geography, (), grid.periods.last_day), whole + by_period
    study = Attribution(frame, arrays.__getitem__, inputs.indicator, list(periods))
    chosen = {
        "years": years_label(grid.periods.years.tolist()),
        "level": home().level_name(frame.level),
        "grain": grid.periods.grain,
        "indicator": study.indicator,
        "periods": study.periods,
        "shock_periods": settings.shocks,
    }
    record = RunRecord(
        kind="attribution",
        releases=snapshot.release_ids,
        options=options.model_dump(mode="json")
        | chosen
        | settings.model_dump(mode="json", include={"source_rank"}),
        notes=[
            *inputs.notes,
            *_fit_notes(inputs, fits),
            *_curve_notes(study, whole),
        ],
        diagnostics={
            "fits": sum(one.fits for one in fits),
            "not_converged": sum(not one.converged for one in fits),
            "dispersion": max(one.dispersion for one in fits),
        },
        simulated=snapshot.simulated,
    )
    blobs = {key: encode(found) for key, found in arrays.items()}
    return FinishedRun(record, frame, lambda db, run_id: save_attribution(db, run_id, blobs))


def _years_of(inputs: AttributionInputs) -> int:
    """Return how many years' worth of periods are fitted."""
    counted = np.isfinite(inputs.series[-1].deaths).any(axis=1).sum()
    return round(counted * inputs.grid.periods.days / DAYS_PER_YEAR)


def _periods(inputs: AttributionInputs) -> dict[str, slice]:
    """Cut the study into spans of whole years, each with about as much to fit."""
    periods, total = inputs.grid.periods, _years_of(inputs)
    if total < 2 * _ENOUGH_YEARS:
        return {}
    fitted = periods.middles[np.isfinite(inputs.series[-1].deaths).any(axis=1)]
    parts = np.array_split(fitted, max(total // _YEARS_IN_PERIOD, 2))
    nearest_new_years = [int(calendar_year(part[0] + 182)) for part in parts[1:]]
    edges = [periods.years[0], *nearest_new_years, periods.years[-1] + 1]
    spans = [(first, stop - 1) for first, stop in pairwise(edges)]
    return {years_label(span): periods.year_slice(*span) for span in spans}


def _whole_study(inputs: AttributionInputs, place: int, fit: FittedAttribution) -> dict[Key, Tally]:
    """Return the arrays of one age band, as `Attribution` reads them."""
    series = inputs.series[place]
    age, lags = str(inputs.grid.strata.ages[place]), fit.curves[0].lags
    terms = asdict(fit.influenza) if fit.influenza else {}
    arrays = {Key(age): terms if fit.covid is None else terms | {"covid": fit.covid}}
    for a, (area, curve) in enumerate(zip(inputs.grid.areas, fit.curves, strict=True)):
        own = arrays[Key(age, area)] = {
            "coefficients": curve.coefficients.astype("f4"),
            "climate_c": curve.basis.climate_c,
            "step_days": np.array(curve.step_days),
            "observed": inputs.observed[:, a, place],
            "temp_c": series.temp_c[lags:, a],
        }
        if fit.influenza and series.activity is not None:
            own["influenza_exposure"] = series.activity[:, a] @ fit.influenza.lag_weights
        if series.covid_deaths is not None:
            own["covid_reported"] = series.covid_deaths[:, a]
    return arrays


def _fit_notes(inputs: AttributionInputs, fits: Sequence[FittedAttribution]) -> Iterator[str]:
    if inputs.series[0].steps > 1:
        yield "Each week's deaths are the sum of seven daily rates, so the curves are daily ones."
    if _years_of(inputs) < _ENOUGH_YEARS:
        yield f"Warning: with under {_ENOUGH_YEARS} years, temperature and season are confounded."
    if not all(one.converged for one in fits):
        yield "Warning: a fit of the attribution study did not converge: do not rely on it."


def _curve_notes(study: Attribution, fits: Sequence[FittedAttribution]) -> Iterator[str]:
    """Say where the data leave the minimum, or any effect at all, open."""
    areas = study.frame.grid.areas
    # The young often show no effect. If no age does, pages show it beside the figures.
    warning = "Warning: " if all(fit.p_flat > _DOUBTFUL for fit in fits) else ""
    for age, fit in zip(study.ages, fits, strict=True):
        if fit.p_flat > _DOUBTFUL:
            yield (
                f"{warning}At age {age}, the data show no clear effect of temperature. Its curve "
                f"is flat with a probability of {fit.p_flat:.0%}, which the estimates include."
            )
        if bounded := [area for area in areas if study.mean_curve([area], [age]).mmt_bound]:
            yield (
                f"At age {age}, the minimum mortality temperature of {wording.listed(bounded)} "
                "lies on a bound of its search, the 1st or 99th percentile. It may lie beyond."
            )
