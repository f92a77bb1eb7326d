"""The Laplace engine against results of R-INLA."""

import json

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import softmax

from models.latent.laplace import fit
from models.latent.model import BYM2, RW2, Fixed, Model, NegativeBinomial, Poisson, Problem
from models.latent.priors import GammaPrior, MixingPrior
from models.latent.structures import second_order_walk
from models.latent.system import Normal, System

DRAWS = 20_000


@pytest.fixture
def reference(real_data):
    return lambda name: json.loads((real_data / f"published/r-inla-{name}.json").read_text())


def r_matrix(stored):
    parts = stored["nzval"], np.array(stored["rowval"]) - 1, np.array(stored["colptr"]) - 1
    return sparse.csc_array(parts, shape=(stored["m"], stored["n"]))


def assert_same_fixed_effects(posterior, summary, name, measured):
    ours = np.hstack([posterior.effects["intercept"], posterior.effects["x"]])
    distance = (ours.mean(axis=0) - summary["mean"]) / summary["sd"]
    ratios = sorted(ours.std(axis=0) / summary["sd"])
    row = {
        "Model": name,
        "Largest gap of a fixed effect": f"{np.abs(distance).max():.2f} sd",
        "Ratio of their sds": f"{ratios[0]:.2f} to {ratios[-1]:.2f}",
    }
    measured("r-inla", [row], keep_others=True)
    assert posterior.converged
    assert np.abs(distance).max() < 0.1
    assert ours.std(axis=0) == pytest.approx(summary["sd"], rel=0.1)


@pytest.mark.parametrize("name", ["scotland_bym2", "pennsylvania_bym2"])
def test_disease_maps_agree(reference, name, measured):
    inla = reference(name)
    data = inla["input"]
    size = len(data["cases"])
    borders = tuple(zip(*r_matrix(data["W"]).nonzero(), strict=True))
    model = Model(Poisson(), (Fixed("x"), BYM2("area", size, borders, phi=MixingPrior(0.5, 2 / 3))))
    columns = {"x": np.array(data["x"]), "area": np.arange(size)}

    posterior = fit(
        Problem(model, columns, np.array(data["cases"]), np.log(data["expected"]), draws=DRAWS)
    )

    assert_same_fixed_effects(posterior, inla["summary_fixed"], f"`{name}`", measured)
    areas, theirs = posterior.effects["area"], inla["summary_random"]["region"]
    correlation = np.corrcoef(areas.mean(axis=0), theirs["mean"][:size])[0, 1]
    assert correlation > 0.99
    assert areas.std(axis=0) == pytest.approx(theirs["sd"][:size], rel=0.1)
    precision = np.mean(posterior.hyperparameters["area.sd"] ** -2)
    assert precision == pytest.approx(inla["summary_hyperpar"]["mean"][0], rel=0.1)


def test_negative_binomial_agrees(reference, measured):
    inla = reference("synthetic_nbinomial")
    x, y = np.array(inla["input"]["x"]), np.array(inla["input"]["y"])
    model = Model(NegativeBinomial(size=GammaPrior(1, 0.1)), (Fixed("x"),))

    posterior = fit(Problem(model, {"x": x}, y, np.zeros(len(y)), draws=DRAWS))

    assert_same_fixed_effects(posterior, inla["summary_fixed"], "Negative binomial", measured)
    # The file's own mean size, 1.61, does not follow from its stated prior: integrate instead.
    grid = np.linspace(0.15, 0.95, 17), np.linspace(0.45, 1.25, 17), np.linspace(0.5, 4, 36)
    a, b, size = (axis.reshape(-1, 1) for axis in np.meshgrid(*grid))
    log_density = stats.nbinom.logpmf(y, size, size / (size + np.exp(a + b * x))).sum(axis=1)
    exact = softmax(log_density - 0.1 * size[:, 0]) @ size[:, 0]
    assert posterior.hyperparameters["family.size"].mean() == pytest.approx(exact, rel=0.02)


def test_constrained_random_walk_has_the_same_variances(reference):
    inla = reference("qinv_rw2")
    size = inla["meta"]["n"]
    model = Model(Poisson(), (RW2("x", size),))
    system = System(Problem(model, {"x": np.arange(size)}, np.ones(size), np.zeros(size)))
    walk = second_order_walk(size)

    prior = Normal(system, system.prior_entries(np.array([1, 1 / walk.scale])))

    variances = prior.covariance_entries()[system.design.rows == system.design.columns]
    assert variances[-size:] == pytest.approx(inla["qinv_diag"], rel=2e-3)
    assert -np.log(walk.variances[2:] * walk.scale).sum() == pytest.approx(inla["log_det"])
