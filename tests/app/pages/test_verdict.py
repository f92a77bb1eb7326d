"""The headline, and what is new. Of three cantons, each expects about 160 deaths a week."""

from dataclasses import replace
from datetime import date, timedelta

import pytest

from app.inputs.cube import Grid
from app.pages.context import Context
from app.pages.sections.changes import changes
from app.pages.sections.verdict import verdict
from app.pages.sections.weekly import Weekly
from app.results.runs import prune_draws
from tests.app.pages import made_up
from tests.app.pages.reading import Page
from workers.ingest.importing import import_file
from workers.reporting import open_client

GRID = replace(made_up.GRID, periods=made_up.GRID.periods[70:90])
LAST = GRID.periods.labels.index("2021-W30")
EVERYWHERE, GENEVA, YOUNG, OLD = slice(None), slice(2, 3), slice(0, 2), slice(2, 4)
MORE = "More people died than expected"


def publish(database, extra=0, weeks=(0,), where=EVERYWHERE, who=OLD, grid: Grid = GRID):
    """Add `extra` deaths to each chosen cell, so many weeks before the last."""
    truth = made_up.deaths(grid, extra=0)
    for back in weeks:
        truth.observed[LAST - back, where, who] += extra
    return truth.publish(database)


@pytest.fixture
def shown(_august, database, settings):
    def weekly(area=None, week=None):
        context = Context(open_client(database, settings), "en")
        return Weekly.chosen(context, context.api.run("weekly"), area, week)

    return weekly


@pytest.mark.parametrize(
    ("deaths", "text", "tone"),
    [
        ({}, "Deaths were within the expected range", "plain"),
        ({"extra": 6}, "Deaths were high, but still within the expected range", "plain"),
        ({"extra": -10}, "Fewer people died than expected", "low"),
        ({"extra": 8}, f"{MORE}, but this may be chance", "warning"),
        ({"extra": 20}, MORE, "high"),
        ({"extra": 20, "weeks": (0, 1)}, f"{MORE}, for 2 weeks running", "high"),
        ({"extra": 20, "weeks": range(6)}, f"{MORE}, for four weeks or more", "high"),
        ({"extra": 20, "weeks": (2,)}, f"{MORE} in recent weeks", "warning"),
        ({"extra": 20, "weeks": (4,)}, "Deaths were within the expected range", "plain"),
        ({"extra": 5, "who": YOUNG}, "More people aged 0-64 died than expected", "high"),
        ({"extra": 24, "where": GENEVA}, f"{MORE} in Geneva", "high"),
        (
            {"extra": 5, "weeks": range(4)},
            f"{MORE} over four weeks, though below the alert threshold",
            "warning",
        ),
    ],
)
def test_it_leads_with_the_most_important_true_thing(shown, database, deaths, text, tone):
    publish(database, **deaths)
    headline = verdict(shown())
    assert (headline.verdict, headline.tone) == (text, tone)


@pytest.mark.slow
def test_one_canton_barely_above_its_range_raises_no_alarm(client, database):
    publish(database, 8, range(4), GENEVA)
    text = Page(client.get("/")).text
    assert "in: Geneva. Among so many, that may be chance." in text
    assert "died than expected in Geneva" not in text


def test_an_area_above_its_range_is_not_put_down_to_chance_in_a_national_wave(shown, database):
    publish(database, 16)
    assert verdict(shown()).verdict == MORE
    assert verdict(shown("BE")).verdict == f"{MORE}, as in the wider area"


def test_heat_ahead_comes_before_calm_deaths_and_names_only_its_highest_level(shown, database):
    publish(database)
    made_up.import_forecast(database, GE=[20, 28, 28, 28], ZH=[25] * 4, BE=[25, 20, 20, 20])
    calm = "Deaths were within the expected range"
    assert verdict(shown()).verdict == f"Level 4 heat is coming in Geneva. {calm}"
    assert verdict(shown("ZH")).verdict == f"Level 3 heat is under way. {calm}"
    assert verdict(shown("Bern")).verdict == calm


@pytest.mark.slow
def test_a_past_week_has_the_heat_of_then_and_none_of_later(shown, database):
    publish(database, 20, weeks=(4,))
    made_up.import_forecast(database, GE=[28] * 5)
    hot = {date(2021, 6, 29) + timedelta(n): 25 for n in range(3)}
    hot |= {date(2021, 7, 20) + timedelta(n): 28 for n in range(3)}
    days = (date(2021, 6, 1) + timedelta(n) for n in range(60))
    rows = "".join(f"{day},{area},{hot.get(day, 18)}\n" for day in days for area in GRID.areas)
    import_file(database, "temperature.csv", f"date,area,temp_c\n{rows}".encode(), simulated=True)
    assert verdict(shown("GE", "2021-W26")).verdict.endswith("expected, during level 3 heat")
    assert "level 4" not in verdict(shown("GE", "2021-W26")).verdict.lower()
    assert verdict(shown("GE", "2021-W29")).detail.endswith("In week 29, heat reached level 4.")


def test_a_run_without_draws_is_not_put_down_to_chance(shown, database):
    first = publish(database, 20)
    publish(database)
    with database.write() as db:
        prune_draws(db, 1)
    context = shown().context
    assert verdict(Weekly(context, context.api.run(first))).verdict == MORE


def test_it_says_which_signals_began_and_ended_and_what_was_revised(shown, database):
    before = made_up.deaths(GRID, last="2021-W29", extra=0)
    before.observed[LAST - 1, 0, OLD] += 25
    before.publish(database)
    truth = made_up.deaths(GRID, extra=0)
    truth.observed[LAST - 1, 0, OLD] += 30
    truth.observed[LAST, GENEVA, OLD] += 24
    truth.observed[LAST, 1, OLD] -= 25
    truth.publish(database)
    *signals, week, revised = changes(shown()).items
    assert "Deaths are newly above the alert threshold: Geneva." in signals
    assert "Deaths are back below the alert threshold: Zurich." in signals
    then, now = (weekly.series().rows for weekly in (shown().earlier, shown()))
    told, corrected = (f"{row['excess']:+.0f}" for row in (then[-1], now[-2]))
    assert week.endswith(f"in week 30 of 2021, after {corrected} in week 29 of 2021.")
    assert revised.endswith(f"in week 29 of 2021 from {told} to {corrected}.")
    assert changes(shown("BE")).items[-1] == "The alert rules find nothing new."
