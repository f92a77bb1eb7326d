from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from models.baseline.ensemble import fit_ensembles
from models.baseline.history import Fold
from models.baseline.members import MEMBERS, Members
from models.baseline.weights import only
from models.scores import score_draws
from tests.models.baseline.world import fit_each, make_world, with_deaths
from workers.fitting.cache import fit_keys

LINEAR = MEMBERS.index("linear")


def fit_linear(problems, step):
    """Let the linear member stand in for all eight, where the trend is not the point."""
    if step != "ensemble":
        return fit_each(problems, step)
    count = len(MEMBERS)
    linear = fit_each(problems[LINEAR::count], step)
    zeros = {"spline": 5, "year": 12, "group": 80, "hinge": 1}
    padding = {name: np.zeros((250, size)) for name, size in zeros.items()}
    return [replace(p, effects={**padding, **p.effects}) for p in linear for _ in range(count)]


def predict(ensemble, weights=None, weather="typical"):
    """Return the mean (period, area, stratum) and the draws."""
    prediction = ensemble.prediction
    weights = only(LINEAR, prediction.strata) if weights is None else weights
    pool = prediction.pool(weights, weather)
    means, counts = zip(*map(pool.expected, range(prediction.areas)), strict=True)
    return np.stack(means, axis=1), np.stack(counts, axis=1)


def linear_baseline(history, year, weather="typical"):
    return predict(fit_ensembles(history, [year], fit_linear, 0, 500)[year], weather=weather)[0]


@pytest.fixture(scope="module")
def fitted():
    history, truth = make_world(2015, 2021, size=4)
    return history, truth, fit_ensembles(history, [2020, 2021], fit_each, seed=0, draws=1000)


def test_the_ensemble_recovers_known_rates_under_the_observed_weather(fitted):
    history, truth, ensembles = fitted
    mean, _ = predict(ensembles[2020], ensembles[2020].weights("stacking"), "observed")
    error = mean / truth[history.periods.year_slice(2020, 2020)] - 1
    assert abs(error.mean()) < 0.01
    assert np.abs(error).mean() < 0.02


def test_weights_pass_over_members_without_a_trend(fitted):
    ensemble = fitted[2][2021]
    for weighting in ("stacking", "inverse_bias"):
        weights = dict(zip(MEMBERS, ensemble.weights(weighting)[0], strict=True))
        assert sum(weights.values()) == pytest.approx(1)
        assert weights["no_trend"] + weights["year_iid"] < 0.1
    scores = ensemble.validation()
    assert scores["no_trend"][0].bias > 3 * abs(scores["stacking"][0].bias)


def test_a_leap_year_of_53_weeks_is_finite_and_joins_the_next(fitted):
    _, _, ensembles = fitted
    first, second = (
        predict(e, e.weights("stacking"))[0].sum(axis=(1, 2)) for e in ensembles.values()
    )
    assert len(first) == 53
    assert np.isfinite(first).all()
    assert first[-1] == pytest.approx(first[-2], rel=0.02)
    assert second[0] == pytest.approx(first[-1], rel=0.03)


def test_a_member_that_did_not_converge_gets_no_weight(fitted):
    ensemble = fitted[2][2021]
    ensemble.prediction.converged[0, LINEAR] = False
    weights = ensemble.weights("equal")[0]
    ensemble.prediction.converged[0, LINEAR] = True
    assert weights.tolist() == pytest.approx([0 if m == LINEAR else 1 / 7 for m in range(8)])


def test_the_29th_of_february_is_a_day_like_its_neighbours():
    history, _ = make_world(2017, 2020, grain="day", areas=1, size=10)
    daily = linear_baseline(history, 2020).ravel()
    assert len(daily) == 366
    assert daily[59] == pytest.approx(daily[[58, 60]].mean(), rel=0.02)


