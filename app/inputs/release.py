"""A stored file, and the cells that it covers."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from app import clock
from app.inputs.options import ReadOptions
from app.inputs.tidy import Measure, Table
from models.arrays import Dates
from models.periods import DAYS_PER_PERIOD, Grain, Periods
from models.strata import AgeBand, Strata

Status = Literal["accepted", "held", "withdrawn"]
"""Only accepted releases are read. The others keep their bytes and their stored changes."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """The rectangle of one table."""

    measure: Measure
    grain: Grain
    starts: Dates
    areas: tuple[str, ...]
    strata: Strata
    has_registration: bool

    @classmethod
    def of(cls, table: Table) -> Self:
        registered = "registered" in table.rows
        return cls(table.measure, table.grain, table.starts, table.areas, table.strata, registered)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.starts), len(self.areas), len(self.strata)

    @property
    def ends(self) -> Dates:
        return self.starts + (DAYS_PER_PERIOD[self.grain] - 1)

    @property
    def span(self) -> Periods:
        """From the first period to the last, gaps included."""
        return Periods.spanning(self.grain, self.starts[0].item(), self.starts[-1].item())

    def to_json(self) -> dict[str, Any]:
        gaps = np.flatnonzero(np.diff(self.starts).astype(int) != DAYS_PER_PERIOD[self.grain])
        return {
            "measure": self.measure,
            "grain": self.grain,
            "periods": [[str(run[0]), len(run)] for run in np.split(self.starts, gaps + 1)],
            "areas": list(self.areas),
            "ages": [str(age) for age in self.strata.ages],
            "sexes": list(self.strata.sexes),
            "has_registration": self.has_registration,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        grain = stored["grain"]
        runs = [Periods(grain, date.fromisoformat(day), count) for day, count in stored["periods"]]
        return cls(
            stored["measure"],
            grain,
            np.concatenate([run.starts for run in runs]),
            tuple(stored["areas"]),
            Strata(tuple(map(AgeBand.parse, stored["ages"])), tuple(stored["sexes"])),
            stored["has_registration"],
        )


class Decision(BaseModel):
    """Somebody confirmed or withdrew a release."""

    status: Status = Field(description="What the release became.")
    at: datetime
    reason: str | None = Field(examples=["Wrong canton"])


@dataclass(frozen=True)
class Release:
    id: int
    name: str
    kind: str
    source: str
    sha256: str
    released: date | None
    """None for undated history."""
    imported_at: datetime
    simulated: bool
    notes: tuple[str, ...]
    coverage: tuple[Coverage, ...]
    options: ReadOptions
    status: Status
    doubts: tuple[str, ...]
    """Why it was held."""
    decisions: tuple[Decision, ...]

    @property
    def day(self) -> date:
        return release_day(self.released, self.imported_at)


def release_day(released: date | None, imported_at: datetime) -> date:
    """Undated history counts as released on the day of its import."""
    return released or imported_at.astimezone(clock.SWISS_TIME).date()
