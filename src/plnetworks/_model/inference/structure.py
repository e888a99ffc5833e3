"""What is learned from all pairs before any one is judged: the weights of a mixture, and each pair's prior odds.

Arrays may have a first axis over pools, each of which learns alone.
"""

import numpy as np
from scipy import special

from .. import tuning
from ..core.pairs import Pairs


def representatives(strength: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs to learn from, and how many each stands for: all, or the strongest and an even sample of the rest."""
    count, half = strength.shape[-1], tuning.FREE_PAIRS // groups + 1
    if count <= 2 * half:
        return np.broadcast_to(np.arange(count), strength.shape), np.ones(count)
    ranks = np.r_[:half, half + ((np.arange(half) + 0.5) * (count - half) / half).astype(int)]
    return np.argsort(-strength, kind="stable")[..., ranks], np.repeat([1, (count - half) / half], half)


def _times(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (vector[..., None, :] @ matrix)[..., 0, :]


def learn_weights(
    likelihood: np.ndarray, top: np.ndarray, counts: np.ndarray, pairs: Pairs
) -> tuple[np.ndarray, np.ndarray]:
    """The components' weights among present pairs, and the share of pairs that are present, by EM with momentum.

    `likelihood` is components x pairs in float32, each pair's over its highest, and `top` the log of that highest over
    an absent pair's. Each stands for `counts` of the `pairs`. Those that are not given count as absent, and so do
    those that the prior adds.
    """
    everything, count = pairs.possible * (1 + tuning.ABSENT_SHARE) + 1, likelihood.shape[-2]
    absent = np.exp(-top.clip(-60, 60), dtype=np.float32)
    likelihood = np.concatenate([likelihood, absent[..., None, :]], -2)
    prior = np.array([0.1 / count] * count + [0.9], np.float32)
    added = np.array([1e-3 / count] * count + [everything - counts.sum() - 1e-3], np.float32) / everything
    counts, ahead = counts.astype(np.float32) / everything, prior
    for age in range(tuning.MIXTURE_ROUNDS):
        last, prior = prior, ahead * _times(counts / _times(ahead, likelihood), likelihood.mT) + added
        ahead = prior * (prior / last) ** (age / (age + 3))
    share = prior[..., :-1].sum(-1)
    return prior[..., :-1] / share[..., None], share.astype(float)


def _slopes(factor: np.ndarray, flat: np.ndarray, features: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The slopes on the features (2 x pairs) that maximise the penalised likelihood of pairs with these Bayes factors.

    Newton's method takes a third of the time of SciPy's solvers, and serves all pools at once.
    """
    ridge, weighted = tuning.DEGREE_RIDGE, features * counts
    slopes, step = np.zeros((2, *features.shape[:-1]))
    best, ended = np.full(factor.shape[:-1], -np.inf), np.zeros(factor.shape[:-1], bool)
    for _ in range(100):
        trial = slopes + step
        odds = np.exp((flat + _times(trial, features)).clip(-30, 30))
        absent, absent_after = 1 / (1 + odds), 1 / (1 + odds * factor)
        value = np.log(absent / absent_after) @ counts - ridge * np.vecdot(trial, trial) / 2
        change, rose = absent - absent_after, (value >= best) & ~ended
        values, vectors = np.linalg.eigh(weighted * (change * (1 - absent - absent_after))[..., None, :] @ features.mT)
        gradient = _times(change, weighted.mT) - ridge * trial
        newton = _times(_times(gradient, vectors) / (np.abs(values) + ridge), vectors.mT)  # it need not be concave
        # A step that does not rise is halved. A pool's last is added in the end.
        slopes, step = np.where(rose[..., None], [trial, newton], [slopes, step / (2 - ended[..., None])])
        best, ended = np.maximum(value, best), ended | (rose & (np.vecdot(gradient, newton) < 1e-4))
        if ended.all():
            break
    return slopes + step * ended[..., None]


def pair_prior(log_factor: np.ndarray, share: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Log prior odds that are linear in the log degrees of the two genes, fitted by marginal likelihood.

    Degrees come from the posterior under equal odds, and leave the pair itself out, so no pair vouches for itself.
    Hubs gain where the data show hubs. Pairs that are not given count as absent.
    """
    flat, given = special.logit(share)[..., None], len(pairs)
    present, ends = special.expit(log_factor + flat), np.array(pairs.ends)
    sample, counts = representatives(log_factor, 1)
    degree = np.apply_along_axis(pairs.by_gene, -1, present)
    if rest := pairs.possible - given:
        # Each gene with some others, evenly, stands for those.
        others = np.arange(pairs.genes) + np.linspace(1, pairs.genes - 1, 7, dtype=int)[1:-1, None]
        ends = np.hstack([ends, [np.resize(np.arange(pairs.genes), others.size), others.ravel() % pairs.genes]])
        zeros, counts = np.zeros((*share.shape, others.size), int), np.r_[counts, [rest / others.size] * others.size]
        sample = np.hstack([sample, zeros + given + np.arange(others.size)])
        present, log_factor = np.hstack([present, zeros]), np.hstack([log_factor, zeros - np.inf])
    first, second = (np.log1p(np.maximum(degree.take(end, -1) - present, 0)) for end in ends)
    features = np.stack([np.minimum(first, second), np.maximum(first, second)], -2)
    some = np.take_along_axis(features, sample[..., None, :], -1)
    factor, mean = (
        np.exp(np.take_along_axis(log_factor, sample, -1).clip(-50, 50)),
        some @ counts[:, None] / counts.sum(),
    )
    return flat + _times(_slopes(factor, flat, some - mean, counts), features[..., :given] - mean)
