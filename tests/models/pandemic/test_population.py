import numpy as np
import pytest

from models.baseline.population import Census
from models.latent.laplace import fit
from models.pandemic.expected import after_losses
from models.pandemic.population import MODELS, counterfactual_population

DATES = np.array([f"{year}-12-31" for year in range(2012, 2022)], dtype="datetime64[D]")


def fit_all(problems, step):
    return [*map(fit, problems)]


def test_growth_that_differs_by_place_and_age_is_carried_on():
    rng = np.random.default_rng(0)
    growth = rng.normal(0.01, 0.015, (3, 4))
    truth = rng.uniform(2e4, 9e4, (3, 4)) * np.exp(np.multiply.outer(np.arange(10), growth))
    census = Census(DATES[:8], truth[:8].round(), np.zeros(3, dtype=int))

    forecast = counterfactual_population(census, 2, DATES[8:], fit_all, seed=0)

    assert set(forecast.scores) == {*MODELS, "extrapolation"}
    assert forecast.method.startswith("VC")
    assert [name for name, weight in forecast.weights.items() if weight] == [forecast.method]
    assert all(forecast.converged)
    assert forecast.draws.mean(axis=-1) == pytest.approx(truth[8:], rel=0.01)


def test_one_area_of_all_ages_is_enough():
    truth = 1e6 * 1.01 ** np.arange(10.0).reshape(-1, 1, 1)
    census = Census(DATES[:8], truth[:8].round(), np.zeros(1, dtype=int))
    forecast = counterfactual_population(census, 1, DATES[8:], fit_all, seed=0)
    assert np.median(forecast.draws, axis=-1) == pytest.approx(truth[8:], rel=0.005)


def test_the_population_loses_each_periods_excess_from_the_next_on():
    rates, people = np.full((4, 1, 1), 0.1), np.full((4, 1, 1), 1000.0)
    deaths = np.array([[200], [np.nan], [80], [0]])
    assert after_losses(rates, people, deaths).ravel() == pytest.approx([100, 90, 90, 91])
