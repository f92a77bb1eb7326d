"""How a summer study's total excess moves with the training years and the members' weighting."""

from dataclasses import replace
from typing import get_args

import numpy as np

from app.results.sensitivity import Choice, Sensitivity
from app.studies.summer.options import SummerOptions
from models.baseline.history import MAX_TRAINING_YEARS, MIN_TRAINING_YEARS, Fold
from models.baseline.members import MEMBERS
from models.baseline.prediction import Prediction
from models.choices import Weighting
from models.latent.model import Fitter
from models.summer.members import declare_summers
from workers.loading.inputs import DRAWS
from workers.studies.summer.expected import FittedSummers


def sensitivity(summers: FittedSummers, options: SummerOptions, fit: Fitter) -> list[Sensitivity]:
    """Return the published total, then the others. Nothing if a count, so the total, is unknown."""
    deaths = summers.inputs.deaths.values[summers.studied]
    if np.isnan(deaths).any():
        return []
    variants: list[tuple[Choice | None, str | None, FittedSummers, Weighting]] = [
        (None, None, summers, options.weighting)
    ]
    if shorter := _with_later_half(summers, fit, options.seed):
        variants.append(("training_years", *shorter, options.weighting))
    # Without a held-out year, all weightings are equal weights.
    if any(ensemble.held_out for ensemble in summers.ensembles.values()):
        others = (name for name in get_args(Weighting) if name != options.weighting)
        variants += [("weighting", name, summers, name) for name in others]
    if len(variants) == 1:
        return []
    all_cells = np.ones((1, len(deaths), deaths.shape[2]), dtype=bool)
    rows = []
    for choice, value, fitted, weighting in variants:
        (total,) = fitted.excess(fitted.pools(weighting, options.weather), all_cells)
        rows.append(Sensitivity.of("excess", total, choice, value))
    return rows


def _with_later_half(
    summers: FittedSummers, fit: Fitter, seed: int
) -> tuple[str, FittedSummers] | None:
    """Refit each summer on the later half of its training summers; return a label, and the fits.

    The members keep their weights, so that only one choice changes. Return None if too few summers
    train, or if no member converges in some stratum.
    """
    history, years, folds, labels = summers.history, summers.history.periods.years, [], []
    for year in summers.ensembles:
        in_window = (years >= year - MAX_TRAINING_YEARS) & (years < year)
        trained = np.unique(years[in_window & history.trainable.any(axis=(1, 2))])
        kept = trained[-max((len(trained) + 1) // 2, MIN_TRAINING_YEARS) :]
        # Unsettled counts do not train, but still move the population.
        shorter = replace(history, settled=history.settled & (years >= kept[0])[:, None, None])
        if len(kept) < len(trained) and shorter.can_predict(year):
            folds.append(Fold(shorter, year))
            labels.append(f"{kept[0]}-{kept[-1]}")
    if not folds:
        return None
    by_fold, problems = declare_summers(folds, fit, seed)
    posteriors, each = fit(problems, "sensitivity"), history.deaths.shape[2] * len(MEMBERS)
    ensembles = dict(summers.ensembles)
    for i, members in enumerate(by_fold):
        prediction = Prediction(members, posteriors[i * each : (i + 1) * each], seed, DRAWS)
        if not prediction.converged.any(axis=1).all():
            return None
        ensembles[members.fold.year] = replace(ensembles[members.fold.year], prediction=prediction)
    label = labels[0] if len(ensembles) == 1 else "halved"
    return label, replace(summers, ensembles=ensembles)
