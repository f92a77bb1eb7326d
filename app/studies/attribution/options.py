"""The options of the attribution study."""

from pydantic import Field

from app.options import Age, CommonOptions, Years


class AttributionOptions(CommonOptions):
    """Estimate the deaths due to heat, cold and influenza, all year round."""

    years: Years = Field(
        None,
        description="The years to study, like 2011-2019; by default all that have temperature.",
        examples=["2011-2019"],
    )
    age: Age = Field(
        None,
        description="One band like 65+, or `all`; by default 0-64, 65-79 and 80+, each apart.",
        examples=["65+"],
    )
