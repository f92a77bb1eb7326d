"""The options of the heat study."""

from typing import Annotated, Literal

from pydantic import Field

from app.options import Age, CommonOptions, Flag, Years, span_of


class HeatOptions(CommonOptions):
    """Estimate each area's heat curve, the deaths that it implies, and what modifies them."""

    years: Years = Field(
        None,
        description="The summers to learn from, like 2011-2022; by default all that are over.",
        examples=["2011-2022"],
    )
    age: Age = Field(
        None,
        description="A band like 80+, or `all`; by default 65+ where the deaths have it.",
        examples=["65+"],
    )
    modifiers: Annotated[tuple[str, ...] | None, Flag("A,B")] = Field(
        None,
        description="The area covariates that may explain the heat rate; by default all imported.",
        examples=[["green_space", "language", "mean_temp_c"]],
    )
    season: Literal["smooth", "loose"] = Field(
        "smooth", description="`loose` lets the seasonal course bend freely: a sensitivity check."
    )
    interactions: bool = Field(
        False, description="Adds area-by-year and area-by-day effects: a sensitivity check."
    )

    @property
    def year_span(self) -> tuple[int, int] | None:
        return span_of(self.years)
