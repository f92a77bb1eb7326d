"""Turn a run's inputs into the `History` that the baseline is trained on."""

from dataclasses import dataclass, replace

import numpy as np

from app.errors import UserError
from app.settings import Settings
from app.wording import counted
from models.arrays import Floats
from models.baseline.exposure import Population, relative_risk_of, yearly_dates_until
from models.baseline.history import MIN_TRAINING_YEARS, History
from models.baseline.population import ENSEMBLE, Census, PopulationForecast, forecast_population
from models.baseline.shock_years import mask_shock_years
from models.latent.model import Fitter
from models.periods import week_label
from workers.loading.inputs import RunInputs
from workers.loading.projection import Projection


@dataclass(frozen=True)
class Training:
    """The history, the population forecast behind it, and notes for the user on both."""

    history: History
    population: PopulationForecast | None
    population_notes: list[str]
    shock_notes: list[str]

    @property
    def notes(self) -> list[str]:
        return self.population_notes + self.shock_notes


def prepare_training(
    inputs: RunInputs, projection: Projection, settings: Settings, fit: Fitter, seed: int
) -> Training:
    """Predict the population, and mark the periods that are too recent or shocks."""
    periods = inputs.grid.periods
    population, forecast, notes = _population(inputs, fit, seed)
    masked, shock_notes = np.zeros(len(periods), dtype=bool), []
    for first, last in settings.shocks:
        inside = periods.touching(first, last)
        masked |= inside
        if inside[periods.years < inputs.years[1]].any():
            shock_notes.append(
                f"The shock period {week_label(first)} to {week_label(last)} was left out of "
                "the baseline's training."
            )
    history = History(
        periods=periods,
        deaths=inputs.deaths.values,
        completeness=projection.share,
        settled=projection.settled,
        masked=masked,
        holidays=inputs.holidays,
        temperature=inputs.temperature,
        borders=tuple(inputs.neighbours),
        population=population,
    )
    return Training(history, forecast, notes, shock_notes)


def without_shock_years(training: Training, settings: Settings, last_year: int) -> Training:
    """Also mask the shocks that the deaths themselves show, unless the setting is `none`."""
    if settings.shock_periods == ():
        return training
    history, found = mask_shock_years(training.history, before=last_year)
    notes = [
        f"Warning: deaths in {year} were {excess:.0%} above the trend of earlier years, so that "
        "year was taken for a shock and left out of the baseline's training. If the shock was "
        "shorter, name its weeks in EXCESSWATCH_SHOCK_PERIODS; if there was none, check the data."
        for year, excess in found.items()
    ]
    return replace(training, history=history, shock_notes=training.shock_notes + notes)


def predictable_years(history: History, span: tuple[int, int], chosen_by_user: bool) -> range:
    """Return the years to run. One with too little history is refused, or dropped if a default."""
    years = range(span[0], span[1] + 1)
    if not chosen_by_user and not history.can_predict(years[0]):
        years = years[-1:]
    for year in years:
        if not history.can_predict(year):
            raise UserError(
                f"{year} cannot be predicted: it takes {MIN_TRAINING_YEARS} earlier years of "
                "deaths outside the shock periods, and there are "
                f"{history.training_years(year):.1f}. "
                "Import earlier years, or shorten EXCESSWATCH_SHOCK_PERIODS."
            )
    return years


def head_count(history: History, part: slice, with_deaths: bool = True) -> Floats | None:
    """Return (period of `part`, area, stratum): the models' population, not weighted by age.

    Without `with_deaths`, it runs straight from count to count, as in a pandemic study.
    """
    if (population := history.population) is None:
        return None
    years = history.periods.years[part]
    window = history.periods.year_slice(history.first_training_year(years[0]), years[-1])
    deaths = history.deaths[window] / history.completeness[window]
    if not with_deaths:
        deaths[:] = np.nan
    unweighted = replace(population, frailty=np.ones_like(population.frailty))
    people = unweighted.exposure(history.periods[window], deaths, ~history.masked[window])
    return people[part.start - window.start : part.stop - window.start]


def _population(
    inputs: RunInputs, fit: Fitter, seed: int
) -> tuple[Population | None, PopulationForecast | None, list[str]]:
    if inputs.population is None:
        return None, None, []
    fine, periods = inputs.population, inputs.grid.periods
    belongs = np.zeros((len(fine.strata), len(inputs.grid.strata)))
    for column, stratum in enumerate(inputs.grid.strata.each):
        belongs[fine.strata.select(*stratum), column] = 1
    risk = np.array([relative_risk_of(stratum.age) for stratum in fine.strata.each])
    counts = fine.values @ belongs
    # The small addition gives an empty stratum the mean risk of its ages.
    frailty = ((fine.values + 1e-3) * risk) @ belongs / ((fine.values + 1e-3) @ belongs)

    language = np.unique([str(name) for name in inputs.languages], return_inverse=True)[1]
    ahead = yearly_dates_until(fine.dates[-1], periods.ends[-1])
    stratum_risk = np.average(frailty[-1], axis=0, weights=counts[-1] + 1e-3)
    census = Census(fine.dates, counts, language)
    forecast = forecast_population(census, ahead, stratum_risk, fit, seed)
    population = Population(np.concatenate([fine.dates, ahead]), counts, forecast.draws, frailty)

    notes = []
    if (periods.ends[-1] - fine.dates[-1]).astype(int) > periods.days:
        how = "the ensemble of four models" if forecast.method == ENSEMBLE else "extrapolation"
        notes.append(f"Population after {fine.dates[-1]} is predicted, by {how}.")
    earlier = population.reaching_back(periods.starts[0])
    if years := len(earlier.dates) - len(population.dates):
        notes.append(
            f"Population is extrapolated for {counted(years, 'year')} before its first count."
        )
    return earlier, forecast, notes
