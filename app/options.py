"""Options that are declared once, and then serve as a command's flags and as a request's fields."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
)

from app.errors import ParameterError
from app.geography.profile import NUTS_LEVELS, home
from app.geography.tree import LEVELS, Level
from models.choices import Engine, WeatherMode, Weighting
from models.periods import Grain
from models.strata import AgeBand

_YEARS = re.compile(r"([12]\d{3})(?:-([12]\d{3}))?", re.ASCII)


@dataclass(frozen=True)
class Flag:
    """Put this in a field's `Annotated` to say how the command line shows and takes it."""

    metavar: str
    repeated: bool = False
    """Whether several values come as several flags; otherwise commas separate them."""


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def given(cls, **options: Any) -> Self:
        """Take the options that are not None. A bad one raises an error that names its flag."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise ParameterError(str(first["loc"][0]).replace("_", "-"), cause) from None


def _normal_years(value: Any) -> str:
    match = _YEARS.fullmatch(str(value).strip())
    if not match or match[1] > (match[2] or match[1]):
        raise ValueError(f"{value!r} is not a year like 2022, or a span like 2015-2019")
    return match[0]


def _normal_age(value: Any) -> str:
    return str(AgeBand.parse(str(value).strip().lower()))


def _known_level(name: str) -> str:
    home().level(name)
    return name


LevelName = Annotated[str, WithJsonSchema({"type": "string", "enum": [*LEVELS, *NUTS_LEVELS]})]
"""A level as users name it; `Profile.level` gives its stored name."""
GivenLevel = Annotated[LevelName, AfterValidator(_known_level)]
Years = Annotated[Annotated[str, BeforeValidator(_normal_years)] | None, Flag("A[-B]")]
Age = Annotated[Annotated[str, BeforeValidator(_normal_age)] | None, Flag("BAND")]
WeatherOption = Annotated[
    WeatherMode,
    Field(description="With `typical` a heatwave is excess; with `observed` it is expected."),
]
WeightingOption = Annotated[
    Weighting,
    Flag("NAME"),
    Field(description="How the ensemble is weighted: `stacking`, `equal` or `inverse_bias`."),
]


def span_of(years: str | None) -> tuple[int, int] | None:
    """Return the first and the last year of a span like 2015-2019."""
    return None if years is None else (int(years[:4]), int(years[-4:]))


class CommonOptions(Options):
    """What the weekly run and every study take."""

    as_of: date | None = Field(None, description="Use only what was known on this day.")
    level: Annotated[GivenLevel | None, Flag("LEVEL")] = Field(
        None,
        description="`country`, `nuts1` to `nuts3`, or the country's own name for a level; by "
        "default the finest that the data allow.",
    )
    grain: Grain | None = Field(
        None,
        description="By default the finest that the data allow; weeks in the pandemic study.",
    )
    engine: Engine = Field(
        "laplace", description="What fits the models; `pymc` samples by NUTS, and is far slower."
    )
    seed: int = Field(0, ge=0, lt=2**31, description="The same seed gives the same numbers.")

    @property
    def stored_level(self) -> Level | None:
        """Ask once the database is open: what a name means depends on its country."""
        return home().level(self.level) if self.level else None
