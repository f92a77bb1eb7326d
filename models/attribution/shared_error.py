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

_FIRST_BAND = 8
"""The frequencies in the lowest band of the spectrum; each further band has twice as many."""
_SIMULATED = 100
_LEAST_VARIANCE = 0.2
"""No time of year has less than this share of the mean variance."""


def shared_error(
    series: Series, areas: Sequence[AreaRegression], information: Floats, draws: int, seed: int
) -> Floats:
    """Return draws of the error in the shared coefficients, shape (coefficient, draw).

    `information` is that of all areas. Fits with one `seed` get the same shocks.
    """
    count, rng = len(series.periods), np.random.default_rng(seed)
    noise = rng.standard_normal((count, draws))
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
    fitted = orth(fitted)
    taken = np.sum(np.abs(rfft(fitted, axis=0)) ** 2, axis=1)
    surplus = _surplus(np.abs(spectrum) ** 2 / count, (is_known.sum() - taken) / count)

    # The fit absorbs more of a shock in winter, so residuals are held against those that it would
    # leave of shocks of one size all year.
    even = _filtered(noise[:, :_SIMULATED], np.sqrt(1 + surplus)) * is_known[:, None]
    left = np.column_stack([residuals * scale, even - fitted @ (fitted.T @ even)])
    squares = _filtered(left, surplus / (1 + surplus)) ** 2
    time_of_year = year_fraction(series.periods.middles)
    sensitivity *= _seasonal_sd(squares[:, 0], squares[:, 1:].mean(axis=1), time_of_year)[:, None]
    # The spectrum is itself an estimate, so the error is Student's t.
    spread = np.sqrt(2 * _FIRST_BAND / rng.chisquare(2 * _FIRST_BAND, draws))
    return np.linalg.solve(information, _filtered(sensitivity, np.sqrt(surplus)).T @ noise) * spread


def _filtered(values: Floats, gain: Floats) -> Floats:
    """Multiply each frequency of (period, column) by its gain."""
    return irfft(rfft(values, axis=0) * gain[:, None], len(values), axis=0)


def _surplus(power: Floats, free: Floats) -> Floats:
    """Return the variance above 1 at each frequency, averaged in bands of about an octave."""
    so_far = np.cumsum(free.clip(min=0))
    # The cap joins a short last band to the one before it.
    band = np.log2(1 + np.minimum(so_far, so_far[-1] / 1.5) / _FIRST_BAND).astype(int)
    return (np.bincount(band, power) / np.bincount(band, free).clip(min=1) - 1).clip(min=0)[band]


def _seasonal_sd(squares: Floats, expected: Floats, time_of_year: Floats) -> Floats:
    """Return each period's sd over the mean one, from a yearly harmonic in squares / expected."""
    angle = 2 * np.pi * time_of_year
    harmonic = np.column_stack([np.sin(angle), np.cos(angle)])
    squares, expected = (values / max(values.mean(), 1e-12) for values in (squares, expected))
    swing = np.linalg.lstsq(harmonic * expected[:, None], squares - expected)[0]
    return np.sqrt((1 + harmonic @ swing).clip(_LEAST_VARIANCE))
