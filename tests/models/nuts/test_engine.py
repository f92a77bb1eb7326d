"""NUTS against exact answers and the Laplace engine. PyMC is imported late: it takes seconds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, polygamma

from models.convergence import Mixing
from models.latent import laplace
from models.latent.model import (
    AR1,
    AR2,
    BYM2,
    IID,
    RW1,
    RW2,
    Fixed,
    Gaussian,
    Model,
    NegativeBinomial,
    Poisson,
    Problem,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def nuts():
    from models.nuts import engine

    return engine


def few_deaths(**choices):
    outcome = np.repeat([1.0, 0.0], [6, 94])
    return Problem(Model(Poisson()), {}, outcome, np.zeros(100), **choices)


def test_a_rate_from_few_deaths_matches_the_exact_gamma_posterior(nuts):
    posterior = nuts.fit(few_deaths(draws=8000))

    log_rate = posterior.effects["intercept"]
    assert log_rate.shape == (8000, 1)
    assert log_rate.mean() == pytest.approx(digamma(6) - np.log(100), abs=0.03)
    assert log_rate.std() == pytest.approx(np.sqrt(polygamma(1, 6)), rel=0.06)
    assert Mixing.of(posterior.diagnostics).is_ample


def test_only_the_seed_changes_the_draws(nuts):
    first, again, other = (nuts.fit(few_deaths(seed=s)).effects["intercept"] for s in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_chains_that_are_too_short_do_not_count_as_converged(nuts):
    brief = replace(nuts.EFFORTS[0], tune=20, draws=10)
    assert not nuts.fit(few_deaths(draws=10), [brief]).converged


def test_the_engines_agree_on_every_kind_of_term(nuts):
    rng = np.random.default_rng(0)
    week, area = (axis.ravel() for axis in np.indices((72, 6)))
    temp = rng.integers(8, size=week.size)
    columns = {"week": week, "area": area, "temperature": temp, "season": week % 12}
    columns |= {"year": week // 12, "group": week // 4, "time": week / 72 - 0.5}
    terms = (
        Fixed("time"),
        AR1("week", 72),
        RW2("temperature", 8),
        BYM2("area", 6, ((0, 1), (1, 2), (2, 3), (3, 4))),
        AR2("group", 18),
        RW1("season", 12, cyclic=True),
        IID("slope", 6, index="area", times="time"),
    )
    truth = 0.2 * np.cos(week * np.pi / 6) + 0.02 * (temp - 3) ** 2 + 0.2 * np.sin(area)
    outcome = rng.poisson(5 * np.exp(truth + rng.normal(0, 0.1, 72)[week])).astype(float)
    # The last twelve weeks are only predicted.
    past = week < 60
    trains = {name: column[past] for name, column in columns.items()}
    problem = Problem(Model(Poisson(), terms), trains, outcome[past], 0.0 * week[past], draws=3000)

    fast, exact = laplace.fit(problem), nuts.fit(problem, nuts.EFFORTS[:1])

    assert fast.converged
    assert exact.converged
    assert fast.hyperparameters.keys() == exact.hyperparameters.keys()
    ours, theirs = (np.exp(found.predict(terms, columns)) for found in (fast, exact))
    for cells in (past, ~past, ~past & (area == 5), ~past & (temp == 7)):
        a, b = ours[:, cells].sum(axis=1), theirs[:, cells].sum(axis=1)
        assert a.mean() == pytest.approx(b.mean(), abs=0.2 * b.std())
        assert a.std() == pytest.approx(b.std(), rel=0.15)


@pytest.mark.parametrize(
    ("family", "log_density"),
    [
        (
            NegativeBinomial(),
            lambda y, x, size: stats.nbinom.logpmf(y, size, size / (size + np.exp(x))),
        ),
        (Gaussian(), stats.norm.logpdf),
    ],
)
def test_the_other_families_have_scipys_density(family, log_density):
    from models.nuts.data import Layout, quantiles_of
    from models.nuts.graph import build

    outcome = np.array([0.0, 3, 4, 11])
    problem = Problem(Model(family), {}, outcome, np.zeros(4))
    model, output = build(problem.model, Layout(problem).data())
    recorded = model.replace_rvs_by_values([output])
    evaluate = model.compile_fn([model.logp(), *recorded], mode="FAST_COMPILE")

    gaps = []
    for z, white in ((-1.0, 0.5), (0.0, -2.0), (1.5, 1.0)):
        point = {"z": np.array([z]), "white": np.array([white]), "plain": np.zeros(0)}
        ours, (intercept, value) = evaluate(point)
        assert value == pytest.approx(*(q(z) for q in quantiles_of(problem.model).values()))
        prior = -(z**2) / 2 - intercept**2 / 2000
        gaps.append(ours - prior - log_density(outcome, intercept, value).sum())
    assert np.ptp(gaps) < 1e-6
