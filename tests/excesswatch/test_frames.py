"""Frames as pandas users have them are read as the same table in plain text would be."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from app.errors import InputError as RefusedFile
from app.geography.profile import load_profile
from app.inputs.options import ReadOptions
from excesswatch import InputError
from excesswatch._frames import to_frame, to_parquet
from workers.ingest.reader import read_file

MONDAYS = pd.date_range("2020-12-14", periods=5, freq="7D")  # With a week 53.
DAYS = pd.date_range("2021-03-26", periods=5)  # With the change to summer time.
COUNTS = [11, 12, 0, 14, 15]
WEEKLY = pd.DataFrame({"week": MONDAYS.strftime("%G-W%V"), "deaths": COUNTS})
DAILY = pd.DataFrame({"date": DAYS, "deaths": COUNTS})


def read(frame, **options):
    options = ReadOptions(area="BE", **options)
    return read_file("frame", to_parquet(frame), load_profile("CH").geography, options)


@pytest.mark.parametrize(
    ("frame", "starts"),
    [
        (DAILY, DAYS),
        (DAILY.set_index("date"), DAYS),
        (DAILY.set_index("date", drop=False), DAYS),
        (DAILY.set_axis([9, 7, 7, 3, 1]), DAYS),
        (pd.Series(COUNTS, DAYS, name="deaths"), DAYS),
        (pd.Series(COUNTS, DAYS.date, name="deaths"), DAYS),
        (pd.Series(COUNTS, DAYS.to_period("D"), name="deaths"), DAYS),
        (DAILY.assign(date=DAYS.tz_localize("Europe/Zurich")), DAYS),
        (DAILY.assign(date=DAYS.date, deaths=list(map(Decimal, COUNTS))), DAYS),
        (DAILY.assign(month=DAYS.to_period("M")), DAYS),
        (DAILY.astype("category"), DAYS),
        (DAILY.convert_dtypes(dtype_backend="pyarrow"), DAYS),
        (DAILY.assign(deaths=[11, "12", 0.0, np.int8(14), 15]), DAYS),
        (WEEKLY, MONDAYS),
        (WEEKLY.assign(week=MONDAYS), MONDAYS),
        (WEEKLY.assign(week=MONDAYS.to_period("W")), MONDAYS),
        (WEEKLY.assign(week=pd.Categorical(MONDAYS.to_period("W"))), MONDAYS),
        (pd.Series(COUNTS, MONDAYS.to_period("W"), name="deaths"), MONDAYS),
        (
            MONDAYS.isocalendar().assign(deaths=COUNTS).groupby(["year", "week"]).deaths.sum(),
            MONDAYS,
        ),
    ],
)
def test_dates_periods_categories_and_indexes(frame, starts):
    before = frame.copy()
    [table] = read(frame).tables
    assert table.grain == ("day" if starts is DAYS else "week")
    assert table.starts.tolist() == starts.date.tolist()
    assert table.dense(np.nan).ravel().tolist() == COUNTS
    assert frame.equals(before)


def test_weeks_that_end_on_saturday_are_shifted_with_a_note():
    found = read(WEEKLY.assign(week=MONDAYS.to_period("W-SAT")))
    assert found.tables[0].starts.tolist() == MONDAYS.date.tolist()
    assert "The weeks start on a Sunday" in found.notes[0]


def test_a_month_does_not_pass_for_a_week():
    with pytest.raises(RefusedFile, match=r"'2020-01 \(M\)' is not a week"):
        read(WEEKLY.assign(week=pd.period_range("2020-01", periods=5, freq="M")))


def test_ages_from_cut_in_rows_or_in_columns():
    ages = pd.cut([30, 70, 90], [0, 65, np.inf], right=False)
    counts = pd.DataFrame({"week": "2021-W01", "age": ages, "deaths": [1, 20, 300]})
    long = counts.groupby(["week", "age"], observed=True).sum()
    wide = counts.assign(age=["0-64", "65+", "65+"]).groupby(["week", "age"]).sum().unstack()
    for frame in (long, wide):
        [table] = read(frame).tables
        assert [str(age) for age in table.strata.ages] == ["0-64", "65+"]
        assert table.dense(np.nan).ravel().tolist() == [1, 320]


def test_a_missing_count_is_unknown_and_three_decimals_are_no_thousands():
    [deaths] = read(DAILY.assign(deaths=pd.array([1, None, 3, 2, 5]))).tables
    assert np.array_equal(deaths.dense(0).ravel(), [1, np.nan, 3, 2, 5], equal_nan=True)
    for values in ([1.234] * 5, [Decimal("1.234")] * 5, np.full(5, 1.234, np.float32)):
        [weather] = read(pd.DataFrame({"date": DAYS, "temp_c": values})).tables
        assert weather.dense(np.nan).ravel().tolist() == pytest.approx([1.234] * 5)


def test_population_by_yearly_period():
    people = pd.Series([900, 910], pd.period_range("2019", periods=2, freq="Y"), name="population")
    [table] = read(people, counted_on="12-31").tables
    assert list(map(str, table.starts)) == ["2019-12-31", "2020-12-31"]


def test_what_is_no_frame_or_has_two_columns_of_one_name_is_refused():
    with pytest.raises(InputError, match="not a list"):
        to_parquet(COUNTS)
    with pytest.raises(InputError, match="two columns or index levels 'date'"):
        to_parquet(DAILY.set_axis(MONDAYS))


def test_types_follow_the_schema_and_not_the_values():
    def nullable(**kind):
        return {"anyOf": [kind, {"type": "null"}]}

    fields = {
        "name": {"type": "string"},
        "day": nullable(type="string", format="date"),
        "count": nullable(type="integer"),
        "flag": nullable(type="boolean"),
    }
    schema = {"properties": fields, "required": list(fields)}
    frame = to_frame([dict.fromkeys(fields) | {"name": "2020-01-01"}], schema)
    assert [dtype.kind for dtype in frame.dtypes] == ["O", "M", "f", "b"]
    assert frame.isna().iloc[0].tolist() == [False, True, True, True]
    assert list(to_frame([], schema).columns) == list(fields)
