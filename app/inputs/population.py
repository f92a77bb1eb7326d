"""Counts of the people among whom a grid's deaths happen."""

from dataclasses import dataclass

import numpy as np

from app.inputs.bands import can_cut, edges_of, recut
from app.inputs.cube import Grid
from app.inputs.snapshot import Snapshot
from models.arrays import Dates, Floats
from models.strata import Strata


@dataclass(frozen=True)
class Population:
    dates: Dates
    """The days at whose end people were counted, ascending."""
    strata: Strata
    """The grid's sexes, and bands that nest in the grid's."""
    values: Floats
    """(date, area, stratum); every cell is known."""


def whole_counts(snapshot: Snapshot, grid: Grid, strata: Strata | None = None) -> Population:
    """Return the counts that know every area of the grid, in its own strata or in `strata`."""
    strata = strata or grid.strata
    dates, values = snapshot.population(grid.areas, strata, grid.footprint)
    whole = np.isfinite(values).all(axis=(1, 2))
    return Population(dates[whole], strata, values[whole])


def finest_counts(snapshot: Snapshot, grid: Grid) -> Population | None:
    """Return the grid's population in the finest bands that all its counts have."""
    coarse = whole_counts(snapshot, grid)
    if not len(coarse.dates):
        return None
    own_edges, areas = edges_of(grid.strata.ages), set(grid.areas)
    bandings = [
        layout.strata.ages
        for layout in snapshot.layouts("population")
        if np.isin(layout.starts, coarse.dates).any()
        and all(can_cut(layout.strata.ages, edge) for edge in own_edges)
        and any(areas.intersection(snapshot.geography.lineage(area)) for area in layout.areas)
    ]
    edges = edges_of(age for ages in bandings for age in ages)
    common = {edge for edge in edges if all(can_cut(ages, edge) for ages in bandings)}
    strata = Strata(recut(grid.strata.ages, own_edges | common), grid.strata.sexes)
    fine = whole_counts(snapshot, grid, strata)
    return fine if len(fine.dates) == len(coarse.dates) else coarse
