"""Influenza activity by week and area, from one indicator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app import wording
from app.inputs.cube import Grid
from app.inputs.snapshot import Snapshot
from models.arrays import Floats
from models.periods import Periods
from models.strata import Strata

Indicator = Literal["ili", "case_rate", "cases"]
"""Consultations per 100,000; confirmed cases per 100,000; or, without population, their count."""

# Consultations do not depend on testing, so they are used unless they cover far fewer weeks.
_ENOUGH_COVERAGE = 0.8


@dataclass(frozen=True)
class Influenza:
    indicator: Indicator
    weeks: Periods
    activity: Floats
    """(week, area), in the indicator's unit; NaN where unknown. Never sum it over areas."""

    @property
    def note(self) -> str:
        """Name the indicator, the weeks that it covers and its weakness."""
        known = np.compress(np.isfinite(self.activity).any(axis=1), self.weeks.labels)
        first, last = known[0], known[-1]
        if self.indicator == "ili":
            return (
                f"Influenza: consultations for influenza-like illness, {first} to {last}. They "
                "also count other infections, and since 2020 COVID-19."
            )
        return (
            f"Influenza: confirmed cases, {first} to {last}. Their number also grows with testing, "
            "so the same number can mean less illness in a later season."
        )


def load_influenza(
    snapshot: Snapshot, periods: Periods, areas: Sequence[str], indicator: Indicator | None = None
) -> Influenza | None:
    """Return the activity in the ISO weeks that touch `periods`, or None if none is known.

    An area without a value takes that of the nearest area that holds it. Give `indicator` to get
    the one that a model was fitted to, or nothing.
    """
    weeks = Periods.spanning("week", periods.first, periods.last_day)
    found = {
        name: _activity(snapshot, weeks, areas, name)
        for name in ((indicator,) if indicator else ("ili", "case_rate", "cases"))
    }
    coverage = {name: np.isfinite(activity).sum() for name, activity in found.items()}
    enough = max(_ENOUGH_COVERAGE * max(coverage.values()), 1)
    chosen = next((name for name in found if coverage[name] >= enough), None)
    return Influenza(chosen, weeks, found[chosen]) if chosen else None


def unused_note(snapshot: Snapshot) -> str:
    """Say why `load_influenza` found nothing."""
    layouts = snapshot.layouts("ili") + snapshot.layouts("influenza_cases")
    if not layouts:
        return "No influenza data were imported."
    areas = wording.listed(sorted({area for layout in layouts for area in layout.areas}))
    return f"The influenza data, for {areas}, are not used: they do not fit these weeks and areas."


def _activity(
    snapshot: Snapshot, weeks: Periods, areas: Sequence[str], indicator: Indicator
) -> Floats:
    lineages = [list(snapshot.geography.lineage(area)) for area in areas]
    if indicator == "cases":
        # Counts compare only within one place, so all take those of an area that holds them all.
        lineages = [
            [up for up in own if all(up in other for other in lineages)] for own in lineages
        ]
    places = tuple(sorted({up for lineage in lineages for up in lineage}))
    grid = Grid(weeks, places, Strata())
    values = snapshot.cube("ili" if indicator == "ili" else "influenza_cases", grid).values[..., 0]
    if indicator == "case_rate" and np.isfinite(values).any():
        values = 1e5 * values / _residents(snapshot, grid)
    activity = np.full((len(weeks), len(areas)), np.nan)
    for own, lineage in zip(activity.T, lineages, strict=True):
        for place in lineage:
            np.copyto(own, values[:, places.index(place)], where=np.isnan(own))
            if indicator == "cases" and np.isfinite(own).any():
                break
    return activity


def _residents(snapshot: Snapshot, grid: Grid) -> Floats:
    """Return (week, area), interpolated between counts; NaN for an area that has none."""
    days, counts = snapshot.population(grid.areas, grid.strata)
    residents = np.full(grid.shape[:2], np.nan)
    for own, counted in zip(residents.T, counts[..., 0].T, strict=True):
        if (known := counted > 0).any():
            at = grid.periods.middles.astype(float)
            own[:] = np.interp(at, days[known].astype(float), counted[known])
    return residents
