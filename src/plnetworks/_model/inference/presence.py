"""Evidence for the edges of groups that share a network: for a pair in the pool, then for each group's part in it."""

import numpy as np
from scipy import special, stats

from .. import tuning
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from .structure import learn_weights, pair_prior, representatives

#: Stands for the infinite variance of a missing estimate, and leaves every likelihood ratio at 1.
UNKNOWN = 1e6


def log_ratio(values: np.ndarray, null: np.ndarray, mean: np.ndarray | float, variance: np.ndarray) -> np.ndarray:
    """The log ratio log N(values; mean, variance) - log N(values; 0, null)."""
    return (values**2 / null - (values - mean) ** 2 / variance + np.log(null / variance)) / 2


def presence(pairs: Pairs, pooled: PairEstimates, sign: np.ndarray, odds: np.ndarray, leak: float) -> np.ndarray:
    """For each pair, the probability of an edge with the given sign. `odds` is added to its learned log prior odds.

    An edge is normal around one of several sizes of either sign, whose weights are learned. An absent pair is normal
    around 0, within the standard deviation `leak` of what the shrinkage of its neighbours puts into it. Pairs that are
    not given count as absent.
    """
    values, known = pooled.values, np.isfinite(pooled.variances)
    if not known.any():
        return np.zeros(len(values))
    variance = np.minimum(pooled.variances, UNKNOWN)
    if len(pairs) == pairs.possible:
        inflation = float(np.median(values[known] ** 2 / pooled.variances[known]) / stats.chi2.median(1))
        variance = variance * max(inflation, 1) ** tuning.BULK_DOUBT
    means = np.outer([1, -1], tuning.POOLED_SIZES).reshape(-1, 1).astype(np.float32)
    logs = log_ratio(values, variance + leak**2, means, variance + (tuning.POOLED_SPREAD * means) ** 2)
    top = logs.max(0)
    likelihood = np.exp(np.maximum(logs - top, -40), dtype=np.float32)
    sample, counts = representatives(top, pairs.genes)
    rest = pairs.possible - len(pairs)
    weights, share = learn_weights(likelihood[:, np.r_[sample, 0]], np.r_[top[sample], -60], np.r_[counts, rest])
    positive, negative = (likelihood * weights.astype(np.float32)[:, None]).reshape(2, len(means) // 2, -1).sum(1)
    log_factor = np.log(positive + negative, dtype=float) + top
    # Leaks gather around well-connected genes, so an edge always needs some evidence of its own.
    prior = np.minimum(pair_prior(log_factor, share, pairs), special.logit(tuning.MOST_LIKELY))
    return (
        special.expit(log_factor + prior + odds)
        * np.where(sign > 0, positive, negative)
        / (positive + negative)
        * (sign != 0)
    )


def participation(own: PairEstimates, others: PairEstimates, share: float) -> np.ndarray:
    """The log odds that a group has an edge of its pool, from its estimate and the mean of the other groups'.

    Each edge is in this `share` of the groups, and there it has their mean over that share.
    """
    return log_ratio(
        own.values, own.variances, others.values / share, own.variances + others.variances / share**2
    ) + special.logit(share)


def learn_share(own: PairEstimates, others: PairEstimates, present: np.ndarray) -> float:
    """The `share`, from groups x pairs. Each pair counts by its probability `present`.

    It is taken from low in its posterior, since the pairs that stand out are those that most groups have.
    """
    shares = np.linspace(0.5, tuning.MOST_SHARE, 15)
    logs = [
        (np.logaddexp(participation(own, others, share), 0) + np.log1p(-share)).sum(0) @ present
        for share in shares.tolist()
    ]
    weights = special.softmax(logs)
    mean = shares @ weights
    return float(mean - tuning.SHARE_DOUBT * np.sqrt((shares - mean) ** 2 @ weights))
