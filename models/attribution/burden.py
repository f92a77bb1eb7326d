"""From relative risks to attributable deaths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from models.arrays import Floats, Ints
from models.attribution.curve import Curve
from models.attribution.influenza import Influenza

_EXTREME_PERCENTILES = np.array([2.5, 97.5])
_EARLY_DAYS = 3
"""Heat kills within these days. Fewer deaths after them are deaths that it only brought forward."""


def attributable_share(log_risk: Floats, other: Floats | float = 0.0, steps: int = 1) -> Floats:
    """Return the share of each period's deaths that would not occur without a cause.

    share = 1 - sum of exp(other) / sum of exp(other + log_risk), over the steps of the period

    For one step that is 1 - 1 / RR. `log_risk` is that of the cause and `other` that of the rest,
    each (period * steps, draw). The result is (period, draw). This is the backward perspective of
    Gasparrini and Leone (2014), doi:10.1186/1471-2288-14-55.
    """
    if steps == 1:
        return 1 - np.exp(-log_risk)
    total = np.exp(log_risk + other)
    shape = (-1, steps, total.shape[-1])
    without = (total * np.exp(-log_risk)).reshape(shape)
    return 1 - without.sum(axis=1) / total.reshape(shape).sum(axis=1)


def group_matrix(groups: Sequence[Sequence[int]], periods: int) -> csr_array:
    """Return the matrix (group, period) that sums each group of periods."""
    starts = np.cumsum([0, *map(len, groups)])
    return csr_array((np.ones(starts[-1]), np.concatenate(groups), starts), (len(groups), periods))


def temperature_deaths(
    curve: Curve, temp_c: Floats, deaths: Floats, sums: csr_array
) -> dict[str, Floats]:
    """Return the deaths due to the temperatures of each group of periods, shape (group, draw).

    deaths due to a step = (1 - 1 / RR over all lags) * mean deaths of that step and of its lags

    This is the forward perspective, as in Gasparrini et al. (2015). `deaths` is (period,), NaN
    where unknown, and is spread evenly over a period's steps; `temp_c` is (step,).

    The mean counts from the MMT of the mean curve. But the true MMT is unknown, and the further it
    lies from an end of the curve, the more days and the more error that end has. So each draw
    departs from the mean as it does when counted from another draw's MMT.
    """
    steps = len(temp_c) // len(deaths)
    # Risks are computed once for each tenth of a degree, not for each day.
    grid_c, place = np.unique(np.nan_to_num(temp_c).round(1), return_inverse=True)
    # Early deaths take the same mean. That of the hot days alone would be higher, and the gap to
    # all heat deaths would pass for deaths brought forward.
    at_risk = _ahead(np.repeat(deaths / steps, steps), curve.lags) * np.isfinite(temp_c)
    period = np.arange(len(temp_c)) // steps
    weights = sums @ csr_array((at_risk, (period, place)), (len(deaths), len(grid_c)))
    sloped = replace(curve, coefficients=curve.coefficients[:, ~curve.is_flat])
    other_mmt_c = np.roll(curve.mmt_draws_c, 1)

    def due(side: int, last_lag: int, beyond_c: float = np.nan) -> Floats:
        """`side` is 1 for heat and -1 for cold."""
        is_usual = side * (grid_c - curve.mmt_c) > 0
        counted = side * (grid_c[:, None] - other_mmt_c) > 0
        rows = (is_usual | counted.any(axis=1)) & ~(side * (grid_c - beyond_c) <= 0)
        counted, spared = counted[rows], np.exp(-sloped.log_risk(grid_c[rows], last_lag))
        mean = (1 - spared).sum(axis=1) * is_usual[rows] / max(len(other_mmt_c), 1)
        spared *= counted * np.exp(sloped.log_risk_of_each(other_mmt_c, last_lag))
        centre = spared.sum(axis=1) / counted.sum(axis=1).clip(1)
        found = np.zeros((sums.shape[0], len(curve.is_flat)))
        share = mean[:, None] + counted * centre[:, None] - spared
        found[:, ~curve.is_flat] = weights[:, rows] @ share
        return found

    coldest_c, hottest_c = curve.basis.temperature(_EXTREME_PERCENTILES)
    return {
        "heat_deaths": due(1, curve.lags),
        "cold_deaths": due(-1, curve.lags),
        "early_heat_deaths": due(1, _EARLY_DAYS // curve.step_days),
        "extreme_heat_deaths": due(1, curve.lags, hottest_c),
        "extreme_cold_deaths": due(-1, curve.lags, coldest_c),
    }


def _ahead(deaths: Floats, last_lag: int) -> Floats:
    """Return the mean of each known count and those known among the next ones; 0 for the rest."""
    windows = sliding_window_view(np.append(deaths, np.full(last_lag, np.nan)), last_lag + 1)
    return np.nansum(windows, axis=1) / np.isfinite(windows).sum(axis=1).clip(1) * (deaths >= 0)


def influenza_deaths(
    influenza: Influenza, exposure: Floats, seasons: Ints, deaths: Floats, sums: csr_array
) -> Floats:
    """Return (1 - 1 / RR) * deaths, summed to (group, draw). The arrays are (period,)."""
    used = np.flatnonzero((sums.sum(axis=0) > 0) & np.isfinite(exposure + deaths))
    # The days of a week share their risk.
    weeks, place = np.unique([seasons[used], exposure[used]], axis=1, return_inverse=True)
    draws = len(influenza.new_season)
    coefficients = np.reshape([influenza.coefficient(season) for season in weeks[0]], (-1, draws))
    at_risk = csr_array((deaths[used], (used, place)), (len(deaths), weeks.shape[1]))
    return sums @ at_risk @ attributable_share(np.asarray(weeks[1, :, None] * coefficients))
