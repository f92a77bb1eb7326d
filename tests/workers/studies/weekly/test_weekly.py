"""The weekly run from files to replies, on three cantons whose truth is known."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from app.errors import UserError
from app.inputs.snapshot import open_snapshot
from app.settings import Settings
from app.store.schema import open_database
from app.studies.weekly.options import RunOptions
from models.periods import Periods, year_fraction
from models.strata import AgeBand
from workers.backtest.baseline import run_backtest
from workers.fitting.fitter import local_fitter, no_progress
from workers.ingest.importing import import_file
from workers.jobs.serving import ask
from workers.studies.perform import run_here

WEEKS = Periods.of_years("week", 2012, 2016)
SIZES = {"ZH": 200, "AG": 80, "GE": 50}
TRUTH = np.outer(1 + 0.15 * np.cos(2 * np.pi * year_fraction(WEEKS.middles)), [*SIZES.values()])
SPIKE = WEEKS.labels.index("2016-W30")


def csv(weeks, deaths):
    cells = pd.MultiIndex.from_product([weeks.labels, SIZES], names=["week", "area"])
    return pd.DataFrame({"age": "65+", "deaths": deaths.ravel()}, cells).to_csv().encode()


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('weekly') / 'test.db'}"


@pytest.fixture(scope="module")
def settings(url):
    return Settings(database_url=url, processes=1)


@pytest.fixture(scope="module")
def database(settings):
    database = open_database(settings)
    deaths = np.random.default_rng(1).poisson(TRUTH)
    deaths[SPIKE, 2] += 60
    import_file(database, "deaths.csv", csv(WEEKS, deaths))
    early = np.rint(0.85 * deaths[SPIKE - 5 : SPIKE - 4]).astype(int)
    import_file(database, "early.csv", csv(WEEKS[SPIKE - 5 : SPIKE - 4], early), date(2016, 7, 5))
    yield database
    database.close()


@pytest.fixture(scope="module")
def run(database, settings):
    return lambda **options: run_here("weekly", database, settings, RunOptions(**options))


@pytest.fixture(scope="module")
def live(run):
    return run()


@pytest.fixture(scope="module")
def get(database, settings, live):
    return lambda path: ask(database, settings, path).json()


def test_every_week_of_an_island_and_of_a_53_week_year_is_near_the_truth(get):
    rows = pd.DataFrame(get("/v1/excess?by=week,area")["data"])
    expected = rows.pivot(index="week", columns="area", values="expected")[[*SIZES]]
    assert "2015-W53" in expected.index
    assert np.abs(expected.to_numpy() / TRUTH[-len(expected) :] - 1).max() < 0.08
    assert not rows.loc[:, :"z_score"].drop(columns="covid_deaths").isna().any(axis=None)


def test_a_planted_excess_is_found_where_it_is(get):
    rows = get("/v1/excess?by=area&from=2016-W30&to=2016-W30")["data"]
    assert [row["area"] for row in rows if row["p_excess"] > 0.999] == ["GE"]


def test_it_says_what_it_chose_and_lacked(get):
    notes = " ".join(get("/v1/excess")["run"]["notes"]).lower()
    for word in ("ag, ge, zh", "population", "temperature", "leave out"):
        assert word in notes


def test_only_the_seed_changes_the_numbers(get, run, live):
    first, again, other = (
        get(f"/v1/excess?by=year&run={made}")["data"] for made in (live, run(), run(seed=1))
    )
    assert first == again != other


def test_a_replay_sees_only_its_past_and_leaves_the_live_figures(get, run):
    replay = run(as_of=date(2016, 7, 5), years="2016")
    reply = get(f"/v1/excess?run={replay}")
    newest = reply["data"][-1]
    assert (newest["week"], newest["complete"]) == ("2016-W25", False)
    assert newest["observed"] / newest["projected"] == pytest.approx(0.85, abs=0.03)
    assert newest["projected_lower"] < newest["projected"] < newest["projected_upper"]
    assert any("published curve" in note for note in reply["run"]["notes"])
    assert get("/v1/excess")["run"]["as_of"] is None


def test_a_year_without_enough_history_is_refused(run):
    with pytest.raises(UserError, match="import earlier years"):
        run(years="2014-2016")


def test_the_backtest_scores_what_the_api_serves(database, settings, get, live):
    with local_fitter(database, settings) as fit:
        snapshot, options = open_snapshot(database, settings), RunOptions(years="2015")
        found = run_backtest(snapshot, settings, options, AgeBand(65), fit, no_progress)
    weeks = pd.DataFrame(get(f"/v1/excess?run={live}&to=2015-W53")["data"])
    ours = found.rows[0]
    assert (ours["level"], ours["model"], ours["cells"]) == ("country week", "ensemble", 53)
    assert ours["mae"] == pytest.approx(weeks["excess"].abs().mean(), rel=0.03)
    # All rivals must come near the Poisson noise of 330 deaths a week, whose MAE is 14.5.
    national = {row["model"]: row for row in found.rows if row["level"] == "country week"}
    for rival in ("five_year_mean", "plain_glm", "euromomo"):
        assert national[rival]["cells"] == 53
        assert 11 < national[rival]["mae"] < 22
    seasons = {row["season"]: row for row in found.seasons if row["model"] == "ensemble"}
    assert sum(row["cells"] for row in seasons.values()) == 53
    june_to_august = weeks[weeks["week"].between("2015-W23", "2015-W35")]
    assert seasons["summer"]["bias"] == pytest.approx(-june_to_august["excess"].mean(), abs=0.5)
    # Weeks are independent here, so no forecast can beat the baseline, and the last week is worse.
    ahead = {r["model"]: r for r in found.forecasts if r["horizon"] == 2 and r["cells"] == 51}
    assert list(ahead) == ["forecast", "baseline", "last_week"]
    assert ahead["forecast"]["mae"] == pytest.approx(ahead["baseline"]["mae"], rel=0.1)
    change = weeks["observed"].diff(2).abs().mean()
    assert ahead["last_week"]["mae"] == pytest.approx(change, rel=0.01)


def test_a_shock_that_no_setting_names_is_left_out_or_else_the_jump_is_reported(tmp_path, get):
    deaths = np.random.default_rng(1).poisson(
        TRUTH * np.where(WEEKS.years == 2015, 1.2, 1)[:, None]
    )
    url = f"sqlite:///{tmp_path / 'shock.db'}"
    database = open_database(Settings(database_url=url))
    import_file(database, "deaths.csv", csv(WEEKS, deaths))

    def outcome(**given):
        settings = Settings(database_url=url, processes=1, **given)
        run_here("weekly", database, settings, RunOptions(years="2016", level="country"))
        reply = ask(database, settings, "/v1/excess?by=year").json()
        return reply["data"][0]["expected"] / TRUTH[-52:].sum(), " ".join(reply["run"]["notes"])

    ratio, notes = outcome()
    assert ratio == pytest.approx(1, abs=0.03)
    assert "Warning: deaths in 2015 were" in notes
    assert "jumps" not in notes + " ".join(get("/v1/excess")["run"]["notes"])
    ratio, notes = outcome(shock_periods="none")
    assert ratio > 1.1
    assert "Warning: the baseline jumps at the start of 2016" in notes
    database.close()


@pytest.mark.slow
def test_the_commands_print_tables_and_json(excesswatch, url, live):
    assert "2016-W52" in excesswatch(url, "run").stdout
    assert json.loads(excesswatch(url, "run", "--json").stdout)["id"] > live
    assert "linear_ar2" in excesswatch(url, "backtest").stdout
    scores = json.loads(excesswatch(url, "backtest", "--no-placebos", "--json").stdout)
    assert (scores["years"], scores["placebos"]) == ([2015, 2016], [])
    assert len({row["season"] for row in scores["seasons"]}) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--years", "22"], "a span like 2015-2019"), ([], "excesswatch import")],
)
def test_a_mistake_is_a_line_with_its_remedy(excesswatch, sqlite_url, options, message):
    done = excesswatch(sqlite_url, "run", *options, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr
