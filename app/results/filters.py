"""A request's filters (areas, ages, sex, period and grouping), parsed from its query."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from app.errors import ParameterError
from app.geography.profile import NUTS_LEVELS
from models.periods import parse_week
from models.strata import ALL, ALL_AGES, SEXES, AgeBand

AREA_WORDS = ("area", "region", *NUTS_LEVELS)
BY_WORDS = ("day", "week", "month", "year", "season", "phase", *AREA_WORDS, "age", "sex")
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_PLUS_AS_SPACE = re.compile(r"^ *(\d+) +$", re.ASCII)


@dataclass(frozen=True)
class Filters:
    areas: tuple[str, ...] = ()
    """A union, as typed; empty for all."""
    ages: tuple[AgeBand, ...] = ()
    """A union; empty for all."""
    sex: str = ALL
    first_day: date | None = None
    last_day: date | None = None
    by: tuple[str, ...] = ("week",)
    """Out of `BY_WORDS`; empty for the total."""

    def __post_init__(self) -> None:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ParameterError("to", f"{self.last_day} lies before `from`, {self.first_day}")


def _split(values: Iterable[str]) -> list[str]:
    return [part for value in values for part in value.split(",")]


def parse_age(text: str) -> AgeBand:
    """Read a band. A URL turns the plus of `65+` into a space."""
    try:
        return AgeBand.parse(_PLUS_AS_SPACE.sub(r"\1+", text).strip().lower())
    except ValueError as error:
        raise ParameterError("age", str(error)) from None


def parse_ages(values: Iterable[str]) -> tuple[AgeBand, ...]:
    ages = tuple(map(parse_age, _split(values)))
    return () if ALL_AGES in ages else ages


def parse_sex(text: str) -> str:
    for sex in (*SEXES, ALL):
        if text.strip().lower() == sex.lower():
            return sex
    raise ParameterError("sex", f"{text!r} is not allowed; use F, M or all")


def parse_days(parameter: str, text: str) -> tuple[date, date]:
    """Return the first and the last day of a date or a week."""
    text = text.strip()
    try:
        if _DATE.fullmatch(text):
            return date.fromisoformat(text), date.fromisoformat(text)
        return parse_week(text), parse_week(text) + timedelta(days=6)
    except (ValueError, OverflowError) as error:
        cause = str(error) if "no ISO week" in str(error) else f"{text!r} is not a date or a week"
        raise ParameterError(parameter, f"{cause}; use 2022-07-18 or 2022-W29") from None


def parse_by(values: Sequence[str], allowed: Sequence[str] = BY_WORDS) -> tuple[str, ...]:
    words = tuple(dict.fromkeys(word.strip() for word in _split(values)))
    if words == ("total",):
        return ()
    for word in words:
        if word not in allowed:
            raise ParameterError(
                "by", f"{word!r} is not allowed; use any of {', '.join(allowed)}, or total alone"
            )
    return words
