"""The fields by which a reader chooses whose deaths to see."""

from collections.abc import Iterable
from typing import Any

from app.pages.blocks import Field
from app.pages.context import Context
from app.results.run import RunDetail
from app.results.selection import resolve_areas
from app.results.summaries import BROAD_AGES
from models.strata import AgeBand

_MOST_OPTIONS = 300


def select(context: Context, name: str, label: str, options: dict[str, str]) -> Field:
    """A value from the address that is not on offer, such as a union, is kept as typed."""
    value = context.query.get(name, next(iter(options)))
    return Field(name, label, value, options if value in options else options | {value: value})


def values(fields: Iterable[Field]) -> dict[str, Any]:
    """As parameters of the API."""
    return {field.name: field.value for field in fields}


def area_field(context: Context, run: RunDetail) -> Field:
    say, geography = context.say, context.geography
    held = {up for area in run.areas for up in geography.lineage(area)[:-1]}
    if len(held) > _MOST_OPTIONS:
        return Field("area", say("Area"), context.query.get("area", ""), hint=say("Name or code"))
    ordered = sorted(held, key=lambda area: (len(geography.lineage(area)), context.name(area)))
    options = {"": context.place(run.areas)} | {area: context.name(area) for area in ordered}
    return select(context, "area", say("Area"), options)


def age_field(context: Context, run: RunDetail) -> Field:
    say, bands = context.say, list(map(AgeBand.parse, run.ages))
    ages = [str(age) for age in BROAD_AGES if age.parts(bands)] + run.ages * (len(bands) > 1)
    everyone = say.age(*run.ages)
    return select(context, "age", say("Age"), {"": everyone} | {age: say.age(age) for age in ages})


def sex_field(context: Context, run: RunDetail) -> Field:
    say = context.say
    sexes = {sex: say.sex(sex) for sex in run.sexes if len(run.sexes) > 1}
    everyone = say.sex("all" if sexes else run.sexes[0])
    return select(context, "sex", say("Sex"), {"": everyone} | sexes)


def chosen(context: Context, run: RunDetail, *fields: Field) -> str:
    """Say in words what the fields are set to. Call it once the API has accepted them."""

    def words(field: Field) -> str:
        if field.name != "area":
            return (field.options or {})[field.value]
        if not field.value:
            return context.place(run.areas)
        areas = resolve_areas([field.value], context.geography)
        return context.say.list([context.place(run.areas, area) for area in areas], most=4)

    return " · ".join(map(words, fields))
