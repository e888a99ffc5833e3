"""What is learned from all pairs before any one is judged: the weights of a mixture, and each pair's prior odds."""

import numpy as np
from scipy import special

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
    """The components' weights among present pairs, and the share of pairs that are present, by EM with momentum.

    `likelihood` is components x pairs in float32, each pair's over its highest, and `top` the log of that highest over
    an absent pair's. Each stands for `counts` of the `pairs`. Those that are not given count as absent, and so do
    those that the prior adds.
    """
    likelihood = np.vstack([likelihood, np.exp(-top.clip(-60, 60), dtype=np.float32)])  # the last is the absent one
    everything, count = pairs.possible * (1 + tuning.ABSENT_SHARE) + 1, len(likelihood) - 1
    prior = np.array([0.1 / count] * count + [0.9], np.float32)
    added = np.array([1e-3 / count] * count + [everything - counts.sum() - 1e-3], np.float32) / everything
    counts, ahead = counts.astype(np.float32) / everything, prior
    for age in range(tuning.MIXTURE_ROUNDS):
        last, prior = prior, ahead * likelihood.dot(counts / ahead.dot(likelihood)) + added
        ahead = prior * (prior / last) ** (age / (age + 3))
    return prior[:-1] / prior[:-1].sum(), float(prior[:-1].sum())


def _slopes(factor: np.ndarray, flat: float, features: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The slopes on the features (2 x pairs) that maximise the penalised likelihood of pairs with these Bayes factors.

    Newton's method takes a third of the time of SciPy's solvers, which counts where every group is a pool.
    """
    ridge, weighted = tuning.DEGREE_RIDGE, features * counts
    slopes, step, best = np.zeros(2), np.zeros(2), -np.inf
    for _ in range(100):
        trial = slopes + step
        odds = np.exp((flat + trial @ features).clip(-30, 30))
        absent, absent_after = 1 / (1 + odds), 1 / (1 + odds * factor)
        value = counts @ np.log(absent / absent_after) - ridge * trial @ trial / 2
        if value < best:
            step /= 2
            continue
        change, slopes, best = absent - absent_after, trial, value
        values, vectors = np.linalg.eigh(weighted * (change * (1 - absent - absent_after)) @ features.T)
        gradient = weighted @ change - ridge * slopes
        step = vectors @ (gradient @ vectors / (np.abs(values) + ridge))  # the likelihood need not be concave
        if gradient @ step < 1e-4:
            return slopes + step
    return slopes


def pair_prior(log_factor: np.ndarray, share: float, pairs: Pairs) -> np.ndarray:
    """Log prior odds that are linear in the log degrees of the two genes, fitted by marginal likelihood.

    Degrees come from the posterior under equal odds, and leave the pair itself out, so no pair vouches for itself.
    Hubs gain where the data show hubs. Pairs that are not given count as absent.
    """
    flat, given = special.logit(share), len(pairs)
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
    first, second = np.log1p(np.maximum(degree.take(ends) - present, 0))
    features = np.array([np.minimum(first, second), np.maximum(first, second)])
    features -= features.take(sample, 1) @ counts[:, None] / counts.sum()
    factor = np.exp(log_factor[sample].clip(-50, 50))
    return flat + _slopes(factor, flat, features.take(sample, 1), counts) @ features[:, :given]
