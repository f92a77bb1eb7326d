"""Tables of different resolutions on one grid."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from app.inputs.snapshot import open_snapshot
from tests.app.inputs.made_up import days, grid, store, table, weeks

NAN = np.nan
WEEK = weeks("2022-W10")


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def seen(database, settings):
    def values(wanted, measure="deaths"):
        return open_snapshot(database, settings).cube(measure, wanted).values.ravel()

    return values


def test_bands_that_change_between_files_are_summed_to_what_they_share(database, seen):
    store(database, table(WEEK, "ZH", [10, 30], ages="0-79 80+"))
    store(database, table(weeks("2022-W11"), "ZH", [11, 20, 12], ages="0-79 80-89 90+"))
    both = weeks("2022-W10", 2)
    assert_array_equal(seen(grid(both, "ZH", "80+")), [30, 32])
    assert_array_equal(seen(grid(both, "ZH", "90+")), [NAN, 12])
    assert_array_equal(seen(grid(both, "ZH")), [40, 43])


def test_files_that_each_hold_a_part_make_up_the_whole(database, seen):
    store(database, table(WEEK, "ZH", 1, "0-64", "F"))
    store(database, table(WEEK, "ZH", [2, 3], "0-64 65+", "M"))
    assert_array_equal(seen(grid(WEEK, "ZH")), [NAN])
    store(database, table(WEEK, "ZH", 4, "65+", "F"))
    assert seen(grid(WEEK, "ZH")) == [10]


def test_some_cantons_never_pass_for_their_region(database, seen):
    store(database, table(WEEK, "GE VD", [3, 4]))
    assert_array_equal(seen(grid(WEEK, "CH01 CH")), [NAN, NAN])
    assert_array_equal(seen(grid(WEEK, "CH01 CH", footprint=frozenset({"GE", "VD"}))), [7, 7])


def test_a_region_never_passes_for_some_of_its_cantons(database, seen):
    store(database, table(WEEK, "CH01", 9))
    assert_array_equal(seen(grid(WEEK, "CH01", footprint=frozenset({"GE", "VD"}))), [NAN])


def test_a_newer_part_shows_in_the_total_though_its_layout_differs(database, seen):
    store(database, table(WEEK, "GE VD VS", 5, ages="0-79 80+"), released="2022-04-01")
    store(database, table(days("2022-03-07", 7), "GE", 2), released="2022-04-02")
    assert_array_equal(seen(grid(WEEK, "GE VD VS CH01")), [14, 10, 10, 34])


def test_a_country_adds_up_from_regions_and_cantons_together(database, seen):
    store(database, table(WEEK, "CH01 CH02 CH03 CH05 CH06", 10))
    store(database, table(WEEK, "TI ZH", [1, 2]))
    assert seen(grid(WEEK, "CH")) == [53]


def test_a_week_needs_all_of_its_days(database, seen):
    store(database, table(days("2022-03-07", 13), "ZH", 1))
    assert_array_equal(seen(grid(weeks("2022-W10", 2), "ZH")), [7, NAN])


def test_a_blank_withdraws_its_own_source_but_hides_no_other(database, seen):
    store(database, table(WEEK, "ZH", 5), released="2022-04-01")
    store(database, table(WEEK, "ZH", NAN), released="2022-04-02")
    assert_array_equal(seen(grid(WEEK, "ZH")), [NAN])
    store(database, table(WEEK, "ZH", 6), source="fso", released="2022-03-22")
    assert seen(grid(WEEK, "ZH")) == [6]


def test_covid_deaths_are_zero_where_absent_up_to_their_last_period(database, seen):
    store(database, table(WEEK, "GE", 3, "80+", "M", "covid_deaths"))
    three_weeks = weeks("2022-W09", 3)
    assert_array_equal(seen(grid(three_weeks, "CH"), "covid_deaths"), [0, 3, NAN])
    assert_array_equal(seen(grid(WEEK, "GE AI", "0-39 40+"), "covid_deaths"), [0, 3, 0, 0])
    assert_array_equal(seen(grid(WEEK, "GE", "90+"), "covid_deaths"), [NAN])


def test_an_implied_zero_never_hides_a_stated_count(database, seen):
    store(database, table(WEEK, "GE", 3, measure="covid_deaths"), released="2022-04-01")
    store(database, table(weeks("2022-W11"), "CH01", 5, measure="covid_deaths"))
    assert_array_equal(seen(grid(weeks("2022-W10", 2), "CH01"), "covid_deaths"), [3, 5])


def test_temperatures_and_limits_are_never_added_up(database, seen):
    store(database, table(days("2022-03-07", 7), "GE VD VS", 5, measure="temp_c"))
    store(database, table(WEEK, "CH", 50, "0-64 65+", measure="monitor_upper"))
    assert np.isnan(seen(grid(days("2022-03-07"), "CH01"), "temp_c")).all()
    assert np.isnan(seen(grid(WEEK, "GE"), "temp_c")).all()
    assert np.isnan(seen(grid(WEEK, "CH"), "monitor_upper")).all()
    assert seen(grid(WEEK, "CH", "65+"), "monitor_upper") == [50]


def test_a_gap_in_newer_temperature_leaves_the_older_value(database, seen):
    two_days = days("2022-03-07", 2)
    store(database, table(two_days, "GE", [4, 5], measure="temp_c"))
    store(database, table(two_days, "GE", [NAN, 0], measure="temp_c"))
    assert_array_equal(seen(grid(two_days, "GE"), "temp_c"), [4, 0])
