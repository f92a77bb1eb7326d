from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, polygamma

from models.latent.conditional import condition, slope_and_curvature
from models.latent.laplace import fit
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
from models.latent.system import System, analysed

RING = tuple((i, (i + 1) % 12) for i in range(12))


def every_term(family, rng, rows=600):
    terms = (
        Fixed("x"),
        IID("slope", 5, times="x"),
        RW1("season", 8, cyclic=True),
        RW2("bin", 9),
        AR1("week", 30),
        AR2("month", 10),
        BYM2("area", 13, RING),
    )
    columns = {term.name: rng.integers(term.size, size=rows) for term in terms[1:]}
    columns["x"] = rng.normal(size=rows)
    signal = 0.2 * columns["x"] + sum(0.3 * np.sin(columns[term.name]) for term in terms[2:])
    outcome = rng.poisson(np.exp(signal) * rng.gamma(5, 0.2, rows)).astype(float)
    return Problem(Model(family, terms), columns, outcome, np.zeros(rows))


@pytest.mark.parametrize("family", [Poisson(), NegativeBinomial(), Gaussian()])
def test_the_gradient_matches_finite_differences(family):
    rng = np.random.default_rng(0)
    system = System(every_term(family, rng))
    z = rng.normal(0.3, 0.5, len(system.quantiles))

    def settled(z):
        at = condition(system, z, np.zeros(system.size))
        return condition(system, z, at.mode)

    gradient, _ = slope_and_curvature(system, settled(z))

    steps = 0.02 * np.eye(len(z))
    numeric = [(settled(z + h).log_density - settled(z - h).log_density) / 0.04 for h in steps]
    assert gradient == pytest.approx(numeric, rel=0.02, abs=0.05)


def test_the_same_seed_gives_the_same_draws():
    problem = every_term(Poisson(), np.random.default_rng(0))
    first, second = fit(problem), fit(problem)
    assert first.converged
    assert all(np.array_equal(first.effects[name], second.effects[name]) for name in first.effects)


def test_a_fit_does_not_depend_on_the_fits_before_it():
    rng = np.random.default_rng(0)
    first = every_term(Poisson(), rng)
    other_deaths = replace(first, outcome=rng.permutation(first.outcome), offset=first.offset + 1)
    other_column = replace(first, columns=first.columns | {"x": first.columns["x"][::-1]})
    for problem in (other_deaths, other_column):
        fit(first)
        after = fit(problem)
        analysed.cache_clear()
        np.testing.assert_array_equal(after.effects["x"], fit(problem).effects["x"])


def test_a_rate_from_few_deaths_matches_the_exact_gamma_posterior():
    outcome = np.repeat([1.0, 0.0], [6, 94])

    posterior = fit(Problem(Model(Poisson()), {}, outcome, np.zeros(100), draws=50_000))

    log_rate = posterior.effects["intercept"]
    assert log_rate.mean() == pytest.approx(digamma(6) - np.log(100), abs=0.015)
    assert log_rate.std() == pytest.approx(np.sqrt(polygamma(1, 6)), rel=0.06)
    # The Gaussian at the mode would give 6.52.
    assert 100 * np.exp(log_rate).mean() == pytest.approx(6, rel=0.01)


def test_the_noise_of_a_regression_is_integrated_over():
    rng = np.random.default_rng(2)
    x = rng.normal(size=8)
    y = 1 + 0.5 * x + 0.1 * rng.normal(size=8)

    posterior = fit(Problem(Model(Gaussian(), (Fixed("x"),)), {"x": x}, y, 0 * y, draws=50_000))

    design, sds = np.column_stack([np.ones(8), x]), np.linspace(0.01, 2, 2000)
    density = stats.expon.pdf(sds, scale=1 / np.log(100)) * [
        stats.multivariate_normal.pdf(y, cov=1000 * design @ design.T + sd**2 * np.eye(8))
        for sd in sds
    ]
    exact = np.sqrt(np.average(sds**2, weights=density) * np.linalg.inv(design.T @ design)[1, 1])
    assert posterior.effects["x"].std() == pytest.approx(exact, rel=0.05)


