"""Fit a declared model by NUTS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from cachetools import cached

from models.convergence import Mixing
from models.latent.model import Model, Posterior, Problem
from models.nuts.data import Layout
from models.nuts.graph import build, form_of
from models.nuts.sampler import Chains, Data, Effort, Sampler

EFFORTS = (
    Effort(chains=4, tune=300, draws=750, target_accept=0.85),
    Effort(chains=4, tune=600, draws=1500, target_accept=0.95),
)
"""The next is tried where the last fell short."""


@cached({}, key=lambda model, example: form_of(model))
def sampler_for(model: Model, example: Data) -> Sampler:
    """Compiling takes longer than a small fit, and a run's hundreds of models have few forms."""
    return Sampler(*build(model, example))


def fit(problem: Problem, efforts: Sequence[Effort] = EFFORTS) -> Posterior:
    layout = Layout(problem)
    data = layout.data()
    sampler = sampler_for(problem.model, data)
    for effort in efforts:
        enough = replace(effort, draws=max(effort.draws, -(-problem.draws // effort.chains)))
        posterior, mixing = summarise(layout, sampler.run(data, enough, problem.seed))
        if mixing.is_ample:
            break
    return posterior


def summarise(layout: Layout, chains: Chains) -> tuple[Posterior, Mixing]:
    """Judge all that is returned, and thin it to the draws that the problem asks for."""
    problem, (effects, hyperparameters) = layout.problem, layout.split(chains.draws)
    effects = {name: draws for name, draws in effects.items() if name not in problem.discard}
    kept = replace(chains, draws=np.dstack([*effects.values(), *hyperparameters.values()]))
    count = chains.draws[..., 0].size
    mixing = Mixing(float(kept.r_hat().max()), float(kept.ess().min()), chains.divergences, count)

    spaced = np.arange(problem.draws) * count // problem.draws
    chosen = np.divmod(np.random.default_rng(problem.seed).permutation(spaced), kept.draws.shape[1])
    posterior = Posterior(
        {name: draws[chosen] for name, draws in effects.items()},
        {name: draws[chosen] for name, draws in hyperparameters.items()},
        mixing.converged,
        mixing.diagnostics(),
    )
    return posterior, mixing
