"""What a run hands to the store."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.inputs.cube import Cube, Grid
from models.arrays import Bools, Floats


@dataclass(frozen=True)
class AreaDraws:
    """One area's draws, (period, stratum, draw). Draw k is joint across all areas and cells."""

    area: str
    expected_mean: Floats
    """(period, stratum): the mean of the expected count, free of Poisson sampling noise."""
    expected: NDArray[np.int32]
    """Counts from the posterior predictive."""
    late: NDArray[np.int32]
    """Deaths still to be registered, net of revisions; 0 where complete or unknown."""
    typical: NDArray[np.int32] | None = None
    """Like `expected`, under typical weather; for a study that needs both kinds."""


@dataclass(frozen=True)
class Score:
    """How well one model predicted held-out data in one stratum."""

    target: str
    """`deaths` or `population`."""
    year: int
    """The run's year whose weights these scores decided."""
    model: str
    age: str
    sex: str
    weight: float | None
    bias: float | None
    mse: float | None
    coverage: float | None
    interval_score: float | None


@dataclass(frozen=True)
class Findings:
    kind: str
    """`weekly`, or the name of a study."""
    grid: Grid
    """Whole years, so the last periods may lie ahead of the data."""
    observed: Floats
    """(period, area, stratum); NaN where unknown."""
    complete: Bools
    """(period, area, stratum): known, with under 0.5% still to be registered."""
    draws: Iterable[AreaDraws]
    """In the order of `grid.areas`. Made lazily, and so to be read once."""
    covid: Sequence[Cube]
    """COVID-19 deaths on the grid's periods and areas, once for each split that the data have."""
    scores: Sequence[Score]
    releases: Sequence[int]
    """Ids of the releases that the run could see."""
    options: Mapping[str, Any]
    """JSON: years, as_of, weather, seed, engine, and the settings that bear on the numbers."""
    notes: Sequence[str]
    """What the run chose, what it lacked, and what a reader must be warned of."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """JSON: how the fits converged."""
    simulated: bool = False
    summers_only: bool = False
    """If set, the grid runs from a summer to a summer, and `draws` skip the periods between."""
