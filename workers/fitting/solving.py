"""Fit one problem, and encode its posterior. A fitting process needs to import no more than this.

A fit is encoded as JSON and raw numbers, never pickled, so reading one cannot run code.
"""

import json
from pkgutil import resolve_name

import numpy as np

from models.choices import Engine
from models.latent.model import Posterior, Problem

# Imported by name when needed, since PyMC takes seconds to import.
_ENGINES: dict[Engine, str] = {
    "laplace": "models.latent.laplace:fit",
    "pymc": "models.nuts.engine:fit",
}


def solve(problem: Problem) -> bytes:
    """Fit one problem with its engine, and return the encoded posterior."""
    return encode_posterior(resolve_name(_ENGINES[problem.engine])(problem))


def encode_posterior(posterior: Posterior) -> bytes:
    """Return a line of JSON, then a matrix of single-precision draws."""
    header = {
        "effects": {name: draws.shape[1] for name, draws in posterior.effects.items()},
        "hyperparameters": list(posterior.hyperparameters),
        "converged": posterior.converged,
        "diagnostics": posterior.diagnostics,
    }
    draws = np.column_stack([*posterior.effects.values(), *posterior.hyperparameters.values()])
    return json.dumps(header).encode() + b"\n" + draws.astype("<f4").tobytes()


def decode_posterior(stored: bytes) -> Posterior:
    line, _, body = stored.partition(b"\n")
    header = json.loads(line)
    edges = np.cumsum(list(header["effects"].values()))
    width = edges[-1] + len(header["hyperparameters"])
    *effects, rest = np.hsplit(np.frombuffer(body, "<f4").reshape(-1, width).astype(float), edges)
    return Posterior(
        dict(zip(header["effects"], effects, strict=True)),
        dict(zip(header["hyperparameters"], rest.T, strict=True)),
        header["converged"],
        header["diagnostics"],
    )
