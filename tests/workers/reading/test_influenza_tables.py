"""Reading influenza: a user's own table, and the FOPH's Sentinella export."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.feeds.reading import cells, read, refusal

SENTINELLA = """valueCategory,temporal,georegion,agegroup,sex,value,incValue
consultations,2020-W53,CH,all,all,7253.2,89.11
consultations,2020-W53,CH,65+,all,918.5,53.33
consultations,2020-W53,CH,all,female,3000,70.5
consultations,2020-W53,region_1,all,all,918.5,12.5
consultations,2021-W01,CH,all,all,NA,NA
"""


def lines(text):
    return text.replace(" ", "\n")


def test_sentinella_gives_the_national_rate_and_not_the_count():
    contents = read(SENTINELLA, "INFLUENZA_sentinella.csv")
    assert cells(contents, "ili") == {"2020-W53 CH": 89.11, "2021-W01 CH": None}
    assert "Only the national rate" in contents.notes[0]


@given(st.lists(st.integers(0, 200_000), min_size=2, max_size=8), st.sampled_from([",.", ";,"]))
def test_rates_come_back_as_they_were_written(hundredths, marks):
    rates, (between, point) = [value / 100 for value in hundredths], marks
    rows = [("week", "area", "ili")]
    rows += [(f"2020-W0{n}", "CH", f"{r:.2f}".replace(".", point)) for n, r in enumerate(rates, 1)]
    assert list(cells(read("\n".join(map(between.join, rows)))).values()) == pytest.approx(rates)


def test_of_rates_by_age_and_sex_only_the_total_is_read():
    rows = "0-64,all,10 65+,all,30 all,F,16 all,all,14".replace(" ", " 2020-W01,CH,")
    contents = read(lines(f"week,area,age,sex,ili 2020-W01,CH,{rows}"))
    assert cells(contents) == {"2020-W01 CH": 14}
    assert "only the totals over 'age'" in contents.notes[0]


def test_rates_by_age_without_a_total_need_a_choice_which_is_noted():
    table = lines("week,area,age,ili 2020-W01,CH,0-64,10 2020-W01,CH,65+,30")
    assert "rates cannot be added up" in refusal(table)
    assert "--where 'age=0-64'" in refusal(table)
    chosen = read(lines("week,area,age,ili 2020-W01,CH,65+,30"))
    assert cells(chosen) == {"2020-W01 CH": 30}
    assert "The ili of '65+' was taken for that of everyone." in chosen.notes


def test_a_rate_that_is_repeated_beside_each_ages_deaths_counts_once():
    both = read(lines("week,area,age,deaths,ili 2020-W01,CH,0-64,100,10 2020-W01,CH,65+,900,10"))
    assert cells(both, "ili") == {"2020-W01 CH": 10}
    assert sum(cells(both, "deaths").values()) == 1000
