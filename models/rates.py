"""Death rates, age-standardised rates and z-scores."""

from collections.abc import Sequence

import numpy as np

from models.arrays import Floats
from models.draws import Counts, estimate_columns, interval
from models.strata import AgeBand

PER = 100_000
# The European Standard Population 2013 (Eurostat, doi:10.2785/11470): people aged 0, 1-4, 5-9 and
# so on up to 90-94, and 95+.
_ESP_EDGES = (0, 1, *range(5, 101, 5))
_ESP_PEOPLE = (
    *(1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000),
    *(7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200),
)
_ESP_OLDEST = 95
# Most deaths are at 65 or older, where the rate doubles every six or seven years. A band such as
# 65+ would leave most of the difference between two populations' ages in their rates.
_FINE_AGES, _WIDEST_YEARS = AgeBand(65, 75), 20


def is_too_coarse(ages: Sequence[AgeBand]) -> bool:
    """Return whether a band that holds anyone aged 65 to 74 is over 20 years wide."""
    return any(age.overlaps(_FINE_AGES) and age.stop - age.start > _WIDEST_YEARS for age in ages)


def standard_weights(ages: Sequence[AgeBand], people: Floats) -> Floats:
    """Return the weights (row, stratum) that turn deaths into a standardised rate per 100,000.

    rate = 100,000 * sum over bands b of (S_b / S) * (deaths_b / people_b)

    S_b is the standard population of band b, spread evenly within its own groups, and S their sum.
    `ages` is the band of each stratum, and `people` is (row, stratum). Sexes are pooled, and so are
    bands from age 95. A row is NaN if its bands are one, too coarse, or one of them is empty.
    """
    starts, band = np.unique([min(age.start, _ESP_OLDEST) for age in ages], return_inverse=True)
    if len(starts) == 1 or is_too_coarse(ages):
        return np.full(people.shape, np.nan)
    younger = np.cumsum([0, *_ESP_PEOPLE])
    standard = np.zeros(len(starts))
    for age, position in set(zip(ages, band, strict=True)):
        standard[position] += np.diff(np.interp([age.start, age.stop], _ESP_EDGES, younger))[0]
    pooled = people @ np.eye(len(starts))[band]
    pooled[~(pooled > 1).all(axis=1)] = np.nan
    return (PER * standard / standard.sum() / pooled)[:, band]


def standardise(
    weights: Floats, observed: Floats, expected_mean: Floats, expected: Counts, late: Counts
) -> dict[str, Floats]:
    """Return the standardised rate of deaths, and that of excess deaths with its 95% interval.

    The arguments are (row, stratum), the last two with an axis of joint draws; results are (row,).
    """
    projected = (weights * (observed + late.mean(axis=-1))).sum(axis=1)
    surplus = (weights[:, None] @ np.subtract(late, expected, dtype=float))[:, 0]
    ends = ((weights * observed).sum(axis=1) + end for end in interval(surplus))
    excess = projected - (weights * expected_mean).sum(axis=1)
    return {"standardised_rate": projected} | estimate_columns(
        "standardised_excess_rate", excess, *ends
    )


def z_score(deaths: Floats, expected: Floats, sd: Floats) -> Floats:
    """Return by how many standard deviations the deaths y exceed the expected deaths m.

    z = (y^(2/3) - m^(2/3)) / (2/3 * m^(-1/3) * sd)

    `sd` is that of the excess. The power takes out the skew of small counts, as in Farrington's
    algorithm and EuroMOMO; with many deaths, z is close to (y - m) / sd. NaN where `sd` is 0.
    """
    difference = np.cbrt(deaths) ** 2 - np.cbrt(expected) ** 2
    return 1.5 * np.cbrt(expected) * difference / np.where(sd > 0, sd, np.nan)
