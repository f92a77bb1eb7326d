import numpy as np
import pytest

from models.baseline.weights import stack
from models.scores import Scores, pooled, score_draws, score_interval


def test_scores_match_a_hand_calculation():
    observed = np.array([10, 16, np.nan])
    scores = score_interval(observed, np.full(3, 11.0), np.full(3, 8.0), np.full(3, 14.0))
    assert scores == Scores(2, bias=-2, mae=3, mse=13, coverage=0.5, interval_score=6 + 40 * 2 / 2)


def test_pooling_weighs_by_cells():
    assert pooled([Scores(1, 4, 4, 4, 0, 4), Scores(3, 0, 0, 0, 1, 0)]) == Scores(
        4, 1, 1, 1, 0.75, 1
    )


@pytest.mark.parametrize("mean", [0.1, 2, 200])
def test_a_true_forecast_covers_95_percent_however_small_the_counts(mean):
    rng = np.random.default_rng(0)
    scores = score_draws(rng.poisson(mean, 8000).astype(float), rng.poisson(mean, (8000, 400)))
    assert scores.coverage == pytest.approx(0.95, abs=0.008)


def test_stacking_finds_the_mixture_that_the_outcomes_came_from():
    # Members that always say 0, 10 and 50; seven outcomes in ten are 0, the rest 10.
    says = np.array([0.0, 10, 50])
    miss = 0.7 * np.abs(says - 0) + 0.3 * np.abs(says - 10)
    assert stack(miss, np.abs(says[:, None] - says)) == pytest.approx([0.7, 0.3, 0], abs=0.005)
