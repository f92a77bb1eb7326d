"""Scores of a forecast against the outcome: bias, error, coverage and interval score.

The interval score is that of Gneiting and Raftery (2007), doi:10.1198/016214506000001437,
unweighted, for the central 95% interval.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats

_ALPHA = 0.05


@dataclass(frozen=True)
class Scores:
    """Means over the cells with a known outcome. Errors are forecast minus outcome."""

    cells: int
    bias: float
    mae: float
    mse: float
    coverage: float
    interval_score: float


def pooled(parts: Sequence[Scores]) -> Scores:
    """Return the scores of all the parts' cells together."""
    cells = [part.cells for part in parts]
    means = np.average([astuple(part)[1:] for part in parts], axis=0, weights=cells)
    return Scores(sum(cells), *means.tolist())


def score_interval(
    observed: Floats, mean: Floats, lower: Floats, upper: Floats, covered: Floats | None = None
) -> Scores:
    """Score means and 95% intervals, all of one shape; `observed` is NaN where unknown."""
    known = ~np.isnan(observed)
    if not known.any():
        raise ValueError("there is no known outcome to score")
    missed = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    error = (mean - observed)[known]
    return Scores(
        cells=int(known.sum()),
        bias=float(error.mean()),
        mae=float(np.abs(error).mean()),
        mse=float(np.square(error).mean()),
        coverage=float((missed == 0 if covered is None else covered)[known].mean()),
        interval_score=float((upper - lower + 2 / _ALPHA * missed)[known].mean()),
    )


def score_draws(observed: Floats, draws: NDArray[Any]) -> Scores:
    """Score draws, whose last axis is the draw.

    An interval of small counts holds far more than 95% because its ends are whole numbers. So
    coverage is the chance that the randomised probability integral transform lies in the central
    95%: Czado et al. (2009), doi:10.1111/j.1541-0420.2009.01191.x.
    """
    count = draws.shape[-1]
    ordered = np.sort(draws, axis=-1)
    tail = int(_ALPHA / 2 * count)
    # The outcome takes any rank among the draws that tie with it, each as likely.
    first = (ordered < observed[..., None]).sum(axis=-1) / (count + 1)
    last = ((ordered <= observed[..., None]).sum(axis=-1) + 1) / (count + 1)
    inside = np.minimum(last, 1 - _ALPHA / 2) - np.maximum(first, _ALPHA / 2)
    lower, upper = ordered[..., tail].astype(float), ordered[..., -1 - tail].astype(float)
    covered = np.maximum(inside, 0) / (last - first)
    return score_interval(observed, draws.mean(axis=-1), lower, upper, covered)
