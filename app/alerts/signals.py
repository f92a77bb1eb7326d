"""The excess rule: in which weeks, areas and age groups did unusually many people die?

A count is a signal if it lies above the 99% interval of the expected count, and is too rare to
be the luck of many tries. Series form families: the areas of one level, for all ages or by age.
Each family shares the 0.5% chance of a false signal that one series would have (Bonferroni).
A week above the 95% interval is also tried together with the one before, for a lasting excess.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from app.geography.tree import Geography
from app.results.summaries import BROAD_AGES
from models.arrays import Bools, Floats, Ints
from models.strata import ALL, Strata

RECENT_WEEKS = 4
"""Only so many of a run's last weeks can raise an alert. Signals this close are one episode."""
_TAIL, _DOUBT = 0.005, 0.025


def age_groups(strata: Strata) -> dict[str, list[int]]:
    """Return the strata of everybody, first, and of each age group that is watched."""
    groups = {tuple(range(len(strata))): ALL}
    for age in (*strata.ages, *(age for age in BROAD_AGES if age.parts(strata.ages))):
        members = tuple(i for i, stratum in enumerate(strata.each) if age.contains(stratum.age))
        groups.setdefault(members, str(age))
    return {label: list(members) for members, label in groups.items()}


def watched_areas(nodes: Sequence[str], geography: Geography) -> list[str]:
    """A municipality's week has too few deaths to tell anything."""
    return [node for node in nodes if geography.level(node) != "municipality"]


def _with_week_before(counts: NDArray[Any], axis: int) -> NDArray[Any]:
    """The first week stands alone."""
    weeks = np.moveaxis(counts, axis, 0)
    return np.moveaxis(np.concatenate([weeks[:1], weeks[1:] + weeks[:-1]]), 0, axis)


@dataclass(frozen=True)
class Expectation:
    """What one area's counts should be, (week, age group)."""

    mean: Floats
    variance: Floats
    """Of the expected count, and of the deaths that are still to be registered."""
    upper: Floats
    """The top of the 99% interval."""
    fortnight: "Expectation | None" = None
    """Of each week together with the one before."""

    @classmethod
    def of(cls, expected: Ints, late: Ints | int = 0) -> Self:
        """Both are joint draws, (week, age group, draw)."""

        def summed(counts: Ints, net: Ints, fortnight: Self | None = None) -> Self:
            upper = np.quantile(counts, 1 - _TAIL, axis=-1, method="higher").astype(float)
            return cls(counts.mean(axis=-1), net.var(axis=-1), upper, fortnight)

        net = expected - late
        fortnight: Self = summed(_with_week_before(expected, 0), _with_week_before(net, 0))
        return summed(expected, net, fortnight)

    def chance(self, projected: Floats) -> Floats:
        """Return P(count >= projected); NaN where that is unknown.

        The draws do not reach so far out, so a negative binomial with their moments stands in.
        """
        mean = np.maximum(self.mean, 1e-3)
        surplus = np.maximum(self.variance - mean, 1e-6 * mean)
        return betainc(np.maximum(projected, 0), mean**2 / surplus, surplus / (mean + surplus))

    def is_signal(self, projected: Floats, family: Ints) -> Bools:
        is_rare = (family == 1) | (self.chance(projected) < _TAIL / family)
        return (projected > self.upper) & is_rare


class Verdict(NamedTuple):
    """(week, age group)."""

    is_known: Bools
    is_signal: Bools
    is_calm: Bools
    """Known, and inside even the 95% interval. Between the two, an alert stays as it is."""


def judge(
    areas: Mapping[str, tuple[Floats, Expectation]], geography: Geography
) -> dict[str, Verdict]:
    """Take each area's projected counts, (..., week, age group), and what was expected."""
    peers = Counter(map(geography.level, areas))
    verdicts = {}
    for area, (projected, expectation) in areas.items():
        by_age = projected.shape[-1] - 1
        family = peers[geography.level(area)] * np.array([1, *[by_age] * by_age])
        is_signal = expectation.is_signal(projected, family)
        is_calm = ~is_signal & (expectation.chance(projected) > _DOUBT)
        if expectation.fortnight:
            lasts = expectation.fortnight.is_signal(_with_week_before(projected, -2), family)
            is_signal |= lasts & ~is_calm
        verdicts[area] = Verdict(np.isfinite(projected), is_signal, is_calm)
    return verdicts
