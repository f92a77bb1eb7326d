"""Choose a few draws that stand for many."""

import numpy as np
from scipy.stats import zscore

from models.arrays import Floats, Ints

_POWERS = np.arange(1, 5)
_PASSES = 4


def representative(features: Floats, count: int) -> Ints:
    """Return `count` rows of (draw, feature) in which each feature has about its four moments.

    Each chosen draw in turn gives way to the one that best mends the moments of the rest.
    """
    if len(features) <= count:
        return np.arange(len(features))
    varies = np.ptp(features, axis=0) > 1e-9 * np.abs(features).max(axis=0)
    powers = zscore(features[:, varies])[..., None] ** _POWERS
    moments = (powers - powers.mean(axis=0)) / (2.0 ** (_POWERS - 1) * _POWERS)
    moments = moments.reshape(len(features), -1)
    lengths, chosen = (moments**2).sum(axis=1), np.arange(count)
    for i in np.tile(np.arange(count), _PASSES):
        rest = np.delete(chosen, i)
        misfit = lengths + 2 * moments @ moments[rest].sum(axis=0)
        misfit[rest] = np.inf
        chosen[i] = misfit.argmin()
    return chosen
