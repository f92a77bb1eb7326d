"""Parse numbers, with either decimal mark and any grouping of thousands."""

import math
import re

import numpy as np

from models.arrays import Floats
from workers.reading.files.sheet import Column, quoted

_MISSING = {
    "",
    ".",
    "..",
    "...",
    "…",
    ":",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "<na>",
    "nan",
    "null",
    "none",
}
_GROUPING = re.compile(r"['’`\u2018\xb4\u02bc \xa0\u202f\u2009]")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?=\{decimal}?\d)(\d*|[1-9]\d{{0,2}}(['{group}]\d{{3}})+)"
        rf"(\{decimal}\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_MARKS = {"point": ".", "comma": ","}
_MAX_COUNT = 1e10
COLDEST_C, HOTTEST_C = -60.0, 50.0
"""No inhabited place has had a daily mean outside these."""
KELVIN_AT_0_C = 273.15


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def is_number(text: str) -> bool:
    return bool(_marks(_plain(text)))


def _plain(text: str) -> str:
    return _GROUPING.sub("'", text).replace("−", "-").replace("–", "-")


def _marks(plain: str) -> list[str]:
    """Return the decimal marks under which this is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(plain)]


def _decimal_mark(column: Column) -> str | None:
    """Return the mark that the column's unambiguous numbers use, if any does."""
    example: dict[str, str] = {}
    for text in column.texts:
        if not text.isdecimal() and len(marks := _marks(_plain(text))) == 1:
            example.setdefault(marks[0], text)
    if len(example) > 1:
        first, second = example.values()
        cause = f"{quoted(second)} has another decimal mark than {quoted(first)}; use one"
        raise column.error(second, cause)
    return next(iter(example), None)


def numbers(column: Column, delimiter: str | None = None, small: bool = False) -> Floats:
    """Return each row's number; NaN where blank. If `small`, 1.234 cannot mean 1234."""
    given = column.options.decimal
    mark = _MARKS[given] if given else _decimal_mark(column)

    def parse(text: str) -> float:
        if is_missing(text):
            return math.nan
        plain = _plain(text)
        if set(plain) <= set("-—") and not small:
            raise ValueError(
                f"a dash may mean 0 or unknown; give {column.value_flag(text, '0')} or "
                f"{column.value_flag(text, 'NA')}"
            )
        if not _marks(plain):
            raise ValueError(f"{quoted(text)} is not a number; leave the cell empty if unknown")
        decimal = mark or "."
        if decimal not in _marks(plain):
            raise ValueError(f"{quoted(text)} does not fit --decimal {given}")
        if small and not given and _EITHER_WAY.fullmatch(plain):
            decimal = plain[-4]
        # Programs that separate cells by commas write decimal points.
        elif mark is None and _EITHER_WAY.fullmatch(plain) and plain[-4] != delimiter:
            whole, fraction = plain[:-4], plain[-3:]
            raise ValueError(
                f"{quoted(text)} could be {whole}{fraction} or about {whole}; "
                "give --decimal point or --decimal comma"
            )
        return float(re.sub(rf"[^\deE+\-{decimal}]", "", plain).replace(",", "."))

    values = column.parse(parse, np.float64)
    column.refuse(np.isinf(values), "is too large")
    return values


def amounts(column: Column, delimiter: str | None = None) -> Floats:
    """Return numbers of people, which may be estimates with decimals."""
    values = numbers(column, delimiter)
    column.refuse(values < 0, "is negative; leave the cell empty if the number is unknown")
    column.refuse(values > _MAX_COUNT, "is too large for a number of people")
    return values


def counts(column: Column, delimiter: str | None = None) -> Floats:
    values = amounts(column, delimiter)
    column.refuse(values % 1 > 0, "is not a whole number, as a count must be")
    return values


def per_100k(column: Column, delimiter: str | None = None) -> Floats:
    values = amounts(column, delimiter)
    column.refuse(values > 100_000, "is too large for a rate per 100,000 people")
    return values


def celsius(column: Column) -> Floats:
    column = column.rewritten([re.sub(r"\s*°\s*C?$", "", text) for text in column.texts])
    values = numbers(column, small=True)
    as_kelvin = values - KELVIN_AT_0_C
    column.refuse(
        (as_kelvin > COLDEST_C) & (as_kelvin < HOTTEST_C),
        f"looks like kelvin; subtract {KELVIN_AT_0_C} to get degrees Celsius",
    )
    column.refuse(
        (values < COLDEST_C) | (values > HOTTEST_C),
        f"is no daily mean in degrees Celsius ({COLDEST_C:.0f} to {HOTTEST_C:.0f}); "
        "convert other units, and leave the cell empty if unknown",
    )
    return values
