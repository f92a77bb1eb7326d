"""The nested Laplace engine.

Newton steps find the latent mode for given hyperparameters. Those are optimised on the Laplace
approximation of their posterior, then integrated over by importance sampling on a quasi-random
design. Draws are joint, from the mixture of the design's mean-corrected Gaussians.

After Rue, Martino and Chopin (2009), doi:10.1111/j.1467-9868.2008.00700.x.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from models.arrays import Floats
from models.draws import allocate
from models.latent.conditional import (
    Component,
    Conditional,
    condition,
    condition_near,
    normal_at,
    rough_log_density,
    slope_and_curvature,
)
from models.latent.model import Posterior, Problem
from models.latent.system import Normal, System, system_of

C = TypeVar("C", bound=Component)

_MAX_ITERATIONS = 60
_MAX_HALVINGS = 8
_TOLERANCE = 0.1
"""The mode of z is reached once the squared step, in posterior standard deviations, is smaller."""
_GOOD_ENOUGH = 0.5
"""The tolerance that serves once no step improves the density; integration covers the rest."""
_DESIGN_POINTS = 16
"""Values of z in one round of the integration, unless z has many dimensions."""
_MIN_EFFECTIVE_POINTS, _MIN_EFFECTIVE_SHARE = 15, 27 / 32
"""Rounds are added until the points are worth so many of equal weight, or this share of one."""
_MAX_ROUNDS = 3
_MAX_SEARCHES = 3
_HIGHER = 0.5
"""A point whose log density tops the mode's by this much starts a new search for the mode."""
_PROBE_SDS = 1.75
"""How far from the mode the spread of z is measured: in the tails, where skewness shows."""
_FAR_PROBE_SDS, _WEAKLY_KNOWN = 4.0, 0.2
"""An sd that rests on a few levels, such as years, has a long upper tail, which widens predictions.
Where the posterior sd of its z is above `_WEAKLY_KNOWN`, that side is measured further out too."""
_START_OF_SD = -0.8
"""The z at which an sd starts: its prior's 20th percentile, as effects on a log scale are small."""
_MAX_DOUBLE_DRAWS = 10_000_000
_MAX_KEPT_FACTOR = 250_000
"""A Cholesky factor with more numbers than this is computed again for the draws, to save memory."""


@dataclass(frozen=True)
class _Point:
    """One value of the hyperparameters z, with the Gaussian of the latent variables there."""

    z: Floats
    log_density: float
    log_weight: float
    mean: Floats
    spread: Normal | Floats
    """The factorised Gaussian or, for a large model, only the `information` that gives it."""


def fit(problem: Problem) -> Posterior:
    """Return joint posterior draws of a problem's effects and hyperparameters.

    A fit that fails to converge is still returned, with `converged` false. Among the diagnostics,
    `effective_points` is the effective sample size of the integration over the hyperparameters.
    """
    system = system_of(problem)
    points, iterations, converged = _explore(system)
    weights = _weights(points)
    latent, hyperparameters = _draw(system, points, weights)
    return Posterior(
        system.effects(latent),
        dict(zip(system.quantiles, hyperparameters.T, strict=True)),
        converged=converged and bool(np.isfinite(latent).all()),
        diagnostics={"iterations": iterations, "effective_points": float(1 / (weights @ weights))},
    )


def _explore(system: System) -> tuple[list[_Point], int, bool]:
    """Return the integration points, the steps to the mode of z, and whether it was reached."""
    start = np.zeros(system.size)
    start[0] = system.likelihood.first_intercept(system.problem.offset)
    z = np.where(system.is_sd, _START_OF_SD, 0.0)
    if not len(z):
        only = condition(system, z, start)
        return [_point(system, only, 0)], 0, only.converged
    iterations, best = 0, None
    for _ in range(_MAX_SEARCHES):
        best, curvature, steps, converged = _optimise(system, best or condition(system, z, start))
        points = _integration_points(system, best, curvature) or [_point(system, best, 0)]
        iterations += steps
        # An autoregression with a small sd is flat in its correlations, and the search can stall.
        top = max(points, key=lambda point: point.log_density)
        if top.log_density < best.log_density + _HIGHER:
            break
        best = _try(condition, system, top.z, best) or best
    return points, iterations, converged


def _weights(points: list[_Point]) -> Floats:
    """Truncated importance sampling: Ionides (2008), doi:10.1198/106186008X320456."""
    weights = np.minimum(softmax([point.log_weight for point in points]), len(points) ** -0.5)
    return weights / weights.sum()


def _point(system: System, at: Component, log_proposal: float) -> _Point:
    is_small = system.pattern.factor_size <= _MAX_KEPT_FACTOR
    spread = at.normal if is_small else at.information
    return _Point(at.z, at.log_density, at.log_density - log_proposal, at.mode + at.shift, spread)


@contextmanager
def _unless_extreme() -> Iterator[None]:
    """Skip the rest of the block if z is so extreme that the arithmetic fails."""
    failures = np.linalg.LinAlgError, ArithmeticError, ValueError
    with suppress(*failures), np.errstate(all="raise", under="ignore"):
        yield


def _try(approximate: Callable[..., C], *arguments: object) -> C | None:
    """Return the Laplace approximation, or None if it fails or does not converge."""
    found = None
    with _unless_extreme():
        found = approximate(*arguments)
    return found if found and found.converged else None


