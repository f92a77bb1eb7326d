"""The summer study on the real files. With `-s` it prints its figures."""

import pytest

from tests.acceptance.service import Service

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def daily(excesswatch, real_data, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('daily') / 'real.db'}"
    return Service(excesswatch, url, *real_data.glob("daily/*"))


@pytest.fixture(scope="module")
def hot(daily):
    return daily.study("summer", "--year", "2015", "--weather", "typical")


def total(service, run):
    return service.table(run, "by=total").iloc[0]


def test_the_hot_summer_of_2015_has_its_excess_in_july(daily, hot):
    assert total(daily, hot)["observed"] == 13221
    assert 0.025 < total(daily, hot)["relative_excess"] < 0.08
    assert daily.table(hot, "by=month").set_index("month")["excess"].idxmax() == "2015-07"


def test_its_heatwaves_kill_from_a_high_percentile(daily, hot):
    assert 65 <= daily.table(hot, "", "heat/thresholds")["percentile"][2] <= 95
    waves = daily.table(hot, "adjusted=false", "heat/waves").set_index("year")
    assert waves["relative_risk_lower"][2015] > 1


def test_observed_weather_explains_part_of_it(daily, hot):
    observed = daily.study("summer", "--year", "2015")
    assert total(daily, observed)["excess"] < total(daily, hot)["excess"]


def test_the_cool_summer_of_2014_has_none(daily):
    cool = daily.study("summer", "--year", "2014", "--weather", "typical")
    assert total(daily, cool)["p_excess"] < 0.9


def test_the_excess_of_2022_is_mostly_at_80_and_over(excesswatch, region_files, sqlite_url):
    regions = Service(excesswatch, sqlite_url, *region_files(80))
    run = regions.study("summer", "--year", "2022")
    ages = regions.table(run, "by=age").set_index("age")
    print(f"\n{ages['excess'].round().to_dict()}")
    assert ages["observed"].sum() == 18832
    assert ages["excess"]["80+"] > ages["excess"].sum() / 2 > 0
