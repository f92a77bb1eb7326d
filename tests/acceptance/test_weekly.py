"""The weekly run on the real files, through the command line."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import insert, select

from app.pages.context import Context
from app.pages.report.edition import Edition
from app.pages.sections.verdict import verdict
from app.pages.sections.weekly import Weekly
from app.settings import Settings
from app.store.tables.runs import fits
from tests.acceptance.service import Service
from tests.figures import interval
from workers.alerts.evaluation import replay_alerts
from workers.reporting import open_client

pytestmark = pytest.mark.slow

EARLIER_STUDY = ("attribution", "--years", "2000-2014")
"""It ends before the years that are run, as it does for a live run."""


@pytest.fixture(scope="module")
def regions(excesswatch, region_files, real_data, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('regions') / 'real.db'}"
    service = Service(excesswatch, url, *region_files(65), real_data / "influenza/ili.csv.gz")
    service.study(*EARLIER_STUDY)
    return service


@pytest.fixture(scope="module")
def pandemic_years(regions):
    return regions.run("--years", "2020-2022")


@pytest.fixture(scope="module")
def quiet_years(regions):
    return regions.run("--years", "2015-2019")


@pytest.fixture(scope="module")
def restudied(regions, quiet_years, pandemic_years):
    """The quiet years after a study of all years. The other runs come first."""
    regions.study("attribution")
    return regions.run("--years", "2015-2019")


def inside(rows):
    return rows["observed"].between(rows["expected_lower"], rows["expected_upper"])


def test_it_shows_the_known_counts_and_the_excess_of_2020(regions, pandemic_years):
    assert regions.table(pandemic_years, "from=2020-W53&to=2020-W53")["observed"].item() == 1982
    old = regions.table(pandemic_years, "age=65+").set_index("week")
    assert old["observed"]["2022-W29"] == 1297
    assert 6000 < regions.table(pandemic_years, "age=65+&by=year")["excess"][0] < 9000


@pytest.mark.parametrize("by", ["week", "year", "area", "age,sex", "month,area,age,sex"])
def test_parts_add_up_to_their_total(regions, pandemic_years, by):
    total, parts = (regions.table(pandemic_years, f"by={words}") for words in ("total", by))
    for figure in ("observed", "expected", "excess"):
        assert parts[figure].sum() == pytest.approx(total[figure].item(), abs=0.01)


def test_postgresql_gives_the_same_numbers(
    excesswatch, region_files, real_data, postgres_url, regions, pandemic_years
):
    """Fits are found by the hash of their inputs, so sharing them hides no difference."""
    other = Service(
        excesswatch, postgres_url, *region_files(65), real_data / "influenza/ili.csv.gz"
    )
    with regions.database.read() as source, other.database.write() as target:
        target.execute(insert(fits), source.execute(select(fits)).mappings().all())
    other.study(*EARLIER_STUDY)
    run = other.run("--years", "2020-2022")
    assert other.cached_fits() == regions.cached_fits()
    for route, query in (
        ("excess", "by=week,area"),
        ("excess", "by=month,sex&area=CH01&area=CH07&age=65+"),
        ("fso-monitor", "by=week,area"),
        ("validation", ""),
        ("excess/parts", "by=week"),
        ("excess/parts", "by=season,age&area=CH01&area=CH07"),
        ("forecast", "by=week,area"),
        ("forecast", "by=total&area=CH01&area=CH07"),
    ):
        assert other.table(run, query, route).equals(regions.table(pandemic_years, query, route))
    other.database.close()


def test_national_weeks_are_sharp_and_calibrated(regions, quiet_years):
    weeks = regions.table(quiet_years, "age=65+")
    observed, lower, upper = (weeks[c] for c in ("observed", "expected_lower", "expected_upper"))
    score = (upper - lower + 40 * np.abs(observed - observed.clip(lower, upper))).mean()
    assert score <= 450
    assert 0.88 <= inside(weeks).mean() <= 0.97


def test_forecasts_beat_the_baseline_and_the_last_week(regions, quiet_years, measured):
    found = regions.backtest("--years", "2015-2019", "--age", "65+", "--no-placebos")["forecast"]
    scores = pd.DataFrame(found).set_index(["level", "model"]).sort_values("horizon")
    mae, coverage = (scores[name].groupby(level=[0, 1]).agg(list) for name in ("mae", "coverage"))
    names = {
        "forecast": "**The forecast**",
        "deaths_only": "With neither weather nor influenza",
        "baseline": "The baseline alone",
        "last_week": "The last known week",
    }
    for level, table in (("country week", "forecast"), ("area week", "forecast-areas")):
        rows = [
            {"Weeks ahead": name}
            | {
                str(row.horizon): f"{row.mae:.1f}"
                + ("" if np.isnan(row.coverage) else f"; {row.coverage:.0%}")
                for row in scores.loc[[(level, model)]].itertuples()
            }
            for model, name in names.items()
        ]
        measured(table, rows)
        assert all(0.90 <= share <= 0.98 for share in coverage[level, "forecast"])
        for rival in ("baseline", "last_week"):
            assert np.less(mae[level, "deaths_only"], mae[level, rival]).all()
    assert set(scores.loc["country week", "cells"]) == {261}
    assert np.less_equal(mae["country week", "forecast"], [40, 45, 50, 54]).all()


def test_weather_and_influenza_explain_a_third_of_the_weekly_excess(
    regions, quiet_years, restudied, measured
):
    sizes = {}
    for study, run in (("Study of all years", restudied), ("Study of 2000-2014", quiet_years)):
        weeks = regions.table(run, "age=65+", "excess/parts")
        assert len(weeks) == weeks["unexplained"].count() == 261
        left = {
            "The excess": weeks["excess"],
            "Less heat and cold": weeks["excess"] - weeks["heat"] - weeks["cold"],
            "**Less influenza too: the unexplained rest**": weeks["unexplained"],
        }
        sizes[study] = pd.DataFrame(left).abs().mean()
    table = pd.DataFrame(sizes)
    shown = table.map("{:.1f}".format).rename_axis("Deaths a week, above or below zero")
    measured("parts", shown.reset_index().to_dict("records"))
    excess, _, rest = table.to_numpy()
    assert rest[0] <= 40
    assert rest[1] <= 0.75 * excess[1]


def test_known_waves_are_linked_to_their_cause(regions, quiet_years, pandemic_years, measured):
    rows = []
    for run, first, last, cause in (
        (quiet_years, "2015-W02", "2015-W12", "influenza"),
        (quiet_years, "2015-W27", "2015-W33", "heat"),
        (quiet_years, "2016-W51", "2017-W06", "influenza"),
        (pandemic_years, "2020-W43", "2021-W04", "covid"),
    ):
        query = f"age=65+&by=total&from={first}&to={last}"
        row = regions.table(run, query, "excess/parts").iloc[0]
        name = "COVID-19" if cause == "covid" else cause
        rows.append(
            {"Wave": f"{first} to {last}", "Excess": interval(row, "excess")}
            | {"Largest part": name, "Its deaths": interval(row, cause)}
        )
        assert row[f"{cause}_lower"] > 0
        assert row[cause] == row[["heat", "cold", "influenza", "covid"]].dropna().max()
        assert row["excess"] / 2 < row[cause]
        assert row[f"{cause}_lower"] < row["excess_upper"]
    measured("parts-waves", rows)


def test_in_the_pandemic_covid_is_the_reported_deaths_and_influenza_is_unknown(
    regions, pandemic_years, real_data
):
    reported = pd.read_csv(real_data / "regions/covid.csv")
    in_2021 = reported["covid_deaths"][reported["date"].between("2021-01-04", "2022-01-02")].sum()
    years = regions.table(pandemic_years, "by=year", "excess/parts").set_index("year")
    assert years["covid"][2021] == pytest.approx(in_2021, rel=0.001)
    assert np.isnan(years["influenza"][2021])
    assert "outside a shock period" in years["note"][2021]
    assert years["partial"][2020] == years["partial"][2022] == "influenza"
    young = regions.table(pandemic_years, "by=year&age=0-64", "excess/parts")
    assert young["note"].str.contains("shared out like the expected deaths").all()
    assert not years["note"].str.contains("shared out").any()
    api = open_client(regions.database, Settings())
    report = Edition(api, pandemic_years["id"], "en", None, "2020-W50").file("html").decode()
    assert "(as reported). Influenza is not estimated for these weeks." in report


@pytest.mark.usefixtures("restudied")
def test_a_study_of_the_pandemic_finds_the_ages_of_its_deaths(regions):
    """The reported deaths have no ages."""
    run = regions.run("--years", "2020")
    young, old = (
        regions.table(run, f"by=total&from=2020-W43&age={age}", "excess/parts").iloc[0]
        for age in ("0-64", "65+")
    )
    assert young["covid"] < 0.05 * old["covid"]
    assert old["covid"] == pytest.approx(old["excess"], rel=0.2)
    assert old["covid_lower"] < old["covid"] < old["covid_upper"]


def test_cells_and_years_are_calibrated_too(regions, quiet_years):
    cells = regions.table(quiet_years, "by=week,area,age,sex")
    # A count on its interval's edge is only partly inside, so the truth lies between these two.
    strictly = cells["observed"].between(
        cells["expected_lower"], cells["expected_upper"], "neither"
    )
    print(f"\ncells inside {inside(cells).mean():.1%}, strictly {strictly.mean():.1%}")
    assert 0.90 <= (inside(cells).mean() + strictly.mean()) / 2 <= 0.98
    assert inside(regions.table(quiet_years, "by=year&age=65+")).sum() >= 4


def test_influenza_heat_and_the_pandemic_stand_out(regions, quiet_years, pandemic_years):
    weeks = pd.concat(regions.table(run, "age=65+") for run in (quiet_years, pandemic_years))
    above = set(weeks["week"][weeks["observed"] > weeks["expected_upper"]])
    assert {"2015-W07", "2015-W28", "2017-W02", "2020-W14", "2020-W47"} <= above


@pytest.mark.usefixtures("quiet_years")
@pytest.mark.parametrize(
    ("tuesday", "fires"),
    [("2015-02-24", True), ("2015-07-28", True), ("2016-05-10", False), ("2017-01-24", True)],
)
def test_a_replay_raises_excess_alerts_for_influenza_and_heat(regions, tuesday, fires):
    notices = replay_alerts(regions.database, Settings(), date.fromisoformat(tuesday))
    assert (("excess", "CH") in {(notice.kind, notice.area) for notice in notices}) == fires


def test_ticinos_report_of_july_2015_leads_with_its_heat_and_excess(regions, quiet_years):
    api = open_client(regions.database, Settings())
    subject = Edition(api, quiet_years["id"], "en", "TI", "2015-W30").summary[0]
    assert subject.startswith("Ticino · week 30 of 2015")
    assert "More people died than expected" in subject
    assert "level 4 heat" in subject or "linked to heat" in subject


def test_the_countrys_report_of_january_2017_leads_with_influenza(regions, quiet_years):
    api = open_client(regions.database, Settings())
    subject = Edition(api, quiet_years["id"], "en", None, "2017-W02").summary[0]
    assert subject.startswith("Switzerland · week 2 of 2017")
    assert "More people died than expected" in subject
    assert subject.endswith("mostly linked to influenza")


def test_the_verdict_is_calm_in_four_weeks_of_five(regions, quiet_years, full, measured):
    context = Context(open_client(regions.database, Settings()), "en")
    run = context.api.run(quiet_years["id"])
    sundays = pd.date_range("2015-01-04", "2019-12-29", freq="7D").date[:: 1 if full else 3]
    tones = pd.Series([verdict(Weekly(context, run, until=day)).tone for day in sundays])
    shares = {
        "Calm": tones.isin(["plain", "low"]).mean(),
        "An excess that is over or uncertain": (tones == "warning").mean(),
        "A signal in the week, or heat ahead": (tones == "high").mean(),
    }
    measured(
        "verdict", [{"Verdict": k, "Weeks of 2015-2019": f"{v:.0%}"} for k, v in shares.items()]
    )
    assert shares["Calm"] >= 0.8


def test_the_pandemics_aftermath_does_not_lift_the_next_baseline(regions):
    """The rest of 2022 had 7% more deaths than expected, and is the newest training for 2023."""
    run = regions.run("--years", "2022-2023")
    assert any("2023 is predicted from 2010 to 2022" in note for note in run["notes"])
    assert not any("jumps" in note for note in run["notes"])
    weeks = regions.table(run, "age=65+&to=2023-W52").set_index("week")["expected"]
    years = weeks.groupby(lambda week: week[:4]).sum()
    print(f"\n{years.round().to_dict()}; New Year {weeks['2023-W01'] / weeks['2022-W52'] - 1:+.1%}")
    assert 1 < years["2023"] / years["2022"] < 1.04
    assert weeks["2023-W01"] / weeks["2022-W52"] < 1.04


def test_raw_cantonal_files_run(excesswatch, real_data, sqlite_url, full):
    cantons = Service(excesswatch, sqlite_url, *real_data.glob("cantons/*"))
    run = cantons.run("--years", "2022", *(() if full else ("--level", "country")))
    assert run["level"] == ("canton" if full else "country")
    assert run["ages"] == ["0-39", "40-59", "60-69", "70-79", "80+"]
    first = cantons.table(run, "").iloc[0]
    assert (first["week"], first["observed"]) == ("2022-W01", 1539)
    assert 1300 < first["expected"] < 1700


def test_daily_deaths_without_ages_or_sexes_run(excesswatch, real_data, sqlite_url):
    daily = Service(excesswatch, sqlite_url, *real_data.glob("daily/*"))
    run = daily.run("--years", "2015")
    assert (run["grain"], run["ages"]) == ("day", ["all"])
    summer = daily.table(run, "by=total&from=2015-06-01&to=2015-08-31").iloc[0]
    assert summer["observed"] == 13221
    # The heatwave was in July; over the whole summer, the interval ends close to zero.
    assert summer["p_excess"] > 0.9
    july = daily.table(run, "by=total&from=2015-07-01&to=2015-07-31").iloc[0]
    assert july["excess_lower"] > 0