def _optimise(system: System, best: Conditional) -> tuple[Conditional, Floats, int, bool]:
    """Return the mode of z, the curvature there, the iterations, and whether it was reached."""
    previous: tuple[Floats, Floats] | None = None
    for iteration in range(_MAX_ITERATIONS):
        gradient, curvature = slope_and_curvature(system, best)
        if previous:
            curvature = _with_secant(curvature, best.z - previous[0], previous[1] - gradient)
        step = np.linalg.solve(curvature, gradient)
        remaining = float(step @ gradient)
        if remaining < _TOLERANCE:
            return best, curvature, iteration, best.converged
        previous = best.z, gradient
        step /= max(1.0, np.abs(step).max())
        for _ in range(_MAX_HALVINGS):
            trial = _try(condition, system, best.z + step, best)
            if trial and trial.log_density > best.log_density:
                best = trial
                break
            step /= 2
        else:
            break
    return best, curvature, iteration + 1, best.converged and remaining < _GOOD_ENOUGH


def _with_secant(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Correct the curvature by the change of gradient over the last step (damped BFGS)."""
    pushed = curvature @ step
    assumed, seen = step @ pushed, step @ change
    if seen < 0.2 * assumed:
        share = 0.8 * assumed / (assumed - seen)
        change = share * change + (1 - share) * pushed
    return (
        curvature - np.outer(pushed, pushed) / assumed + np.outer(change, change) / (step @ change)
    )


def _integration_points(system: System, best: Conditional, curvature: Floats) -> list[_Point]:
    """Return importance samples of z, placed quasi-randomly around its mode.

    The proposal is a split normal: on each axis, its sd is measured on either side of the mode.
    """
    scale = curvature.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    # The symmetric root keeps each axis near one hyperparameter, along which the skewness lies.
    axes = (vectors / np.sqrt(values)) @ vectors.T * scale
    left, right = (np.array([_one_sided_sd(best, s * axis) for axis in axes]) for s in (-1, 1))

    left_mass, points, known = left / (left + right), [], [best.variances]
    for uniform in _uniform_designs(len(axes)):
        on_left = uniform < left_mass
        normals = ndtri(
            np.where(on_left, uniform / left_mass / 2, 1 - (1 - uniform) / (1 - left_mass) / 2)
        )
        designed = best.z + (normals * np.where(on_left, left, right)) @ axes
        for z, normal in zip(designed, normals, strict=True):
            if at := _try(condition_near, z, best, known):
                points.append(_point(system, at, -0.5 * normal @ normal))
                if isinstance(at, Conditional):
                    known.append(at.variances)
        enough = min(_MIN_EFFECTIVE_POINTS, _MIN_EFFECTIVE_SHARE * len(uniform))
        if points and 1 / np.sum(_weights(points) ** 2) >= enough:
            break
    return points


def _one_sided_sd(best: Conditional, axis: Floats) -> float:
    """Return the posterior's standard deviation on one side of the mode, in units of `axis`."""
    along = int(np.abs(axis).argmax())
    has_long_tail = best.system.is_sd[along] and axis[along] > _WEAKLY_KNOWN
    sd = 0.25
    for distance in (_PROBE_SDS, _FAR_PROBE_SDS) if has_long_tail else (_PROBE_SDS,):
        with _unless_extreme():
            drop = best.log_density - rough_log_density(best.z + distance * axis, best)
            sd = max(sd, distance / np.sqrt(2 * max(drop, 1e-6)))
    return float(min(sd, 2.5))


@cache
def _uniform_designs(dimensions: int) -> Floats:
    """Return (round, point, dimension): points of the unit cube that stand for a standard normal.

    Each round is nearly a Latin hypercube, and its normal scores have exactly zero mean and unit
    covariance. So a few points integrate what is quadratic in z without error.
    """
    count = max(_DESIGN_POINTS, 2 * dimensions)
    scores = ndtri((np.arange(count) + 0.5) / count)
    design = np.random.default_rng(0).standard_normal((_MAX_ROUNDS, count, dimensions))
    for _ in range(10):
        latin = scores[design.argsort(axis=1).argsort(axis=1)]
        left, _, right = np.linalg.svd(latin, full_matrices=False)
        design = np.sqrt(count) * left @ right
    return np.asarray(ndtr(design))


def _draw(system: System, points: list[_Point], weights: Floats) -> tuple[Floats, Floats]:
    """Return draws of the latent variables and of the hyperparameters, each (draw, variable)."""
    rng = np.random.default_rng(system.problem.seed)
    source = rng.permutation(allocate(weights, system.problem.draws))
    # Fits are stored in single precision, so a large one need not take twice the memory first.
    is_large = len(source) * system.size > _MAX_DOUBLE_DRAWS
    latent = np.empty((len(source), system.size), np.float32 if is_large else float)
    for i in np.unique(source):
        chosen, spread = source == i, points[i].spread
        normal = spread if isinstance(spread, Normal) else normal_at(system, points[i].z, spread)
        latent[chosen] = points[i].mean + normal.draw(int(chosen.sum()), rng)
    return latent, np.array([system.values(point.z) for point in points])[source]
