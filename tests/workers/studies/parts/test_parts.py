"""The parts of the excess from files to replies and pages, in a simulated world."""

from datetime import date
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sqlalchemy import select

from app.pages.blocks import Figure, Notice, Section, TableBlock, Text, walk
from app.pages.report.edition import Edition
from app.parts.queries import PARTS, load_layout, load_parts
from app.parts.rows import split_draws
from app.results.estimate import sum_periods
from app.results.runs import find_run
from app.results.selection import Group
from app.results.storage import load_tally
from app.store.tables.parts import part_draws
from tests.workers.studies.parts.world import CAUSES, Service, simulate, true_parts
from workers.reporting import open_client

pytestmark = pytest.mark.slow

WAVES = {
    "influenza": ("2015-W02", "2015-W13"),
    "heat": ("2015-W27", "2015-W32"),
}
ONE_CELL = {"areas": ["ZH"], "sizes": {"65+": 180}}


@pytest.fixture(scope="module")
def days():
    """In autumn 2015 Bern lacks a week's deaths and a month's temperature; influenza pauses."""
    days = simulate()
    in_bern = days["area"] == "BE"
    days.loc[in_bern & (days["week"] == "2015-W36"), "deaths"] = np.nan
    days.loc[in_bern & days["week"].between("2015-W38", "2015-W41"), "temp_c"] = np.nan
    days.loc[days["week"].between("2015-W40", "2015-W45"), "ili"] = np.nan
    return days


@pytest.fixture(scope="module")
def service(days, tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("parts"), days)
    service.before_study = service.run()
    service.study()
    service.live = service.run()
    yield service
    service.database.close()


def total(service, run, first, last, query=""):
    return service.table(run, f"by=total&from={first}&to={last}&{query}").iloc[0]


def section(service, run, week=None, language="en", area=None):
    api = open_client(service.database, service.settings)
    blocks = Edition(api, run, language, area, week).blocks
    (found,) = (b for b in walk(blocks) if isinstance(b, Section) and b.anchor == "parts")
    return {type(block): block for block in walk(found.blocks)}


def check_truth(service, run, days):
    weeks, truth = service.table(run).set_index("week"), true_parts(days)
    assert "2015-W53" in weeks.index
    known = weeks[weeks["partial"].isna()].dropna(subset=CAUSES)
    error = (known[CAUSES] - truth).abs().mean()
    assert (error < 0.4 * truth.loc[known.index].abs().mean()).all(), error
    assert known["unexplained"].abs().mean() < 0.5 * known["excess"].abs().mean()
    # The harmless wave of 2016 lies below the usual one.
    for cause, (first, last) in (*WAVES.items(), ("influenza", ("2015-W50", "2016-W13"))):
        row, true = total(service, run, first, last), truth[cause][first:last].sum()
        assert row[f"{cause}_lower"] < true < row[f"{cause}_upper"]
        assert row[cause] == pytest.approx(true, rel=0.3)


def test_it_finds_the_true_parts_of_seasons_that_the_study_never_saw(service, days):
    check_truth(service, service.live, days)


def test_it_finds_them_in_daily_deaths_too(tmp_path):
    days = simulate(**ONE_CELL)
    daily = Service(tmp_path, days, "date")
    daily.study()
    run = daily.run(grain="day")
    by_day = daily.table(run, "by=day&from=2015-12-28&to=2016-01-03")
    assert_allclose(
        by_day[CAUSES].sum(), list(total(daily, run, *["2015-W53"] * 2)[CAUSES]), 0, 1e-3
    )
    check_truth(daily, run, days)
    daily.database.close()


def test_where_nothing_kills_nothing_is_explained(tmp_path):
    calm = Service(tmp_path, simulate(0, **ONE_CELL))
    calm.study()
    run = calm.run()
    weeks, seasons = calm.table(run), calm.table(run, "by=season")
    for cause in CAUSES:
        assert weeks[cause].abs().mean() < 0.15 * weeks["excess"].abs().mean()
        assert (seasons[f"{cause}_lower"] <= 0.5).all()
        assert (seasons[f"{cause}_upper"] >= -0.5).all()
    assert "no wave" in section(calm, run)[Text].text
    calm.database.close()


@pytest.mark.parametrize("by", ["week", "month,area", "age", "season,area,age"])
def test_any_sum_adds_up_and_has_the_excess_of_the_excess_route(service, by):
    span = "from=2015-W01&to=2015-W35"
    rows, whole = (service.table(service.live, f"by={words}&{span}") for words in (by, "total"))
    figures = [*CAUSES, "unexplained"]
    assert_allclose(rows[figures].sum(axis=1), rows["excess"], atol=1e-4)
    assert_allclose(rows[figures].sum(), whole[figures].iloc[0], atol=1e-3)
    shared = ["expected", "excess", "excess_lower", "excess_upper"]
    same = service.table(service.live, f"by={by}&{span}", "excess")
    assert_allclose(rows[shared], same[shared], atol=1e-3)


