"""From relative risks to attributable deaths."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from models.arrays import Bools, Floats, Ints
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
    """
    steps = len(temp_c) // len(deaths)
    by_step = np.repeat(deaths / steps, steps)
    # Risks are computed once for each tenth of a degree, not for each day.
    grid_c, place = np.unique(np.nan_to_num(temp_c).round(1), return_inverse=True)
    period = np.arange(len(temp_c)) // steps

    def up_to(last_lag: int, **causes: Bools) -> dict[str, Floats]:
        share, at_risk = 1 - np.exp(-curve.log_risk(grid_c, last_lag)), _ahead(by_step, last_lag)
        shape = len(deaths), len(grid_c)
        return {
            name: sums @ csr_array((at_risk * counted, (period, place)), shape) @ share
            for name, counted in causes.items()
        }

    is_hot, is_cold = temp_c > curve.mmt_c, temp_c < curve.mmt_c
    coldest_c, hottest_c = curve.basis.temperature(_EXTREME_PERCENTILES)
    return up_to(_EARLY_DAYS // curve.step_days, early_heat_deaths=is_hot) | up_to(
        curve.lags,
        heat_deaths=is_hot,
        cold_deaths=is_cold,
        extreme_heat_deaths=is_hot & (temp_c > hottest_c),
        extreme_cold_deaths=is_cold & (temp_c < coldest_c),
    )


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
    return sums @ at_risk @ attributable_share(weeks[1, :, None] * coefficients)
