from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from models.attribution.influenza import pool_seasons
from models.parts.departure import Usual, relative_parts
from models.parts.running_season import estimate_coefficient
from models.periods import Periods

WEEKS = np.arange(36)
WAVE = np.exp(-0.5 * ((WEEKS - 22) / 3.5) ** 2)


def test_parts_by_hand():
    """Risks of 1.1 and 1.2 give 32% more deaths, shared as ln 1.1 to ln 1.2."""
    parts = relative_parts(np.log([1.0, 1.1, 1.2])[None, :, None]).ravel()
    assert_allclose(parts, [0, 0.32 * 0.0953102 / 0.2776317, 0.32 * 0.1823216 / 0.2776317], 1e-5)


def test_causes_that_cancel_keep_their_size_and_an_unknown_one_stays_unknown():
    parts = relative_parts(np.array([0.1, -0.1, np.nan])[None, :, None]).ravel()
    assert_allclose(parts, [0.1, -0.1, np.nan])


@given(arrays(float, (2, 3, 4), elements=st.floats(-1, 1)))
def test_parts_add_up_to_the_joint_effect_in_every_draw(departures):
    parts = relative_parts(departures)
    assert_allclose(parts.sum(axis=1), np.expm1(departures.sum(axis=1)), atol=1e-12)
    assert (parts * departures >= 0).all()


@pytest.mark.parametrize("grain", ["week", "day"])
def test_the_usual_is_of_the_same_time_in_the_training_years_only(grain):
    """2015 has a week 53, and the ten days around New Year lie in two years."""
    periods = Periods.of_years(grain, 2010, 2016)
    target = periods.year_slice(2015, 2016)
    usual = Usual.of(periods, target, periods.years[target] - 3)
    mean_year = usual.mean(periods.years[:, None].astype(float))[:, 0]
    assert_allclose(mean_year, periods.years[target] - 2, atol=0.3)
    days = (periods.middles - np.datetime64(date(2010, 1, 1))).astype(float)
    seasonal = np.cos(2 * np.pi * days / 365.25)[:, None]
    assert np.abs(usual.departure(seasonal)).max() < 2 * np.pi * 3.5 / 365, "half a week's change"


def test_unknown_training_periods_are_left_out_and_never_count_as_zero():
    periods = Periods.of_years("week", 2012, 2015)
    target = periods.year_slice(2015, 2015)
    usual = Usual.of(periods, target, np.full(53, 2012))
    values = np.where(periods.years == 2013, 7.0, np.nan)[:, None]
    assert_allclose(usual.mean(values), 7)
    assert np.isnan(usual.mean(np.full_like(values, np.nan))).all()


def season(rng, coefficient, weeks=WEEKS, expected=1200.0, late_sd=0.0):
    """Estimate from a simulated winter, with a wrong level and shocks that last."""
    shocks = np.convolve(rng.normal(0, 0.012, len(WEEKS) + 3), np.ones(4), "valid")
    risk = np.exp(coefficient * WAVE + rng.normal(0, 0.03) + shocks)
    deaths = rng.poisson(expected * risk)[weeks].astype(float)
    late = np.diag((weeks == weeks[-1]) * late_sd**2)
    return estimate_coefficient(weeks, deaths, np.full(len(weeks), expected), WAVE[weeks], late)


@pytest.mark.parametrize("truth", [0, 0.25])
@pytest.mark.parametrize("weeks", [WEEKS, WEEKS[:21], WEEKS[::2]], ids=["whole", "rising", "gaps"])
def test_a_seasons_coefficient_is_unbiased_and_its_interval_covers(truth, weeks):
    rng = np.random.default_rng(0)
    estimates, variances = np.array([season(rng, truth, weeks) for _ in range(300)]).T
    assert estimates.mean() == pytest.approx(truth, abs=0.01)
    assert 0.90 <= (np.abs(estimates - truth) < 1.96 * np.sqrt(variances)).mean() <= 0.99


def test_a_week_that_is_mostly_projected_says_less():
    exact, projected = (
        season(np.random.default_rng(1), 0.2, WEEKS[:20], 1200, s) for s in (0, 200)
    )
    assert projected[1] > 1.3 * exact[1]


def test_weeks_without_influenza_say_nothing_and_a_village_little():
    deaths, none = np.full(5, 100.0), np.zeros(5)
    assert estimate_coefficient(WEEKS[:5], deaths, deaths, none, np.diag(none)) == (0, np.inf)
    estimate, variance = season(np.random.default_rng(2), 0.2, expected=0.05)
    assert abs(estimate) < 5
    assert variance > 1


def test_a_deadly_season_is_found_after_a_study_of_mild_ones():
    rng = np.random.default_rng(3)
    free = rng.normal([[0], [0.01], [0], [0.05], [0.02]], 0.03, (5, 1000))
    studied = pool_seasons(np.ones(3) / 3, np.arange(5), free, 0.2, rng)
    assert studied.new_season.mean() < 0.05
    deadly = studied.learn(0.25, 0.03**2, rng)
    assert np.quantile(deadly, 0.025) > 0.12
    assert deadly.mean() == pytest.approx(0.25, abs=0.04)
    assert studied.learn(0, 0.03**2, rng).mean() < 0.015
