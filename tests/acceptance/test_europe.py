"""Other countries' real files, from the import of a folder to a report.

Without `--full`, only Portugal is fitted, as a whole and in one stratum.
"""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from app.geography.profile import DEFAULT_COUNTRY, home, load_profile, set_home
from tests.acceptance.service import Service
from tests.figures import interval
from workers.ingest.reader import read_file

pytestmark = pytest.mark.slow

DEATHS_IN_2019 = {"AT": 81_557, "BE": 108_436, "FR": 593_950, "PT": 106_523}
# Excess deaths in 2020-2021, by Karlinsky and Kobak and by the WHO.
PUBLISHED_EXCESS = {
    "AT": ("14,598", "11,938"),
    "BE": ("18,902", "17,918"),
    "FR": ("78,463", "81,850"),
    "PT": ("20,732", "20,447"),
}


def pytest_generate_tests(metafunc):
    if "country" in metafunc.fixturenames:
        is_full = metafunc.config.getoption("--full")
        metafunc.parametrize("country", list(DEATHS_IN_2019) if is_full else ["PT"])


@pytest.fixture(autouse=True)
def _back_home():
    yield
    set_home(load_profile(DEFAULT_COUNTRY))


def read_deaths(folder):
    deaths = pd.read_csv(folder / "deaths.csv.gz")
    return deaths.assign(year=deaths["week"].str[:4].astype(int))


def excess_over_trends(folder):
    """Return the excess of 2020-2021 over straight trends: of counts, and of log rates by age."""
    deaths, people = read_deaths(folder), pd.read_csv(folder / "population.csv.gz")
    bands = sorted(set(deaths["age"]))
    first_age = people["age"].str.extract(r"(\d+)", expand=False).astype(int)
    people["age"] = pd.cut(first_age, [0, 15, 45, 65, 75, 85, 200], right=False, labels=bands)
    people["year"] = people["date"].str[:4].astype(int)
    counts = (
        people.groupby(["year", "age", "sex"], observed=True)["population"].sum().unstack([1, 2])
    )
    mid_year = (counts + counts.shift(-1)) / 2
    weeks = deaths.groupby("year")["week"].nunique()
    weekly = (
        deaths.groupby(["year", "age", "sex"])["deaths"].sum().unstack([1, 2]).div(weeks, axis=0)
    )
    years = np.array([2020, 2021])

    def trend(values, first):
        slope, level = np.polyfit(range(first, 2020), values.loc[first:2019], 1)
        return np.multiply.outer(years, slope) + level

    rates = np.exp(trend(np.log(weekly / mid_year.reindex(weekly.index).to_numpy()), 2010))
    expected = trend(weekly.sum(axis=1), 2015), (rates * mid_year.loc[years]).sum(axis=1)
    return [round((weekly.sum(axis=1)[years] - own) @ weeks[years]) for own in expected]


def spline(x, knots):
    curve, inside = (
        CubicSpline(knots, np.eye(len(knots)), bc_type="natural"),
        np.clip(x, *knots[[0, -1]]),
    )
    return (curve(inside) + curve(inside, 1) * (x - inside)[:, None])[:, 1:]


def heat_deaths_by_regression(folder, lags):
    """Return those of 2022, from each area's Poisson regression on `lags` weeks' temperatures."""
    days = pd.read_csv(folder / "summer-temperature.csv.gz", parse_dates=["date"])
    temp = days.groupby(["area", days["date"].dt.strftime("%G-W%V").rename("week")])[
        "temp_c"
    ].mean()
    weeks = read_deaths(folder).groupby(["area", "week", "year"])["deaths"].sum()
    weeks = weeks.reset_index().merge(temp.reset_index())
    weeks["number"] = weeks["week"].str[6:].astype(float)
    for lag in range(4):
        weeks[lag] = weeks.groupby(["area", "year"])["temp_c"].shift(lag)
    total = 0
    for _, area in weeks.dropna().groupby("area"):
        knots, deaths = np.percentile(area[0], [0, 50, 90, 100]), area["deaths"].to_numpy()
        heat = [spline(area[lag].to_numpy(), knots) for lag in range(lags)]
        season = spline(area["number"].to_numpy(), np.linspace(18, 40, 4))
        design = np.column_stack([*heat, season, pd.get_dummies(area["year"])])
        mean = deaths + 0.5
        for _ in range(6):
            working = mean * np.log(mean) + deaths - mean
            fit = np.linalg.solve(design.T @ (design * mean[:, None]), design.T @ working)
            mean = np.exp(design @ fit)
        curve, summer = (
            fit[: 3 * lags].reshape(lags, 3).sum(axis=0),
            area.query("22 <= number <= 35"),
        )
        searched = np.percentile(summer["temp_c"], range(5, 91))
        risk = spline(searched, knots) @ curve
        hot = summer[(summer["year"] == 2022) & (summer["temp_c"] > searched[risk.argmin()])]
        total += hot["deaths"] @ -np.expm1(risk.min() - spline(hot[0].to_numpy(), knots) @ curve)
    return round(total)


