"""The attribution study on real deaths, beside R's dlnm and FluMOMO. Only for `make accuracy`."""

from functools import partial

import pandas as pd
import pytest

from benchmarks.attribution import write_cities
from tests.acceptance.service import Service
from tests.figures import interval


@pytest.fixture
def service(excesswatch, tmp_path):
    def start(*files, country="CH"):
        command = partial(excesswatch, COUNTRY=country, PROCESSES="1")
        return Service(command, f"sqlite:///{tmp_path / 'real.db'}", *files)

    return start


@pytest.fixture(scope="module")
def dlnm(real_data):
    found = pd.read_csv(
        real_data / "dlnm/r-dlnm-summary.csv.gz", keep_default_na=False, na_values=""
    )
    return found.set_index(["case", "area", "quantity"]).sort_index()


@pytest.fixture
def compare(dlnm, measured):
    """Hold a study's fractions against dlnm's intervals, or else `near` its estimates."""

    def check(service, run, name, case, area="ALL", near=(0, 0)):
        (ours,) = service.table(run, "", "attribution").to_dict("records")
        theirs = {c: dlnm.loc[case, area, f"af_pct_{c}"] / 100 for c in ("cold", "heat")}
        row = {"Data": name}
        for (cause, known), form in zip(theirs.items(), (".1%", ".2%"), strict=True):
            row[cause.title()] = interval(ours, f"{cause}_fraction", form)
            row[f"{cause.title()}, dlnm"] = _theirs(known, form)
        measured("attribution-dlnm", [row], keep_others=True)
        assert ours["observed"] == pytest.approx(dlnm.loc[case, area, "deaths"]["estimate"], 0.01)
        for (cause, known), share in zip(theirs.items(), near, strict=True):
            found = ours[f"{cause}_fraction"]
            is_near = abs(found / known["estimate"] - 1) <= share
            assert known["low"] <= found <= known["high"] or is_near, cause

    return check


def _theirs(known, form):
    return f"{known['estimate']:{form}} ({known['low']:{form}} to {known['high']:{form}})"


@pytest.mark.parametrize(("area", "name"), [("London", "London"), ("N-East", "North East England")])
def test_one_english_region(service, real_data, tmp_path, dlnm, compare, measured, area, name):
    days = pd.read_csv(real_data / "dlnm/london-northeast.csv.gz").query("area == @area")
    days.assign(area="UK").to_csv(tmp_path / "days.csv", index=False)
    region = service(tmp_path / "days.csv", country="GB")
    run = region.study("attribution")
    compare(region, run, f"{name}, daily, 1993-2006", "daily_single", area)

    points = region.table(run, "percentile=1&percentile=99", "attribution/curves")
    row = {"Data": name}
    for point, label in zip(points.to_dict("records"), ("1st", "99th"), strict=True):
        known = dlnm.loc["daily_single", area, f"rr_p{point['percentile']:.0f}"]
        row[f"RR at the {label} percentile"] = interval(point, "relative_risk", ".2f")
        row[f"At the {label}, dlnm"] = _theirs(known, ".2f")
        assert point["relative_risk"] == pytest.approx(known["estimate"], abs=0.05)
    measured("attribution-risks", [row], keep_others=True)


def test_the_cantons_by_day_and_by_week(service, real_data, compare):
    cantons = service(real_data / "daily")
    run = cantons.study("attribution")
    compare(cantons, run, "25 cantons, daily, 2004-2017", "ch25_daily_2004_2017", near=(0.1, 0.2))
    run = cantons.study("attribution", "--grain", "week")
    compare(cantons, run, "The same deaths, summed to weeks", "ch25_weekly_2004_2017")


def test_the_italian_cities(service, real_data, tmp_path, compare):
    cities = service(*write_cities(tmp_path), country="IT")
    run, name = cities.study("attribution"), "87 Italian cities, daily, 2011-2019"
    compare(cities, run, name, "italy87_daily_2011_2019", near=(0.1, 0.2))


def test_italys_summer_of_2022_from_weeks(service, real_data, tmp_path, dlnm, measured):
    weeks = pd.read_csv(real_data / "dlnm/italy-provinces-weekly.csv.gz")
    weeks.drop(columns="population").to_csv(tmp_path / "weeks.csv", index=False)
    italy = service(tmp_path / "weeks.csv", country="IT")
    run = italy.study("attribution")
    (summer,) = italy.table(run, "from=2022-W22&to=2022-W35", "attribution").to_dict("records")
    theirs = dlnm.loc["italy_nuts3_weekly_summer2022", "ALL"]
    row = {
        "Data": "103 Italian provinces, weekly deaths and temperature",
        "Heat deaths, 2022-W22 to W35": interval(summer, "heat_deaths"),
        "dlnm": _theirs(theirs.loc["an_heat"], ",.0f"),
        "Ballester et al. (2023)": "18,010 (13,793 to 22,225)",
    }
    measured("attribution-italy", [row])
    assert summer["observed"] == theirs.loc["deaths", "estimate"]
    assert 13_800 <= summer["heat_deaths"] <= 22_200


def test_influenza_by_season(service, real_data, measured):
    regions = service(real_data / "regions", real_data / "influenza/ili.csv.gz")
    run = regions.study("attribution")
    ours = regions.table(run, "age=65%2B&by=season", "attribution").set_index("season")
    theirs = pd.read_csv(real_data / "influenza/flumomo-results.csv").query("age == '65+'")
    theirs = theirs.set_index("season")["influenza_deaths"]
    rows = [
        {
            "Season": season,
            "Influenza deaths at 65+": interval(ours.loc[season], "influenza_deaths"),
            "FluMOMO": f"{deaths:,}",
        }
        for season, deaths in theirs.items()
    ]
    measured("attribution-influenza", rows)
    for severe in ("2014/2015", "2016/2017"):
        assert ours["influenza_deaths"][severe] == pytest.approx(theirs[severe], rel=0.3)
    assert ours["influenza_deaths"][["2013/2014", "2015/2016"]].max() < 700


def test_other_years_exposures_explain_no_real_deaths(service, real_data, tmp_path, measured):
    weather = pd.read_csv(real_data / "regions/temperature.csv.gz")
    weather["temp_c"] = weather.groupby("area")["temp_c"].shift(730)
    ili = pd.read_csv(real_data / "influenza/ili.csv.gz")
    ili["ili"] = ili["ili"].shift(130)
    for name, shifted in (("weather.csv", weather), ("ili.csv", ili)):
        shifted.dropna().to_csv(tmp_path / name, index=False)
    regions = service(real_data / "regions/deaths.csv.gz", *tmp_path.glob("*.csv"))
    run = regions.study("attribution", "--years", "2003-2019", "--age", "65+")
    (total,) = regions.table(run, "", "attribution").to_dict("records")
    causes = ("cold", "heat", "influenza")
    row = {cause.title(): interval(total, f"{cause}_fraction", "z.1%") for cause in causes}
    measured("attribution-shifted", [{"Data": "Swiss regions, 65+, 2003-2019"} | row])
    assert all(total[f"{cause}_deaths_lower"] <= 0 for cause in causes[:2])
    # The real exposures explain about a tenth of all deaths.
    assert all(abs(total[f"{cause}_fraction"]) < 0.01 for cause in causes)
