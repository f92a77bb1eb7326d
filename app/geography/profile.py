"""A country's profile: all that the service needs to know about it, as data.

A profile starts from what the country's ISO code implies. A file `countries/CODE.toml`, and then
the user's own file, replace any of its keys. A process serves one country at a time: its `home`.
"""

import csv
import tomllib
from datetime import time
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from babel import Locale
from babel.core import get_global
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FilePath,
    ValidationError,
    model_validator,
)

from app.errors import UserError
from app.geography.tree import LEVELS, Area, Geography, Level, Recoding
from models.strata import parse_bands

DEFAULT_COUNTRY = "CH"
_BUILT_IN = Path(__file__).with_name("countries")
NUTS_PREFIXES = {"GR": "EL", "GB": "UK"}
_Share = Annotated[float, Field(gt=0, lt=1)]


def _check_curve(shares: dict[int, float]) -> dict[int, float]:
    days, rising = sorted(shares), sorted(set(shares.values()))
    is_rising = [shares[day] for day in days] == rising
    if not (days and is_rising and days[0] > 3 and days[-1] < 365):
        raise ValueError("must rise from day to day, between days 4 and 364")
    if rising[0] <= 0.5 or rising[-1] >= 0.9999:
        raise ValueError("must have shares above 0.5 and below 0.9999")
    return dict(zip(days, rising, strict=True))


NUTS_LEVELS = ("nuts1", "nuts2", "nuts3")
AgeBands = Annotated[str, AfterValidator(lambda text: ",".join(map(str, parse_bands(text))))]
_Percentile = Annotated[float, Field(ge=50, le=100)]


class HeatLevels(BaseModel):
    """Two thresholds of the daily mean, from which the levels of heat follow.

    Level 2 is a day at the first threshold, level 3 is three days running at it, and level 4 is
    three days running at the second.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    rule: Literal["percentile", "fixed", "meteoswiss"] = "percentile"
    """The name of the alerts' rule. All but `percentile` need `temp_c` and `authority`."""
    percentiles: tuple[_Percentile, _Percentile] = (95, 99)
    """Of each area's days in June to August: about five days a summer, and one."""
    temp_c: tuple[float, float] | None = None
    """The same in every area."""
    authority: str = ""
    """Who set `temp_c`."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len({self.rule != "percentile", bool(self.temp_c), bool(self.authority)}) > 1:
            raise ValueError('give rule = "fixed", temp_c and authority together')
        first, second = self.temp_c or self.percentiles
        if second <= first:
            raise ValueError("the second threshold must be above the first")
        return self


class Tiles(BaseModel):
    """A map of equal squares, drawn where no boundaries were imported."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    layout: str
    """Lines of codes of built-in areas, with a dot for an empty square."""
    note: str
    note_for_parents: str
    """The note where each tile shows the figure of the area that it lies in."""


class LevelWords(NamedTuple):
    """What pages call the areas of a level. Whole phrases, since translations inflect the name."""

    heading: str
    by: str
    share: str
    """With `{count}` and `{total}`."""


