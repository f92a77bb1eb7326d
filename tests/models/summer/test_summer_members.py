"""All eight members on simulated summers whose death rates fall at a different pace by age."""

import numpy as np
import pytest

from models.baseline.history import Fold, History
from models.baseline.members import MEMBERS
from models.baseline.prediction import Prediction
from models.latent.laplace import fit
from models.periods import Periods
from models.summer.members import SummerMembers

FALL_A_YEAR = np.array([0.03, 0.015])
YEAR = 2019


@pytest.fixture(scope="module")
def errors():
    """Each member's draws of the summer's total, relative to the truth: (stratum, draw)."""
    periods = Periods.of_years("week", YEAR - 10, YEAR)
    mean = 900 * np.exp(-np.outer(periods.years - YEAR, FALL_A_YEAR))[:, None]
    deaths = np.random.default_rng(0).poisson(mean).astype(float)
    history = History(
        periods=periods,
        deaths=deaths,
        completeness=np.ones_like(deaths),
        settled=np.ones(deaths.shape, dtype=bool),
        masked=np.zeros(len(periods), dtype=bool),
        holidays=np.zeros((len(periods), 1)),
        temperature=None,
        borders=(),
        population=None,
        summers_only=True,
    )
    members = SummerMembers(Fold(history, YEAR))
    prediction = Prediction(
        members, [fit(p) for p in members.summer_problems(0)], seed=0, draws=250
    )
    totals = prediction.member_totals("observed", np.ones((1, 1, 1))).mean(axis=0) / 900 - 1
    return dict(zip(MEMBERS, totals.reshape(2, len(MEMBERS), -1).swapaxes(0, 1), strict=True))


@pytest.mark.parametrize("member", ["no_trend", "ar2"])
def test_a_member_without_a_line_goes_on_from_the_last_summers_level(errors, member):
    # The training summers average 5.5 years of the fall; the last lies one year above the truth.
    assert (np.abs(errors[member].mean(axis=1)) < 2.5 * FALL_A_YEAR).all()
    assert (errors[member].std(axis=1) < 0.03).all()


@pytest.mark.parametrize("member", [m for m in MEMBERS if "linear" in m or m == "spline"])
def test_a_member_with_a_line_follows_each_ages_trend(errors, member):
    assert errors[member].mean(axis=1) == pytest.approx([0, 0], abs=0.025)


def test_independent_years_miss_the_trend_but_say_so(errors):
    assert (errors["year_iid"].mean(axis=1) < 2.5 * errors["year_iid"].std(axis=1)).all()
