"""The forecast on simulated deaths, whose causes are known."""

from dataclasses import replace

import numpy as np
import pytest

from models.scores import pooled, score_draws
from tests.models.forecast.world import (
    LAST_YEAR,
    WEEKS,
    day_after,
    forecasts,
    mean_deaths,
    totals,
    world,
)

JANUARY, MAY, JULY = (WEEKS.labels.index(f"2016-W{week}") for week in ("02", "19", "28"))


@pytest.fixture(scope="module")
def record():
    return world(0)


def backtest(record):
    """Return the outcomes (forecast, horizon, area, stratum), the baseline, and drawn deaths."""
    found = forecasts(record, LAST_YEAR)
    ahead = np.array([one.week for one in found])[:, None] + np.arange(1, 5)
    drawn = np.random.default_rng(0).poisson([mean_deaths(record, one) for one in found])
    return record.deaths[ahead], record.baseline[ahead], drawn


@pytest.mark.slow
def test_intervals_hold_for_any_sum_and_the_covariates_help():
    sums = {"cell": (), "area": (3,), "age": (2,), "country": (2, 3), "four weeks": (1, 2, 3)}
    scores, errors = {name: [] for name in sums}, []
    for record in map(world, range(4)):
        deaths, baseline, drawn = backtest(record)
        for name, axes in sums.items():
            scores[name].append(score_draws(deaths.sum(axes), drawn.sum(axes)))
        plain = backtest(replace(record, temp_c=None, influenza=None))[2]
        means = drawn.mean(axis=-1), plain.mean(axis=-1), baseline
        errors.append([np.abs((mean - deaths).sum(axis=(2, 3))).mean() for mean in means])
    for name, parts in scores.items():
        assert 0.90 <= pooled(parts).coverage <= 0.985, name
    with_covariates, without, of_baseline = np.mean(errors, axis=0)
    assert with_covariates < 0.85 * without
    assert without < of_baseline


def test_where_nothing_happens_it_forecasts_the_baseline_with_poisson_noise():
    deaths, baseline, drawn = (x.sum(axis=(2, 3)) for x in backtest(world(1, effects=0)))
    assert np.abs(drawn.mean(axis=-1) / baseline - 1).mean() < 0.008
    assert drawn.std(axis=-1).mean() < 1.15 * np.sqrt(baseline).mean()
    assert score_draws(deaths, drawn).coverage > 0.9


@pytest.mark.parametrize("week", [JANUARY, JULY])
def test_nothing_after_its_day_reaches_a_forecast_but_the_weather_forecast(record, week):
    day = np.datetime64(day_after(week))
    deaths, temp_c, influenza = record.deaths.copy(), record.temp_c.copy(), record.influenza.copy()
    deaths[week + 1 :] *= 3
    temp_c[WEEKS.daily().starts > day + 16] += 15
    influenza[WEEKS.ends > day] = 5000
    before = totals(record, week)
    changed = totals(record, week, deaths=deaths, temp_c=temp_c, influenza=influenza)
    assert np.array_equal(changed, before)

    temp_c[WEEKS.daily().starts == day + 16] -= 5
    assert not np.array_equal(totals(record, week, temp_c=temp_c), before)


def test_a_forecast_heatwave_raises_deaths_in_its_area_and_most_among_the_old(record):
    temp_c = record.temp_c.copy()
    temp_c[7 * (JULY + 2) : 7 * (JULY + 3), 1] = 28
    hot = replace(record, temp_c=temp_c)
    before, after = (mean_deaths(r, *forecasts(r, [JULY], 1000)).mean(-1) for r in (record, hot))
    rise = (after / before - 1)[1]
    # The truth is about 30% among the old.
    assert 0.12 < rise[1, 1] < 0.4
    assert rise[1, 0] < rise[1, 1]
    assert np.abs(rise[[0, 2, 3], 1]).max() < 0.03


def test_a_rising_wave_of_influenza_raises_deaths_before_they_show_it(record):
    calm, rising = record.influenza.copy(), record.influenza.copy()
    calm[JANUARY - 2 : JANUARY + 2], rising[JANUARY - 2 : JANUARY + 2] = 20, [20, 20, 80, 250]
    low, high = (totals(record, JANUARY, influenza=x).mean(axis=1) for x in (calm, rising))
    assert (high[1:] > 1.04 * low[1:]).all()


def test_influenza_that_is_out_of_date_is_left_out(record):
    stale = np.where(np.arange(len(WEEKS)) < JANUARY - 3, record.influenza, np.nan)
    assert not forecasts(replace(record, influenza=stale), [JANUARY])[0].has_influenza
    stale[JANUARY - 2] = 100
    assert forecasts(replace(record, influenza=stale), [JANUARY])[0].has_influenza


def test_a_new_epidemic_is_followed_at_once_and_widens_the_interval(record):
    deaths = record.deaths.copy()
    deaths[MAY] = np.rint(1.4 * deaths[MAY])
    calm, epidemic = totals(record, MAY)[0], totals(record, MAY, deaths=deaths)[0]
    assert epidemic.mean() > 1.25 * calm.mean()
    assert epidemic.std() > 5 * calm.std()


def test_unregistered_deaths_are_no_deficit_and_their_uncertainty_is_carried(record):
    share = np.where(np.arange(len(WEEKS)) >= MAY - 2, 0.6, 1)[:, None, None]
    partial = {"deaths": record.deaths * share, "registered_baseline": record.baseline * share}
    complete, certain = totals(record, MAY)[0], totals(record, MAY, **partial)[0]
    uncertain = totals(record, MAY, **partial, late_sd=0.2 * (share[:, 0, 0] < 1))[0]
    assert certain.mean() == pytest.approx(complete.mean(), rel=0.01)
    assert uncertain.std() > 1.05 * certain.std()


def test_an_area_that_stops_reporting_is_no_deficit(record):
    known = np.ones(record.deaths.shape)
    known[MAY - 5 :, 0] = 0
    partial = {"deaths": record.deaths * known, "registered_baseline": record.baseline * known}
    found = totals(record, MAY, **partial)
    assert found.mean() == pytest.approx(totals(record, MAY).mean(), rel=0.03)


def test_one_tiny_area_stays_near_its_baseline():
    tiny = world(2, sizes=np.array([[0.01, 0.4]]))
    ratio = totals(tiny, JULY) / tiny.baseline[JULY + 1 : JULY + 5].sum(axis=(1, 2))[:, None]
    assert 0.7 < ratio.mean() < 1.3
    assert ratio.min() > 0
