"""Holidays of any areas: those built in, overlaid by those imported."""

import numpy as np

from app.geography.holidays import holiday_share
from app.geography.tree import LEVELS, Level
from app.inputs.cube import Grid
from app.inputs.snapshot import Snapshot
from models.arrays import Floats
from models.strata import Strata


def area_holidays(snapshot: Snapshot, grid: Grid) -> Floats:
    """Return (period, area): the share of a period's days that are holidays, over an area's parts.

    An imported row holds for all within its area, unless a row for a smaller area says otherwise.
    """
    geography, days = snapshot.geography, grid.periods.daily()
    layouts = snapshot.layouts("holiday")
    finest = max(["canton", *(layout.level for layout in layouts)], key=LEVELS.index)
    parts = [_parts(snapshot, area, finest, grid.footprint) for area in grid.areas]
    units = [part for of_area in parts for part in of_area]
    share = holiday_share(geography, units, days)

    listed = tuple(sorted({area for layout in layouts for area in layout.areas}))
    values = snapshot.cube("holiday", Grid(days, listed, Strata())).values[..., 0]
    imported = dict(zip(listed, values.T, strict=True))
    for column, unit in enumerate(units):
        for area in filter(imported.__contains__, reversed(geography.lineage(unit))):
            np.copyto(share[:, column], imported[area], where=~np.isnan(imported[area]))

    by_period = share.reshape(len(grid.periods), grid.periods.days, len(units)).mean(axis=1)
    sizes = np.array(list(map(len, parts)))
    return np.add.reduceat(by_period, np.cumsum(sizes) - sizes, axis=1) / sizes


def _parts(
    snapshot: Snapshot, area: str, level: Level, footprint: frozenset[str] | None
) -> list[str]:
    geography = snapshot.geography
    if geography.ancestor(area, level) is not None:
        return [area]
    leaves = geography.leaves(area) & footprint if footprint else geography.leaves(area)
    return sorted({geography.ancestor(leaf, level) or leaf for leaf in leaves}) or [area]
