"""Match a weekly run's strata to an attribution study's age bands."""

from dataclasses import dataclass, field

from models.arrays import Floats
from models.strata import AgeBand, Strata

# A fifth of a run's draws: the parts are stored as decimals, which take far more room than counts.
DRAWS = 200


@dataclass(frozen=True)
class Term:
    """A cause's departure in log risk, `design @ coefficients`."""

    design: Floats
    """(target period, ..., coefficient); NaN where the exposure is unknown."""
    coefficients: Floats
    """(coefficient, draw)."""

    def mean(self) -> Floats:
        return self.design @ self.coefficients.mean(axis=1)

    def draws(self) -> Floats:
        return self.design @ self.coefficients


@dataclass
class Band:
    """The strata that overlap the same age bands of the study, and their terms by area."""

    ages: tuple[AgeBand, ...]
    """The study's; empty if it does not cover these strata."""
    strata: list[int] = field(default_factory=list)
    temperature: dict[int, Term] = field(default_factory=dict)
    """Heat and cold, on the design's second axis."""
    influenza: dict[int, Term] = field(default_factory=dict)
    """With one coefficient for each season, in one array that all areas share."""


def match_bands(strata: Strata, studied: tuple[AgeBand, ...]) -> list[Band]:
    bands: dict[tuple[AgeBand, ...], Band] = {}
    for position, (age, _) in enumerate(strata.each):
        ages = tuple(filter(age.overlaps, studied))
        if ages and not AgeBand(ages[0].start, ages[-1].stop).contains(age):
            ages = ()
        bands.setdefault(ages, Band(ages)).strata.append(position)
    return list(bands.values())