def test_a_folder_gives_a_run_a_heat_study_and_a_report(
    country, excesswatch, real_data, sqlite_url, full, tmp_path, monkeypatch, measured
):
    monkeypatch.setenv("EXCESSWATCH_COUNTRY", country)
    folder, coarse = real_data / "europe" / country, ()
    files = [folder]
    if not full:
        deaths = pd.read_csv(folder / "deaths.csv.gz").query("week >= '2014'")
        deaths.groupby(["week", "area"])["deaths"].sum().to_csv(tmp_path / "deaths.csv")
        files = [tmp_path / "deaths.csv", *folder.glob("[ps]*")]
        coarse = ("--level", "country")
    service = Service(excesswatch, sqlite_url, *files, real_data / "europe/nuts-2024.geojson.gz")

    run = service.run("--years", "2019-2021" if full else "2019", *coarse)
    year, *_ = service.table(run, f"area={country}&by=year").itertuples()
    assert year.observed == DEATHS_IN_2019[country]
    assert year.excess_lower < 0 < year.excess_upper
    if full:
        (pandemic,) = service.table(run, f"area={country}&from=2020-W01&by=total").itertuples()
        by_counts, by_rates = excess_over_trends(folder)
        titles = ("Trend of rates", "Trend of counts", "Karlinsky and Kobak", "WHO")
        others = (f"{by_rates:,}", f"{by_counts:,}", *PUBLISHED_EXCESS[country])
        row = {"Country": country, "Ours": interval(pandemic._asdict(), "excess")}
        measured("excess-abroad", [row | dict(zip(titles, others, strict=True))], keep_others=True)
        assert pandemic.excess_lower < by_rates < pandemic.excess_upper
    is_mainland_only = any(note.startswith(f"{country} stands for") for note in run["notes"])
    assert is_mainland_only == (country in ("FR", "PT"))

    heat = service.study("heat", "--age", "all", *coarse)
    summers = service.table(heat, "by=year", "heat/burden").set_index("year")
    same_week, four_weeks = (heat_deaths_by_regression(folder, lags) for lags in (1, 4))
    row = {
        "Country": country,
        "Ours": interval(summers.loc[2022], "heat_deaths"),
        "Regression, same week": f"{same_week:,}",
        "With three more weeks": f"{four_weeks:,}",
    }
    measured("heat-abroad", [row], keep_others=True)
    assert summers["heat_deaths"][2022] == pytest.approx(same_week, rel=0.3)

    report = excesswatch(sqlite_url, "report").stdout
    assert home().name in report


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("mwk_ts-2020", "SE"),
        ("mwk_ts-2025", "SE"),
        ("mwk2-ES-2020", "ES"),
    ],
)
def test_eurostats_files_give_the_chosen_countrys_deaths(real_data, name, code):
    path = real_data / f"europe/eurostat-demo_r_{name}.tsv.gz"
    header, *lines = (
        line.split("\t") for line in gzip.decompress(path.read_bytes()).decode().splitlines()
    )
    own = [line[1:] for line in lines if f"T,NR,{code}" in line[0]]
    counts = np.array([[int(cell.strip(": pe") or 0) for cell in line] for line in own]).sum(axis=0)
    is_undated = np.array(["W99" in week for week in header[1:]])

    set_home(load_profile(code))
    contents = read_file(path.name, path.read_bytes(), home().geography)
    coarsest = min(len(table.strata) for table in contents.tables)
    tables = [table for table in contents.tables if len(table.strata) == coarsest]
    assert sum(table.rows["value"].sum() for table in tables) == counts[~is_undated].sum()
    undated = f"{counts[is_undated].sum():,} deaths of unknown week"
    assert any(note.startswith(undated) for note in contents.notes) == counts[is_undated].any()
