"""What a summer study keeps beside its run."""

from dataclasses import dataclass
from typing import Literal

from models.arrays import Floats
from models.strata import Strata

Outcome = Literal["all", "covid"]


@dataclass(frozen=True)
class SummerWeather:
    """The daily means of every summer that trained or was studied."""

    first_year: int
    temp_c: Floats
    """(summer, day, area); NaN where unknown. With weekly deaths, the days of weeks 22 to 35."""
    percentiles_c: Floats


@dataclass(frozen=True)
class WaveRisks:
    """One heatwave regression."""

    outcome: Outcome
    adjusted: bool
    """For temperature."""
    strata: Strata
    years: list[int]
    converged: bool
    heat_days: Floats
    """(year, area)."""
    deaths: Floats
    """(year, area, stratum): on heat days."""
    log_risk: Floats
    """(year, stratum, draw)."""
    trend: Floats | None
    """(stratum, draw): of the log risk, a year. None where too few years had a heatwave."""
