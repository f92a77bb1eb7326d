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

from models.arrays import Floats, Ints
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
    residuals, variances = np.zeros(count), np.zeros(count)
    sensitivity = np.zeros((count, len(information)))
    for area in areas:
        residuals[area.rows] += (area.deaths - area.mean) / area.dispersion
        variances[area.rows] += area.mean / area.dispersion
        sensitivity[area.rows] += area.sensitivity
    is_known = variances > 0
    scale = np.where(is_known, variances, 1) ** -0.5
    residuals, sensitivity = residuals * scale, sensitivity * scale[:, None]

    # As with degrees of freedom, each frequency counts by the part that the fit has left free.
    fitted = orth(np.hstack([series.time_spline, series.calendar, sensitivity]) * is_known[:, None])
    free = (is_known.sum() - np.sum(np.abs(rfft(fitted, axis=0)) ** 2, axis=1)) / count
    band = _bands(free)
    in_band = np.bincount(band, free).clip(min=1)
    power = np.bincount(band, np.abs(rfft(residuals)) ** 2 / count) / in_band
    cosines, sines = rng.standard_normal((2, len(band), draws))

    # The fit absorbs more of a shock in winter, so residuals are held against those that it would
    # leave of shocks of one size all year.
    total = power.clip(min=1)[band, None]
    even = irfft((cosines[:, :_SIMULATED] + 1j * sines[:, :_SIMULATED]) * total**0.5, count, axis=0)
    even *= is_known[:, None]
    left = rfft(np.column_stack([residuals, even - fitted @ (fitted.T @ even)]), axis=0)
    squares = irfft(left * (1 - 1 / total), count, axis=0) ** 2
    time_of_year = year_fraction(series.periods.middles)
    sensitivity *= _seasonal_sd(squares[:, 0], squares[:, 1:].mean(axis=1), time_of_year)[:, None]

    # The spectrum is itself an estimate, so each draw has its own, from its posterior.
    shape = in_band.clip(min=_FIRST_BAND)[:, None]
    surplus = power[:, None] * shape / rng.gamma(shape, size=(len(shape), draws)) - 1
    sd, response = np.sqrt(2 / count * surplus.clip(min=0))[band], rfft(sensitivity, axis=0).T
    return np.linalg.solve(
        information, response.real @ (sd * cosines) + response.imag @ (sd * sines)
    )


def _bands(free: Floats) -> Ints:
    """Return each frequency's band, of about an octave."""
    so_far = np.cumsum(free.clip(min=0))
    # The cap joins a short last band to the one before it.
    return np.log2(1 + np.minimum(so_far, so_far[-1] / 1.5) / _FIRST_BAND).astype(int)


def _seasonal_sd(squares: Floats, expected: Floats, time_of_year: Floats) -> Floats:
    """Return each period's sd over the mean one, from a yearly harmonic in squares / expected."""
    angle = 2 * np.pi * time_of_year
    harmonic = np.column_stack([np.sin(angle), np.cos(angle)])
    squares, expected = (values / max(values.mean(), 1e-12) for values in (squares, expected))
    swing = np.linalg.lstsq(harmonic * expected[:, None], squares - expected)[0]
    return np.sqrt((1 + harmonic @ swing).clip(_LEAST_VARIANCE))
