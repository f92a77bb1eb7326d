from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models.delays.adaptive import LateDeaths, learn_delays, registered_share
from models.delays.curve import DelayCurve
from models.delays.increments import collect_increments
from models.periods import Periods
from models.scores import score_draws
from tests.models.delays.registry import FIRST_MONDAY, simulate

LEVEL = np.array([[20, 200], [10, 100], [2, 20], [30, 300]])
SLOW_SECOND_AREA = np.array([[0.1], [0.6], [0.15], [0.1]])


def backlog_of(periods, releases, holidays=()):
    day = max(releases)
    shape = releases[day].shape
    days = Periods.spanning("day", periods.first, day)
    off = np.isin(days.starts, np.array(holidays, "datetime64[D]"))[:, None] * np.ones(shape[1])
    increments = collect_increments(periods, sorted(releases.items()), day)
    model = learn_delays(increments, DelayCurve.published(periods.grain, *shape[1:]), days, off)
    return model.backlog(periods.ends, np.full(shape, np.datetime64(day)))


def shares(periods, releases, holidays=()):
    return registered_share(backlog_of(periods, releases, holidays).shortfall)


def late_deaths(periods, releases):
    return LateDeaths(periods, releases[max(releases)], backlog_of(periods, releases))


def test_a_lone_release_takes_the_published_curve_with_a_wide_interval():
    days = Periods("day", FIRST_MONDAY, 400)
    release = {days.last_day + timedelta(9): np.full((400, 1, 1), 850.0)}
    assert_allclose(shares(days, release)[[-1, -32, 0], 0, 0], [0.85, 0.975, 1], atol=2e-4)
    late = late_deaths(days, release).draw(0, seed=1, draws=2000)[-1, 0]
    assert late.mean() == pytest.approx(150, rel=0.07)
    assert np.quantile(late, 0.025) < 75
    assert np.quantile(late, 0.975) > 300


@pytest.mark.parametrize("missed", [(), (2, 3, 4, 5, 9, 10, 15)])
def test_each_area_s_delays_are_learnt_even_with_releases_missing(missed):
    registry = simulate(np.random.default_rng(1), 5 * LEVEL, SLOW_SECOND_AREA)
    newest_first = sorted(registry.releases, reverse=True)
    kept = {day: registry.releases[day] for i, day in enumerate(newest_first) if i not in missed}
    found = shares(registry.weeks, kept)[:, :, 1]
    assert_allclose(found[-1], 1 - SLOW_SECOND_AREA[:, 0], atol=0.04)
    assert_allclose(found[-3], 1 - SLOW_SECOND_AREA[:, 0] * 0.6**2, atol=0.03)
    assert (found[0] == 1).all()


def test_recent_releases_count_most():
    missing = np.where(np.arange(60) < 42, 0.3, 0.1)[:, None, None]
    registry = simulate(np.random.default_rng(2), 5 * LEVEL, missing, weeks=60)
    assert_allclose(shares(registry.weeks, registry.releases)[-1], 0.88, atol=0.035)


def test_holidays_leave_more_to_come():
    registry = simulate(np.random.default_rng(3), LEVEL, 0.15)
    tuesday = max(registry.releases)
    easter = [tuesday - timedelta(4), tuesday - timedelta(1)]
    usual, slowed = (shares(registry.weeks, registry.releases, off)[-1] for off in ((), easter))
    assert (slowed < usual - 0.02).all()


def test_counts_that_are_never_revised_are_complete():
    registry = simulate(np.random.default_rng(4), 5 * LEVEL, 0.0)
    assert (shares(registry.weeks, registry.releases) == 1).all()


def test_settled_history_says_nothing_about_the_newest_week():
    weeks = Periods("week", FIRST_MONDAY, 60)
    counts = np.full((60, 1, 1), 1000.0)
    history = np.where(np.arange(60)[:, None, None] < 45, counts, np.nan)
    tuesday = weeks.last_day + timedelta(9)
    found = shares(weeks, {tuesday - timedelta(56): history, tuesday: counts})
    assert found[-1] / found[-5] == pytest.approx(0.85 / 0.97, abs=0.01)


def test_offices_that_close_at_weekends_are_recognised():
    rng, days = np.random.default_rng(5), Periods("day", FIRST_MONDAY, 119)
    waiting, releases = np.zeros(len(days), int), {}
    for index, day in enumerate(days.starts.tolist()):
        waiting = rng.binomial(waiting, 0.7 if day.weekday() < 5 else 1.0)
        waiting[index] = 200
        counts = np.where(np.arange(len(days)) <= index, 200.0 - waiting, np.nan)
        releases[day] = counts[:, None, None]
    # Both see a death three days old, after three working days and after one.
    for today, true_share in ((date(2018, 4, 26), 1 - 0.7**3), (date(2018, 4, 23), 0.3)):
        found = shares(days, {day: x for day, x in releases.items() if day <= today})
        assert found[(today - FIRST_MONDAY).days - 3] == pytest.approx(true_share, abs=0.06)


@pytest.mark.parametrize(("release_sd", "widest"), [(0.0, 2.2), (0.25, 1.5)])
def test_intervals_hold_the_truth_for_cells_and_for_the_total(release_sd, widest):
    rng, finals, draws = np.random.default_rng(6), [], []
    for seed in range(100):
        registry = simulate(rng, LEVEL, SLOW_SECOND_AREA, weeks=26, release_sd=release_sd)
        late = late_deaths(registry.weeks, registry.releases)
        to_come = np.array([late.draw(area, seed, 400)[-1] for area in range(len(LEVEL))])
        draws.append(to_come + registry.releases[max(registry.releases)][-1, ..., None])
        finals.append(registry.final[-1])
    finals, draws = np.array(finals, float), np.array(draws)
    cells, total = score_draws(finals, draws), score_draws(finals.sum((1, 2)), draws.sum((1, 2)))
    assert 0.92 <= cells.coverage <= 0.99
    assert total.coverage >= 0.9
    # Where delays never vary, the prior overdispersion keeps the interval on the wide side.
    assert draws.sum((1, 2)).std(axis=1).mean() < widest * total.mse**0.5
    assert abs(total.bias) < 0.015 * LEVEL.sum()


def test_a_wave_of_deaths_is_not_taken_for_faster_registration():
    level = 5 * LEVEL * np.where(np.arange(40) == 39, 1.8, 1)[:, None, None]
    registry = simulate(np.random.default_rng(7), level, 0.2, release_sd=0.05)
    to_come = late_deaths(registry.weeks, registry.releases).mean[-1].sum()
    assert to_come == pytest.approx(0.2 * registry.final[-1].sum(), rel=0.12)


def test_draws_do_not_depend_on_the_order_of_areas():
    registry = simulate(np.random.default_rng(8), LEVEL, 0.15)
    late = late_deaths(registry.weeks, registry.releases)
    third, _ = late.draw(2, 1, 50), late.draw(0, 1, 50)
    assert_array_equal(late.draw(2, 1, 50), third)
    assert (late.draw(2, 2, 50) != third).any()
