"""What is learned from all pairs before any one is judged: the weights of a mixture, and each pair's prior odds."""

import numpy as np
from scipy import optimize, special

from .. import tuning


def representatives(strength: np.ndarray, most: int = tuning.MIXTURE_PAIRS) -> tuple[np.ndarray, np.ndarray]:
    """Pairs to learn from, and how many each stands for: all, or the strongest and an even sample of the rest."""
    count, half = len(strength), most // 2
    if count <= most:
        return np.arange(count), np.ones(count)
    strong, regular = np.zeros((2, count), bool)
    strong[np.argpartition(-strength, half)[:half]] = True
    # By position and not by rank, since rounding would change which pairs a rank picks.
    regular[np.linspace(0, count - 1, half).astype(int)] = True
    pairs = np.flatnonzero(strong | regular)
    return pairs, np.where(strong[pairs], 1, (count - half) / np.count_nonzero(regular & ~strong))


def learn_weights(likelihood: np.ndarray, top: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, float]:
    """The components' weights among present pairs, and the share of pairs that are present, by EM.

    `likelihood` is components x pairs in float32, each pair's over its highest, and `top` the log of that highest over
    an absent pair's. Each pair stands for `counts` pairs.
    """
    absent, counts = np.exp(-top.clip(-60, 60)).astype(np.float32), counts.astype(np.float32)
    weights, share = np.full(len(likelihood), 1 / len(likelihood)), 0.1
    everything = (1 + tuning.PSEUDO_SHARE) * float(counts.sum()) + tuning.PSEUDO_PAIRS
    for _ in range(tuning.MIXTURE_ROUNDS):
        present = (share * weights).astype(np.float32)
        explained = present * (likelihood @ (counts / (present @ likelihood + np.float32(1 - share) * absent)))
        explained = explained.astype(float) + 1e-3 / len(weights)
        found = float(explained.sum())
        believed = found**2 / (found + tuning.CHANCE_PAIRS) + 0.1
        weights, share = explained / found, min(believed / everything, tuning.MOST_PRESENT)
    return weights, share


def pair_prior(
    log_factor: np.ndarray, share: float, genes: int, ridge: float, most: int = tuning.MIXTURE_PAIRS
) -> np.ndarray:
    """Log prior odds that are linear in the log degrees of the two genes, fitted by marginal likelihood.

    Degrees come from the posterior under equal odds, and leave the pair itself out, so no pair vouches for itself.
    `ridge` is the precision of the normal prior on each slope. Hubs gain where the data show hubs.
    """
    flat = special.logit(share)
    present = special.expit(log_factor + flat)
    rows, columns = np.triu_indices(genes, 1)
    degree = np.bincount(rows, present, genes) + np.bincount(columns, present, genes)
    first, second = (np.log1p(np.maximum(degree[end] - present, 0)) for end in (rows, columns))
    features = np.array([np.maximum(first, second), np.minimum(first, second)])
    features = np.vstack([np.ones(len(present)), features - features.mean(1, keepdims=True)])
    sample, counts = representatives(log_factor, most)
    factor, own = np.exp(log_factor[sample].clip(-50, 50)), features[:, sample]

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        prior = 1 / (1 + np.exp(-(flat + slopes @ own).clip(-30, 30)))
        evidence = 1 + prior * (factor - 1)
        gradient = own @ (counts * (prior * factor / evidence - prior))
        return ridge * slopes @ slopes / 2 - counts @ np.log(evidence), ridge * slopes - gradient

    # The intercept may not rise, which would undo the cap on the share.
    slopes = optimize.minimize(
        loss,
        np.zeros(len(features)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, 0)] + [(None, None)] * (len(features) - 1),
        tol=1e-9,
    ).x
    return flat + slopes @ features
