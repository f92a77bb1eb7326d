"""Words, dates and numbers in the reader's language. English is the source of the catalogues."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from math import floor, log10

from babel import Locale, dates, lists, localedata, numbers

from app import clock
from app.geography.profile import home
from app.geography.tree import Geography
from app.language.catalogues import catalogue
from app.language.stored import translate_stored
from app.results.reports import Language
from app.results.rows import Row
from models.strata import AgeBand

LANGUAGES: dict[Language, str] = {
    "en": "English",
    "de": "Deutsch",
    "fr": "Français",
    "it": "Italiano",
}
UNKNOWN = "–"
_ACCEPTED = re.compile(r"(?:^|,)\s*([a-z]+)[\w-]*\s*(?:;\s*q=([01](?:\.\d*)?))?")
_NARROW = 0.05
"""A percentage gets a decimal only where its interval is narrower than this."""


def preferred_language(accept_language: str) -> Language:
    """Return the language that a browser's `Accept-Language` header ranks highest, or English."""
    weights: dict[Language, float] = {}
    for code, weight in _ACCEPTED.findall(accept_language.lower()):
        if code in LANGUAGES:
            weights[code] = max(float(weight or 1), weights.get(code, 0))
    return max(filter(weights.get, weights), key=weights.__getitem__, default="en")


def translatable(text: str) -> str:
    """Mark a constant for the catalogues; `say` translates it where it is used."""
    return text


def rounding(row: Row, name: str) -> int:
    """Return the decimals (-1 for tens) that give the interval's width two significant digits."""
    lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
    return 0 if lower is None or not upper > lower else 1 - floor(log10(upper - lower))


def _rounded(value: float, decimals: int) -> float:
    """Round, but never a small number to 0 tens: an interval above 0 must not seem to touch it."""
    return round(value, decimals) or round(value, max(decimals, 0))


def _locale(language: Language, country: str) -> Locale:
    """Write numbers and dates as the country does, if the language is used there."""
    if language == "en":
        return Locale("en", "GB")
    return Locale(language, country if localedata.exists(f"{language}_{country}") else None)


class Translator:
    """By convention an instance is named `say`: `say("Week {week}", week=29)`."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self._locale = _locale(language, home().code)
        group, point = numbers.get_group_symbol, numbers.get_decimal_symbol
        self._spelling = str.maketrans(home().spelling)
        self._separators = str.maketrans({",": group(self._locale), ".": point(self._locale)})

    def __call__(self, text: str, /, **values: object) -> str:
        return self.given(text).format(**values)

    def given(self, text: str) -> str:
        """Translate a text that has no placeholders, such as a profile's, if the catalogue can."""
        found = catalogue(self.language).get(text)
        return text if found is None else found.translate(self._spelling)

    def stored(self, text: str) -> str:
        """Translate a run's note or a refusal, which was written in English."""
        return translate_stored(text, self.language, self._separators)

    def number(self, value: float | None, decimals: int = 0, signed: bool = False) -> str:
        if value is None:
            return UNKNOWN
        value = _rounded(value, decimals)
        sign = "−" if value < 0 else "+" if signed and value > 0 else ""
        return sign + f"{abs(value):,.{max(decimals, 0)}f}".translate(self._separators)

    def read_number(self, text: str) -> float | None:
        """Return the first number in a text that `number` wrote."""
        group, point = (re.escape(mark.translate(self._separators)) for mark in ",.")
        found = re.search(rf"−?\d[\d{group}]*({point}\d+)?", text)
        if found is None:
            return None
        return float(re.sub(point, ".", re.sub(group, "", found[0])).replace("−", "-"))

    def percent(self, fraction: float | None, decimals: int = 0, signed: bool = False) -> str:
        if fraction is None:
            return UNKNOWN
        return self("{number}%", number=self.number(100 * fraction, decimals, signed))

    def probability(self, p: float | None) -> str:
        """Write a probability, but never as 0% or 100%: a thousand draws cannot show certainty."""
        if p is None or 0.01 <= p <= 0.99:
            return self.percent(p)
        return f">{self.percent(0.99)}" if p > 0.99 else f"<{self.percent(0.01)}"

    def celsius(self, value: float | None, decimals: int = 1) -> str:
        return UNKNOWN if value is None else f"{self.number(value, decimals)}\u00a0°C"

    def estimate(
        self, row: Row, name: str, signed: bool = False, percent: bool = False, finest: int = 0
    ) -> tuple[str, str]:
        """Return an estimate and its interval, in no more digits than the interval warrants."""
        if row[name] is None:
            return UNKNOWN, ""
        value, lower, upper = (row[name + end] for end in ("", "_lower", "_upper"))
        decimals = int(upper - lower < _NARROW) if percent else min(rounding(row, name), finest)
        if not percent and lower <= 0 <= upper:
            value = round(value, decimals)

        def write(x: float) -> str:
            # An interval that excludes 0 must not seem to touch it.
            is_lost = lower * upper > 0 and not _rounded(100 * x if percent else x, decimals)
            digits = max(decimals, 0) + 1 if is_lost else decimals
            return (self.percent if percent else self.number)(x, digits, signed)

        return write(value), self.between(write(lower), write(upper))

    def between(self, lower: str, upper: str) -> str:
        return self("{lower} to {upper}", lower=lower, upper=upper)

    def day(self, day: date | str | None, skeleton: str = "yMMMd") -> str:
        if day is None:
            return UNKNOWN
        day = date.fromisoformat(day) if isinstance(day, str) else day
        return dates.format_skeleton(skeleton, day, locale=self._locale)

    def days(self, first: date | str, last: date | str) -> str:
        first, last = (date.fromisoformat(d) if isinstance(d, str) else d for d in (first, last))
        if first == last:
            return self.day(first)
        return dates.format_interval(first, last, "yMMMd", locale=self._locale)

    def moment(self, moment: datetime | str | None) -> str:
        """Write a date and time, in the country's time zone."""
        if moment is None:
            return UNKNOWN
        moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
        local = moment.astimezone(clock.time_zone())
        return f"{self.day(local.date())}, {local:%H:%M}"

    def week(self, day: date) -> str:
        year, week, _ = day.isocalendar()
        return self("week {week} of {year}", week=week, year=year)

    def country(self) -> str:
        """Name the home country. A name that only its profile gives is left as it is."""
        profile = home()
        is_usual = Locale("en").territories.get(profile.code) == profile.name
        return self._locale.territories[profile.code] if is_usual else profile.name

    def area(self, code: str, geography: Geography) -> str:
        """Name an area. The names that users gave are left as they are."""
        if code == home().root:
            return self.country()
        if code in home().geography.areas:
            return self.given(home().geography.areas[code].name)
        return geography.areas[code].name if code in geography.areas else code

    def age(self, *labels: str) -> str:
        """Name one band, or several that follow each other."""
        band = AgeBand(AgeBand.parse(labels[0]).start, AgeBand.parse(labels[-1]).stop)
        if not band.is_open:
            return self("Aged {first} to {last}", first=band.start, last=band.stop - 1)
        return self("Aged {first} and over", first=band.start) if band.start else self("All ages")

    def sex(self, sex: str) -> str:
        return {"F": self("Women"), "M": self("Men")}.get(sex) or self("Both sexes")

    def list(self, items: Sequence[str], most: int) -> str:
        if len(items) > most:
            items = [*items[: most - 1], self("{count} more", count=len(items) - most + 1)]
        return lists.format_list(items, locale=self._locale)
