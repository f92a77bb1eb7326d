"""Estimate the influenza coefficient of a season from the weeks that it has had so far.

    deaths[week] = expected[week] * exp(coefficient * exposure[week] + level + shock[week])

The baseline's level may be off, and other shocks last for weeks, so a few high weeks are weak
evidence. The fit is by generalised least squares, with Fisher scoring.
"""

import numpy as np

from models.arrays import Floats, Ints

# On the log scale: a baseline's error in a year, and the shocks that neither weather nor influenza
# explains, with their correlation from week to week.
_LEVEL_SD, _SHOCK_SD, _SHOCK_CORRELATION = 0.03, 0.025, 0.7
_STEPS = 4


def estimate_coefficient(
    weeks: Ints, deaths: Floats, expected: Floats, exposure: Floats, late_covariance: Floats
) -> tuple[float, float]:
    """Return the estimate and its variance, which is infinite if the weeks say nothing.

    weeks: their numbers, which may have gaps.
    deaths: with those still to be registered, whose covariance is (week, week).
    expected: the deaths that the baseline and the weather give without this season's influenza.
    """
    if not exposure.any():
        return 0.0, np.inf
    shocks = _LEVEL_SD**2 + _SHOCK_SD**2 * _SHOCK_CORRELATION ** np.abs(weeks[:, None] - weeks)
    covariance = shocks + np.diag(1 / expected) + late_covariance / np.outer(expected, expected)
    precision = np.linalg.inv(covariance)
    information, estimate = float(exposure @ precision @ exposure), 0.0
    # One step moves no week by more than a factor of e, so sparse counts cannot overflow.
    reach = 1 / np.abs(exposure).max()
    for _ in range(_STEPS):
        residual = deaths / (expected * np.exp(estimate * exposure)) - 1
        estimate += float(np.clip(exposure @ precision @ residual / information, -reach, reach))
    dispersion = max(float(residual @ precision @ residual) / max(len(weeks) - 1, 1), 1)
    return estimate, dispersion / information
