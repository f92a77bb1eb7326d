"""The pandemic study's own draws in an export: beta1 and beta2, in total and along each axis."""

import numpy as np
from sqlalchemy import Connection

from app.results.export import Axes, Group
from app.results.run import Run
from app.studies.pandemic.queries import load_split, stored_axes


def write_draws(db: Connection, run: Run, _areas: list[str], posterior: Group) -> None:
    for axis in stored_axes(db, run.detail.id):
        split = load_split(db, run.detail.id, axis)
        first_phase = sum(start <= run.detail.first_day for start in run.phases)
        labels = {
            "phase": first_phase + np.unique(split.decomposition.group),
            "area": run.detail.areas,
            "age": list(map(str, split.strata.ages)),
            "sex": split.strata.sexes,
        }
        axes: Axes = {} if axis == "total" else {f"beta_{axis}": np.asarray(labels[axis])}
        meanings = "COVID-19 deaths per confirmed one", "other deaths per expected one"
        for i, (meaning, betas) in enumerate(zip(meanings, split.decomposition.betas, strict=True)):
            draws = betas.reshape(len(betas), -1).T
            name = f"beta{i + 1}_by_{axis}" if axes else f"beta{i + 1}"
            posterior.variable(name, meaning, axes, len(draws))[0] = draws if axes else draws[:, 0]
