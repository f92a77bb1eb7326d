from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app import clock
from models.latent.laplace import fit
from models.latent.model import IID, Model, Poisson, Problem
from workers.fitting.cache import fit_keys
from workers.fitting.fitter import cached_fitter, local_fitter
from workers.fitting.solving import decode_posterior, encode_posterior, solve

GROUPS = np.arange(30) % 3
PROBLEM = Problem(
    Model(Poisson(), (IID("group", 3),)), {"group": GROUPS}, 10.0 + GROUPS, np.zeros(30), draws=50
)
OTHER = replace(PROBLEM, seed=1)


@pytest.fixture
def solved():
    return []


@pytest.fixture
def fitter(database, solved):
    def solver(problems):
        for key, problem in problems.items():
            solved.append(problem.seed)
            yield key, solve(problem)

    return cached_fitter(database, solver)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"draws": 51},
        {"outcome": PROBLEM.outcome[::-1]},
        {"offset": np.ones(30)},
        {"columns": {"group": GROUPS[::-1]}},
        {"model": Model(Poisson(), (IID("group", 4),))},
    ],
)
def test_whatever_decides_a_fit_changes_its_key(change):
    assert len(set(fit_keys([replace(PROBLEM, **change), PROBLEM]))) == 2


def test_a_stored_fit_reads_back():
    made = fit(PROBLEM)
    read = decode_posterior(encode_posterior(made))
    assert (read.converged, read.diagnostics) == (made.converged, made.diagnostics)
    assert_allclose(read.effects["group"], made.effects["group"], rtol=1e-6)
    assert_allclose(read.hyperparameters["group.sd"], made.hyperparameters["group.sd"], rtol=1e-6)


def test_a_problem_is_solved_once(fitter, solved):
    first, twin = fitter([PROBLEM, PROBLEM], "fits")
    _, cached = fitter([OTHER, PROBLEM], "fits")
    assert solved == [0, 1]
    for same in (twin, cached):
        assert_array_equal(same.effects["group"], first.effects["group"])


def test_fits_that_nobody_uses_are_dropped(fitter, solved, monkeypatch):
    fitter([PROBLEM, OTHER], "fits")
    later = clock.now() + timedelta(days=60)
    monkeypatch.setattr(clock, "now", lambda: later)
    fitter([PROBLEM], "fits")
    fitter([PROBLEM, OTHER], "fits")
    assert solved == [0, 1, 1]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_other_processes_give_the_same_draws(database, settings):
    with local_fitter(database, settings.model_copy(update={"processes": 2})) as in_parallel:
        [made] = in_parallel([PROBLEM], "fits")
    assert_array_equal(made.effects["group"], decode_posterior(solve(PROBLEM)).effects["group"])
