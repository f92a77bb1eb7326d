"""The figures of a forecast, for any sum of its joint draws.

An area's forecast is a tally of `deaths` and `expected`, each (week, stratum, draw), and of
`expected_mean`, (week, stratum).
"""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from app.results.frame import Frame
from app.results.rows import Row
from app.results.tally import Tally, sum_type
from models.draws import ENDS, summarise_excess

QUANTILES = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
"""The 23 levels that forecast hubs ask for."""
FIGURES = (*(name + end for name in ("deaths", "expected", "excess") for end in ENDS), "p_excess")
_DECIMALS = 6


def add_up(tallies: Iterable[Tally]) -> Tally:
    total: Tally = {}
    for tally in tallies:
        for name, values in tally.items():
            total[name] = total.get(name, 0) + values.astype(sum_type(values))
    return total


def figures(
    tally: Tally, weeks: Sequence[list[int]], strata: Sequence[list[int]]
) -> list[list[Row]]:
    """Return the `FIGURES` and `quantiles` for each group of weeks, and in it of strata."""
    summed = {}
    for name, values in tally.items():
        by_week = np.stack([values[some].sum(axis=0, dtype=sum_type(values)) for some in weeks])
        summed[name] = np.stack([by_week[:, some].sum(axis=1) for some in strata], axis=1)
    # A forecast is a projection of a week in which no death is registered yet.
    mean, deaths = summed["expected_mean"], summed["deaths"]
    found = summarise_excess(np.zeros(mean.shape), mean, summed["expected"], deaths)
    columns = {}
    for name in FIGURES:
        values = found[name.replace("deaths", "projected")].round(_DECIMALS) + 0.0
        columns[name] = (values.astype(int) if name.endswith(ENDS[1:]) else values).tolist()
    ranks = np.rint(np.multiply(QUANTILES, deaths.shape[-1] - 1)).astype(int)
    columns["quantiles"] = np.sort(deaths)[..., ranks].tolist()
    return [
        [{name: values[w][s] for name, values in columns.items()} for s in range(len(strata))]
        for w in range(len(weeks))
    ]


def count_leaves(frame: Frame) -> Counter[str]:
    """Return, for each area that a run has a sum for, how many of the smallest areas it holds."""
    leaves = Counter[str]()
    for area in frame.grid.areas:
        for node in frame.geography.lineage(area):
            leaves[node] += len(frame.geography.leaves(area))
    return leaves