class Profile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    code: str
    """The ISO 3166 code."""
    name: str
    """In English."""
    root: str
    """The code of the whole country as an area, with which its NUTS codes begin."""
    time_zone: ZoneInfo
    areas: FilePath | None = None
    """A table of built-in areas. Without one, the tree grows from the NUTS codes in the data."""
    recodings: FilePath = Path(__file__).with_name("recodings.csv")
    """A table of the NUTS codes that revisions replaced: year, old codes, new codes."""
    map_grid: Literal["LV95"] | None = None
    """A national grid in which boundaries may be given, beside degrees."""
    transect: tuple[tuple[float, float], tuple[float, float]] | None = None
    """Two far-apart places (longitude, latitude), by which a map of the whole country is known."""
    levels: tuple[str, str, str, str] = ("country", "nuts1", "nuts2", "nuts3")
    """What the four depths of the tree are called, coarsest first."""
    level_words: dict[str, LevelWords] = {}
    """By the names in `levels`. Pages call the areas of any other level "areas"."""
    nuts_levels: tuple[Level, Level, Level] = ("region", "canton", "municipality")
    """The depths of NUTS 1, 2 and 3, under their stored names."""
    small_level: Level | None = None
    """A level with too few deaths for weekly alerts and maps. Only its totals are stored."""
    age_bands: AgeBands | None = None
    """The bands of a weekly run without `--age-bands`, such as a scheduled one."""
    heat: HeatLevels = HeatLevels()
    tiles: Tiles | None = None
    publishers: dict[str, str] = {}
    """What pages call the country's own sources."""
    spelling: dict[Annotated[str, Field(min_length=1, max_length=1)], str] = {}
    """Letters of the translations that the country writes otherwise."""
    shows_fso_method: bool = False
    """Whether pages and reports set the FSO's method beside ours. The API always has it."""
    pandemic_phases: tuple[str, ...] = ("2020-W09", "2020-W27", "2021-W01", "2021-W27", "2022-W01")
    """The first week of each phase of the pandemic study; by default half-years."""
    holidays: str | None = None
    """The country's code in the `holidays` library."""
    holidays_by_area: bool = False
    """Whether the smallest built-in areas are subdivisions in that library."""
    shock_periods: str = "2020-W10..2022-W13"
    """Weeks that no baseline learns from, unless EXCESSWATCH_SHOCK_PERIODS names others."""
    feed_publishers: tuple[str, ...] = ("gisco", "eurostat", "open_meteo", "copernicus")
    """The folders of `workers/feeds` that have data on the country. No other is ever asked."""
    feeds: tuple[str, ...] = (
        "gisco",
        "eurostat-population",
        "eurostat-deaths",
        "forecast",
        "open-meteo",
    )
    """What a fetch brings unless told otherwise, in order."""
    deaths_feed: str = "eurostat-deaths"
    release_weekday: int = Field(2, ge=1, le=7)
    """The day of the weekly fetch and run; 1 is Monday."""
    release_time: time = time(14)
    release_lag_days: int | None = Field(None, ge=0)
    """If deaths are released each week, the age of the newest. The run waits for that release."""
    registered_by_day: Annotated[dict[int, _Share], AfterValidator(_check_curve)] | None = None
    """The published share of deaths registered within so many days: the prior for delays."""
    provisional_shares: tuple[_Share, ...] = Field(
        (0.935, 0.985, 0.989, *[0.994] * 5), min_length=1
    )
    """Without that curve: the usual share of deaths that a release holds of its newest week, of the
    week before, and so on. These are the means of seven countries in Eurostat's table of December
    2020, against that of 2025. The newest week ranged from 0.75 to 1."""
    towns: FilePath | None = None
    """A table of the built-in areas' main towns, over which temperature is averaged."""
    weather_in_utc: bool = False
    """Whether Open-Meteo's days are those of UTC, to match the country's weather stations."""
    forecast_models: tuple[str, ...] = ("ecmwf_ifs025",)
    """Open-Meteo's weather models, unless EXCESSWATCH_FORECAST_MODELS names others."""

    def level_name(self, level: Level) -> str:
        return self.levels[LEVELS.index(level)]

    def level(self, name: str) -> Level:
        """Return the stored name of a level that is given by any of its names."""
        names = (*LEVELS, *NUTS_LEVELS, *self.levels)
        found = dict(zip(names, (*LEVELS, *self.nuts_levels, *LEVELS), strict=True))
        if name not in found:
            raise ValueError(f"{name!r} is not a level; use {', '.join(self.levels)}")
        return found[name]

    @cached_property
    def geography(self) -> Geography:
        """The built-in areas, which imported files extend."""
        if self.areas is None:
            return Geography([Area(self.root, self.name)])
        areas, borders = [], []
        for row in _rows(self.areas):
            parent, language = row["parent"] or None, row.get("language") or None
            aliases = tuple(filter(None, row.get("aliases", "").split("|")))
            areas.append(Area(row["code"], row["name"], parent, language, aliases))
            borders += [(row["code"], other) for other in row.get("neighbours", "").split()]
        if unknown := {other for _, other in borders} - {area.code for area in areas}:
            raise ValueError(f"the neighbour {min(unknown)!r} is not among the areas")
        return Geography(areas, borders)

    @cached_property
    def residents(self) -> dict[str, float]:
        """The rough population of the smallest built-in areas, to check imports against."""
        rows = _rows(self.areas) if self.areas else []
        return {row["code"]: float(row["residents"]) for row in rows if row.get("residents")}

    @cached_property
    def revisions(self) -> list[Recoding]:
        """The rows of `recodings` that are about this country."""
        return [
            Recoding(int(row["year"]), tuple(row["old"].split()), tuple(row["new"].split()))
            for row in _rows(self.recodings)
            if row["old"].startswith(self.root)
        ]


def _rows(table: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))


@cache
def load_profile(code: str, own_file: Path | None = None) -> Profile:
    keys = _implied_by(code)
    files = [path for path in (_BUILT_IN / f"{code}.toml",) if path.exists()]
    files += filter(None, [own_file])
    if "name" not in keys and not files:
        raise UserError(f"{code!r} is no country: use an ISO code such as AT, or give a profile")
    try:
        for path in files:
            given = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            tables = given.keys() & {"areas", "recodings", "towns"}
            keys |= given | {key: path.parent / given[key] for key in tables}
        profile = Profile(**keys)
    except ValidationError as error:
        causes = (f"{problem['loc'][0]}: {problem['msg']}" for problem in error.errors())
        raise UserError(f"the profile of {code} is wrong: {'; '.join(causes)}") from None
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"cannot read the profile {path}: {error}") from None
    try:
        if profile.root not in profile.geography.areas:
            raise ValueError(f"the areas lack the country itself, {profile.root}")
        _ = profile.residents, profile.revisions
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise UserError(f"a table of the profile of {code} is wrong: {cause}") from None
    return profile


def _implied_by(code: str) -> dict[str, Any]:
    keys = {"code": code, "root": NUTS_PREFIXES.get(code, code)}
    if zones := get_global("territory_zones").get(code):
        # Some countries also have a zone for their islands.
        mainland = min(zones, key=lambda zone: (not zone.startswith("Europe/"), zone))
        keys |= {"name": Locale("en").territories[code], "time_zone": mainland, "holidays": code}
    return keys


_home: Profile | None = None


def home() -> Profile:
    return _home or load_profile(DEFAULT_COUNTRY)


def set_home(profile: Profile) -> None:
    global _home
    _home = profile
