"""Evidence for the edges of groups that share a network: for a pair in the pool, then for each group's part in it."""

import numpy as np
from scipy import special

from .. import tuning
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from .mixture import weigh

#: Stands for the infinite variance of a missing estimate, and leaves every likelihood ratio at 1.
UNKNOWN = 1e6


def log_ratio(values: np.ndarray, null: np.ndarray, mean: np.ndarray | float, variance: np.ndarray) -> np.ndarray:
    """The log ratio log N(values; mean, variance) - log N(values; 0, null)."""
    return (values**2 / null - (values - mean) ** 2 / variance + np.log(null / variance)) / 2


def departure(values: np.ndarray, variances: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """The probability that an estimate's mean is a wide normal and not 0, from the log prior odds of that."""
    return special.expit(odds + log_ratio(values, variances, 0, variances + tuning.OWN_EDGE_SD**2))


def presence(pairs: Pairs, pooled: PairEstimates, sign: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """For each pair, the probability of an edge with the given sign. The arguments are as for `mixture.weigh`."""
    if not np.isfinite(pooled.variances).any():
        return np.zeros(len(pairs))
    one = PairEstimates(pooled.values[None], pooled.variances[None])
    # What the prior takes from true edges leaks into the pairs around them, so an edge needs evidence of its own.
    return weigh(pairs, one, sign[None], odds, most=tuning.MOST_LIKELY).probability[0]


def participation(own: PairEstimates, others: PairEstimates, share: float) -> np.ndarray:
    """The log odds that a group has an edge of its pool, from its estimate and the mean of the other groups'.

    Each edge is in this `share` of the groups, and there it has their mean over that share.
    """
    return log_ratio(
        own.values, own.variances, others.values / share, own.variances + others.variances / share**2
    ) + float(special.logit(share))


def learn_share(own: PairEstimates, others: PairEstimates, present: np.ndarray) -> float:
    """The `share`, from groups x pairs. Each pair counts by its probability `present`.

    It is taken from low in its posterior, since the pairs that stand out are those that most groups have.
    """
    shares = np.linspace(0.5, 1, 41)[1::2]  # the middles of even steps
    own, others = (PairEstimates(*np.array([each.values, each.variances], np.float32)) for each in (own, others))
    logs = []
    for share in shares.tolist():
        odds = participation(own, others, share)
        either = odds.clip(0) + np.log(1 + np.exp(-np.abs(odds).clip(max=30)))  # `logaddexp` is many times slower
        logs.append((either.sum(0, dtype=float) + len(odds) * np.log1p(-share)) @ present)
    weights = special.softmax(logs)
    mean = shares @ weights
    return float(mean - tuning.CLEAR_Z * np.sqrt((shares - mean) ** 2 @ weights))
