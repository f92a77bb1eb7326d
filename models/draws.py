"""Seed, allocate and summarise posterior draws. The draw is always the last axis."""

import zlib
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Ints

Counts = NDArray[np.integer[Any]]
ENDS = ("", "_lower", "_upper")
"""What is added to an estimate's name for its mean and for the ends of its 95% interval."""
LOWEST_RELATIVE = -1.0
"""No deaths at all: the least that a change relative to a number of deaths can be."""
_TAIL = 0.025
_LEAST_MEAN = 10
T = TypeVar("T")


def interval(draws: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return the lower and upper end of the central 95% interval, each of shape (...,).

    The ends are draws themselves, not interpolated, so the interval of a count is in whole numbers.
    """
    ordered = np.sort(draws, axis=-1)
    tail = int(_TAIL * draws.shape[-1])
    return ordered[..., tail].astype(float), ordered[..., -1 - tail].astype(float)


def estimate_columns(name: str, mean: T, lower: T, upper: T) -> dict[str, T]:
    """Return an estimate as every reply names it: `x`, `x_lower` and `x_upper`."""
    return {name + end: part for end, part in zip(ENDS, (mean, lower, upper), strict=True)}


def summarise(name: str, draws: NDArray[Any]) -> dict[str, Floats]:
    """Return the mean of the draws and their central 95% interval, as `estimate_columns`."""
    return estimate_columns(name, draws.mean(axis=-1), *interval(draws))


def exceedance(draws: NDArray[Any], level: Floats) -> Floats:
    """Return the share of draws (..., draw) above `level` (...,); a tie counts half."""
    return (np.sign(draws - level[..., None]).mean(axis=-1) + 1) / 2


def summarise_excess(
    observed: Floats, expected_mean: Floats, expected: Counts, late: Counts
) -> dict[str, Floats]:
    """Return each estimate's mean and interval; NaN where it rests on an unknown `observed`.

    projected = observed + late
    excess = projected - expected
    relative_excess = excess / expected_mean

    Means use `expected_mean`, which has no Poisson noise; intervals use the drawn counts.

    Where few deaths are expected, a drawn count can be several times its mean, which would put the
    relative interval below -1. It is cut there. That loses no coverage, since the truth is above.
    """
    surplus = late - expected
    projected = observed + late.mean(axis=-1)
    estimates = {
        "projected": (projected, *(observed + end for end in interval(late))),
        "expected": (expected_mean, *interval(expected)),
        "excess": (projected - expected_mean, *(observed + end for end in interval(surplus))),
    }
    divisor = np.where(expected_mean > 0, expected_mean, np.nan)
    relative = (np.maximum(part / divisor, LOWEST_RELATIVE) for part in estimates["excess"])
    estimates["relative_excess"] = tuple(relative)
    summary: dict[str, Floats] = {}
    for name, parts in estimates.items():
        summary |= estimate_columns(name, *parts)
    return summary | {"p_excess": exceedance(surplus, -observed)}


def allocate(weights: Floats, count: int) -> Ints:
    """Return `count` ascending indices into `weights`, each repeated in proportion to its weight.

    This is systematic resampling without a random start, so a mixture gains no sampling noise.
    """
    return np.searchsorted(np.cumsum(weights) / np.sum(weights), (np.arange(count) + 0.5) / count)


def poisson_at(means: NDArray[Any], scores: NDArray[Any], rng: np.random.Generator) -> Counts:
    """Return Poisson counts at the quantiles that these standard normal `scores` stand for.

    That is several times as fast as sampling, and counts with the same scores share their noise.
    The formula is the Cornish-Fisher expansion. From a mean of 10 it is off by one in under one
    draw in 400; counts with a lower mean are sampled from `rng`.
    """
    root, squares = np.sqrt(np.maximum(means, _LEAST_MEAN)), scores * scores
    counts = means + root * scores + (2 + squares) / 6 - scores * (2 + squares) / (72 * root)
    is_low = means < _LEAST_MEAN
    counts[is_low] = rng.poisson(means[is_low])
    return np.maximum(counts, 0).astype(np.int32)


def subseed(seed: int, *purpose: object) -> int:
    """Derive a seed for one purpose, such as ("population", 2022), from a run's seed.

    Each purpose gets the same draws whatever else the run draws, and in whatever order.
    """
    return zlib.crc32(" ".join(map(str, (seed, *purpose))).encode())
