"""Turn a data frame into a file to import, and the API's rows into a data frame."""

import re
from typing import Any

import pandas as pd

from excesswatch._errors import InputError
from excesswatch._service import Json

_TITLES_BY_FREQUENCY = {"W": "week", "Y": "year"}
_DTYPES = {"integer": "int64", "number": "float64", "boolean": "bool"}


def to_parquet(data: Any) -> bytes:
    """Return a frame or series as Parquet, with its index as columns, and periods spelt out."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise InputError(f"give a pandas DataFrame or a path, not a {type(data).__name__}")
    frame = pd.DataFrame(data)
    titles = [_title(title) for title in frame.columns]
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    labelled = [
        (title, pd.Series(level))
        for level in index
        if (title := _index_title(level)) and not _is_repeated(level, title, frame)
    ]
    labelled += zip(titles, (column for _, column in frame.items()), strict=True)
    columns: dict[str, Any] = {}
    for title, values in (_readable(*pair) for pair in labelled):
        if title in columns:
            raise InputError(f"the frame has two columns or index levels {title!r}; keep one")
        columns[title] = values.array
    return pd.DataFrame(columns).to_parquet(index=False)


def _title(label: Any) -> str:
    """Join the levels of a title: ("deaths", "65+") becomes `deaths_65+`."""
    return "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _index_title(level: pd.Index) -> str | None:
    """Return None for an index that only numbers the rows."""
    if level.name is not None:
        return _title(level.name)
    if isinstance(level, pd.PeriodIndex):
        return _TITLES_BY_FREQUENCY.get(level.freqstr[0], "date")
    if level.inferred_type in ("datetime64", "datetime", "date"):
        return "date"
    return None if level.inferred_type in ("integer", "empty") else "index"


def _is_repeated(level: pd.Index, title: str, frame: pd.DataFrame) -> bool:
    return list(frame.columns).count(title) == 1 and level.equals(pd.Index(frame[title]))


def _readable(title: str, values: pd.Series) -> tuple[str, pd.Series]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    values = values.infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        return _periods(title, values)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return title, values.dt.tz_localize(None)  # The day is that of its own time zone.
    if values.dtype == object or isinstance(values.dtype, pd.IntervalDtype):
        return title, values.astype(object).map(_text, na_action="ignore")
    return title, values


def _text(value: Any) -> str:
    # The text 1.234 could mean 1234, so the number is written as 1.2340.
    is_ambiguous = not isinstance(value, str) and re.fullmatch(r"-?\d+\.\d{3}", str(value))
    return f"{value}0" if is_ambiguous else str(value)


def _periods(title: str, values: pd.Series) -> tuple[str, pd.Series]:
    frequency, last_days = values.array.freqstr, values.dt.end_time.dt.normalize()
    if frequency == "D":
        return title, last_days
    if frequency == "W-SUN":
        return title, last_days.dt.strftime("%G-W%V")
    if frequency.startswith("W-"):
        return "week_ending", last_days
    if frequency == "Y-DEC":
        return title, last_days.dt.year
    # The month 2020-03 must not pass for week 3.
    return title, values.map(lambda period: f"{period} ({frequency})", na_action="ignore")


def row_schema(openapi: Json, path: str) -> tuple[Json, bool]:
    """Return the schema of a route's rows, and whether it is a table; empty if it is unknown."""

    def resolved(schema: Json) -> Json:
        name = schema.get("$ref", "").rpartition("/")[2]
        return openapi["components"]["schemas"].get(name, {})

    for route, methods in openapi["paths"].items():
        if "get" in methods and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", route), f"/{path}"):
            content = methods["get"]["responses"]["200"].get("content", {})
            if "application/json" not in content:
                raise InputError(f"/{path} is a file, not a table")
            reply = resolved(content["application/json"]["schema"])
            is_table = "next" in reply.get("properties", {})
            return resolved(reply["properties"]["data"]["items"]) if is_table else reply, is_table
    return {}, False


def to_frame(rows: list[Json], schema: Json) -> pd.DataFrame:
    """Give each column the type that the schema states, even if it is empty or all null."""
    frame = pd.DataFrame(rows, columns=None if rows else schema.get("required", []))
    for name in frame.columns:
        field = schema.get("properties", {}).get(name, {})
        kinds = [kind for kind in field.get("anyOf", [field]) if kind.get("type") != "null"]
        kind, column = kinds[0] if len(kinds) == 1 else {}, frame[name]
        if kind.get("format") in ("date", "date-time"):
            is_moment = kind["format"] == "date-time"
            frame[name] = pd.to_datetime(column, format="ISO8601", utc=is_moment)
        elif dtype := _DTYPES.get(kind.get("type", "")):
            with_gaps = "boolean" if dtype == "bool" else "float64"
            frame[name] = column.astype(with_gaps if column.isna().any() else dtype)
    return frame
