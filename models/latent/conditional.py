"""The inner step of the Laplace engine: the latent variables, given the hyperparameters z.

Newton's method finds the latent mode. The Gaussian at that mode approximates the conditional
posterior, and gives the marginal density of z, which `laplace` optimises and integrates over.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.latent.system import Normal, System, derivative

_MAX_FACTORISATIONS = 50
_STEPS_PER_FACTORISATION = 6
_MAX_HALVINGS = 40
_TOLERANCE = 1e-3
"""The mode is reached once the squared Newton step, in posterior sds, is smaller than this."""
_SLACK = 1e-5
"""A step may lower the log posterior by this much, which is rounding error."""
_MAX_DRIFT = 0.03
"""How far the rows' weights may move, relatively, before the Hessian is factorised again."""
_MAX_BORROWING_ERROR = 0.15
"""How far borrowed variances may move the total of one Gaussian of the mixture, in its sds."""
_MAX_STEP_ERROR = 0.05
"""The same for a last Newton step that is not checked against the likelihood."""


class _Likelihood:
    """The likelihood around one value of the latent variables."""

    def __init__(self, system: System, latent: Floats, family: list[float]) -> None:
        self._design, self.latent, self.family = system.design, latent, family
        predictor = system.design.predict(latent) + system.problem.offset
        self.expansion = system.likelihood.expand(predictor, *family)

    @cached_property
    def gradient(self) -> Floats:
        return self._design.gather(self.expansion.slope)

    @cached_property
    def information(self) -> Floats:
        return self._design.information(self.expansion.weight)


@dataclass(frozen=True)
class Component:
    """The Gaussian approximation to the latent variables at one value of z."""

    z: Floats
    log_density: float
    """The log posterior of z, up to a constant."""
    mode: Floats
    shift: Floats
    """The mean less the mode. The posterior is skewed, so the mode overstates low counts."""
    information: Floats
    """The likelihood's part of the precision of `normal`, taken near the mode."""
    normal: Normal
    converged: bool


class Variances(NamedTuple):
    """What a component needs of the selected inverse, which is costly. Others can borrow it."""

    rows: Floats
    """(row,): the variance of the linear predictor."""
    tilt: Floats
    """Minus half the gradient of the log determinant in the latent variables."""
    log_det_ratio: float
    """The log determinant of the posterior's precision, less that of the prior's."""


@dataclass(frozen=True)
class Conditional(Component):
    """A component with its variances, which the gradient in z and nearby components need."""

    system: System
    covariance: Floats
    """Only the entries that `Design` lists."""
    variances: Variances

    @cached_property
    def likelihood(self) -> _Likelihood:
        """The likelihood at the mode, kept since every search that starts here needs it."""
        family = self.system.values(self.z[self.system.family], self.system.family)
        return _Likelihood(self.system, self.mode, family)


class _Newton:
    """Newton's method for the latent mode. It reuses a factorised Hessian while that is close."""

    def __init__(
        self, system: System, z: Floats, start: Floats | Conditional, tolerance: float = _TOLERANCE
    ) -> None:
        self._system, self._z, self._tolerance = system, z, tolerance
        self._weights, prior_log_det = system.prior_weights(z)
        family = system.values(z[system.family], system.family)
        if not isinstance(start, Conditional):
            self.here = _Likelihood(system, start, family)
        elif family:
            self.here = _Likelihood(system, start.mode, family)
        else:
            self.here = start.likelihood
        self._value, self._prior_gradient = self._assess(self.here)

        prior = system.prior_entries(self._weights)
        self.normal: Normal
        for attempt in range(_MAX_FACTORISATIONS):
            if attempt:
                del self.normal  # A large map's factor should not be in memory twice.
            self._information, self._factorised = self.here.information, self.here.expansion.weight
            self.normal = Normal(system, prior + self._information)
            self.converged = self._climb()
            if self.converged:
                break
        self.log_det_ratio = self.normal.log_det - prior_log_det

    def _assess(self, at: _Likelihood) -> tuple[float, Floats]:
        """Return the log posterior, and the prior's precision times the latent variables."""
        prior_gradient = self._system.prior_times(self._weights, at.latent)
        return at.expansion.log_likelihood - 0.5 * float(at.latent @ prior_gradient), prior_gradient

    def _climb(self) -> bool:
        """Take steps with one Hessian; return whether the mode was reached before it went stale."""
        weight = self._factorised
        self.last_step, self._last_gain = np.zeros_like(self._prior_gradient), 0.0
        for _ in range(_STEPS_PER_FACTORISATION):
            gradient = self.here.gradient - self._prior_gradient
            step = self.normal.covariance_times(gradient)
            if (squared := float(step @ gradient)) < self._tolerance:
                self.last_step, self._last_gain = step, squared / 2
                return True
            self._search(step)
            drift = np.abs(self.here.expansion.weight - weight)
            if drift.sum() > _MAX_DRIFT * weight.sum() or np.any(drift > 10 * _MAX_DRIFT * weight):
                break
        return False

    def _search(self, step: Floats) -> None:
        """Take the step, halved until the log posterior no longer falls."""
        for _ in range(_MAX_HALVINGS):
            trial = _Likelihood(self._system, self.here.latent + step, self.here.family)
            value, prior_gradient = self._assess(trial)
            if value > self._value - _SLACK:
                self.here, self._value, self._prior_gradient = trial, value, prior_gradient
                return
            step = step / 2

    def log_density(self, variances: Variances) -> float:
        """Return the Laplace approximation to the log posterior of z, up to a constant.

        The Hessian was factorised a little off the mode, so its determinant is corrected to first
        order.
        """
        moved = variances.rows @ (self.here.expansion.weight - self._factorised)
        log_dets = self.log_det_ratio + moved - 2 * variances.tilt @ self.last_step
        return self._value + self._last_gain - 0.5 * float(log_dets + self._z @ self._z)

    def component(self, variances: Variances) -> Component:
        return Component(
            self._z,
            self.log_density(variances),
            self.here.latent + self.last_step,
            self.normal.covariance_times(variances.tilt),
            self._information,
            self.normal,
            self.converged,
        )

    def conditional(self) -> Conditional:
        design, covariance = self._system.design, self.normal.covariance_entries()
        by_row = design.row_variances(covariance)
        tilt = -0.5 * design.gather(self.here.expansion.skew * by_row)
        own = Variances(by_row, tilt, self.log_det_ratio)
        return Conditional(
            **vars(self.component(own)), system=self._system, covariance=covariance, variances=own
        )


