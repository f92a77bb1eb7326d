"""A summer study's expected deaths: choose the summers, mark what trains, and fit the ensemble."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.errors import ParameterError
from app.inputs.cube import Cube
from app.inputs.snapshot import Snapshot
from app.settings import Settings
from app.studies.summer.options import SummerOptions
from app.wording import listed, span_label
from models.arrays import Bools, Floats, Ints
from models.baseline.covid import MIN_DEATHS, CovidTerm
from models.baseline.ensemble import Ensemble, fit_ensembles
from models.baseline.history import MAX_TRAINING_YEARS, History
from models.baseline.prediction import Pool
from models.choices import WeatherMode, Weighting
from models.draws import ENDS, summarise_excess
from models.latent.model import Fitter
from models.periods import DAYS_PER_YEAR
from models.strata import ALL
from models.summer.members import declare_summers
from workers.loading.inputs import DRAWS, RunInputs, load_inputs
from workers.loading.projection import Projection, project
from workers.loading.training import Training, predictable_years, prepare_training

_PANDEMIC_SUMMERS = (2020, 2021)
# A rough crude death rate. It only sets the unit of the COVID-19 covariate.
_DEATHS_PER_PERSON_YEAR = 0.01


@dataclass(frozen=True)
class FittedSummers:
    """The studied summers' inputs, and each summer's ensemble, by year."""

    inputs: RunInputs
    projection: Projection
    training: Training
    history: History
    """Unlike that of `training`, it is kept to summers."""
    ensembles: Mapping[int, Ensemble]
    notes: list[str]

    @cached_property
    def studied(self) -> Ints:
        """The studied summers' periods, up to the last that is reported."""
        periods = self.inputs.grid.periods
        summers = periods.in_summer & (periods.years >= min(self.ensembles))
        last = np.flatnonzero(summers & _reported(self.inputs))[-1]
        return np.flatnonzero(summers[: last + 1])

    def pools(self, weighting: Weighting, weather: WeatherMode) -> list[Pool]:
        return [e.prediction.pool(e.weights(weighting), weather) for e in self.ensembles.values()]

    def expected(self, pools: list[Pool], area: int) -> tuple[Floats, Ints]:
        """Return an area's mean (studied period, stratum), and its counts, with a draw axis."""
        means, counts = zip(*(pool.expected(area) for pool in pools), strict=True)
        studied = len(self.studied)
        return np.concatenate(means)[:studied], np.concatenate(counts)[:studied]

    def excess(self, pools: list[Pool], groups: Bools) -> Floats:
        """Return (group, 3): all areas' excess deaths in each group of cells, with its interval.

        groups: (group, studied period, stratum). A group with an unknown count gets NaN.
        """
        areas, deaths = range(len(self.inputs.grid.areas)), self.inputs.deaths.values[self.studied]
        observed = np.where(groups, deaths.sum(axis=1), 0).sum(axis=(1, 2))
        totals: list[Floats] = []
        for area in areas:
            cells = *self.expected(pools, area), self.projection.late(area)[self.studied]
            own = [np.tensordot(groups.astype(float), part, axes=2) for part in cells]
            totals = [a + b for a, b in zip(totals, own, strict=True)] if totals else own
        mean, counts, late = totals
        figures = summarise_excess(observed, mean, counts.astype(int), late.astype(int))
        return np.column_stack([figures[f"excess{end}"] for end in ENDS])


def fit_summers(
    snapshot: Snapshot, settings: Settings, options: SummerOptions, fit: Fitter
) -> FittedSummers:
    """Predict each summer of `options` from the summers before it."""
    inputs, seed = _load_summers(snapshot, options), options.seed
    projection = project(snapshot, inputs.deaths, seed, DRAWS)
    training = prepare_training(inputs, projection, settings, fit, seed)
    history, notes = summer_history(training.history, inputs)
    if not options.temperature:
        history = replace(history, temperature=None)
    years = predictable_years(history, inputs.years, chosen_by_user=True)
    ensembles = fit_ensembles(history, years, fit, seed, DRAWS, declare_summers)
    notes += _covid_notes(inputs, ensembles)
    return FittedSummers(inputs, projection, training, history, ensembles, notes)


def _load_summers(snapshot: Snapshot, options: SummerOptions) -> RunInputs:
    """Return inputs whose `years` are the summers to study; each has deaths."""

    def load(years: tuple[int, int] | None) -> tuple[RunInputs, list[int]]:
        try:
            inputs = load_inputs(snapshot, years, options.stored_level, options.grain)
        except ParameterError as error:
            if error.parameter == "years":
                raise ParameterError("year", error.cause) from None
            raise
        periods = inputs.grid.periods
        return inputs, np.unique(periods.years[_reported(inputs) & periods.in_summer]).tolist()

    inputs, summers = load(options.year_span)
    if options.year_span is None and summers:
        inputs, summers = load((summers[-1], summers[-1]))
    if lacking := sorted(set(range(inputs.years[0], inputs.years[1] + 1)) - set(summers)):
        latest = f"the last summer with deaths is {summers[-1]}" if summers else "import them"
        raise ParameterError(
            "year",
            f"there are no deaths in June to August of {listed(map(str, lacking))}; {latest}",
        )
    return inputs