def test_the_long_tail_of_an_sd_from_five_years_is_integrated_over():
    year, counts = np.arange(5), np.array([40_200.0, 39_600, 40_500, 39_800, 39_900])
    model = Model(Poisson(), (IID("year", 6),))

    posterior = fit(Problem(model, {"year": year}, counts, np.zeros(5), draws=20_000))

    # With such counts the log rates are normal, and the sd can be integrated over on a grid.
    sds, logs = np.linspace(1e-4, 1, 10_000), np.log(counts)
    variances = sds**2 + 1 / counts.mean()
    density = 100.0**-sds * variances**-2 * np.exp(-5 * logs.var() / (2 * variances))
    scales = np.sqrt(sds**2 + variances / 5)
    ends = np.quantile(posterior.predict(model.terms, {"year": np.array([5])}), [0.025, 0.975])
    covered = np.diff(stats.norm.cdf(ends[:, None], logs.mean(), scales), axis=0)[0]
    assert np.average(covered, weights=density) == pytest.approx(0.95, abs=0.015)


def test_an_unknown_value_is_refused_by_name():
    problem = Problem(
        Model(Poisson(), (Fixed("heat"),)), {"heat": np.array([1, np.nan])}, np.ones(2), np.ones(2)
    )
    with pytest.raises(ValueError, match="heat must be finite"):
        fit(problem)


def simulate_and_cover(rng, mean_count):
    """Draw the truth from the prior; return whether each kind of interval holds it."""
    weeks, areas = 60, 12
    week, area = (axis.ravel() for axis in np.indices((weeks, areas)))
    columns = {"week": week, "area": area, "x": rng.normal(size=week.size)}
    sd_week, sd_area, phi = *rng.exponential(1 / np.log(100), 2), rng.uniform()
    ring = np.linalg.pinv(
        2 * np.eye(areas) - np.roll(np.eye(areas), 1, 0) - np.roll(np.eye(areas), -1, 0)
    )
    mixed = (1 - phi) * np.eye(areas) + phi * ring / ring[0, 0]
    truth = (
        np.log(mean_count)
        + 0.2 * columns["x"]
        + rng.normal(0, sd_week, weeks)[week]
        + sd_area * rng.multivariate_normal(np.zeros(areas), mixed)[area]
    )
    terms = (Fixed("x"), IID("week", weeks), BYM2("area", areas, RING))
    outcome = rng.poisson(np.exp(truth)).astype(float)

    posterior = fit(Problem(Model(Poisson(), terms), columns, outcome, np.zeros(week.size)))

    def covers(draws, value):
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        return np.mean((lower <= value) & (value <= upper))

    assert posterior.converged
    cells = posterior.predict(terms, columns)
    return (
        covers(posterior.effects["x"], 0.2),
        covers(cells, truth),
        covers(np.exp(cells).sum(axis=1), np.exp(truth).sum()),
    )


@pytest.mark.slow
@pytest.mark.parametrize("mean_count", [0.15, 20])
def test_intervals_cover_simulated_truth(mean_count, measured):
    rng = np.random.default_rng(7)
    coverage = np.mean([simulate_and_cover(rng, mean_count) for _ in range(300)], axis=0)
    titles = ("A fixed effect", "Cells", "Their total")
    row = {title: f"{share:.1%}" for title, share in zip(titles, coverage, strict=True)}
    measured("engine-coverage", [{"Mean count": mean_count, **row}], keep_others=True)
    assert all(0.92 <= share <= 0.98 for share in coverage)


def test_a_factor_too_large_to_keep_gives_the_same_draws(monkeypatch):
    problem = every_term(NegativeBinomial(), np.random.default_rng(0))
    kept = fit(problem)
    monkeypatch.setattr("models.latent.laplace._MAX_KEPT_FACTOR", 0)
    np.testing.assert_array_equal(fit(problem).effects["area"], kept.effects["area"])
