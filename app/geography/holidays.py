"""Built-in public holidays of the Swiss cantons."""

from collections.abc import Sequence
from functools import cache

import holidays
import numpy as np

from app.geography.tree import Geography, switzerland
from models.arrays import Dates, Floats
from models.periods import Periods


@cache
def _canton_holidays(canton: str, first_year: int, last_year: int) -> Dates:
    found = holidays.country_holidays("CH", subdiv=canton, years=range(first_year, last_year + 1))
    return np.array(sorted(found), dtype="datetime64[D]")


def holiday_share(geography: Geography, areas: Sequence[str], days: Periods) -> Floats:
    """Return (day, area): the share of an area's cantons that are on holiday; 0 abroad."""
    swiss = switzerland()
    share = np.zeros((len(days), len(areas)))
    for column, area in enumerate(areas):
        home = next((up for up in geography.lineage(area) if up in swiss.areas), None)
        if home is not None:
            off = [
                np.isin(days.starts, _canton_holidays(canton, days.first.year, days.last_day.year))
                for canton in swiss.leaves(home)
            ]
            share[:, column] = np.mean(off, axis=0)
    return share
