"""All eight members on a country that ages, and has a shock in other years than COVID-19."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from models.baseline.ensemble import fit_ensembles, jumps
from models.baseline.history import Fold, History
from models.baseline.members import FLEXIBLE, MEMBERS
from models.baseline.shock_years import mask_shock_years
from models.scores import pooled, score_draws
from tests.models.baseline.world import ageing_world, fit_each, with_deaths

SHOCK = date(2009, 4, 1), date(2011, 4, 30)


def errors(history, truth, ensembles):
    """Return the relative error of each year's expected deaths, (year, stratum)."""
    found = []
    for year, ensemble in ensembles.items():
        mean, _ = ensemble.prediction.pool(ensemble.weights("stacking"), "typical").expected(0)
        found.append(mean.sum(axis=0) / truth[history.season(year), 0].sum(axis=0) - 1)
    return np.array(found)


def largest_jump(ensembles):
    return np.abs([*jumps(ensembles, "stacking").values()]).max()


def test_the_baseline_does_not_follow_an_aftermath():
    history, truth = ageing_world(2001, 2012, SHOCK)
    ensembles = fit_ensembles(history, [2011, 2012], fit_each, 0, 500)
    # Between the old trend, which is 2% lower, and the new level, give or take 1%.
    assert errors(history, truth, ensembles) == pytest.approx(-0.01, abs=0.02)
    assert largest_jump(ensembles) < 0.02
    flexible = np.isin(MEMBERS, FLEXIBLE)
    assert not ensembles[2012].weights("stacking")[:, flexible].any()
    assert ensembles[2012].weights("equal") == pytest.approx(1 / 8)


@pytest.mark.slow
def test_this_world_breaks_a_baseline_that_only_skips_the_shock(monkeypatch):
    monkeypatch.setattr(History, "long_shocks", lambda *_, **__: np.zeros((0, 2), dtype=int))
    history, truth = ageing_world(2001, 2012, SHOCK)
    ensembles = fit_ensembles(history, [2011, 2012], fit_each, 0, 500)
    assert errors(history, truth, ensembles)[1].min() > 0.01
    assert largest_jump(ensembles) > 0.04


@pytest.mark.slow
def test_a_lasting_change_is_learnt_in_small_steps_with_honest_intervals():
    history, truth = ageing_world(1999, 2016, SHOCK, lasting=0.04, seed=1)
    ensembles = fit_ensembles(history, range(2012, 2017), fit_each, 0, 500)
    # The older group has three quarters of the deaths; an average winter adds 1% to the truth.
    assert errors(history, truth, ensembles) @ [0.25, 0.75] == pytest.approx(0.005, abs=0.025)
    assert largest_jump(ensembles) < 0.03
    assert not ensembles[2015].prediction.fold.aftermath.is_recent
    scores = []
    for year, ensemble in ensembles.items():
        _, counts = ensemble.prediction.pool(ensemble.weights("stacking"), "typical").expected(0)
        observed = history.deaths[history.season(year), 0]
        scores.append(score_draws(observed.sum(axis=1), counts.sum(axis=1)))
    assert 0.88 < pooled(scores).coverage < 0.99


def test_the_years_of_a_long_shock_do_not_count_towards_the_ten():
    history, _ = ageing_world(1995, 2014, SHOCK)
    firsts = [Fold(history, year).periods.years[0] for year in range(2008, 2015)]
    assert firsts == [1998, 1999, 1999, 1999, 1999, 2000, 2001]
    assert history.held_out_years(2014, 3) == [2013, 2008, 2007]


def test_a_short_shock_and_a_summer_study_have_no_aftermath():
    heatwave, _ = ageing_world(2001, 2012, (date(2011, 7, 1), date(2011, 8, 31)))
    summers = replace(ageing_world(2001, 2012, SHOCK)[0], summers_only=True)
    for history in (heatwave, summers):
        fold = Fold(history, 2012)
        assert fold.periods.years[0] == 2002
        assert not fold.aftermath.covariates.size
        assert not fold.aftermath.is_recent


def test_a_shock_is_found_from_the_deaths_and_only_from_earlier_ones():
    named, _ = ageing_world(2001, 2014, SHOCK)
    unnamed = replace(named, masked=np.zeros_like(named.masked))
    history, found = mask_shock_years(unnamed, before=2015)
    assert list(found) == [2009, 2010, 2011]
    assert found[2010] == pytest.approx(0.2, abs=0.03)
    assert history.masked[named.masked].all()
    assert list(mask_shock_years(unnamed, before=2010)[1]) == [2009]
    assert not mask_shock_years(named, before=2015)[1]


def test_no_shock_is_found_in_calm_years():
    assert not any(mask_shock_years(ageing_world(2000, 2019, seed=s)[0], 2020)[1] for s in range(8))


def test_a_rise_that_stays_becomes_the_new_level():
    history, _ = ageing_world(2000, 2016)
    larger = with_deaths(history, history.periods.years >= 2008, 1.3)
    assert list(mask_shock_years(larger, before=2017)[1]) == [2008, 2009, 2010]
