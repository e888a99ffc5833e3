"""Evidence for the edges of groups that share a network: for a pair in the pool, then for each group's part in it.

All estimates are Newton steps from the shared fit with the other pairs held there (A = I in `estimates`). At that fit
the data pull each edge outward as hard as the prior pulls it in, so the pooled estimate has the edge's sign.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .. import tuning
from ..core.summaries import PairEstimates
from ..inference.structure import learn_weights, pair_prior, representatives
from ..inference.unshrunk import symmetric, upper

#: Stands for the infinite variance of a missing estimate, and leaves every likelihood ratio at 1.
_UNKNOWN = 1e6


def _log_ratio(values: np.ndarray, null: np.ndarray, mean: np.ndarray | float, variance: np.ndarray) -> np.ndarray:
    """The log ratio log N(values; mean, variance) - log N(values; 0, null)."""
    return (values**2 / null - (values - mean) ** 2 / variance + np.log(null / variance)) / 2


def without_size(pooled: PairEstimates, direction: np.ndarray) -> PairEstimates:
    """The estimates less c d_i d_j, which is what an error in the cells' sizes adds, with d = `direction` (p).

    Such an error touches every gene, where a programme touches some. So each gene gives the median of its own pairs,
    and c is the median of those, as far as three quarters of them agree in sign. That takes many genes, most of whose
    pairs have no edge.
    """
    seen, pattern = np.flatnonzero(direction), upper(np.outer(direction, direction)).astype(np.float32)
    if len(seen) < tuning.SIZE_GENES:
        return pooled
    ratios = symmetric(pooled.values / np.where(pattern > 0, pattern, 1), len(direction))[np.ix_(seen, seen)]
    low, middle, high = np.quantile(np.median(ratios, axis=1), [0.25, 0.5, 0.75])
    amount = float(np.clip(middle, min(2 * high, 0), max(2 * low, 0)))
    return PairEstimates(pooled.values - amount * pattern, pooled.variances)


def presence(
    pooled: PairEstimates, sign: np.ndarray, genes: int, odds: np.ndarray | float, isolation: float
) -> np.ndarray:
    """For each pair, the probability of an edge with the given sign. `odds` is added to its learned log prior odds.

    An edge is normal around one of several sizes of either sign, whose weights are learned. An absent pair is normal
    around 0, within what the shrinkage of its neighbours leaks into it. `isolation` is that of `shared.Shrinkage`.
    """
    values, known = pooled.values, np.isfinite(pooled.variances)
    if not known.any():
        return np.zeros(len(values))
    # If even the median pair is too large, part of that is weak edges, and part is a few odd cells that touch them all.
    inflation = float(np.median(values[known] ** 2 / pooled.variances[known]) / stats.chi2.median(1))
    variance = np.minimum(pooled.variances, _UNKNOWN) * max(inflation, 1) ** tuning.BULK_DOUBT
    sizes = np.outer([1, -1], tuning.POOLED_SIZES).reshape(-1, 1).astype(np.float32)
    logs = _log_ratio(values, variance + tuning.LEAK_SD**2, sizes, variance + (tuning.POOLED_SPREAD * sizes) ** 2)
    top = logs.max(0)
    likelihood = np.exp(np.maximum(logs - top, -40))
    sample, counts = representatives(top)
    weights, share = learn_weights(likelihood[:, sample], top[sample], counts)
    positive, negative = (likelihood * weights.astype(np.float32)[:, None]).reshape(2, len(sizes) // 2, -1).sum(1)
    log_factor = np.log(positive + negative, dtype=float) + top
    prior = pair_prior(log_factor, share, genes, tuning.DEGREE_RIDGE + tuning.ISOLATED_DEGREE_RIDGE * isolation)
    # Leaks gather around well-connected genes, so an edge always needs some evidence of its own.
    return (
        special.expit(log_factor + np.minimum(prior, special.logit(tuning.MOST_LIKELY)) + odds)
        * np.where(sign > 0, positive, negative)
        / (positive + negative)
    )


def participation(estimates: PairEstimates, present: np.ndarray) -> np.ndarray:
    """Groups x pairs: the probability that a group has the edge, if its pool does.

    Each edge is in some share of the groups, and there it is normal around the groups' mean estimate over that share.
    The shares' weights are learned from the pairs, each counted by its probability `present`.
    """
    values, variances = estimates.values, np.minimum(estimates.variances, _UNKNOWN)
    mean = (values / variances).sum(0) / (1 / variances).sum(0)
    shares = np.array(tuning.POOLED_SHARES, np.float32)

    def log_odds(share: float) -> np.ndarray:
        total = variances + (tuning.SIZE_SPREAD * mean / share) ** 2
        return _log_ratio(values, variances, mean / share, total) + special.logit(share)

    logs = np.array([(np.logaddexp(log_odds(share), 0) + np.log1p(-share)).sum(0) for share in shares])
    likelihood, prior = np.exp(np.maximum(logs - logs.max(0), -40)), np.array(tuning.POOLED_SHARE_PAIRS)
    weights = prior / prior.sum()
    for _ in range(tuning.MIXTURE_ROUNDS):
        weights = weights * (likelihood @ (present / (weights @ likelihood))) + prior
        weights /= weights.sum()
    posterior = weights[:, None] * likelihood / (weights @ likelihood)
    return np.sum(
        [
            weight * special.expit(log_odds(share))
            for weight, share in zip(posterior.astype(np.float32), shares, strict=True)
        ],
        0,
    )


def discounted(estimates: PairEstimates, shared: np.ndarray, genes: int) -> PairEstimates:
    """One group's estimates, each with its variance multiplied by how far its two genes' other z² exceed 1.

    Those z measure the distance from the `shared` partial correlations. A programme that only this group has, or a few
    odd cells, raise many z of the same genes, and those are not edges.
    """
    squares = symmetric(np.minimum((estimates.values - shared) ** 2 / estimates.variances, tuning.MISFIT_Z**2), genes)
    excess = (squares.sum(1, keepdims=True) - squares + tuning.MISFIT_PAIRS) / (genes - 2 + tuning.MISFIT_PAIRS)
    np.maximum(excess, 1, out=excess)
    return PairEstimates(estimates.values, estimates.variances * upper(excess * excess.T))


@dataclass(frozen=True)
class PooledEvidence:
    """What a pool's groups say together, with one entry a pair."""

    #: The shared partial correlation, its estimate, and its probability.
    shared: np.ndarray
    pooled: PairEstimates
    present: np.ndarray
    #: The pairs that are probable enough to be looked at in each group, and groups x those pairs: `participation`.
    candidates: np.ndarray
    taking_part: np.ndarray
    #: What prior knowledge adds to the log odds, and the estimates' removed share from errors in size.
    odds: np.ndarray
    size_effect: np.ndarray

    @classmethod
    def of(
        cls,
        precision: np.ndarray,
        level: np.ndarray,
        pooled: PairEstimates,
        groups: list[PairEstimates],
        odds: np.ndarray | float,
        isolation: float,
    ) -> "PooledEvidence":
        """From Θ, the genes' levels, the pool's estimates, and each group's `discounted` ones."""
        shared, seen = -upper(precision).astype(np.float32), symmetric(np.isfinite(pooled.variances), len(level)).any(0)
        centred = without_size(pooled, np.exp(-level) * seen)
        present, effect = (
            presence(centred, np.sign(shared), len(level), odds, isolation),
            pooled.values - centred.values,
        )
        candidates = np.flatnonzero(present > tuning.CANDIDATE)
        own = PairEstimates(
            np.array([group.values[candidates] for group in groups]) - effect[candidates],
            np.array([group.variances[candidates] for group in groups]),
        )
        taking_part = participation(own, present[candidates])
        return cls(shared, centred, present, candidates, taking_part, np.broadcast_to(odds, shared.shape), effect)

    def of_group(
        self, k: int, estimates: PairEstimates, pairs: np.ndarray, fitted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The z and the probability of the k-th group's `fitted` partial correlations, at the positions `pairs`.

        The group has an edge through its pool, or else on its own cells' word alone. z weighs its own estimate against
        the other groups', which count the less the further groups may lie from the shared network.
        """
        sign, shared = np.sign(fitted), self.shared[pairs]
        value, variance = (
            estimates.values[pairs] - self.size_effect[pairs],
            np.minimum(estimates.variances[pairs], _UNKNOWN),
        )
        part = np.ones(len(self.shared), np.float32)
        part[self.candidates] = self.taking_part[k]
        through_pool = self.present[pairs] * part[pairs] * (sign * shared > 0)
        log_factor = _log_ratio(value, variance + tuning.LEAK_SD**2, 0, variance + tuning.OWN_EDGE_SD**2)
        alone = special.expit(log_factor + np.log(tuning.OWN_EDGES / len(self.shared)) + self.odds[pairs]) * (
            sign * value > 0
        )

        pooled = np.minimum(self.pooled.variances[pairs], _UNKNOWN)
        # The pooled estimate holds this group's own, so the two have the pooled variance as their covariance.
        apart = np.square(tuning.OWN_SD * shared) + np.square(fitted - shared)
        gap = np.maximum(variance - pooled, 0)
        own = apart / (apart + gap + 1e-30)
        z = (own * value + (1 - own) * self.pooled.values[pairs]) / np.sqrt(pooled + own**2 * gap)
        return z * (sign * z > 0), through_pool + (1 - through_pool) * alone
