"""Who wants to hear of what."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from app.alerts.alert import HeatRuleName, Kind, Notice
from app.alerts.episodes import MAX_DURATION_DAYS, HeatRule, Threshold
from app.geography.tree import Geography

Format = Literal["json", "slack", "teams"]
Topic = Literal[Kind, "report"]
_ONE_OR_MANY = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class Interests(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Annotated[list[Topic], _ONE_OR_MANY] = Field(
        list(get_args(Topic)), min_length=1, max_length=10, description="By default all."
    )
    rule: Annotated[list[HeatRuleName], _ONE_OR_MANY] = Field(
        [],
        max_length=10,
        description="The heat rules. By default `meteoswiss`, or `custom` with `temp_c`.",
    )
    area: Annotated[list[str], _ONE_OR_MANY] = Field(
        [],
        max_length=3000,
        description="Codes or names; by default all. Areas within or around them count too.",
        examples=[["ZH"]],
    )
    level: int = Field(2, ge=2, le=4, description="The lowest `meteoswiss` level to hear of.")
    temp_c: float | None = Field(
        None, ge=10, le=45, description="Your own rule: a daily mean of at least this."
    )
    duration_days: int | None = Field(
        None, ge=1, le=MAX_DURATION_DAYS, description="For so many days running; 1 by default."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.temp_c is None:
            if "custom" in self.rule or self.duration_days:
                raise ValueError("a rule of your own needs temp_c")
            self.rule = self.rule or ["meteoswiss"]
        else:
            self.rule = list(dict.fromkeys([*self.rule, "custom"]))
            self.temp_c, self.duration_days = round(self.temp_c, 2), self.duration_days or 1
        return self

    @property
    def own_rule(self) -> HeatRule | None:
        if self.temp_c is None:
            return None
        return HeatRule("custom", (Threshold(self.temp_c, self.duration_days or 1),))

    def covers(self, area: str | None, geography: Geography) -> bool:
        return area is None or not self.area or overlaps(area, self.area, geography)

    def wants(self, notice: Notice, geography: Geography) -> bool:
        if notice.kind not in self.kind or not self.covers(notice.area, geography):
            return False
        if notice.rule == "custom":
            return self.own_rule is not None and notice.subject == self.own_rule.subject
        if notice.kind == "heat":
            return notice.rule in self.rule and (notice.level or self.level) >= self.level
        return True


def overlaps(area: str, others: Iterable[str], geography: Geography) -> bool:
    """Return whether the area is, holds or lies in one of the others."""

    def lineage(code: str) -> tuple[str, ...]:
        # An imported area is forgotten when its file is withdrawn.
        return geography.lineage(code) if code in geography.areas else (code,)

    return any(other in lineage(area) or area in lineage(other) for other in others)


@dataclass(frozen=True)
class Webhook:
    id: int
    shown_url: str
    """The URL without its secret parts."""
    format: Format
    interests: Interests
    created_at: datetime
    disabled_at: datetime | None
    disabled_reason: Literal["gone", "unreachable"] | None
