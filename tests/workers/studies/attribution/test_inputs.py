"""What an attribution study chooses, says and refuses. Nothing is fitted here."""

import numpy as np
import pytest

from app.errors import ParameterError, UserError
from app.inputs.snapshot import open_snapshot
from app.studies.attribution.options import AttributionOptions
from models.periods import Periods
from tests.app.inputs.made_up import store, table
from workers.studies.attribution.inputs import load_series
from workers.studies.attribution.study import has_enough_data

TWO = "BE GE"


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


def years(grain, first=2012, last=2014):
    return Periods.of_years(grain, first, last)


def weather(periods, areas=TWO):
    temp_c = np.random.default_rng(0).normal(10, 7, (len(periods), len(areas.split())))
    return table(periods, areas, temp_c.round(1), measure="temp_c")


@pytest.fixture
def load(database, settings):
    def load(*tables, **options):
        for each in tables:
            store(database, each)
        snapshot = open_snapshot(database, settings)
        return load_series(snapshot, settings, AttributionOptions.given(**options))

    return load


def says(inputs, words):
    return any(words in note for note in inputs.notes)


def ages(inputs):
    return " ".join(map(str, inputs.grid.strata.ages))


def test_ages_are_cut_where_the_deaths_allow_and_sexes_are_joined(load):
    deaths = table(years("week"), TWO, 5, "0-39 40-59 60-74 75-84 85+", "F M")
    inputs = load(deaths, weather(years("day")))
    assert ages(inputs) == "0-59 60-84 85+"
    assert inputs.observed[10, 0].tolist() == [20, 20, 10]
    assert (ages(load(age="75+")), ages(load(age="all"))) == ("75+", "all")
    with pytest.raises(UserError, match="65"):
        load(age="65+")


def test_a_week_has_its_days_temperatures_and_those_of_three_weeks_before(load):
    days = years("day", 2011)
    temp_c = weather(days)
    (series,) = load(table(years("week"), TWO, 20), temp_c).series
    monday = (series.periods.first - days.first).days
    geneva_c = temp_c.rows.query("area == 1")["value"].to_numpy()
    assert series.temp_c[:28, 1] == pytest.approx(geneva_c[monday - 21 : monday + 7])


def test_weekly_temperature_makes_daily_deaths_weekly(load):
    inputs = load(table(years("day"), TWO, 3), weather(years("week")))
    assert (inputs.grid.periods.grain, np.nanmax(inputs.observed)) == ("week", 21)
    assert says(inputs, "lags are 0 to 3 weeks")
    with pytest.raises(ParameterError, match="known only by week"):
        load(grain="day")


def test_a_larger_area_stands_beside_smaller_ones_that_lack_it(load):
    many, days = "BE FR GE JU LU NE NW OW SO SZ UR VD VS ZG", years("day")
    tables = table(years("week"), many, 30), table(years("week"), "CH03", 9)
    inputs = load(*tables, weather(days, many), weather(days, "CH03"))
    assert set(inputs.grid.areas) == {*many.split(), "CH03"}


def test_an_area_without_temperature_is_left_out_with_a_warning(load):
    inputs = load(table(years("week"), TWO, 20), weather(years("day"), "GE"))
    assert inputs.grid.areas == ("GE",)
    assert any(note.startswith("Warning") and "BE" in note for note in inputs.notes)


def test_a_short_gap_in_influenza_is_bridged_and_a_long_one_is_not_fitted(load):
    weeks = years("week")
    ili = table(weeks, "CH", np.arange(len(weeks)), measure="ili")
    ili.rows.loc[[55, *range(106, 112)], "value"] = np.nan
    inputs = load(table(weeks, TWO, 20), weather(years("day")), ili)
    (series,) = inputs.series
    assert series.activity[56, 0].tolist() == [56, 55, 54]
    assert np.isnan(series.deaths[106:114]).all()
    assert np.isfinite(inputs.observed[106:114]).all()
    assert says(inputs, "interpolated in 2013-W04")
    assert says(inputs, "2013/2014")


def test_the_pandemic_is_fitted_only_where_its_deaths_are_reported(load):
    weeks, spring = years("week", 2017, 2020), slice(-43, None)
    without = load(table(weeks, TWO, 20), weather(years("day", 2017, 2020)))
    assert np.isnan(without.series[0].deaths[spring]).all()
    assert says(without, "left out of the fit")
    (series,) = load(table(weeks[-44:], TWO, 4, measure="covid_deaths")).series
    assert np.isfinite(series.deaths[spring][:-10]).all()
    assert series.covid_deaths[[0, -1], 0].tolist() == [0, 4]


@pytest.mark.parametrize(
    ("temperature", "options", "message"),
    [
        (None, {}, "needs temperature"),
        (years("day", 2016, 2017), {}, "deaths for 2012.* and temperature for 2016"),
        (years("day"), {"years": "2001-2003"}, "choose years with both"),
        (years("day"), {"years": "2014-2012"}, "not a year"),
        (years("day"), {"grain": "day"}, "week"),
        (years("day"), {"age": "0-64"}, "needs 500 deaths in 100 counts"),
        (years("day")[150:250], {}, "in every month of the year"),
    ],
)
def test_too_little_is_refused_with_the_remedy(load, temperature, options, message):
    deaths = table(years("week"), TWO, np.tile([1, 20], 2 * len(years("week"))), "0-64 65+")
    with pytest.raises(UserError, match=message):
        load(deaths, *([] if temperature is None else [weather(temperature)]), **options)


def test_the_schedule_waits_for_three_years(database, settings):
    store(database, table(years("week"), TWO, 20))
    for first, is_enough in ((None, False), (2013, False), (2012, True)):
        if first:
            store(database, weather(years("day", first)))
        assert has_enough_data(open_snapshot(database, settings), settings) == is_enough
