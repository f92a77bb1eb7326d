"""The FOPH's COVID-19 deaths, by day or by week with age or sex, and its influenza series."""

import re
from contextlib import suppress
from datetime import date
from pathlib import PurePath

import numpy as np

from app.geography.tree import Geography
from app.inputs.tidy import Contents
from models.strata import ALL
from workers.reading.files.sheet import Sheet, fold
from workers.reading.tables.rows import Rows
from workers.reading.tables.tabulate import tabulate
from workers.reading.values import calendar, labels, numbers

_COVID = {"georegion", "datum", "entries"}
_INFLUENZA = {"valuecategory", "temporal", "georegion", "value"}
TITLES = frozenset(_COVID | _INFLUENZA)
_NOT_SWISS = ("fl", "chfl", "unknown", "all")
_OTHER_DISEASE = re.compile(r"(?<![a-z])(ari|rsv)(?![a-z])|covid|respir", re.IGNORECASE)
_UNNAMED = (
    "nothing shows that this FOPH file is about influenza, the one disease that is read; "
    "if it is, put 'influenza' in its name"
)
_SPLITS = ("altersklassecovid19", "sex")


def recognises_covid(sheet: Sheet) -> bool:
    return sheet.keys >= _COVID


def read_covid(sheet: Sheet, geography: Geography) -> Contents:
    # Cases, admissions and tests come in the very same layout.
    kind = sheet.need("type")
    kind.refuse(~kind.matches(lambda text: fold(text) == "covid19death"), "is not COVID19Death")
    if variant := sheet.find("typevariant"):
        is_known = variant.matches(lambda text: numbers.is_missing(text) or fold(text) in _SPLITS)
        variant.refuse(~is_known, "is a split that is not read; take the file by age or by sex")
    sheet = _swiss(sheet)
    period, age, sex = sheet.need("datum"), *map(sheet.find, _SPLITS)
    is_weekly = not calendar.is_day(period.texts[0])
    rows = Rows(
        sheet.file,
        "covid_deaths",
        "week" if is_weekly else "day",
        sheet.lines,
        calendar.weeks(period) if is_weekly else calendar.days(period),
        labels.areas(sheet.need("georegion"), geography),
        numbers.counts(sheet.need("entries"), sheet.delimiter),
        age.labels(labels.age) if age else ALL,
        sex.labels(labels.sex) if sex else ALL,
        is_official=True,
    )
    return tabulate("FOPH COVID-19 deaths", "foph", [rows], geography, released=_version(sheet))


def _version(sheet: Sheet) -> date | None:
    if version := sheet.find("version"):
        with suppress(ValueError):
            return date.fromisoformat(max(version.texts)[:10])
    return None


def recognises_sentinella(sheet: Sheet) -> bool:
    return sheet.keys >= _INFLUENZA and any(
        map(_is_consultation, sheet.need("valuecategory").texts)
    )


def _is_consultation(text: str) -> bool:
    return fold(text) == "consultations"


def read_sentinella(sheet: Sheet, geography: Geography) -> Contents:
    """Read the national rate of consultations for influenza-like illness."""
    # Consultations for acute respiratory infection come in the very same layout.
    name, notes = PurePath(sheet.file).name, []
    if not re.search("influenza|grippe", name, re.IGNORECASE):
        if "sentinella" not in name.lower() or _OTHER_DISEASE.search(name):
            raise sheet.error(_UNNAMED)
        notes.append("The consultations were taken to be for influenza-like illness.")
    keep = sheet.need("valuecategory").matches(_is_consultation)
    for column in filter(None, map(sheet.find, ("agegroup", "sex"))):
        keep &= column.matches(labels.is_total)
    is_national = sheet.need("georegion").matches(lambda text: fold(text) == "ch")
    if not (keep & is_national).any():
        raise sheet.error("no row holds the total for Switzerland (CH), of all ages and sexes")
    if not is_national.all():
        notes.append("Only the national rate was read: Sentinella's regions are not the FSO's.")
    sheet = sheet.take(keep & is_national)
    rows = Rows(
        sheet.file,
        "ili",
        "week",
        sheet.lines,
        calendar.weeks(sheet.need("temporal")),
        labels.areas(sheet.need("georegion"), geography),
        numbers.per_100k(sheet.need("incvalue"), sheet.delimiter),
        is_official=True,
    )
    return tabulate("FOPH Sentinella consultations", "foph", [rows], geography, notes)


def recognises_influenza(sheet: Sheet) -> bool:
    return sheet.keys >= _INFLUENZA


def read_influenza(sheet: Sheet, geography: Geography) -> Contents:
    category, virus = sheet.need("valuecategory"), sheet.find("type")
    is_named = re.search("influenza|grippe", PurePath(sheet.file).name, re.IGNORECASE)
    if not (is_named or (virus and {"a", "b"} & set(map(fold, virus.texts)))):
        raise sheet.error(_UNNAMED)
    keep = category.matches(lambda text: fold(text) == "cases")
    if not keep.any():
        raise category.error(
            category.texts[0],
            "only confirmed cases (INFLUENZA_oblig) and consultations (INFLUENZA_sentinella) "
            "are read",
        )
    # Age, sex and virus type are split only for Switzerland and Liechtenstein together.
    for column in filter(None, map(sheet.find, ("agegroup", "sex", "type"))):
        keep &= column.matches(labels.is_total)
    if grain := sheet.find("temporaltype"):
        keep &= grain.matches(lambda text: fold(text) == "isoweek")
    sheet = _swiss(sheet.take(keep))
    rows = Rows(
        sheet.file,
        "influenza_cases",
        "week",
        sheet.lines,
        calendar.weeks(sheet.need("temporal")),
        labels.areas(sheet.need("georegion"), geography),
        numbers.counts(sheet.need("value"), sheet.delimiter),
        is_official=True,
    )
    return tabulate("FOPH influenza cases", "foph", [rows], geography)


def _swiss(sheet: Sheet) -> Sheet:
    is_swiss = sheet.need("georegion").matches(lambda text: fold(text) not in _NOT_SWISS)
    if not np.any(is_swiss):
        raise sheet.error("no row holds a total for Switzerland or for a canton")
    return sheet.take(is_swiss)
