"""The options of a summer study."""

from pydantic import AliasChoices, Field

from app.options import CommonOptions, Years, span_of
from models.choices import WeatherMode, Weighting


class SummerOptions(CommonOptions):
    year: Years | None = Field(
        None,
        validation_alias=AliasChoices("year", "years"),
        description="A year, or a span like 2013-2017 to pool; by default the last with deaths.",
        examples=["2022"],
    )
    weather: WeatherMode = Field(
        "observed",
        description="With `typical` a heatwave is excess; with `observed` it is expected.",
    )
    weighting: Weighting = Field("stacking", description="How the ensemble's members are weighed.")
    temperature: bool = Field(
        True, description="False leaves temperature out of expected deaths, as a sensitivity run."
    )

    @property
    def year_span(self) -> tuple[int, int] | None:
        return span_of(self.year)
