import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.inputs.snapshot import open_snapshot
from app.inputs.temperature import area_temperature
from tests.app.inputs.made_up import days, population, store, table, weeks

YEARS = days("2018-01-01", 1461)
SEASON = -np.cos(2 * np.pi * np.arange(len(YEARS)) / 365.25)
TRUTH = 10 + 9 * SEASON + np.random.default_rng(1).normal(0, 3, len(YEARS))
ALPINE = TRUTH - 8 + 2 * SEASON


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def temperature(database, settings):
    def load(periods, areas, **options):
        return area_temperature(
            open_snapshot(database, settings), periods, areas.split(), **options
        )

    return load


def put(database, part, values, source, measure="temp_c"):
    store(database, table(YEARS[part], "VS", values[part], measure=measure), source=source)


def test_days_around_new_year_fall_in_their_iso_weeks(database, temperature):
    span = days("2020-12-28", 1500)
    values = 7 * np.isin(span.starts, np.array(["2021-01-03", "2024-12-30"], "datetime64[D]"))
    store(database, table(span, "ZH", values, measure="temp_c"))
    periods = weeks("2020-W53", 212)
    warm = np.flatnonzero(temperature(periods, "ZH").values)
    assert [periods.labels[week] for week in warm] == ["2020-W53", "2025-W01"]


def test_cantons_are_averaged_by_population(database, temperature):
    store(database, table(days("2020-01-01"), "GE VD VS", [10, 8, 0], measure="temp_c"))
    plain = temperature(days("2020-01-01"), "CH01")
    assert plain.values == pytest.approx(6)
    assert "plain mean in CH01" in plain.notes[1]
    store(database, population([2019], "GE VD VS", [500, 400, 100]))
    assert temperature(days("2020-01-01"), "CH01").values == pytest.approx(8.2)


def test_a_region_stands_for_its_cantons_until_they_have_their_own(database, temperature):
    store(database, table(YEARS, "CH01", 12, measure="temp_c"))
    repeated = temperature(YEARS, "GE VS")
    assert (repeated.values == 12).all()
    assert "whole region stands for GE, VS" in repeated.notes[1]
    store(database, table(YEARS, "GE VS", 5, measure="temp_c"), source="era5")
    assert (temperature(YEARS, "GE VS").values == 5).all()


def test_another_source_fills_gaps_on_the_scale_of_the_best_covering(database, temperature):
    put(database, slice(0, 1200), TRUTH, "meteoswiss")
    put(database, slice(700, None), ALPINE, "table")
    found = temperature(YEARS, "VS")
    assert_array_equal(found.values[:1200, 0], TRUTH[:1200])
    assert_allclose(found.values[1200:, 0], TRUTH[1200:], atol=0.1)
    assert "from meteoswiss" in found.notes[0]
    assert "fills 261 periods, corrected by up to" in found.notes[1]


def test_a_source_without_overlap_is_not_joined(database, temperature):
    put(database, slice(0, 1200), TRUTH, "meteoswiss")
    put(database, slice(1190, None), ALPINE, "era5")
    found = temperature(YEARS, "VS")
    assert np.isnan(found.values[1200:]).all()
    assert "not joined" in found.notes[1]


def test_a_corrected_forecast_continues_the_series_when_asked(database, temperature):
    put(database, slice(0, 1300), TRUTH, "meteoswiss")
    put(database, slice(1240, 1307), ALPINE, "open-meteo", "forecast_c")
    assert np.isnan(temperature(YEARS, "VS").values[1300:]).all()
    found = temperature(YEARS, "VS", with_forecast=True)
    assert_allclose(found.values[1300:1307, 0], TRUTH[1300:1307], atol=0.5)
    assert np.flatnonzero(found.is_forecast).tolist() == list(range(1300, 1307))


@pytest.mark.parametrize(("source", "is_joined"), [("table", True), ("open-meteo", False)])
def test_without_overlap_only_the_leading_source_may_forecast(
    database, temperature, source, is_joined
):
    put(database, slice(0, 1300), TRUTH, "table")
    put(database, slice(1300, 1307), TRUTH, source, "forecast_c")
    found = temperature(YEARS[1300:1307], "VS", with_forecast=True)
    assert found.is_forecast.all() == is_joined
    assert (found.values is None) != is_joined


def test_weekly_temperature_cannot_serve_days(database, temperature):
    store(database, table(weeks("2020-W01", 9), "VS", 3, measure="temp_c"))
    found = temperature(days("2020-01-01", 30), "VS")
    assert found.values is None
    assert "only by week" in found.notes[0]
