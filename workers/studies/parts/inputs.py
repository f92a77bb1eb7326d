"""What the parts need of a weekly run: its deaths, and what its baseline was trained on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.inputs.cube import Cube, Grid
from app.inputs.snapshot import Snapshot
from app.results.findings import FinishedRun
from app.studies.weekly.options import RunOptions
from models.arrays import Bools, Floats
from models.baseline.ensemble import Ensemble
from models.parts.departure import Usual
from models.periods import Periods
from workers.loading.inputs import DRAWS, RunInputs


@dataclass(frozen=True)
class PartInputs:
    snapshot: Snapshot
    grid: Grid
    """With the training years; `usual.target` are the run's own periods."""
    covid: list[Cube]
    usual: Usual
    in_shock: Bools
    """(period,)."""
    expects_weather: Bools
    """(target period,): where the baseline was given the measured temperature."""
    projected: Floats
    """(target period, area, stratum); NaN where unknown."""
    expected: Floats
    """(target period, area, stratum)."""
    late: Floats
    """(target period, stratum, draw): the deaths still to be registered, in all areas."""

    @property
    def target(self) -> Periods:
        return self.grid.periods[self.usual.target]


def part_inputs(
    run: FinishedRun,
    snapshot: Snapshot,
    inputs: RunInputs,
    ensembles: Mapping[int, Ensemble],
    options: RunOptions,
) -> PartInputs:
    frame, grid = run.frame, run.frame.grid
    folds = [ensembles[year].prediction.fold for year in grid.periods.years.tolist()]
    history = folds[0].history
    target = history.periods.year_slice(folds[0].year, folds[-1].year)
    usual = Usual.of(history.periods, target, np.array([fold.periods.years[0] for fold in folds]))
    expects = np.array([options.weather == "observed" and bool(fold.weather) for fold in folds])

    projected, expected = np.zeros((2, *grid.shape))
    late = np.zeros((len(grid.periods), len(grid.strata), DRAWS))
    position = {area: i for i, area in enumerate(grid.areas)}
    for area, year, _ in run.blobs:
        if area in position:
            tally, periods = run.load(area, year), frame.periods_of(year)
            expected[periods, position[area]] = tally["expected_mean"]
            projected[periods, position[area]] = tally["observed"]
            if tally["late"].any():
                projected[periods, position[area]] += tally["late"].mean(axis=-1)
                late[periods] += tally["late"]
    deaths = projected, expected, late
    return PartInputs(snapshot, inputs.grid, inputs.covid, usual, history.masked, expects, *deaths)