def _reported(inputs: RunInputs) -> Bools:
    """Return which periods have any known deaths."""
    return np.asarray(np.isfinite(inputs.deaths.values).any(axis=(1, 2)))


def summer_history(history: History, inputs: RunInputs) -> tuple[History, list[str]]:
    """Keep the history to summers, and add the COVID-19 term. Return it with notes for the user.

    The summers of 2020 and 2021 train if their COVID-19 deaths are known, though they are shocks.
    """
    periods = history.periods
    masked, notes = history.masked.copy(), []
    covid, counted = None, np.zeros(len(periods), dtype=bool)
    if inputs.covid:
        counted[:] = np.isfinite(inputs.covid[0].values).all(axis=(1, 2))
        covid = _covid_term(history, inputs)
    for year in _PANDEMIC_SUMMERS:
        if counted[periods.summer_slice(year)].all():
            masked[periods.summer_slice(year)] = False

    first, last = inputs.years
    trains = (
        periods.in_summer & (periods.years >= first - MAX_TRAINING_YEARS) & (periods.years < last)
    )
    if shocks := sorted(set(map(str, periods.years[trains & masked]))):
        notes.append(
            f"Shock periods in the summers of {listed(shocks)} were left out of the baseline."
        )
        if not set(shocks).isdisjoint(map(str, _PANDEMIC_SUMMERS)):
            notes[-1] += " Import COVID-19 deaths to let the summers of 2020 and 2021 count."
    studied = periods.in_summer & (periods.years >= first) & _reported(inputs)
    if covid and covid.deaths[trains].any() and (gaps := studied & ~counted).any():
        labels = [periods.labels[gap] for gap in np.flatnonzero(gaps)[[0, -1]]]
        notes.append(f"COVID-19 deaths are unknown in {span_label(*labels)}, and count as none.")
    return replace(history, masked=masked, summers_only=True, covid=covid), notes


def _covid_term(history: History, inputs: RunInputs) -> CovidTerm:
    """Use the paper's indicator if COVID-19 deaths are daily and by age; else each area's rate."""
    strata = inputs.grid.strata
    if (cube := _by_day_and_age(inputs)) is not None:
        own = cube.grid.strata
        columns = [own.select(age, sex) or own.select(age, ALL) or [] for age, sex in strata.each]
        deaths = np.stack([cube.values[..., each].sum(axis=2) for each in columns], axis=2)
        return CovidTerm.indicator(np.nan_to_num(deaths))
    deaths = np.nan_to_num(inputs.covid[0].values.sum(axis=2))
    return CovidTerm.rate(deaths, np.maximum(_usual_deaths(history, inputs), 1e-6), len(strata))


def _by_day_and_age(inputs: RunInputs) -> Cube | None:
    ages = inputs.grid.strata.ages
    if inputs.grid.periods.grain != "day" or len(ages) == 1:
        return None
    fitting = [cube for cube in inputs.covid if cube.grid.strata.ages == ages]
    return max(fitting, key=lambda cube: len(cube.grid.strata), default=None)


def _usual_deaths(history: History, inputs: RunInputs) -> Floats:
    """Return (area,): the rough number of deaths in a period."""
    if history.population:
        people = history.population.counts.mean(axis=0).sum(axis=1)
        return people * _DEATHS_PER_PERSON_YEAR * history.periods.days / DAYS_PER_YEAR
    earlier = history.deaths[history.periods.years < inputs.years[0]]
    return np.ma.masked_invalid(earlier).mean(axis=0).sum(axis=1).filled(0)


def _covid_notes(inputs: RunInputs, ensembles: Mapping[int, Ensemble]) -> Iterator[str]:
    """Say how each summer's expected deaths allow for COVID-19, from 2020 on."""
    form = "each area's rate" if _by_day_and_age(inputs) is None else "an indicator"
    lack = "no COVID-19 deaths were imported"
    if inputs.covid:
        lack = f"the training summers have under {MIN_DEATHS} COVID-19 deaths"
    for year, ensemble in ensembles.items():
        if year < _PANDEMIC_SUMMERS[0]:
            continue
        with_term = [covariate is not None for covariate in ensemble.prediction.covid]
        if any(with_term):
            strata = "" if all(with_term) else f", in {sum(with_term)} of {len(with_term)} strata"
            yield f"Expected deaths of {year} allow for COVID-19 deaths, as {form}{strata}."
        else:
            yield f"Deaths from COVID-19 in {year} count as excess, since {lack}."
