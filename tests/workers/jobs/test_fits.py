import io

import numpy as np

from models.latent.model import AR2, BYM2, RW1, Fixed, Model, NegativeBinomial, Problem
from workers.fitting.cache import fit_keys
from workers.jobs.fits import decode_problem, encode_problem


def test_a_problem_arrives_as_it_was_sent():
    terms = (Fixed("x"), RW1("week", 5, cyclic=True), AR2("day", 5), BYM2("area", 5, ((0, 1),)))
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(5, size=90_000) for name in ("week", "day", "area")}
    columns["x"] = rng.normal(size=(90_000, 4))[:, ::2]
    outcome = np.append(rng.poisson(9, 89_999), np.nan)
    sent = Problem(Model(NegativeBinomial(), terms), columns, outcome, np.zeros(90_000), seed=7)
    file = io.BytesIO()
    encode_problem(sent, file)
    received = decode_problem(file.getvalue())
    assert received.model == sent.model
    assert fit_keys([received]) == fit_keys([sent])
