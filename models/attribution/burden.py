"""From relative risks to attributable deaths."""

import numpy as np

from models.arrays import Floats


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
