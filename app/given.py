"""The base of all options that both a command and a route take."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from app.errors import ParameterError


class GivenOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def given(cls, **options: Any) -> Self:
        """Take the options that are not None, and word a bad one for the user."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise ParameterError(str(first["loc"][0]).replace("_", "-"), cause) from None
