from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models.periods import Periods
from models.weather import seasonal_bias, weekly_mean, weighted_mean

NAN = np.nan


def test_a_week_needs_most_of_its_days():
    daily = np.array([1, 2, 3, 6, NAN, NAN, NAN, 1, 2, 3, NAN, NAN, NAN, NAN])
    assert_array_equal(weekly_mean(daily[:, None]), [[3], [NAN]])


def test_a_weighted_mean_forgives_only_a_small_missing_part():
    parts = np.array([[10, 20, 0], [10, 20, NAN], [NAN, 20, 0]])
    assert_allclose(weighted_mean(parts, np.array([49.0, 49.0, 2.0])), [14.7, 15, NAN])


def simulate(periods, seed=0):
    """Return two noisy sources for two areas, and the true gap between them."""
    rng = np.random.default_rng(seed)
    angle = 2 * np.pi * np.arange(len(periods)) * periods.days / 365.2425
    gap = np.column_stack(
        [8 + 2 * np.cos(angle) + 0.5 * np.sin(2 * angle), np.full_like(angle, -1)]
    )
    weather = 10 - 9 * np.cos(angle)[:, None] + rng.normal(0, 3, gap.shape)
    return weather, weather - gap + rng.normal(0, 1 / np.sqrt(periods.days), gap.shape), gap


@pytest.mark.parametrize("grain", ["day", "week"])
def test_the_seasonal_bias_of_each_area_is_recovered_beyond_the_overlap(grain):
    periods = Periods.of_years(grain, 2018, 2022)
    reference, other, gap = simulate(periods)
    reference[periods.years > 2020] = NAN
    assert_allclose(seasonal_bias(periods, reference, other), gap, atol=0.25)


def test_a_summer_of_overlap_corrects_summers_and_not_winters():
    periods = Periods.of_years("day", 2020, 2021)
    reference, other, gap = simulate(periods)
    reference[np.r_[:152, 244 : len(periods)]] = NAN
    bias = seasonal_bias(periods, reference, other)
    next_july = slice(366 + 181, 366 + 212)
    assert_allclose(bias[next_july], gap[next_july], atol=0.4)
    assert np.isnan(bias[periods.starts.astype("datetime64[M]") == np.datetime64("2021-01")]).all()


def test_too_short_an_overlap_gives_no_correction():
    periods = Periods("day", date(2020, 6, 1), 60)
    reference, other, _ = simulate(periods)
    reference[27:, 0], reference[28:, 1] = NAN, NAN
    bias = seasonal_bias(periods, reference, other)
    assert np.isnan(bias[:, 0]).all()
    assert np.isfinite(bias[:, 1]).all()
