"""Apply an attribution study's influenza term, and learn the seasons that it did not see whole."""

from dataclasses import astuple, replace
from datetime import date

import numpy as np

from app.studies.attribution.results import Attribution, Key
from app.wording import listed
from models.arrays import Floats
from models.attribution.influenza import Influenza
from models.draws import subseed
from models.parts.running_season import estimate_coefficient
from models.periods import season_year
from models.strata import AgeBand
from workers.studies.attribution.epidemics import influenza_activity
from workers.studies.parts.bands import DRAWS, Band, Term
from workers.studies.parts.inputs import PartInputs


def add_influenza(
    given: PartInputs, study: Attribution, bands: list[Band], covid: Floats, seed: int
) -> list[str]:
    """Give each band its influenza terms, and return notes. `covid` is the COVID-19 part."""
    if study.indicator is None:
        return []
    activity, indicator, notes = influenza_activity(given.snapshot, given.grid, study.indicator)
    # As in the study: illness is then mostly the pandemic's.
    activity[given.in_shock] = np.nan
    season, studied_to = season_year(given.grid.periods.starts), study.frame.grid.periods.last_day
    seasons, learnt = np.unique(season), set()
    for band in bands if indicator else ():
        if (fitted := _mean_term(study, band.ages)) is None:
            continue
        coefficients = np.array([fitted.coefficient(one)[:DRAWS] for one in seasons])
        for area, exposure in enumerate((activity @ fitted.lag_weights).T):
            design = given.usual.departure(exposure[:, None] * (season[:, None] == seasons))
            band.influenza[area] = Term(design, coefficients)
        rng = np.random.default_rng(subseed(seed, "influenza", *band.ages))
        learnt |= _learn_seasons(given, band, fitted, studied_to, covid, rng)
    if learnt:
        names = listed(f"{year}/{year + 1}" for year in sorted(learnt))
        notes.append(
            f"How deadly influenza is in {names} is learnt from this run's weeks, and can change "
            "as more come in."
        )
    return notes


def _mean_term(study: Attribution, ages: tuple[AgeBand, ...]) -> Influenza | None:
    """Return the term of these age bands together: the mean, weighted by their deaths."""
    terms = [term for age in ages if (term := study.influenza(age))]
    if not terms or len(terms) < len(ages):
        return None
    areas = study.frame.grid.areas
    deaths = [sum(np.nansum(study.load(Key(str(a), p))["observed"]) for p in areas) for a in ages]
    seasons = np.unique(np.concatenate([term.seasons for term in terms]))
    aligned = (
        astuple(replace(t, seasons=seasons, coefficients=np.array([*map(t.coefficient, seasons)])))
        for t in terms
    )
    mean = Influenza(*(np.average(own, 0, deaths) for own in zip(*aligned, strict=True)))
    return replace(mean, seasons=seasons)


def _learn_seasons(
    given: PartInputs,
    band: Band,
    fitted: Influenza,
    studied_to: date,
    covid: Floats,
    rng: np.random.Generator,
) -> set[int]:
    """Replace the band's coefficients of seasons with weeks that the study lacks; return which."""
    periods, coefficients = given.target, band.influenza[0].coefficients
    deaths, expected, design = _weekly_sums(given, band, covid)
    late = periods.sum_weeks(given.late[:, band.strata].sum(axis=1))
    mondays = periods.starts[periods.week_firsts]
    season, learnt = season_year(mondays), set()
    # Oldest first, since the baseline of a later season expects some of the earlier one.
    for one in np.unique(season[expected > 0]).tolist():
        weeks = np.flatnonzero((season == one) & (expected > 0))
        if one in fitted.seasons and mondays[weeks[-1]] <= np.datetime64(studied_to):
            continue
        row = one - int(season_year(given.grid.periods.starts[0]))
        coefficients[row] = 0
        without = expected[weeks] * np.exp(design[weeks] @ coefficients.mean(axis=1))
        estimate = estimate_coefficient(
            weeks, deaths[weeks], without, design[weeks, row], np.atleast_2d(np.cov(late[weeks]))
        )
        coefficients[row] = fitted.learn(*estimate, rng)[:DRAWS]
        learnt.add(one)
    return learnt


def _weekly_sums(given: PartInputs, band: Band, covid: Floats) -> tuple[Floats, Floats, Floats]:
    """Sum the cells that have a count and influenza activity to weeks.

    Return their deaths without COVID-19, those expected in their weather, and their mean design.
    """
    deaths = (given.projected - np.nan_to_num(covid))[..., band.strata].sum(axis=2)
    expected = given.expected[..., band.strata].sum(axis=2)
    design = np.zeros(band.influenza[0].design.shape)
    for area, term in band.influenza.items():
        if weather := band.temperature.get(area):
            expected[:, area] *= np.exp(np.nansum(weather.mean(), axis=1))
        is_unknown = np.isnan(deaths[:, area] + term.design.sum(axis=1))
        deaths[is_unknown, area] = expected[is_unknown, area] = 0
        design += expected[:, area, None] * np.nan_to_num(term.design)
    deaths, expected, design = map(given.target.sum_weeks, (deaths.sum(1), expected.sum(1), design))
    return deaths, expected, design / np.where(expected > 0, expected, 1)[:, None]
