"""From influenza files to activity by week and area."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.errors import InputError
from app.inputs.snapshot import open_snapshot
from models.periods import Periods
from workers.ingest.importing import import_file
from workers.loading.influenza import load_influenza, unused_note

WEEKS = Periods("week", date(2019, 12, 30), 3)
SENTINELLA = "valueCategory,temporal,georegion,incValue,value\nconsultations,2020-W01,CH,5.5,440"


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def imported(database, settings):
    def snapshot(*files, name="own.csv"):
        for text in files:
            import_file(database, name, text.replace(" ", "\n").encode())
        return open_snapshot(database, settings)

    return snapshot


def test_an_area_without_a_rate_takes_that_of_the_area_that_holds_it(imported):
    snapshot = imported("week,area,ili 2020-W01,CH,10.5 2020-W01,ZH,30 2020-W02,CH,20 2020-W03,CH,")
    found = load_influenza(snapshot, WEEKS, ["BE", "ZH"])
    assert_allclose(found.activity, [[10.5, 30], [20, 20], [np.nan, np.nan]])
    assert "influenza-like illness, 2020-W01 to 2020-W02" in found.note


@pytest.mark.parametrize("column", ["ili", "influenza_cases"])
def test_a_week_without_a_row_is_unknown_and_not_free_of_influenza(imported, column):
    found = load_influenza(
        imported(f"week,area,{column} 2020-W01,CH,90 2020-W03,CH,80"), WEEKS, ["CH"]
    )
    assert_allclose(found.activity[:, 0], [90, np.nan, 80])


def test_rates_are_never_summed(imported):
    snapshot = imported("week,area,ili 2020-W01,GE,10 2020-W01,VD,10 2020-W01,VS,10")
    assert load_influenza(snapshot, WEEKS, ["CH01"]) is None
    assert "for GE, VD, VS, are not used" in unused_note(snapshot)


def test_cases_are_made_comparable_between_areas(imported):
    rows = [f"2020-W01,{area},{count}" for area, count in (("GE", 50), ("VD", 80), ("VS", 70))]
    snapshot = imported(" ".join(["week,area,influenza_cases", *rows]))
    counts = load_influenza(snapshot, WEEKS, ["GE", "VS"])
    assert (counts.indicator, counts.activity[0].tolist()) == ("cases", [200, 200])
    snapshot = imported("date,area,population 2019-12-31,GE,500000 2019-12-31,VS,350000")
    rates = load_influenza(snapshot, WEEKS, ["GE", "VS"])
    assert (rates.indicator, rates.activity[0].tolist()) == ("case_rate", [10, 20])
    assert "testing" in rates.note


def test_consultations_are_used_unless_they_cover_far_less(imported):
    snapshot = imported("week,area,ili,influenza_cases 2020-W01,CH,1,7 2020-W02,CH,,8")
    assert load_influenza(snapshot, WEEKS[:1], ["CH"]).indicator == "ili"
    assert load_influenza(snapshot, WEEKS, ["CH"]).indicator == "cases"
    assert load_influenza(snapshot, WEEKS, ["CH"], "ili").activity[0, 0] == 1


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("own.csv", "week,area,ili 2020-W01,CH,-1", "is negative"),
        ("own.csv", "week,area,ili 2020-W01,CH,200000", "too large for a rate"),
        ("own.csv", "date,area,ili 2020-01-01,CH,1 2020-01-02,CH,2", "a weekly rate"),
        ("ARI_sentinella.csv", SENTINELLA, "nothing shows"),
        ("influenza.csv", SENTINELLA.replace("CH", "region_1"), "no row holds the total"),
    ],
)
def test_what_is_not_weekly_influenza_activity_is_refused(imported, name, text, cause):
    with pytest.raises(InputError, match=cause):
        imported(text, name=name)
