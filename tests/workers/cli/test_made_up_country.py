"""A country that no code knows, added as data alone."""

import numpy as np
import pytest

from app.errors import UserError
from app.geography.profile import DEFAULT_COUNTRY, load_profile, set_home
from models.periods import Periods
from tests.acceptance.service import Service

PROFILE = """
name = "Ruritania"
time_zone = "Europe/Prague"
areas = "areas.csv"
levels = ["country", "duchy", "county", "parish"]
shock_periods = "2017-W01..2017-W20"
"""
AREAS = """code,parent,name,aliases,neighbours,residents
XR,,Ruritania,,,
N,XR,Upland,Oberland,S,400000
S,XR,Lowland,,,300000
"""


def write_profile(folder, areas=AREAS):
    (folder / "areas.csv").write_text(areas)
    (folder / "XR.toml").write_text(PROFILE)
    return folder / "XR.toml"


@pytest.mark.slow
def test_a_profile_and_deaths_give_a_run_and_a_report(
    excesswatch, sqlite_url, tmp_path, monkeypatch, request
):
    weeks = Periods.of_years("week", 2015, 2019).labels
    means = np.tile([80.0, 60.0], (len(weeks), 1))
    means[-10:, 0] += 60
    means[[week.startswith("2017-W0") for week in weeks]] *= 2
    deaths = np.random.default_rng(0).poisson(means)
    rows = (
        f"{week},Oberland,{n}\n{week},S,{s}\n" for week, (n, s) in zip(weeks, deaths, strict=True)
    )
    (tmp_path / "deaths.csv").write_text("week,area,deaths\n" + "".join(rows))

    monkeypatch.setenv("EXCESSWATCH_COUNTRY", "XR")
    monkeypatch.setenv("EXCESSWATCH_COUNTRY_PROFILE", str(write_profile(tmp_path)))
    request.addfinalizer(lambda: set_home(load_profile(DEFAULT_COUNTRY)))

    service = Service(excesswatch, sqlite_url, tmp_path / "deaths.csv")
    run = service.run("--years", "2019", "--level", "duchy")
    assert any("2017-W01 to 2017-W20 was left out" in note for note in run["notes"])
    (year,) = service.table(run, "area=Ruritania&by=year").itertuples()
    assert year.observed == deaths[-52:].sum()
    assert 0 < year.excess_lower < year.observed - 52 * (80 + 60) < year.excess_upper
    report = excesswatch(sqlite_url, "report").stdout
    assert "Ruritania" in report
    assert "Upland" in report


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("code,", "id,", "lacks 'code'"),
        ("N,XR", "N,XQ", "parent 'XQ'"),
        ("XR", "XS", "lack the country itself"),
        (",S,4", ",Z,4", "'Z'"),
    ],
)
def test_a_wrong_table_of_areas_is_refused(tmp_path, old, new, cause):
    with pytest.raises(UserError, match=cause):
        load_profile("XR", write_profile(tmp_path, AREAS.replace(old, new)))
