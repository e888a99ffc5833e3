"""From a pool's estimates to probabilities, by a mixture whose weights are learned from all of its pairs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels import mixture, threads
from .._kernels.mixture import COMPONENTS, SHAPES, SHARES, SIZES, SPREAD, TILE, Mixture
from .cohort import Cohort, Shard, Sums
from .structure import pair_prior

#: Pairs that count as absent before any is seen, as a number and as a share of all, so that noise alone makes no edges.
#: They also drain the components that the data cannot tell from an absent pair.
_PSEUDO_PAIRS, _PSEUDO_SHARE = 10, 0.05
#: So many pairs may stand out by chance, and do not yet make others more believable.
_CHANCE_PAIRS = 3
#: The most that is learned as the share of present pairs. Beyond it, a slight misfit of the model that touches every
#: pair would make edges of pairs that have no evidence of their own.
_MAX_SHARE = 0.2
#: Pairs whose likelihoods are held at once, and the number that the weights are learned from.
_CHUNK, _SAMPLE = 2**13, 6000
_MEANS = np.outer(SHARES, np.outer([1, -1, 0], SIZES)).ravel()
_SQUARES = np.outer(SHARES, np.tile(SIZES**2, SHAPES // len(SIZES))).ravel() * (1 + SPREAD**2)


@dataclass(frozen=True)
class Pairs:
    """For each gene pair: the probability that it is present, and if so its mean and mean square over the groups."""

    present: np.ndarray
    mean: np.ndarray
    mean_square: np.ndarray

    @property
    def likely(self) -> np.ndarray:
        """The pairs that are more likely present than not, and large enough to matter to the others."""
        return (self.present > 0.5) & (self.mean_square > 0.08**2)


def _launch(
    shard: Shard, members: np.ndarray, pairs: np.ndarray, posterior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    groups = np.flatnonzero(np.isin(shard.cells.groups, members))
    out = np.zeros((len(groups) if len(posterior) else COMPONENTS, len(pairs)))
    arguments = Mixture(shard.memory["estimates"], shard.memory["variances"], groups, pairs, posterior, out)
    threads.launch(mixture.work, np.arange(0, len(pairs), TILE), 1e4 * TILE * len(groups), arguments)
    return groups, out


def _strength(shard: Shard, members: np.ndarray) -> Sums:
    total = np.zeros((2, shard.memory["estimates"].shape[1]))
    for k in np.flatnonzero(np.isin(shard.cells.groups, members)):
        z = shard.memory["estimates"][k] / np.sqrt(shard.memory["variances"][k])
        total += z, z * z - 1
    return {"strength": total}


def _log_likelihood(shard: Shard, members: np.ndarray, pairs: np.ndarray) -> Sums:
    return {"log_likelihood": _launch(shard, members, pairs, np.empty((0, 0), np.float32))[1]}


def _record(shard: Shard, members: np.ndarray, pairs: np.ndarray, posterior: np.ndarray) -> None:
    groups, probability = _launch(shard, members, pairs, posterior)
    shard.memory["given_present"][np.ix_(groups, pairs)] = probability


def _likelihood(cohort: Cohort, members: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Components x pairs, divided by each pair's largest; and the log of that largest."""
    logs = cohort.total(_log_likelihood, members, pairs)["log_likelihood"]
    top = logs.max(0)
    scaled = np.subtract(logs, top, out=np.empty(logs.shape, np.float32))
    return np.exp(np.maximum(scaled, -50, out=scaled), out=scaled), top


def _learn(cohort: Cohort, members: np.ndarray) -> tuple[np.ndarray, float]:
    """The components' weights among present pairs, and the share of pairs that are present, by EM.

    The strongest pairs all count. The rest are much alike, so evenly spaced ones stand for them.
    """
    same_sign, any_sign = cohort.total(_strength, members)["strength"]
    order = np.argsort(-(same_sign**2 + any_sign * np.abs(any_sign) / 2), kind="stable")
    stride = max(1, -(-(len(order) - _SAMPLE // 2) // (_SAMPLE // 2)))
    rest = order[_SAMPLE // 2 :][stride // 2 :: stride]
    counts = np.concatenate([np.ones(len(order[: _SAMPLE // 2])), np.full(len(rest), float(stride))])
    likelihood, top = _likelihood(cohort, members, np.concatenate([order[: _SAMPLE // 2], rest]))
    absent = np.exp(-top.clip(-200, 200))
    weights, share = np.full(COMPONENTS, 1 / COMPONENTS), 0.1
    alive = np.arange(COMPONENTS)
    for step in range(150):
        if step % 15 == 14:  # most components die early, and would only cost time
            stays = weights[alive] > min(1e-4, weights[alive].max() / 2)
            alive, likelihood = alive[stays], likelihood[stays]
        present = weights[alive].astype(np.float32) @ likelihood
        factor = counts * share / (share * present + (1 - share) * absent)
        weights = np.bincount(alive, weights[alive] * (likelihood @ factor.astype(np.float32)), COMPONENTS)
        weights = weights + 1e-3 / COMPONENTS
        found = weights.sum()
        believed = found**2 / (found + _CHANCE_PAIRS) + 0.1
        weights, share = (
            weights / found,
            min(believed / ((1 + _PSEUDO_SHARE) * counts.sum() + _PSEUDO_PAIRS), _MAX_SHARE),
        )
    return weights, share


def weigh(cohort: Cohort, members: np.ndarray, genes: int, wanted: np.ndarray | None = None) -> Pairs:
    """Weigh the evidence of one pool's groups.

    For the pairs in the mask `wanted`, each group's probability given that the pair is present goes to the shards'
    "given_present".
    """
    weights, share = _learn(cohort, members)
    count = genes * (genes - 1) // 2
    log_factor, moments = np.empty(count), np.empty((2, count))
    for first in range(0, count, _CHUNK):
        pairs = np.arange(first, min(first + _CHUNK, count))
        posterior, top = _likelihood(cohort, members, pairs)
        posterior *= weights.astype(np.float32)[:, None]
        total = posterior.sum(0)
        posterior /= total
        log_factor[pairs], moments[:, pairs] = np.log(total) + top, np.array([_MEANS, _SQUARES], np.float32) @ posterior
        if wanted is not None and wanted[pairs].any():
            cohort.each(_record, members, pairs[wanted[pairs]], np.ascontiguousarray(posterior[:, wanted[pairs]]))
    return Pairs(special.expit(log_factor + pair_prior(log_factor, share, genes)), *moments)