def test_the_draws_are_joint_and_add_up_one_by_one(service):
    with service.database.read() as db:
        run = find_run(db, service.live)
        layout, weeks = load_layout(db, service.live), [Group({}, list(range(1, 13)))]

        def draws(areas, strata):
            tally = sum_periods(run.frame, partial(load_tally, db, run), areas, weeks)
            tally |= sum_periods(run.frame, partial(load_parts, db, service.live), areas, weeks)
            return split_draws(tally, layout, Group({}, strata))

        country = draws(run.frame.cover([0, 1]), [0, 1])
        cells = [draws([area], [stratum]) for area in ("ZH", "BE") for stratum in (0, 1)]
    for sum_ in (country, *cells):
        assert_allclose(sum(sum_[name] for name in (*PARTS, "unexplained")), sum_["excess"])
    for name in country:
        assert_allclose(sum(cell[name] for cell in cells), country[name], atol=1)
    # Both cantons have the same season, so their errors do not average out.
    assert np.corrcoef(cells[1]["influenza"], cells[3]["influenza"])[0, 1] > 0.95


def test_a_part_without_data_is_null_or_marked_and_never_zero(service):
    run = service.live
    weeks = service.table(run).set_index("week")
    assert weeks["covid"].isna().all()
    assert weeks.loc["2015-W36", [*CAUSES, "excess", "unexplained"]].isna().all()
    # Influenza acts for two weeks more, and the temperature for three.
    assert weeks["influenza"]["2015-W37":].isna().pipe(lambda s: list(s.index[s])) == [
        f"2015-W{week}" for week in range(40, 48)
    ]
    assert set(weeks["partial"]["2015-W38":"2015-W44"]) == {"heat,cold"}
    bern, zurich = (total(service, run, "2015-W39", "2015-W39", f"area={a}") for a in ("BE", "ZH"))
    assert bern["cold"] is None
    assert "need the temperature" in bern["note"]
    assert bern["unexplained"] == pytest.approx(bern["excess"] - bern["influenza"])
    assert weeks["cold"]["2015-W39"] == pytest.approx(zurich["cold"])
    assert total(service, run, "2015-W46", "2015-W50")["partial"] == "influenza"


def test_without_a_study_all_is_unexplained_and_the_page_says_why(service):
    row = total(service, service.before_study, *WAVES["influenza"])
    assert row[list(PARTS)].isna().all()
    assert row["unexplained"] == row["excess"] > 0
    assert "`excesswatch study attribution`" in row["note"]
    (notice,) = section(service, service.before_study).values()
    assert isinstance(notice, Notice)
    assert "need an attribution study" in notice.text


@pytest.mark.parametrize(("day", "is_known"), [("2014-02-06", False), ("2014-02-07", True)])
def test_a_replay_sees_a_study_only_once_its_deaths_had_settled(service, day, is_known):
    """The study's last week ends on 29 December 2013."""
    run = service.run("2013", as_of=date.fromisoformat(day))
    assert (total(service, run, "2013-W01", "2013-W40")["cold"] is not None) == is_known


def test_a_baseline_that_follows_the_weather_leaves_it_no_part(service):
    weeks = service.table(service.run(weather="observed"), "to=2015-W35")
    assert not weeks[["heat", "cold"]].to_numpy().any()
    assert weeks["influenza"].max() > 100


def test_the_page_says_how_much_of_the_last_wave_was_influenza(service):
    shown = section(service, service.live, "2015-W20")
    wave = shown[TableBlock].cells[0]
    influenza = wave[shown[TableBlock].columns.index("Influenza")]
    assert shown[Text].text.startswith("The last wave, ")
    assert f"Linked to influenza: {influenza.text} ({influenza.note})." in shown[Text].text
    assert "associations" in shown[Figure].note
    assert "COVID-19" not in " ".join([*shown[TableBlock].columns, shown[TableBlock].note])
    assert "wave under way" in section(service, service.live, "2015-W29")[Text].text
    summer = section(service, service.live, "2015-W35", "de", "ZH")[Text].text
    assert summer.index("mit Hitze") < summer.index("mit Grippe")


def test_the_page_marks_what_is_unknown_or_partial(service):
    shown = section(service, service.live, "2015-W48", area="ZH")
    season = next(row for row in shown[TableBlock].cells if row[0].text == "2015/2016")
    assert [cell.text.endswith("*") for cell in season[2:]] == [False, False, True, False]
    assert "Influenza needs the activity" in shown[TableBlock].note
    assert shown[Figure].numbers.cells[1][4].note == "not estimated"


def test_ages_that_the_study_lacks_stay_unexplained(service):
    """This test and the next change what the others read, so they come last."""
    service.study("2012-2014", age="65+")
    run = service.run()
    young, old, everyone = (
        total(service, run, *WAVES["influenza"], f"age={age}") for age in ("0-64", "65%2B", "all")
    )
    assert young[CAUSES].isna().all()
    assert (old["partial"], everyone["partial"]) == (None, "heat,cold,influenza")
    assert everyone["influenza"] == pytest.approx(old["influenza"])
    assert "where it is known" in section(service, run, "2015-W20")[Text].text


def test_the_parts_go_with_the_draws(service):
    service.settings = service.settings.model_copy(update={"keep_draws": 1})
    newest = service.run("2016")
    assert service.ask(f"/v1/excess/parts?run={service.live}").status_code == 410
    assert "too old" in section(service, service.live)[Text].text
    with service.database.read() as db:
        assert set(db.scalars(select(part_draws.c.run_id))) == {newest}
