"""Fit a declared model by NUTS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from cachetools import cached

from models.arrays import Floats
from models.convergence import Mixing
from models.latent.model import RW2, Model, Posterior, Problem
from models.latent.structures import centred_levels
from models.latent.system import System
from models.nuts.data import data_of, fixed_blocks, quantiles_of, random_terms
from models.nuts.graph import build, form_of
from models.nuts.sampler import Chains, Data, Effort, Sampler

EFFORTS = (
    Effort(chains=4, tune=300, draws=500, target_accept=0.85),
    Effort(chains=4, tune=800, draws=1500, target_accept=0.95, low_rank=True),
)
"""The next is tried where the last fell short."""


@cached({}, key=lambda model, example: form_of(model))
def sampler_for(model: Model, example: Data) -> Sampler:
    """Compiling takes longer than a small fit, and a run's hundreds of models have few forms."""
    return Sampler(*build(model, example))


def fit(problem: Problem, efforts: Sequence[Effort] = EFFORTS) -> Posterior:
    System(problem)  # refuses what the Laplace engine refuses
    data = data_of(problem)
    sampler = sampler_for(problem.model, data)
    for effort in efforts:
        enough = replace(effort, draws=max(effort.draws, -(-problem.draws // effort.chains)))
        posterior, mixing = summarise(problem, sampler.run(data, enough, problem.seed))
        if mixing.is_ample:
            break
    return posterior


def summarise(problem: Problem, chains: Chains) -> tuple[Posterior, Mixing]:
    """Judge all that is returned, and thin it to the draws that the problem asks for."""
    effects, hyperparameters = _by_term(problem, chains.draws)
    kept = replace(chains, draws=np.concatenate([*effects.values(), hyperparameters], axis=-1))
    count = chains.draws[..., 0].size
    mixing = Mixing(float(kept.r_hat().max()), float(kept.ess().min()), chains.divergences, count)

    spaced = np.arange(problem.draws) * count // problem.draws
    chosen = np.divmod(np.random.default_rng(problem.seed).permutation(spaced), kept.draws.shape[1])
    posterior = Posterior(
        {name: draws[chosen] for name, draws in effects.items()},
        dict(zip(quantiles_of(problem.model), hyperparameters[chosen].T, strict=True)),
        mixing.converged,
        mixing.diagnostics(),
    )
    return posterior, mixing


def _by_term(problem: Problem, draws: Floats) -> tuple[dict[str, Floats], Floats]:
    blocks, terms = fixed_blocks(problem), random_terms(problem.model)
    sizes = [*(x.shape[1] for x, _ in blocks.values()), *(term.size for term in terms)]
    *parts, hyperparameters = np.split(draws, np.cumsum(sizes), axis=-1)
    effects = dict(zip(blocks, parts, strict=False))
    for term, levels in zip(terms, parts[len(blocks) :], strict=True):
        straight = effects[term.name] * centred_levels(term.size) if isinstance(term, RW2) else 0
        effects[term.name] = levels + straight
    return {n: e for n, e in effects.items() if n not in problem.discard}, hyperparameters
