"""The pandemic study without confirmed deaths, which needs no sampling."""

import numpy as np
import pandas as pd
import pytest
import xarray

from app.errors import UserError
from app.results.export import export_run
from app.results.runs import find_run
from app.studies.pandemic.options import PAPER_WARNING, PandemicOptions
from models.draws import ENDS
from tests.workers.studies.pandemic import world
from workers.jobs.serving import ask
from workers.studies.perform import print_run, run_here


def studied(folder, frames, **options):
    database, settings = world.store(folder, frames)
    run_here("pandemic", database, settings, PandemicOptions.given(**options))
    return database, settings


@pytest.fixture(scope="module")
def frames():
    return {name: table for name, table in world.tables().items() if name != "covid"}


@pytest.fixture(scope="module")
def service(tmp_path_factory, frames):
    database, settings = studied(tmp_path_factory.mktemp("pandemic"), frames)
    yield database, settings
    database.close()


def run(service, **options):
    return run_here("pandemic", *service, PandemicOptions.given(**options))


def rows(service, query, run=1):
    return pd.DataFrame(ask(*service, f"/v1/excess?run={run}&{query}").json()["data"])


def test_expected_deaths_are_right_for_each_age_and_sex(service):
    expected = rows(service, "by=age,sex")["expected"]
    assert [*expected] == pytest.approx(world.EXPECTED[world.ONSET :].sum((0, 1)).ravel(), rel=0.04)


def test_the_largest_wave_is_the_phase_with_the_largest_excess(service):
    phases = rows(service, "by=phase").set_index("phase")
    assert [*phases.index] == [1, 2, 3, 4, 5, 6, 7]
    assert (phases["excess"].idxmax(), phases.loc[3, "from"]) == (3, "2020-09-28")
    assert phases["excess"].sum() == pytest.approx(rows(service, "by=total")["excess"][0], abs=0.1)


def test_it_checks_itself_and_says_what_it_lacked(service):
    detail = ask(*service, "/v1/runs/1").json()
    assert abs(detail["diagnostics"]["held_out_bias"]["total"]) < 0.03
    assert detail["diagnostics"]["not_converged"] == 0
    for words in ("ends in 2021-W52", "2018 and 2019 left out", "not split"):
        assert words in " ".join(detail["notes"])
    scores = pd.DataFrame(ask(*service, "/v1/validation?run=1").json()["data"])
    assert scores.query("model == 'pandemic'")["coverage"].between(0.92, 1).tolist() == [True] * 4
    refused = ask(*service, "/v1/pandemic/effects")
    assert refused.status_code == 404
    assert "import them" in refused.json()["detail"]


def test_the_total_is_shown_under_other_methods(service, capsys):
    sensitivity = ask(*service, "/v1/runs/1").json()["sensitivity"]
    assert [(row["choice"], row["value"]) for row in sensitivity] == [
        (None, None),
        ("training_years", "2016-2019"),
        ("training_years", "2017-2019"),
        ("weighting", "damp_epidemics"),
        ("baseline", "paper"),
    ]
    paper = run(service, baseline="paper")
    for row, run_id in ((sensitivity[0], 1), (sensitivity[-1], paper)):
        total = rows(service, "by=total", run_id).iloc[0]
        for end in ENDS:
            assert row[f"estimate{end}"] == pytest.approx(total[f"excess{end}"], abs=0.1)
    for run_id, baseline in ((1, "robust"), (paper, "paper")):
        detail = ask(*service, f"/v1/runs/{run_id}").json()
        assert detail["options"]["baseline"] == baseline
        assert (PAPER_WARNING in detail["notes"]) == (baseline == "paper")

    print_run(service[0], 1)
    assert "training years 2017-2019" in capsys.readouterr().out
    assert "Earlier epidemics count less" in ask(*service, "/pandemic").text


def test_the_pandemics_own_deaths_and_counts_do_not_move_its_baseline(service, frames, tmp_path):
    deaths, people = frames["deaths"].copy(), frames["population"].copy()
    deaths.loc[deaths["week"] >= "2020", "deaths"] *= 2
    people.loc[people["date"] >= "2020", "population"] -= 5000
    other = studied(tmp_path, {"deaths": deaths, "population": people})
    assert rows(other, "by=phase")["expected"].equals(rows(service, "by=phase")["expected"])
    other[0].close()


def test_lost_population_lowers_expected_deaths_after_a_wave(service):
    query = "by=week&age=65%2B&to=2021-W06"
    plain, lost = rows(service, query), rows(service, query, run(service, lost_population=True))
    share = plain["excess"][:-1].sum() / world.PEOPLE[:, 1].sum()
    ratio = (lost["expected"] / plain["expected"]).to_numpy()
    assert (ratio[0], 1 - ratio[-1]) == pytest.approx((1, share), rel=0.05)


def test_users_may_give_their_own_weeks_and_phases(service):
    made = run(service, phases="2020-W12,2020-W40", to="2020-W53")
    phases = rows(service, "by=phase", made)
    assert phases[["phase", "from", "to"]].to_numpy().tolist() == [
        [1, "2020-03-16", "2020-09-27"],
        [2, "2020-09-28", "2021-01-03"],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"from": "2021-W53"}, "2021-W53"),
        ({"from": "2021-W10", "to": "2021-W09"}, "lies before the first week"),
        ({"to": "2020-W01"}, "lies before the first week, 2020-W09"),
        ({"from": "2023-W01"}, "deaths"),
        ({"from": "2016-W01"}, "at least 3 earlier years"),
        ({"phases": "2020-W40,2020-W09"}, "in order"),
        ({"phases": "2020-W09,2022-W05"}, "after the last week studied"),
    ],
)
def test_a_mistake_names_its_cause(service, options, message):
    with pytest.raises(UserError, match=message):
        run(service, **options)


@pytest.mark.parametrize(("level", "areas"), [(None, 3), ("country", 1)])
def test_exported_draws_give_the_apis_figures(service, tmp_path, level, areas):
    with service[0].read() as db:
        export_run(db, find_run(db, "1"), tmp_path / "run.nc", level)

    with xarray.open_datatree(tmp_path / "run.nc") as file:
        excess = file["posterior/excess"]
        assert dict(excess.sizes) == {
            "chain": 1,
            "draw": 1000,
            "date": 97,
            "area": areas,
            "age": 2,
            "sex": 2,
        }
        wave = excess.sel(age="65+", date=slice("2020-09-28", "2021-02-14"))
        draws = wave.sum(["date", "area", "sex"]).to_numpy()
        observed = float(file["observed_data/deaths"].sum())
    served = rows(service, "by=phase&age=65%2B").iloc[2]
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx(
        [served["excess_lower"], served["excess_upper"]], rel=0.01
    )
    assert observed == rows(service, "by=total")["observed"][0]


@pytest.mark.parametrize(
    ("name", "level", "message"),
    [
        ("run.nc", "municipality", "use country, region, canton"),
        ("no/run.nc", None, "cannot write"),
    ],
)
def test_a_failed_export_leaves_no_file(service, tmp_path, name, level, message):
    with service[0].read() as db, pytest.raises(UserError, match=message):
        export_run(db, find_run(db, "1"), tmp_path / name, level)
    assert not [*tmp_path.iterdir()]
