"""The options of a run, the same on the command line and in the API."""

import re
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from app.geography.tree import Level
from app.given import GivenOptions
from models.choices import Engine, WeatherMode, Weighting
from models.periods import Grain

_YEARS = re.compile(r"([12]\d{3})(?:-([12]\d{3}))?", re.ASCII)


def _normal_years(value: Any) -> str:
    match = _YEARS.fullmatch(str(value).strip())
    if not match or match[1] > (match[2] or match[1]):
        raise ValueError(f"{value!r} is not a year like 2022, or a span like 2015-2019")
    return match[0]


Years = Annotated[str, BeforeValidator(_normal_years)]


def span_of(years: str | None) -> tuple[int, int] | None:
    return None if years is None else (int(years[:4]), int(years[-4:]))


class CommonOptions(GivenOptions):
    """What the weekly run and every study take."""

    as_of: date | None = Field(None, description="Use only what was known on this day.")
    level: Level | None = Field(None, description="By default the finest that the data carry.")
    grain: Grain | None = Field(None, description="By default the finest that the data carry.")
    engine: Engine = Field("laplace", description="What fits the models.")
    seed: int = Field(0, ge=0, lt=2**31, description="The same seed gives the same numbers.")


class RunOptions(CommonOptions):
    years: Years | None = Field(
        None,
        description="A year, or a span like 2015-2019; by default the last two with deaths.",
        examples=["2022"],
    )
    weather: WeatherMode = Field(
        "typical",
        description="With `typical` a heatwave is excess; with `observed` it is expected.",
    )
    weighting: Weighting = Field("stacking", description="How the ensemble's members are weighed.")

    @property
    def year_span(self) -> tuple[int, int] | None:
        return span_of(self.years)
