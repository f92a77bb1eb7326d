"""Save and load the parts of a weekly run's excess.

Like the run's own draws, they are one blob for each area, of any level, and year:

    mean        (period, stratum, part): deaths; 0 where unknown
    known       (period, stratum, part): how many cells have the part
    deviations  (period, band, part, draw): the draws of an age band's sum, less their mean

Strata that share an age band of the attribution study share its relative risks, so one set of
draws serves them all.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

from sqlalchemy import Connection, delete, insert, select

from app.results.tally import Tally, decode
from app.store.tables.parts import part_draws, part_layouts
from app.store.tables.runs import runs

PARTS = ("heat", "cold", "influenza", "covid")
SHARED_OUT = "shared_out"


@dataclass(frozen=True)
class PartLayout:
    bands: list[int]
    """Each stratum's position in `deviations`; empty if no part is known, and nothing stored."""
    reasons: dict[str, str]
    """For each part, why a cell may lack it; under `SHARED_OUT`, a caveat for single strata."""


def save_parts(
    db: Connection, run_id: int, layout: PartLayout, blobs: Iterable[tuple[str, int, bytes]]
) -> None:
    """Store a run's parts, and drop those of the runs whose own draws are gone."""
    db.execute(insert(part_layouts).values(run_id=run_id, **asdict(layout)))
    for area, year, blob in blobs:
        db.execute(insert(part_draws), {"run_id": run_id, "area": area, "year": year, "blob": blob})
    pruned = select(runs.c.id).where(~runs.c.has_draws)
    db.execute(delete(part_draws).where(part_draws.c.run_id.in_(pruned)))


def load_layout(db: Connection, run_id: int) -> PartLayout:
    query = select(part_layouts.c.bands, part_layouts.c.reasons).filter_by(run_id=run_id)
    if row := db.execute(query).one_or_none():
        return PartLayout(*row)
    reason = "This run was made before excesswatch split the excess: `excesswatch run` does it."
    return PartLayout([], dict.fromkeys(PARTS, reason))


def load_parts(db: Connection, run_id: int, area: str, year: int) -> Tally:
    query = select(part_draws.c.blob).filter_by(run_id=run_id, area=area, year=year)
    return decode(db.execute(query).scalar_one())
