"""What a study hands to the store: the record of its run, and the excess deaths if it has any."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.inputs.cube import Cube, Grid
from app.results.estimate import Loader
from app.results.frame import Frame
from app.results.sensitivity import Sensitivity
from app.results.summaries import Summary
from app.results.tally import Tally
from models.arrays import Bools, Floats

SaveResults = Callable[[Connection, int], None]
"""Writes a study's own results under a run's id, in the transaction that publishes the run."""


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
class RunRecord:
    """How a run was made and how far it can be trusted. Every kind of run has one."""

    kind: str
    """`weekly`, or the name of a study."""
    releases: Sequence[int]
    """Ids of the releases that the run could see."""
    options: Mapping[str, Any]
    """JSON: years, as_of, weather, seed, engine, and the settings that bear on the numbers."""
    notes: Sequence[str]
    """What the run chose, what it lacked, and what a reader must be warned of."""
    scores: Sequence[Score] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """JSON: how the fits converged."""
    simulated: bool = False
    sensitivity: Sequence[Sensitivity] = ()
    """The headline figure as published, then under each other choice that the study tried."""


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
class ExcessCells:
    """Observed and expected deaths in each cell, from which /v1/excess is answered."""

    grid: Grid
    """Whole years, so the last periods may lie ahead of the data."""
    observed: Floats
    """(period, area, stratum); NaN where unknown."""
    complete: Bools
    """(period, area, stratum): known, with under 0.5% still to be registered."""
    draws: Iterable[AreaDraws]
    """In the order of `grid.areas`. They are made lazily, so they can be read only once."""
    covid: Sequence[Cube] = ()
    """COVID-19 deaths on the grid's periods and areas, once for each split that the data have."""
    summers_only: bool = False
    """If set, the grid runs from a summer to a summer, and `draws` skip the periods between."""
    population: Floats | None = None
    """(period, area, stratum): the mean head count; None if the run has none."""


def _no_draws(area: str, year: int) -> Tally:
    raise LookupError(f"the run has no draws of {area} in {year}")


@dataclass(frozen=True)
class FinishedRun:
    """A run that is computed but not yet published. `prepare` makes one with excess deaths."""

    record: RunRecord
    frame: Frame
    save_results: SaveResults | None = None
    summaries: Sequence[Summary] = ()
    blobs: Iterable[tuple[str, int, bytes]] = ()
    """The encoded draws, by area and year."""
    load: Loader = _no_draws
    """Returns the same, decoded."""
