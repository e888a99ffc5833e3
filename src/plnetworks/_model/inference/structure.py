"""What is learned from all pairs before any one is judged: the weights of a mixture, and each pair's prior odds."""

import numpy as np
from scipy import optimize, special

from .. import tuning
from ..core.pairs import Pairs


def representatives(strength: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs to learn from, and how many each stands for: all, or the strongest and an even sample of the rest."""
    count, half = len(strength), tuning.FREE_PAIRS // groups + 1
    if count <= 2 * half:
        return np.arange(count), np.ones(count)
    order = np.argsort(-strength, kind="stable")
    rest = order[half + ((np.arange(half) + 0.5) * (count - half) / half).astype(int)]
    return np.r_[order[:half], rest], np.repeat([1, (count - half) / half], half)


def learn_weights(
    likelihood: np.ndarray, top: np.ndarray, counts: np.ndarray, pairs: Pairs
) -> tuple[np.ndarray, float]:
    """The components' weights among present pairs, and the share of pairs that are present, by EM.

    `likelihood` is components x pairs in float32, each pair's over its highest, and `top` the log of that highest over
    an absent pair's. Each stands for `counts` of the `pairs`. Those that are not given count as absent, and so do
    those that the prior adds.
    """
    absent, counts = np.exp(-top.clip(-60, 60), dtype=np.float32), counts.astype(np.float32)
    excess, everything = likelihood - absent, pairs.possible * (1 + tuning.ABSENT_SHARE) + 1
    prior, counts = np.full(len(likelihood), 0.1 / len(likelihood), np.float32), counts / everything
    for _ in range(tuning.MIXTURE_ROUNDS):
        prior = prior * likelihood.dot(counts / (absent + prior.dot(excess))) + 1e-3 / len(likelihood) / everything
    return prior / prior.sum(), float(prior.sum())


def pair_prior(log_factor: np.ndarray, share: float, pairs: Pairs) -> np.ndarray:
    """Log prior odds that are linear in the log degrees of the two genes, fitted by marginal likelihood.

    Degrees come from the posterior under equal odds, and leave the pair itself out, so no pair vouches for itself.
    Hubs gain where the data show hubs. Pairs that are not given count as absent.
    """
    flat, given, ridge = special.logit(share), len(pairs), tuning.DEGREE_RIDGE
    present, ends = special.expit(log_factor + flat), np.array(pairs.ends)
    sample, counts = representatives(log_factor, 1)
    degree = pairs.by_gene(present)
    if rest := pairs.possible - given:
        # Each gene with some others, evenly, stands for those.
        others = np.arange(pairs.genes) + np.linspace(1, pairs.genes - 1, 7, dtype=int)[1:-1, None]
        ends = np.hstack([ends, [np.resize(np.arange(pairs.genes), others.size), others.ravel() % pairs.genes]])
        sample, counts = (
            np.r_[sample, given : given + others.size],
            np.r_[counts, np.full(others.size, rest / others.size)],
        )
        present, log_factor = np.r_[present, np.zeros(others.size)], np.r_[log_factor, np.full(others.size, -np.inf)]
    features = np.sort(np.log1p(np.maximum(degree[ends] - present, 0)), axis=0)
    features -= features[:, sample] @ counts[:, None] / counts.sum()
    factor, own = np.exp(log_factor[sample].clip(-50, 50)), features[:, sample]

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        prior = 1 / (1 + np.exp(-(flat + slopes @ own).clip(-30, 30)))
        evidence = 1 + prior * (factor - 1)
        gradient = own @ (counts * (prior * factor / evidence - prior))
        return ridge * slopes @ slopes / 2 - counts @ np.log(evidence), ridge * slopes - gradient

    slopes = optimize.minimize(loss, np.zeros(len(features)), jac=True, method="L-BFGS-B", tol=1e-9).x
    return flat + slopes @ features[:, :given]
