"""Short English labels for periods, areas and strata, as notes and errors use them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date

from app.geography.profile import NUTS_LEVELS, home
from app.geography.tree import Level
from models.periods import Grain, week_label
from models.strata import ALL, ALL_AGES, Strata

_LISTED = 8
GRAIN_ADJECTIVE: dict[Grain, str] = {"day": "daily", "week": "weekly"}


def period_label(grain: Grain, day: date) -> str:
    return week_label(day) if grain == "week" else day.isoformat()


def span_label(first: object, last: object) -> str:
    return str(first) if first == last else f"{first} to {last}"


def counted(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith(("ry", "ty")) else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    rest = len(ordered) - _LISTED
    return ", ".join(ordered[:_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def cell_label(area: str, age: object, sex: str) -> str:
    return ", ".join(label for label in (area, str(age), sex) if label and label != ALL)


def level_noun(level: Level) -> str:
    """Return what one area of a level is called in the home country, such as "NUTS 2 area"."""
    name = home().level_name(level)
    return f"NUTS {name[-1]} area" if name in NUTS_LEVELS else name


def areas_label(areas: Sequence[str], level: Level) -> str:
    return listed(areas) if len(areas) <= 3 else counted(len(areas), level_noun(level))


def strata_label(strata: Strata) -> str:
    ages, sexes = strata.ages, strata.sexes
    if ages == (ALL_AGES,):
        by_age = "all ages"
    elif len(ages) <= _LISTED:
        by_age = f"ages {', '.join(map(str, ages))}"
    else:
        by_age = f"{len(ages)} age bands from {ages[0]} to {ages[-1]}"
    by_sex = "sexes together" if ALL in sexes else "by sex" if sexes[1:] else f"sex {sexes[0]} only"
    return f"{by_age}; {by_sex}"


def slug(text: str) -> str:
    """Keep letters without their accents, and digits: for a file name or an anchor."""
    plain = unicodedata.normalize("NFKD", text.replace("+", "plus"))
    letters = "".join(char for char in plain if not unicodedata.combining(char))
    return "-".join(re.findall("[A-Za-z0-9]+", letters))
