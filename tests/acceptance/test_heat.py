"""The heat study on the real files, through the command line."""

import pandas as pd
import pytest

from app.results.runs import find_run
from app.studies.heat_curves.queries import load_heat
from tests.acceptance.service import Service
from tests.figures import interval

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(excesswatch, tmp_path_factory):
    def start(*files):
        return Service(
            excesswatch, f"sqlite:///{tmp_path_factory.mktemp('heat') / 'real.db'}", *files
        )

    return start


@pytest.fixture
def total(measured):
    def read(service, run, name):
        (row,) = service.table(run, "", "heat/burden").to_dict("records")
        (hot,) = service.table(run, "percentile=99", "heat/curves").to_dict("records")
        others = [other["estimate"] for other in run["sensitivity"]]
        figures = {
            "Data": name,
            "MMT, °C": interval(row, "mmt_c", ".1f"),
            "On its bound": f"{row['mmt_on_bound']:.0%}",
            "Heat fraction": interval(row, "heat_fraction", ".1%"),
            "Heat deaths": f"{row['heat_deaths']:,.0f}",
            "From other summers' curves": f"{min(others):,.0f} to {max(others):,.0f}",
            "RR at the 99th percentile": f"{hot['relative_risk']:.2f}",
        }
        measured("heat", [figures], keep_others=True)
        return row

    return read


def test_days_give_the_papers_figures_and_weeks_the_same_burden(service, real_data, total):
    daily = service(*real_data.glob("daily/*"))
    run = daily.study("heat", "--years", "2004-2017")
    by_day = total(daily, run, "25 cantons, daily, all ages, 2004-2017")
    assert 13 < by_day["mmt_c"] < 19
    assert 0.015 < by_day["heat_fraction"] < 0.035
    assert daily.table(run, "by=year", "heat/burden").set_index("year")["observed"][2015] == 13_221

    with daily.database.read() as db:
        heat = load_heat(db, find_run(db, run["id"]))
        mild, hot = heat.heat_deaths(["CH"], heat.summers[10:12])
    assert (hot > mild).mean() > 0.99

    weekly = daily.study("heat", "--years", "2004-2017", "--grain", "week")
    by_week = total(daily, weekly, "The same deaths, summed to weeks")
    assert by_week["heat_deaths"] == pytest.approx(by_day["heat_deaths"], rel=0.25)


def test_weekly_regional_deaths_show_the_summer_of_2003(service, real_data, total):
    regions = service(*real_data.glob("regions/*"))
    run = regions.study("heat")
    assert (run["ages"], run["grain"], run["level"]) == (["65+"], "week", "region")
    found = total(regions, run, "Regions, weekly, 65+, 2000-2022")
    assert 0.015 < found["heat_fraction"] < 0.035
    assert found["mmt_bound"] == "lower"
    assert run["sensitivity"][-1]["value"] == "2000-2002, 2004-2022"
    years = regions.table(run, "by=year", "heat/burden").set_index("year")
    assert years["heat_deaths"].idxmax() == 2003


def test_frances_intervals_carry_its_variation(service, real_data, tmp_path, total):
    files = list(real_data.glob("europe/FR/*"))
    deaths = pd.read_csv(real_data / "europe/FR/deaths.csv.gz")
    is_old = deaths["age"].str.extract(r"(\d+)", expand=False).astype(int) >= 65
    old = deaths[is_old].assign(age="65+").groupby(["week", "area", "age"])["deaths"].sum()
    old.to_csv(tmp_path / "deaths.csv")
    rows = [f"{area},{area},FRANCE" for area in deaths["area"].unique()]
    (tmp_path / "areas.csv").write_text("\n".join(["area,name,parent", "FRANCE,France,", *rows]))
    others = (path for path in files if "deaths" not in path.name)
    france = service(tmp_path / "areas.csv", tmp_path / "deaths.csv", *others)

    run = france.study("heat")
    found = total(france, run, "France, weekly, 65+, 2005-2023")
    assert run["diagnostics"]["dispersion"] > 5
    assert run["diagnostics"]["unexplained_dispersion"] < 1
    assert not any("too narrow" in note for note in run["notes"])
    # With Poisson noise alone the interval is 7,200 deaths wide.
    assert found["heat_deaths_upper"] - found["heat_deaths_lower"] > 11_000
    assert found["mmt_on_bound"] > 0.9
