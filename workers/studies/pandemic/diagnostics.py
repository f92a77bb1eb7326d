"""What a pandemic study says about its own models: scores, convergence and warnings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.results.findings import Score
from app.wording import counted
from models.baseline.population import PopulationForecast
from models.convergence import Mixing
from models.pandemic.expected import Prediction, Validation
from models.scores import Scores
from models.strata import Strata

HELD_OUT_YEARS = 2


@dataclass(frozen=True)
class Diagnostics:
    """The checks of one study, as stored scores, as the run's `diagnostics`, and as notes."""

    strata: Strata
    prediction: Prediction
    validation: Validation | None
    population: PopulationForecast | None
    mixing: Mapping[str, Mixing]
    """The convergence of each decomposition's chains, by axis."""
    converged: list[bool]
    """Whether each fit of the expected deaths converged."""

    @property
    def _first_year(self) -> int:
        baseline = self.prediction.baseline
        return int(baseline.history.periods.years[baseline.target.start])

    def scores(self) -> list[Score]:
        models: list[tuple[str, str, float | None, list[Scores]]] = []
        if self.validation:
            models.append(("deaths", "pandemic", 1.0, self.validation.scores))
        if population := self.population:
            weights = population.weights
            models += [("population", m, weights.get(m), s) for m, s in population.scores.items()]
        return [
            Score(
                *(target, self._first_year, model, str(age), sex),
                *(weight, s.bias, s.mse, s.coverage, s.interval_score),
            )
            for target, model, weight, scores in models
            for (age, sex), s in zip(self.strata.each, scores, strict=True)
        ]

    def _biases(self) -> dict[str, float]:
        """Return predicted / observed - 1 in the held-out years, in total and by stratum."""
        if not self.validation:
            return {}
        predicted, observed = (
            np.append(x.sum(), x) for x in (self.validation.predicted, self.validation.observed)
        )
        names = ["total", *map(str, self.strata.each)]
        return dict(zip(names, (predicted / np.maximum(observed, 1) - 1).tolist(), strict=True))

    def figures(self) -> dict[str, Any]:
        converged = [*self.converged, *(mixing.converged for mixing in self.mixing.values())]
        converged += self.population.converged if self.population else []
        return {
            "fits": len(converged),
            "not_converged": converged.count(False),
            "held_out_bias": self._biases(),
            "decompositions": {axis: mixing.diagnostics() for axis, mixing in self.mixing.items()},
        }

    def notes(self) -> list[str]:
        baseline = self.prediction.baseline
        years = baseline.trained_years
        weather = "under the observed weather" if baseline.weather else "without temperature"
        notes = [f"Expected deaths are predicted from {years[0]} to {years[-1]}, {weather}."]
        if biases := self._biases():
            total, worst = biases.pop("total"), max(biases, key=lambda name: abs(biases[name]))
            notes.append(
                f"With {self._first_year - HELD_OUT_YEARS} and {self._first_year - 1} left out, "
                f"the model's prediction for these years is off by {total:+.1%}"
                + (f" (at worst {biases[worst]:+.1%}, for {worst})." if len(biases) > 1 else ".")
            )
        else:
            notes.append("The model was not validated: there are too few years to hold out two.")
        if self.mixing:
            worst_fit = Mixing.worst(self.mixing.values())
            notes.append(f"Direct and indirect deaths were sampled by NUTS: {worst_fit}.")
        if failed := self.figures()["not_converged"]:
            notes.append(f"Warning: {counted(failed, 'fit')} did not converge.")
        if not self.prediction.posterior.converged:
            notes.append(
                "Warning: the model of expected deaths did not converge: do not rely on this study."
            )
        return notes + [
            f"Warning: the {axis} decomposition did not converge ({mixing}): do not rely on it."
            for axis, mixing in self.mixing.items()
            if not mixing.converged
        ]
