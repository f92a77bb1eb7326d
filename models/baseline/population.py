"""Population counts beyond the last one known.

The four hierarchical models and their equal-weight ensemble are those of Konstantinoudis, Hauser
and Riou's study of summer 2022. They compete with plain extrapolation on the last count, and the
method whose errors would move expected deaths least is used.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Dates, Floats, Ints
from models.draws import subseed
from models.latent.model import IID, RW1, Fitter, Fixed, Model, Poisson, Problem, Term
from models.periods import DAYS_PER_YEAR
from models.scores import Scores, score_draws

ENSEMBLE, EXTRAPOLATION = "ensemble", "extrapolation"
_TRAINING_COUNTS = 11
_MIN_COUNTS_FOR_MODELS = 4
_DRAWS = 200
_YEARLY_ERROR_WITHOUT_HISTORY = 0.01


@dataclass(frozen=True)
class Census:
    dates: Dates
    counts: Floats
    """(date, area, stratum), at the end of each date."""
    language: Ints
    """(area,): a number for each language region."""

    def part(self, part: slice) -> "Census":
        return Census(self.dates[part], self.counts[part], self.language)

    def years_since_last(self, dates: Dates) -> Floats:
        return (dates - self.dates[-1]).astype(float) / DAYS_PER_YEAR


@dataclass(frozen=True)
class PopulationForecast:
    method: str
    draws: Floats
    """(date, area, stratum, draw)."""
    scores: dict[str, list[Scores]]
    """By model, for each stratum: how its areas' last count was predicted."""
    weights: dict[str, float]
    converged: list[bool]


def _models(years: int, areas: int, languages: int) -> dict[str, tuple[Term, ...]]:
    shared = IID("language", languages), IID("area", areas), IID("cell", years * areas)
    slopes = IID("slope", areas, index="area", times="time")
    return {
        "linear": (*shared, Fixed("time")),
        "rw1": (*shared, RW1("year", years)),
        "linear_rw1": (*shared, Fixed("time"), RW1("year", years)),
        "area_slopes": (*shared, Fixed("time"), IID("year", years), slopes),
    }


def _hierarchical(
    census: Census, dates: Dates, fit: Fitter, seed: int
) -> tuple[dict[str, Floats], list[bool]]:
    """Return each model's draws and their ensemble's, and whether each fit converged."""
    known, areas, strata = census.counts.shape
    time = census.years_since_last(np.concatenate([census.dates, dates]))
    year, area = np.indices((len(time), areas)).reshape(2, -1)
    columns = {
        "language": census.language[area],
        "area": area,
        "year": year,
        "cell": np.arange(len(year)),
        "time": (time - time[:known].mean())[year] / 10,
    }
    past = {name: column[year < known] for name, column in columns.items()}
    future = {name: column[year >= known] for name, column in columns.items()}
    models = _models(len(time), areas, int(census.language.max()) + 1)
    problems = [
        Problem(
            Model(Poisson(), terms),
            past,
            census.counts[..., s].ravel(),
            np.zeros(known * areas),
            subseed(seed, "population", name, s),
            _DRAWS,
        )
        for name, terms in models.items()
        for s in range(strata)
    ]
    posteriors = fit(problems, "population")
    means = np.exp(
        [p.predict(q.model.terms, future) for p, q in zip(posteriors, problems, strict=True)]
    )
    counts = np.random.default_rng(subseed(seed, "population")).poisson(means).astype(float)
    by_model = counts.reshape(len(models), strata, _DRAWS, len(dates), areas).transpose(
        0, 3, 4, 1, 2
    )
    pooled = np.choose(np.arange(_DRAWS) % len(models), by_model)
    found = {**dict(zip(models, by_model, strict=True)), ENSEMBLE: pooled}
    return found, [posterior.converged for posterior in posteriors]


def extrapolate(census: Census, dates: Dates, seed: int) -> Floats:
    """Continue the growth between the last two counts; its past errors give the spread.

    The error has a part that a stratum's areas share and one of each area's own. It is an error
    of the growth rate, so it grows with the horizon.
    """
    logs = np.log(np.maximum(census.counts, 0.5))
    gaps = np.diff(census.years_since_last(census.dates))[:, None, None]
    growth = np.diff(logs, axis=0) / gaps if len(gaps) else np.zeros_like(logs)
    shared_sd, own_sd = np.full(logs.shape[2], _YEARLY_ERROR_WITHOUT_HISTORY), 0 * logs[0]
    if len(growth) > 2:
        errors = np.diff(growth, axis=0)
        shared = np.average(errors, axis=1, weights=np.exp(logs[2:]))
        shared_sd = np.sqrt(np.mean(shared**2, axis=0))
        own_sd = np.sqrt(np.mean((errors - shared[:, None]) ** 2, axis=0))
    rng = np.random.default_rng(subseed(seed, "extrapolation"))
    rates = (
        growth[-1, ..., None]
        + shared_sd[:, None] * rng.standard_normal((*shared_sd.shape, _DRAWS))
        + own_sd[..., None] * rng.standard_normal((*own_sd.shape, _DRAWS))
    )
    return np.exp(logs[-1, ..., None] + np.multiply.outer(census.years_since_last(dates), rates))


def forecast_population(
    census: Census, dates: Dates, risk: Floats, fit: Fitter, seed: int
) -> PopulationForecast:
    """Predict `dates`, which may be none, by whichever method best predicted the last count.

    risk: (stratum,), a person's relative risk of death. It weighs each stratum's interval score,
    since a thousand people too many add a hundred deaths at 80+, and hardly one under 40.
    """
    census = census.part(slice(-_TRAINING_COUNTS, None))
    if len(census.dates) <= _MIN_COUNTS_FOR_MODELS:
        return PopulationForecast(EXTRAPOLATION, extrapolate(census, dates, seed), {}, {}, [])

    earlier, last = census.part(slice(-1)), census.dates[-1:]
    held_out, converged = _hierarchical(earlier, last, fit, seed)
    members = [name for name in held_out if name != ENSEMBLE]
    held_out[EXTRAPOLATION] = extrapolate(earlier, last, seed)
    scores = {name: _by_stratum(census.counts[-1], draws[0]) for name, draws in held_out.items()}
    in_deaths = {name: risk @ [s.interval_score for s in own] for name, own in scores.items()}
    method = min(ENSEMBLE, EXTRAPOLATION, key=lambda name: in_deaths[name])

    used = members if method == ENSEMBLE else [EXTRAPOLATION]
    weights = {name: (name in used) / len(used) for name in [*members, EXTRAPOLATION]}
    if method == EXTRAPOLATION or not len(dates):
        draws = extrapolate(census, dates, seed)
    else:
        found, also_converged = _hierarchical(census, dates, fit, seed)
        draws, converged = found[ENSEMBLE], converged + also_converged
    return PopulationForecast(method, draws, scores, weights, converged)


def _by_stratum(counts: Floats, draws: Floats) -> list[Scores]:
    return [score_draws(counts[:, s], draws[:, s]) for s in range(counts.shape[1])]
