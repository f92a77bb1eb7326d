"""The error that all areas share, which their likelihoods miss.

The likelihoods take every count as independent. But what a model lacks, such as another epidemic,
hits all areas at once, lasts for weeks, and is larger in winter. So the residuals are summed over
the areas. Whatever their spectrum has above that of independent counts is simulated, and passed
through the fit. The estimates stay as they are, and the intervals widen.
"""

from collections.abc import Sequence

import numpy as np
from numpy.fft import irfft, rfft
from scipy.linalg import orth

from models.arrays import Floats
from models.attribution.regression import AreaRegression
from models.attribution.series import Series
from models.periods import year_fraction

_FIRST_BAND = 16
"""The frequencies in the lowest band of the spectrum; each further band has twice as many."""
_LEAST_VARIANCE = 0.2
"""No time of year has less than this share of the mean variance."""


def shared_error(
    series: Series, areas: Sequence[AreaRegression], information: Floats, noise: Floats
) -> Floats:
    """Return draws of the error in the shared coefficients, shape (coefficient, draw).

    `information` is that of all areas, and `noise` (period, draw) is standard normal.
    """
    count = len(noise)
    residuals, variances = np.zeros(count), np.zeros(count)
    sensitivity = np.zeros((count, len(information)))
    for area in areas:
        residuals[area.rows] += (area.deaths - area.mean) / area.dispersion
        variances[area.rows] += area.mean / area.dispersion
        sensitivity[area.rows] += area.sensitivity
    is_known = variances > 0
    scale = np.where(is_known, variances, 1) ** -0.5
    spectrum, sensitivity = rfft(residuals * scale), sensitivity * scale[:, None]

    # As with degrees of freedom, each frequency counts by the part that the fit has left free.
    fitted = np.hstack([series.time_spline, series.calendar, sensitivity]) * is_known[:, None]
    taken = np.sum(np.abs(rfft(orth(fitted), axis=0)) ** 2, axis=1)
    surplus = _surplus(np.abs(spectrum) ** 2 / count, (is_known.sum() - taken) / count)

    shock = irfft(spectrum * surplus / (1 + surplus), count)
    sensitivity *= _seasonal_sd(shock, year_fraction(series.periods.middles))[:, None]
    filtered = irfft(rfft(sensitivity, axis=0) * np.sqrt(surplus)[:, None], count, axis=0)
    return np.linalg.solve(information, filtered.T @ noise)


def _surplus(power: Floats, free: Floats) -> Floats:
    """Return the variance above 1 at each frequency, averaged in bands of about an octave."""
    so_far = np.cumsum(free.clip(min=0))
    # The cap joins a short last band to the one before it.
    band = np.log2(1 + np.minimum(so_far, so_far[-1] / 1.5) / _FIRST_BAND).astype(int)
    return (np.bincount(band, power) / np.bincount(band, free).clip(min=1) - 1).clip(min=0)[band]


def _seasonal_sd(shock: Floats, time_of_year: Floats) -> Floats:
    """Return each period's sd over the mean one, from a yearly harmonic in the variance."""
    angle = 2 * np.pi * time_of_year
    harmonic = np.column_stack([np.sin(angle), np.cos(angle)])
    relative = shock**2 / max(np.mean(shock**2), 1e-12) - 1
    return np.sqrt((1 + harmonic @ np.linalg.lstsq(harmonic, relative)[0]).clip(_LEAST_VARIANCE))
