"""The bases, one area's regression and the attributable deaths, against plain calculations."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.stats import norm

from models.attribution.basis import CrossBasis, lag_basis
from models.attribution.burden import attributable_share, group_matrix, temperature_deaths
from models.attribution.curve import Curve
from models.attribution.influenza import Influenza, pool_seasons
from models.attribution.regression import AreaRegression
from tests.models.attribution.world import simulate

TEMP_C = np.random.default_rng(0).normal(10, 7, 700).round(1)
BASIS = CrossBasis.over(TEMP_C, 1)


def curve_of(by_temperature, by_lag):
    """The curve nearest to `by_temperature(°C) * by_lag`, as a single draw."""
    columns = np.column_stack([BASIS.of_temperature(TEMP_C), np.ones(len(TEMP_C))])
    shape = np.linalg.lstsq(columns, by_temperature(TEMP_C))[0][:-1]
    return Curve.of(BASIS, np.outer(shape, np.linalg.lstsq(lag_basis(1), by_lag)[0]).reshape(-1, 1))


def test_the_temperature_spline_spans_the_usual_quadratic_b_spline():
    knots = np.pad(np.percentile(TEMP_C, [0, 10, 75, 90, 100]), 2, "edge")
    usual = BSpline.design_matrix(TEMP_C, knots, 2).toarray()
    ours = np.column_stack([BASIS.of_temperature(TEMP_C), np.ones(len(TEMP_C))])
    assert ours.shape == usual.shape
    assert ours @ np.linalg.lstsq(ours, usual)[0] == pytest.approx(usual, abs=1e-8)


def test_a_constant_temperature_is_refused():
    with pytest.raises(ValueError, match="temperature must vary"):
        CrossBasis.over(np.full(100, 12.0), 1)


def test_a_days_risk_is_the_sum_of_what_each_earlier_day_leaves():
    curve = Curve.of(BASIS, np.random.default_rng(1).normal(0, 0.1, (25, 3)))
    by_lag = curve.log_risk_by_lag(TEMP_C)
    by_hand = sum(by_lag[lag, 21 - lag : len(TEMP_C) - lag] for lag in range(22))
    assert sum(curve.log_risks(TEMP_C)) == pytest.approx(by_hand)
    assert curve.log_risk(TEMP_C) == pytest.approx(by_lag.sum(axis=0))


def test_the_minimum_is_found_or_said_to_lie_on_a_bound():
    even = np.full(22, 1 / 22)
    bowl = curve_of(lambda c: 0.001 * (c - 18) ** 2, even)
    assert (bowl.mmt_c, bowl.mmt_bound) == (pytest.approx(18, abs=0.2), None)
    assert curve_of(lambda c: -0.01 * c, even).mmt_bound == "upper"
    assert curve_of(lambda c: 0.01 * c, even).mmt_bound == "lower"


def test_attributable_deaths_follow_the_forward_formula():
    curve = curve_of(lambda c: 0.001 * (c - 18) ** 2, np.full(22, 1 / 22))
    deaths = np.random.default_rng(2).poisson(50, len(TEMP_C)).astype(float)
    deaths[100] = np.nan
    ahead = np.array([np.nanmean(deaths[day : day + 22]) for day in range(len(deaths))])
    due = (1 - np.exp(-0.001 * ((TEMP_C - 18) ** 2 - (curve.mmt_c - 18) ** 2))) * ahead
    due[100] = 0
    groups = [range(300), range(300, 700)]
    found = temperature_deaths(curve, TEMP_C, deaths, group_matrix(groups, len(deaths)))
    for name, counted in {
        "heat_deaths": curve.mmt_c < TEMP_C,
        "cold_deaths": curve.mmt_c > TEMP_C,
        "extreme_heat_deaths": np.percentile(TEMP_C, 97.5) < TEMP_C,
        "extreme_cold_deaths": np.percentile(TEMP_C, 2.5) > TEMP_C,
    }.items():
        assert found[name][:, 0] == pytest.approx([(due * counted)[g].sum() for g in groups]), name


def test_heat_that_leaves_no_later_dip_brings_no_deaths_forward():
    basis, at_once = (
        CrossBasis.over(TEMP_C, 7),
        np.outer([-0.1, -0.1, -0.1, 0.2, 0.3], [1, 0, 0, 0]),
    )
    curve = Curve.of(basis, at_once.reshape(-1, 1))
    deaths = 100 * np.exp(curve.log_risk(TEMP_C)[:, 0])
    found = temperature_deaths(curve, TEMP_C, deaths, group_matrix([range(700)], 700))
    assert found["early_heat_deaths"].item() == pytest.approx(found["heat_deaths"].item())


def test_draws_about_an_unsure_minimum_keep_the_mean_and_leave_winter_without_heat():
    bowl = curve_of(lambda c: 0.001 * (c - 18) ** 2, np.full(22, 1 / 22))
    draws = bowl.coefficients + np.random.default_rng(3).normal(0, 0.003, (25, 500))
    draws[:, :50] = 0
    curve, groups = Curve.of(BASIS, draws), [range(700), np.flatnonzero(TEMP_C < 0)]
    heat = temperature_deaths(curve, TEMP_C, np.ones(700), group_matrix(groups, 700))["heat_deaths"]
    usual = (1 - np.exp(-curve.log_risk(TEMP_C[curve.mmt_c < TEMP_C]))).sum(axis=0)
    assert heat[0].mean() == pytest.approx(usual.mean())
    assert not heat[1].any()
    assert not heat[:, :50].any()


def test_a_weeks_share_weighs_its_days_by_their_deaths():
    log_risk = np.log([[2.0], [1], [1], [1], [1], [1], [1]])
    assert attributable_share(log_risk, steps=7).item() == pytest.approx(1 / 8)


def test_eliminating_an_areas_own_terms_gives_the_plain_quasi_poisson_fit():
    series = simulate(0, years=3, areas=1).series("day", influenza=False)
    area, shared = AreaRegression(series, 0), np.zeros(25)
    for _ in range(8):
        information, pull = area.approximate(shared, np.empty((len(series.periods), 0)))
        shared = np.linalg.solve(information, pull)
        area.move_to(shared)

    basis, deaths = series.bases[0], series.deaths[:, 0]
    cross = basis.over_lags(basis.of_temperature(series.temp_c[:, 0]))
    design, mean = np.hstack([cross, series.time_spline, series.calendar]), deaths + 0.5
    for _ in range(8):
        covariance = np.linalg.inv(design.T @ (design * mean[:, None]))
        plain = covariance @ design.T @ (mean * np.log(mean) + deaths - mean)
        mean = np.exp(design @ plain)
    dispersion = np.sum((deaths - mean) ** 2 / mean) / (len(design) - design.shape[1])
    sd = np.sqrt(dispersion * covariance.diagonal()[:25])
    assert np.abs((shared - plain[:25]) / sd).max() < 0.05
    assert np.sqrt(np.linalg.inv(information).diagonal()) == pytest.approx(sd, rel=0.03)


def test_seasons_borrow_from_each_other_and_are_never_negative():
    rng = np.random.default_rng(0)
    estimates, sd = np.array([[0.2, 0.21, 0.19, 0.2, -0.5], [0.01, 0.01, 0.01, 0.01, 0.4]])
    free = rng.normal(estimates[:, None], sd[:, None], (5, 1000))
    pooled = pool_seasons(np.ones(1), np.arange(2010, 2015), free, 0.3, rng)
    assert pooled.coefficients.min() >= 0
    assert pooled.coefficients.mean(axis=1) == pytest.approx(0.2, abs=0.02)
    assert pooled.coefficient(2020) is pooled.new_season


def test_a_new_seasons_coefficient_is_that_of_numerical_integration():
    same = np.ones(20_000)
    term = Influenza(np.ones(1), np.arange(0), same, 0.05 * same, 0.1 * same, same)
    b = np.linspace(-1, 1, 4001)
    weights = norm.pdf(b, 0.05, 0.1) * norm.pdf(0.03, b.clip(min=0), 0.04)
    draws = term.learn(0.03, 0.04**2, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(np.average(b.clip(min=0), weights=weights), rel=0.03)
    assert (draws == 0).mean() == pytest.approx(np.average(b <= 0, weights=weights), abs=0.015)
