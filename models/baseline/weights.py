"""The members' weights in the ensemble, from how they predicted held-out years."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from models.arrays import Bools, Floats
from models.baseline.members import MEMBERS
from models.baseline.prediction import Prediction
from models.baseline.shocks import episode_factor
from models.choices import Weighting
from models.draws import Counts
from models.scores import Scores, score_draws

# One year's error is mostly that year's influenza; each further year costs a set of fits.
HELD_OUT_YEARS = 3
# A penalty on unequal weights, relative to the best member's error. It is just enough to keep
# noise from deciding between members that predict alike.
_PULL_TO_EQUAL = 0.005
_TINY = 1e-6


def only(member: int, strata: int) -> Floats:
    """Return weights (stratum, member) that select one member."""
    return np.tile(np.eye(len(MEMBERS))[member], (strata, 1))


@dataclass(frozen=True)
class HeldOut:
    """A held-out year's deaths in all areas, and each member's errors given its real weather."""

    prediction: Prediction
    observed: Floats
    """(period, stratum)."""
    counts: Counts
    """(period, stratum, member, draw)."""
    bias: Floats
    """(stratum, member): predicted minus observed deaths a period."""
    miss: Floats
    """(stratum, member): the mean distance of a draw from the outcome."""
    spread: Floats
    """(stratum, member, member): the mean distance between two members' draws."""

    @classmethod
    def of(cls, prediction: Prediction) -> Self:
        history = prediction.fold.history
        year = history.season(prediction.fold.year)
        cells = history.trainable[year]
        observed = np.sum(history.deaths[year], axis=1, where=cells)
        totals = prediction.member_totals(
            "observed", np.where(cells, history.completeness[year], 0)
        )
        members = range(len(MEMBERS))
        counts = prediction.total_counts(totals)
        others = np.roll(counts, counts.shape[-1] // 2 + 1, axis=-1)
        period_weights = np.ones(len(observed))
        if not history.summers_only:
            period_weights = _period_weights(
                observed.sum(axis=1), counts[:, :, MEMBERS.index("linear")].sum(axis=1)
            )

        def distance(other: ArrayLike) -> Floats:
            gaps = np.subtract(counts, other, dtype=np.float32)
            return np.average(np.abs(gaps, out=gaps).mean(axis=3), axis=0, weights=period_weights)

        spread = np.stack([distance(others[:, :, [m]]) for m in members], axis=1)
        return cls(
            prediction,
            np.where(cells.any(axis=1), observed, np.nan),
            counts.astype(np.min_scalar_type(counts.max())),
            (totals.mean(axis=-1) - observed[..., None]).mean(axis=0),
            distance(observed[..., None, None]),
            (spread + spread.transpose(0, 2, 1)) / 2,
        )

    def scores(self, weights: Floats) -> list[Scores]:
        """Score the pool with these weights (stratum, member), for each stratum."""
        draws = np.arange(self.counts.shape[-1])
        by_stratum = self.counts.reshape(*self.counts.shape[:2], -1).swapaxes(0, 1)
        chosen = self.prediction.choose(weights) * len(draws) + draws
        return [
            score_draws(observed, counts.take(own, axis=1).astype(np.int32))
            for observed, counts, own in zip(self.observed.T, by_stratum, chosen, strict=True)
        ]


def _period_weights(observed: Floats, drawn: Counts) -> Floats:
    """Weigh down episodes of excess, which would favour the members that predict too many."""
    z = (observed - drawn.mean(axis=1)) / (drawn.std(axis=1) + _TINY)
    return 1 / episode_factor(z) ** 2


def weigh(weighting: Weighting, held_out: Sequence[HeldOut], strata: int, stacked: Bools) -> Floats:
    """Return the weights (stratum, member). The held-out years come newest first.

    Stacking chooses among the members that `stacked` marks. The paper's weightings take all.
    """
    if weighting == "stacking" and not held_out:
        return np.tile(stacked / stacked.sum(), (strata, 1))
    if weighting == "equal" or not held_out:
        return np.full((strata, len(MEMBERS)), 1 / len(MEMBERS))
    if weighting == "inverse_bias":
        inverse = 1 / np.maximum(np.abs(held_out[0].bias), _TINY)
        return inverse / inverse.sum(axis=1, keepdims=True)
    miss = np.mean([year.miss for year in held_out], axis=0)
    spread = np.mean([year.spread for year in held_out], axis=0)
    weights, pairs = np.zeros((strata, len(MEMBERS))), np.ix_(stacked, stacked)
    weights[:, stacked] = [stack(miss[s, stacked], spread[s][pairs]) for s in range(strata)]
    return weights


def stack(miss: Floats, spread: Floats) -> Floats:
    """Return the stacking weights w, which minimise the mixture's CRPS: w' miss - w' spread w / 2.

    miss: (member,), the mean distance of a draw from the outcome.
    spread: (member, member), the mean distance between two members' draws.

    Source: Yao et al. (2018), doi:10.1214/17-BA1091.
    """
    equal, scale = np.full(len(miss), 1 / len(miss)), miss.min() + _TINY

    def score(weights: Floats) -> tuple[float, Floats]:
        crps, away = weights @ miss - weights @ spread @ weights / 2, weights - equal
        slope = (miss - spread @ weights) / scale + 2 * _PULL_TO_EQUAL * away
        return crps / scale + _PULL_TO_EQUAL * away @ away, slope

    best = minimize(
        score,
        equal,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(miss),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like},
        tol=1e-10,
    )
    weights = np.round(best.x, 4).clip(0)
    return weights / weights.sum()
