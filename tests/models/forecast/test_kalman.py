from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from models.forecast import kalman
from models.forecast.kalman import StateSpace


def state_space(excess, precision, covariates):
    weeks = len(excess)
    return StateSpace(
        excess[:, None],
        precision[:, None],
        covariates[:, None],
        prior_sd=np.full(covariates.shape[1], 0.05),
        renewed=np.zeros(covariates.shape, bool),
        season=np.ones(weeks),
        masked=np.zeros(weeks, bool),
        shock_sd=0.03,
    )


def test_it_equals_conditioning_a_multivariate_normal(monkeypatch):
    """Without its growth and jumps the model is Gaussian, as long as the excess is negative."""
    monkeypatch.setattr(kalman, "_SHOCK_GROWTH", 0)
    rng, week = np.random.default_rng(0), np.arange(34)
    x, excess = rng.uniform(0.5, 1, (34, 2)), rng.normal(-0.1, 0.01, 34)
    precision = np.where(week == 27, 0, 1000.0)
    model = state_space(excess, precision, x)
    model.renewed[20, 1] = True

    apart, same_season = np.abs(week[:, None] - week), (week[:, None] < 20) == (week < 20)
    covariance = 0.05**2 * (np.outer(x[:, 0], x[:, 0]) + same_season * np.outer(x[:, 1], x[:, 1]))
    covariance += 0.03**2 * (0.99**apart + 0.8**apart)
    seen = np.flatnonzero((week < 30) & (precision > 0))
    across = covariance[30:, seen]
    weights = across @ np.linalg.inv(covariance[np.ix_(seen, seen)] + np.eye(len(seen)) / 1000)

    states = list(model.filter())
    assert states[30].predicted == pytest.approx(weights[0] @ excess[seen])
    coefficients, rest = model.simulate(states[29], range(30, 34), 40_000, rng)
    drawn = np.einsum("wc,wcd->wd", x[30:], coefficients[:, 0]) + rest[:, 0]
    assert drawn.mean(axis=1) == pytest.approx(weights @ excess[seen])
    assert np.cov(drawn) == pytest.approx(covariance[30:, 30:] - weights @ across.T, abs=3e-5)


@pytest.mark.parametrize("sd", [0.01, 0.05])
def test_the_size_of_shocks_is_learnt_only_from_the_weeks_given(sd):
    rng = np.random.default_rng(1)
    excess = sum(
        lfilter([sd * np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=400)) for rho in (0.8, 0.99)
    )
    model = state_space(excess + rng.normal(0, 0.01, 400), np.full(400, 1e4), np.zeros((400, 0)))
    learn_from = np.arange(400) < 350
    wild = np.where(learn_from[:, None], model.excess, rng.normal(size=(400, 1)))
    assert replace(model, excess=wild).fitted(learn_from).shock_sd == pytest.approx(sd, rel=0.3)
