"""An attribution study's fitted terms, and the deaths that they imply for any sum.

The results are dictionaries of arrays, each under the key (age, area, period):

    age, area, ""       coefficients, climate_c, step_days: the area's curve
                        observed (period,), temp_c (step,); NaN where unknown
                        influenza_exposure, covid_reported (period,), if the study has that term
    age, area, period   coefficients of the curve in some of the years, like "2011-2015"
    age, "", ""         the fields of `Influenza`, and `covid`, if the study has those terms

Attributable deaths are not stored: they take milliseconds for each area.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from app.results.frame import Frame
from app.results.tally import Tally
from models.arrays import Floats
from models.attribution.basis import CrossBasis
from models.attribution.burden import group_matrix, influenza_deaths, temperature_deaths
from models.attribution.curve import Curve
from models.attribution.influenza import Influenza
from models.periods import season_year
from models.strata import AgeBand


class Key(NamedTuple):
    age: str
    area: str = ""
    period: str = ""


@dataclass(frozen=True)
class Attribution:
    """A study's results. `load` returns the arrays under a key."""

    frame: Frame
    load: Callable[[Key], Tally]
    indicator: Literal["ili", "case_rate", "cases"] | None
    """What measured influenza activity."""
    periods: Sequence[str]
    """The spans of years that have curves of their own."""

    @property
    def ages(self) -> tuple[AgeBand, ...]:
        return self.frame.grid.strata.ages

    def areas_in(self, node: str) -> list[str]:
        """Return the fitted areas that this area is, or holds."""
        return [a for a in self.frame.grid.areas if node in self.frame.geography.lineage(a)]

    def influenza(self, age: AgeBand) -> Influenza | None:
        arrays = self.load(Key(str(age)))
        if "seasons" not in arrays:
            return None
        return Influenza(*(arrays[field.name] for field in fields(Influenza)))

    def covid(self, age: AgeBand) -> Floats | None:
        """Return draws of the deaths at this age for each reported COVID-19 death of any age."""
        return self.load(Key(str(age))).get("covid")

    def curve(self, node: str, age: AgeBand) -> Curve:
        """Return the curve of a fitted area, or of one that holds some."""
        return self.mean_curve(self.areas_in(node), [age])

    def mean_curve(self, areas: Iterable[str], ages: Iterable[AgeBand], period: str = "") -> Curve:
        """Return the curve whose coefficients and climate are the means, weighted by deaths.

        A period's curve keeps the MMT of all years as its reference, so that periods compare.
        """
        keys = [Key(str(age), area) for age, area in product(ages, areas)]
        whole = list(map(self.load, keys))
        weights = [max(np.nansum(arrays["observed"]), 1) for arrays in whole]
        climate_c = np.average([arrays["climate_c"] for arrays in whole], 0, weights)
        basis = CrossBasis(climate_c, int(whole[0]["step_days"]))
        curve = Curve.of(basis, np.average([a["coefficients"] for a in whole], 0, weights))
        if not period:
            return curve
        own = [self.load(key._replace(period=period))["coefficients"] for key in keys]
        return replace(curve, coefficients=np.average(own, 0, weights))

    def deaths(
        self, areas: Iterable[str], ages: Iterable[AgeBand], groups: Sequence[Sequence[int]]
    ) -> dict[str, Floats]:
        """Return sums over these areas and ages, for each group of periods.

        Attributable deaths are (group, draw); `observed`, `known_cells` and `with_activity`, the
        deaths whose influenza activity is known, are (group, 1).
        """
        total: dict[str, Floats] = {}
        sums = group_matrix(groups, len(self.frame.grid.periods))
        seasons = season_year(self.frame.grid.periods.starts)
        for age, area in product(ages, areas):
            arrays, curve = self.load(Key(str(age), area)), self.mean_curve([area], [age])
            is_known, observed = np.isfinite(arrays["observed"]), np.nan_to_num(arrays["observed"])
            found = {"observed": sums @ observed[:, None], "known_cells": sums @ is_known[:, None]}
            others = arrays["observed"]
            if (covid := self.covid(age)) is not None:
                reported = arrays["covid_reported"] * is_known
                found["covid_related_deaths"] = np.outer(sums @ reported, covid)
                others = (others - covid.mean() * reported).clip(min=0)
            found |= temperature_deaths(curve, arrays["temp_c"], others, sums)
            if influenza := self.influenza(age):
                exposure = arrays["influenza_exposure"]
                found["with_activity"] = sums @ (observed * np.isfinite(exposure))[:, None]
                found["influenza_deaths"] = influenza_deaths(
                    influenza, exposure, seasons, others, sums
                )
            total |= {name: total.get(name, 0) + values for name, values in found.items()}
        return total
