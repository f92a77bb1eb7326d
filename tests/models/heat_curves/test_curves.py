"""The spline, the burden and the fitted curves, against hand calculations and known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from benchmarks.heat_world import lattice, simulate
from models.heat_curves.burden import Curve, count_days
from models.heat_curves.curves import declare, fit_curves, linearise
from models.heat_curves.exposure import HeatSpline, lagged_mean
from models.latent import laplace
from models.latent.model import Model, NegativeBinomial, Poisson
from models.latent.priors import SdPrior

SPLINE = HeatSpline((5.0, 13.0, 21.0, 24.0, 30.0), 12.0)
EVEN_CLIMATE = count_days(np.arange(100, 300) / 10)


def fit(problems, step):
    return [laplace.fit(problem) for problem in problems]


def through(log_risks):
    """The curve of one draw that takes these values at the knots, up to a constant."""
    design = np.column_stack([SPLINE.basis(np.array(SPLINE.knots)), np.ones(5)])
    return Curve(SPLINE, np.linalg.solve(design, log_risks)[:4, None], EVEN_CLIMATE)


def test_exposure_is_the_mean_of_a_day_and_the_known_of_the_three_before():
    found = lagged_mean(np.array([10, 12, 14, 20, np.nan, 30]))
    np.testing.assert_allclose(found, [14, np.nan, 64 / 3])


def test_the_basis_is_a_natural_spline_through_0_at_12_degrees_and_straight_beyond():
    values = [0.1, 0.0, 0.02, 0.1, 0.5]
    natural, temp_c = CubicSpline(SPLINE.knots, values, bc_type="natural"), np.linspace(5, 30, 51)
    coefficients = through(values).coefficients[:, 0]
    found = SPLINE.basis(temp_c) @ coefficients
    np.testing.assert_allclose(found, natural(temp_c) - natural(12), atol=1e-12)
    beyond = SPLINE.basis(np.array([34.0])) @ coefficients
    assert beyond.item() == pytest.approx(found[-1] + 4 * natural(30, 1))


def test_knots_lie_at_the_ends_and_at_the_10th_75th_and_90th_percentile():
    assert HeatSpline.over(np.linspace(5, 25, 201)).knots == pytest.approx((5, 7, 20, 23, 25))
    with pytest.raises(ValueError, match="must vary"):
        HeatSpline.over(np.full(100, 20.0))


@pytest.mark.parametrize(("slope", "mmt_c", "mmp"), [(0.02, 14.9, 25), (-0.02, 27.9, 90)])
def test_the_minimum_is_sought_between_the_25th_and_90th_percentile(slope, mmt_c, mmp):
    curve = through(slope * np.array(SPLINE.knots))
    assert (curve.mmt_c.item(), curve.mmp.item()) == (
        pytest.approx(mmt_c),
        pytest.approx(mmp, abs=0.5),
    )


def test_the_rise_on_hot_days_is_from_the_median_to_the_99th_percentile():
    rise = through(0.02 * np.array(SPLINE.knots)).hot_day_rise()
    assert rise.item() == pytest.approx(np.exp(0.02 * (29.7 - 19.9)) - 1)


def test_heat_deaths_are_the_attributable_fraction_of_days_above_the_minimum():
    curve = through(0.02 * np.array(SPLINE.knots))
    risk, cold = np.exp(0.02 * 10), np.exp(0.02 * -5)
    days = curve.heat_deaths(np.array([[24.9], [9.9]]), np.array([50.0, 50.0]))
    assert days[:, 0] == pytest.approx([50 * (1 - 1 / risk), 0])
    week = curve.heat_deaths(np.array([[24.9] * 2 + [9.9] * 5]), np.array([100.0]))
    assert week.item() == pytest.approx(100 * 2 * (risk - 1) / (2 * risk + 5 * cold))


def test_a_linearised_week_touches_the_sum_of_its_days():
    rng = np.random.default_rng(0)
    daily, around = rng.normal(size=(5, 7, 4)), rng.normal(size=(1, 4))
    slope, offset = linearise(daily, around)
    near = around[0] + 1e-4
    np.testing.assert_allclose(offset + slope @ near, logsumexp(daily @ near, axis=1), atol=1e-6)


@pytest.fixture(scope="module")
def world():
    places = lattice(3, 1_000_000)
    return simulate(places.people, places.borders, summers=6)


def by_week(summers):
    def weeks(values):
        return values[summers.season < 91].reshape(-1, 7, *values.shape[1:])

    return replace(
        summers,
        deaths=weeks(summers.deaths).sum(axis=1),
        exposure_c=weeks(summers.exposure_c[..., 0]).transpose(0, 2, 1),
        season=weeks(summers.season)[:, 0] // 7,
        **{
            n: weeks(getattr(summers, n))[:, 0] for n in ("people", "holidays", "years", "weekdays")
        },
    )


def hot_risks(world, fitted):
    """The draws (area, draw) and the truth (area,) of the log risk at the 99th percentile."""
    draws, truth = [], []
    for area, coefficients in enumerate(fitted.coefficients):
        exposure_c = world.exposure_c[..., area]
        hot_c = np.percentile(exposure_c, 99)
        curve = Curve(fitted.spline, coefficients, count_days(exposure_c))
        draws.append(curve.relative_risk(np.array([hot_c]))[0])
        truth.append(world.true_risk(area, hot_c))
    return np.log(draws), np.log(truth)


@pytest.mark.parametrize(
    ("counted", "variant"),
    [
        (lambda summers: summers, {}),
        (by_week, {}),
        (by_week, {"loose_season": True, "interactions": True}),
    ],
    ids=["days", "weeks", "sensitivity"],
)
def test_each_areas_daily_curve_is_recovered(world, counted, variant):
    fitted = fit_curves(counted(world.summers()), fit, **variant)
    draws, truth = hot_risks(world, fitted)
    errors = draws.mean(axis=1) - truth
    assert fitted.converged
    assert np.abs(errors / draws.std(axis=1)).max() < 3.5
    assert np.sqrt(np.mean(errors**2)) < truth.std() / 3
    assert 0.6 < fitted.dispersion < 1.4


def test_an_epidemic_shows_as_dispersion_and_the_shock_takes_it_up(world):
    summers = by_week(world.summers())
    summers.deaths[20:22] *= 1.3
    fitted = fit_curves(summers, fit)
    assert fitted.dispersion > 5
    assert fitted.unexplained_dispersion < 1


def test_the_costlier_terms_are_used_only_where_the_counts_need_them():
    for people, shocks, family, steps in (
        (20_000, False, Poisson, 14),
        (1_500_000, True, NegativeBinomial, 92),
    ):
        places = lattice(3, people)
        summers = simulate(places.people, places.borders, 4, shocks=shocks).summers()
        summers.deaths[::9, 0] = np.nan
        assert isinstance(declare(summers).family, family)
        assert len(set(summers.shock_steps)) == 4 * steps


def fit_poisson(problems, step):
    """The paper's model: Poisson counts, with the shocks and the areas' summers held at zero."""

    def held(term):
        return replace(term, sd=SdPrior(1e-5)) if term.name in ("shock", "area_year") else term

    models = (Model(Poisson(), tuple(map(held, problem.model.terms))) for problem in problems)
    return fit([replace(p, model=m) for p, m in zip(problems, models, strict=True)], step)


def coverage(fitter, counted, worlds):
    """How often the 95% interval holds the true risk: of single areas, and of their mean."""
    places, held = lattice(3, 1_500_000), []
    for seed in range(worlds):
        world = simulate(places.people, places.borders, 6, seed, shocks=True)
        draws, truth = hot_risks(world, fit_curves(counted(world.summers()), fitter))
        errors = draws - truth[:, None]
        lower, upper = np.percentile([*errors, errors.mean(axis=0)], [2.5, 97.5], axis=1)
        held.append((lower < 0) & (upper > 0))
    return np.mean(held, axis=0)[:-1].mean(), np.mean(held, axis=0)[-1]


@pytest.mark.slow
def test_intervals_hold_in_a_large_country_where_poisson_ones_fail(measured):
    ours, poisson = (coverage(fitter, by_week, 20) for fitter in (fit, fit_poisson))
    rows = [
        {"Model": name, "Single areas": f"{areas:.0%}", "The country": f"{country:.0%}"}
        for name, (areas, country) in {"The study": ours, "Poisson noise alone": poisson}.items()
    ]
    measured("heat-coverage", rows)
    assert min(ours) > 0.88
    assert poisson[0] < 0.85
    assert poisson[1] < 0.7


@pytest.mark.slow
def test_intervals_hold_for_a_large_countrys_daily_deaths():
    areas, country = coverage(fit, lambda summers: summers, 6)
    assert areas > 0.88
    assert country > 0.8


@pytest.mark.slow
def test_nuts_fits_the_same_declaration_to_the_same_curves():
    from models.nuts import engine

    places = lattice(2, 200_000)
    world = simulate(places.people, places.borders, summers=4, shocks=True)

    def sample(problems, step):
        if "pilot" in step:
            return fit(problems, step)
        return [engine.fit(problem, engine.EFFORTS[:1]) for problem in problems]

    quick, exact = (
        hot_risks(world, fit_curves(by_week(world.summers()), fitter))[0]
        for fitter in (fit, sample)
    )
    assert np.abs((quick.mean(axis=1) - exact.mean(axis=1)) / exact.std(axis=1)).max() < 0.3
    assert quick.std(axis=1) == pytest.approx(exact.std(axis=1), rel=0.2)