@pytest.mark.parametrize("grain", ["week", "day"])
def test_a_target_years_deaths_do_not_train_its_baseline(grain):
    history, _ = make_world(2016, 2021, grain=grain)

    def problems(history):
        seen = []

        def record(problems, step):
            seen.extend(fit_keys(problems))
            return fit_linear(problems, step)

        fit_ensembles(history, [2020], record, 0, 500)
        return seen

    later = with_deaths(history, history.periods.years >= 2020, 3)
    assert problems(later) == problems(history)
    assert problems(with_deaths(history, history.periods.years == 2019, 3)) != problems(history)


def test_without_population_a_target_years_deaths_move_nothing():
    history = replace(make_world(2016, 2019)[0], population=None, temperature=None)
    changed = with_deaths(history, history.periods.years == 2019, 3)
    assert np.array_equal(linear_baseline(changed, 2019), linear_baseline(history, 2019))


def test_masked_unknown_and_incomplete_weeks_do_not_bend_the_baseline():
    history, _ = make_world(2015, 2019, size=4)
    spring = history.periods.touching(date(2018, 3, 1), date(2018, 6, 1))
    autumn = history.periods.touching(date(2018, 9, 1), date(2018, 12, 30))
    spoilt = with_deaths(with_deaths(history, spring, 2), autumn, 0.8)
    spoilt.deaths[30:40, 1] = np.nan
    completeness = np.where(autumn[:, None, None], 0.8, history.completeness)
    spoilt = replace(spoilt, masked=spring, completeness=completeness)
    expected = linear_baseline(history, 2019).sum()
    assert linear_baseline(spoilt, 2019).sum() == pytest.approx(expected, rel=0.005)


def test_a_bad_winter_is_not_learnt_as_normal():
    history, _ = make_world(2012, 2019, size=4, shock_sd=0.02)
    winter = history.periods.touching(date(2018, 1, 15), date(2018, 3, 11))
    lift = linear_baseline(with_deaths(history, winter, 1.4), 2019) / linear_baseline(history, 2019)
    # Least squares would lift these weeks by 40% / 7 years, and the year by 3%.
    assert lift[2:10].mean() < 1.02
    assert lift.mean() < 1.01


def test_a_heatwave_is_expected_only_under_observed_weather():
    history, _ = make_world(2012, 2019, size=4)
    hot = history.periods.year_slice(2019, 2019).start + 28
    history.temperature[hot] = 34
    typical, observed = (
        linear_baseline(history, 2019, mode)[28] for mode in ("typical", "observed")
    )
    assert (observed / typical).min() > 1.2


def test_the_break_is_inert_until_a_year_follows_it():
    history, _ = make_world(2016, 2022)
    for year, inert in ((2021, True), (2022, False)):
        terms = Members(Fold(history, year)).in_time
        assert (terms["linear_break"] == terms["linear"]) == inert


def test_a_handful_of_deaths_gives_a_modest_baseline():
    history, truth = make_world(2016, 2019, size=0.0002, strata=2, seed=3)
    history.deaths[..., 1] = 0
    ensemble = fit_ensembles(history, [2019], fit_each, 0, 500)[2019]
    mean, _ = predict(ensemble, ensemble.weights("stacking"))
    assert 0 < mean[..., 0].sum() < 5 * truth[-52:, :, 0].sum()
    assert mean[..., 1].sum() < 2


@pytest.mark.slow
def test_shared_shocks_keep_intervals_right_at_every_level():
    observed, draws = [], []
    for seed in range(5):
        history, _ = make_world(2004, 2019, strata=3, shock_sd=0.04, seed=seed)
        for year, ensemble in fit_ensembles(history, range(2014, 2020), fit_linear, 0, 500).items():
            observed.append(history.deaths[history.periods.year_slice(year, year)][:52])
            draws.append(predict(ensemble)[1][:52].astype(np.int32))
    observed, draws = np.array(observed), np.array(draws)

    def coverage(*summed):
        return score_draws(observed.sum(axis=summed), draws.sum(axis=summed)).coverage

    assert 0.93 < coverage() < 0.97
    assert 0.92 < coverage(2, 3) < 0.98
    assert coverage(1, 2, 3) > 0.85
