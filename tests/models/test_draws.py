import numpy as np
import pytest
from scipy import stats

from models.draws import interval, poisson_at, summarise_excess


def test_an_interval_leaves_out_25_of_1000_draws_at_each_end():
    assert interval(np.random.default_rng(1).permutation(1000)) == (25, 974)


def test_excess_matches_a_hand_calculation():
    expected, late = np.array([[8, 11, 12, 0]]), np.array([[0, 1, 1, 2]])
    summary = summarise_excess(np.array([10.0]), np.array([8.0]), expected, late)
    # The excess draws are 2, 0, -1 and 12.
    wanted = {
        "projected": 11,
        "excess": 3,
        "excess_lower": -1,
        "relative_excess": 3 / 8,
        "relative_excess_upper": 12 / 8,
        "p_excess": 2.5 / 4,
    }
    assert {name: summary[name].item() for name in wanted} == pytest.approx(wanted)


def test_relative_excess_is_unknown_where_nobody_is_expected_to_die():
    none = np.zeros((1, 4), int)
    summary = summarise_excess(np.ones(1), np.zeros(1), none, none)
    assert summary["excess"] == 1
    assert np.isnan(summary["relative_excess"])


def test_the_relative_interval_of_a_small_area_stops_at_minus_one_and_covers_as_often():
    rng, mean, risk = np.random.default_rng(0), np.full(2000, 0.7), 1.2
    expected = rng.poisson(0.7, (2000, 400))
    summary = summarise_excess(rng.poisson(risk * mean) * 1.0, mean, expected, 0 * expected)
    uncut, lower = summary["excess_lower"] / mean, summary["relative_excess_lower"]
    assert uncut.min() < -2
    assert lower.min() == -1
    np.testing.assert_array_equal(lower <= risk - 1, uncut <= risk - 1)


@pytest.mark.parametrize("mean", [10, 13.7, 80, 5000])
def test_poisson_quantiles_agree_with_scipy(mean):
    rng = np.random.default_rng(0)
    scores = rng.standard_normal(20_000, dtype=np.float32)

    counts = poisson_at(np.full_like(scores, mean), scores, rng)

    errors = np.abs(counts - stats.poisson.ppf(stats.norm.cdf(scores.astype(float)), mean))
    assert errors.max() <= 1
    assert errors.mean() < 1 / 400


def test_low_poisson_counts_are_sampled():
    counts = poisson_at(np.repeat([0, 0.5], 20_000), np.zeros(40_000), np.random.default_rng(0))

    assert not counts[:20_000].any()
    assert (counts[20_000:] == 0).mean() == pytest.approx(np.exp(-0.5), abs=0.01)