def condition(system: System, z: Floats, start: Floats | Conditional) -> Conditional:
    """Return the Laplace approximation at z.

    The search for the mode begins at `start`: latent variables, or the result for a nearby z.
    """
    return _Newton(system, z, start).conditional()


def condition_near(z: Floats, near: Conditional, known: Sequence[Variances]) -> Component:
    """Return the Laplace approximation at z, with the closest `known` variances if those will do.

    Two shortcuts are taken if they hardly move the total count, whose sd is the root of the rows'
    weights. An unchecked Newton step moves it by at most half the step's squared length. The
    variances move it by half the effective number of parameters, which changes by no more than
    about the `log_det_ratio` does.
    """
    total_sd = float(np.sqrt(near.likelihood.expansion.weight.sum()))
    newton = _Newton(near.system, z, near, max(2 * _MAX_STEP_ERROR * total_sd, _TOLERANCE))
    gaps = [abs(newton.log_det_ratio - other.log_det_ratio) for other in known]
    if min(gaps) / 2 > _MAX_BORROWING_ERROR * total_sd:
        return newton.conditional()
    return newton.component(known[int(np.argmin(gaps))])


def normal_at(system: System, z: Floats, information: Floats | float = 0.0) -> Normal:
    """Return the prior at z or, given its `information`, the `normal` of a `Component` again."""
    return Normal(system, system.prior_entries(system.prior_weights(z)[0]) + information)


def rough_log_density(z: Floats, near: Conditional) -> float:
    """Approximate the `log_density` at z from a single Newton step, which needs no new row."""
    newton = _Newton(near.system, z, near, tolerance=np.inf)
    return newton.log_density(near.variances)


def slope_and_curvature(system: System, at: Conditional) -> tuple[Floats, Floats]:
    """Return the gradient in z of `log_density`, and a positive definite estimate of its curvature.

    The gradient is exact. In place of minus the Hessian, the curvature is the average information
    of Gilmour et al. (1995), doi:10.2307/2533274. Shapes are (z,) and (z, z).
    """
    weight_slopes, log_det_slopes = system.prior_slopes(at.z)
    # The shift carries the mode's own movement with z into the determinant.
    moments = system.prior_moments(at.mode + 2 * at.shift, at.mode, at.covariance)
    gradient = 0.5 * (log_det_slopes - weight_slopes @ moments) - at.z

    pulls = np.column_stack([system.prior_times(slopes, at.mode) for slopes in weight_slopes])
    reduction = normal_at(system, at.z).covariance_times(pulls) - at.normal.covariance_times(pulls)
    curvature = np.eye(len(at.z)) + 0.25 * (pulls.T @ reduction + reduction.T @ pulls)
    # Near an sd of zero the log likelihood falls with its square, which that estimate misses.
    least = np.where(system.is_sd, 1 - 2 * (gradient + at.z), 1)
    np.fill_diagonal(curvature, np.maximum(curvature.diagonal(), least))

    if system.likelihood.hyperparameters:
        gradient[-1], curvature[-1, -1] = _family_slope_and_curvature(system, at)
    return gradient, curvature


def _family_slope_and_curvature(system: System, at: Conditional) -> tuple[float, float]:
    """The same for the likelihood's own hyperparameter, by finite differences."""
    predictor = system.design.predict(at.mode) + system.problem.offset
    row_shifts = system.design.predict(at.shift)

    def expected_log_density(z: Floats) -> Floats:
        here = system.likelihood.expand(predictor, *system.values(z, system.family))
        value = here.log_likelihood + row_shifts @ here.slope - at.variances.rows @ here.weight / 2
        return value - z**2 / 2

    z, reach = at.z[system.family], 0.01
    before, slope, after = (
        derivative(expected_log_density, z + move).item() for move in (-reach, 0, reach)
    )
    return slope, max((before - after) / (2 * reach), abs(slope), 1.0)
