"""The COVID-19 part: reported deaths, times the attribution study's factor where it has one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.studies.attribution.results import Attribution
from models.arrays import Floats
from workers.studies.attribution.epidemics import reported_covid_deaths
from workers.studies.parts.bands import DRAWS, Band
from workers.studies.parts.inputs import PartInputs


@dataclass(frozen=True)
class CovidPart:
    mean: Floats
    """(target period, area, stratum); NaN where unknown."""
    relative: Floats
    """(band, draw): draws over their mean."""
    notes: list[str]
    is_shared_out: bool = False
    """Whether some strata's deaths are only their share of a larger group's."""


def covid_part(given: PartInputs, study: Attribution | None, bands: Sequence[Band]) -> CovidPart:
    """Deaths that are not reported by stratum are shared in proportion to expected deaths."""
    expected, usual, strata = given.expected, given.usual, given.grid.strata
    mean, relative = np.full(expected.shape, np.nan), np.ones((len(bands), DRAWS))

    def fill(reported: Floats, members: list[int]) -> bool:
        """Give these strata the deaths where they have none; return whether any were split."""
        trained = np.nan_to_num(reported)
        trained[given.in_shock] = np.nan
        beyond = reported[usual.target] - np.nan_to_num(usual.mean(trained))
        own = expected[..., members]
        share = own / own.sum(axis=2, keepdims=True).clip(1e-12)
        known = mean[..., members]
        mean[..., members] = np.where(np.isnan(known), beyond[..., None] * share, known)
        return len(members) > 1 and bool((np.isnan(known).any(axis=2) & (beyond > 0)).any())

    if not given.snapshot.layouts("covid_deaths"):
        return CovidPart(mean, relative, [])
    reported = reported_covid_deaths(given.snapshot, given.grid)
    split = []
    if study and (factors := _factors(study, bands)):
        for band, factor, own in zip(bands, factors, relative, strict=True):
            split.append(fill(reported * factor.mean(), band.strata))
            np.divide(factor, factor.mean(), out=own, where=factor.mean() > 0)
        note = (
            f"The COVID-19 part counts {np.sum(factors, axis=0).mean():.2f} deaths for each "
            "reported one, as the attribution study found."
        )
    else:
        for cube in reversed(given.covid):
            for column, stratum in enumerate(cube.grid.strata.each):
                split.append(fill(cube.values[..., column], strata.select(*stratum) or []))
        if strata.select():
            split.append(fill(reported, list(range(len(strata)))))
        note = "The COVID-19 part counts the reported deaths one for one."
    return CovidPart(mean, relative, [note] if np.nan_to_num(mean).any() else [], any(split))


def _factors(study: Attribution, bands: Sequence[Band]) -> list[Floats]:
    """Return each band's deaths per reported death; none unless the bands divide the study's."""
    ages = [age for band in bands for age in band.ages]
    factors = {age: draws for age in ages if (draws := study.covid(age)) is not None}
    if tuple(ages) != study.ages or len(factors) < len(ages) or not all(b.ages for b in bands):
        return []
    return [np.sum([factors[age][:DRAWS] for age in band.ages], axis=0) for band in bands]
