"""Why a row of /v1/excess lacks its rates."""

from collections.abc import Sequence
from enum import StrEnum

from app.results.frame import Frame
from app.results.rows import Row
from models.rates import is_too_coarse


class NoRate(StrEnum):
    OLD_RUN = "this run was made before rates were kept; run it again"
    NO_POPULATION = "this run has no population"
    COARSE_BANDS = "the age bands are too coarse to standardise; 0-64, 65-79 and 80+ would do"
    ONE_BAND = "a single age band cannot be standardised"
    EMPTY_BAND = "an age band has too few people to standardise"
    UNKNOWN_DEATHS = "some deaths are unknown"


def why_no_rate(frame: Frame, members: Sequence[int]) -> NoRate | None:
    """Return why no row that sums these strata has a standardised rate, if none has."""
    if not frame.has_population:
        return NoRate.OLD_RUN if frame.has_population is None else NoRate.NO_POPULATION
    each = frame.grid.strata.each
    ages = sorted({each[member].age for member in members})
    if is_too_coarse(ages):
        return NoRate.COARSE_BANDS
    return NoRate.ONE_BAND if len(ages) == 1 else None


def rate_note(row: Row, of_strata: NoRate | None) -> str | None:
    if row["standardised_rate"] is not None:
        return None
    of_row = NoRate.UNKNOWN_DEATHS if row["observed"] is None else NoRate.EMPTY_BAND
    return (of_strata or of_row).value
