"""The inner step of the Laplace engine: the latent variables, given the hyperparameters."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.latent.likelihoods import Expansion
from models.latent.system import Normal, System, derivative

_MAX_FACTORISATIONS = 50
_STEPS_PER_FACTORISATION = 6
_MAX_HALVINGS = 40
_TOLERANCE = 1e-5
"""Of the squared Newton step, in posterior standard deviations."""
_MAX_DRIFT = 0.03
"""How far the rows' weights may move, relatively, before the Hessian is factorised again."""


@dataclass(frozen=True)
class Conditional:
    z: Floats
    log_density: float
    """Of z given the data, up to a constant."""
    mode: Floats
    shift: Floats
    """From the mode to the mean. Without it, low counts are overstated."""
    precision: Floats
    covariance: Floats
    """Like `precision`, on the design's entries."""
    row_variances: Floats
    normal: Normal
    converged: bool


class _Newton:
    """Climbs to the latent mode, and keeps a factorisation for as long as it serves."""

    def __init__(self, system: System, z: Floats, start: Floats) -> None:
        self._system = system
        self.weights, self.prior_log_det = system.prior_weights(z)
        self._family = system.values(z[system.family], system.family)
        self.latent = start
        self.value, self.expansion, self._pull = self._assess(start)

    def _assess(self, latent: Floats) -> tuple[float, Expansion, Floats]:
        predictor = self._system.design.predict(latent) + self._system.problem.offset
        expansion = self._system.likelihood.expand(predictor, *self._family)
        pull = self._system.prior_times(self.weights, latent)
        return expansion.log_likelihood - 0.5 * float(latent @ pull), expansion, pull

    def climb(self, normal: Normal) -> bool:
        """Step with this Hessian; return whether the mode was reached while it still held."""
        weight = self.expansion.weight
        for _ in range(_STEPS_PER_FACTORISATION):
            gradient = self._system.design.gather(self.expansion.slope) - self._pull
            step = normal.covariance_times(gradient)
            if step @ gradient < _TOLERANCE:
                return True
            self._search(step)
            drift = np.abs(self.expansion.weight - weight)
            if drift.sum() > _MAX_DRIFT * weight.sum() or np.any(drift > 10 * _MAX_DRIFT * weight):
                break
        return False

    def _search(self, step: Floats) -> None:
        for _ in range(_MAX_HALVINGS):
            trial = self._assess(self.latent + step)
            if trial[0] > self.value - _TOLERANCE:
                self.latent = self.latent + step
                self.value, self.expansion, self._pull = trial
                return
            step = step / 2


def condition(system: System, z: Floats, start: Floats) -> Conditional:
    """Return the Laplace approximation at z, searching for the mode from `start`."""
    newton = _Newton(system, z, start)
    prior = system.prior_entries(newton.weights)
    for _ in range(_MAX_FACTORISATIONS):
        weight = newton.expansion.weight
        precision = prior + system.design.information(weight)
        normal = Normal(system, precision)
        if converged := newton.climb(normal):
            break

    covariance = normal.covariance_entries()
    variances = system.design.row_variances(covariance)
    shift = normal.covariance_times(-0.5 * system.design.gather(newton.expansion.skew * variances))
    # The Hessian was taken a little way from the mode: correct its determinant to first order.
    log_det = normal.log_det + variances @ (newton.expansion.weight - weight)
    log_density = newton.value + 0.5 * float(newton.prior_log_det - log_det - z @ z)
    return Conditional(
        z, log_density, newton.latent, shift, precision, covariance, variances, normal, converged
    )


def slope_and_curvature(system: System, at: Conditional) -> tuple[Floats, Floats]:
    """Return the exact gradient of `log_density`, and a positive stand-in for minus its Hessian.

    The stand-in is the average information of Gilmour et al. (1995), doi:10.2307/2533274.
    """
    weight_slopes, log_det_slopes = system.prior_slopes(at.z)
    # The shift carries the mode's own movement with z into the determinant.
    moments = system.prior_moments(at.mode + 2 * at.shift, at.mode, at.covariance)
    gradient = 0.5 * (log_det_slopes - weight_slopes @ moments) - at.z

    pulls = np.column_stack([system.prior_times(slopes, at.mode) for slopes in weight_slopes])
    prior = Normal(system, system.prior_entries(system.prior_weights(at.z)[0]))
    learnt = prior.covariance_times(pulls) - at.normal.covariance_times(pulls)
    curvature = np.eye(len(at.z)) + 0.25 * (pulls.T @ learnt + learnt.T @ pulls)

    if system.likelihood.hyperparameters:
        gradient[-1], curvature[-1, -1] = _family_slope_and_curvature(system, at)
    return gradient, curvature


def _family_slope_and_curvature(system: System, at: Conditional) -> tuple[float, float]:
    predictor = system.design.predict(at.mode) + system.problem.offset
    row_shifts = system.design.predict(at.shift)

    def expected_log_density(z: Floats) -> Floats:
        here = system.likelihood.expand(predictor, *system.values(z, system.family))
        value = here.log_likelihood + row_shifts @ here.slope - at.row_variances @ here.weight / 2
        return value - z**2 / 2

    z, reach = at.z[system.family], 0.01
    before, slope, after = (
        derivative(expected_log_density, z + move).item() for move in (-reach, 0, reach)
    )
    return slope, max((before - after) / (2 * reach), abs(slope), 1.0)
