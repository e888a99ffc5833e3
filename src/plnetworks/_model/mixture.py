"""From a pool's estimates to probabilities, by a mixture whose weights are learned from all of its pairs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels import explained, mixture, posterior
from .._kernels.explained import STRIP, Explained
from .._kernels.mixture import COMPONENTS, SHAPES, SHARES, SIZES, SPREAD, TILE, Mixture
from .._kernels.posterior import Posterior
from .._kernels.runtime import threads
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
#: Pairs in one exchange with the shards.
_CHUNK = 2**13
#: The weights are learned from this many pairs: all those of 300 genes. Which pairs a sample holds turns on rounding,
#: so a small one would let rounding move the probabilities.
_SAMPLE = 45_000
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


def _launch(shard: Shard, members: np.ndarray, pairs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    groups = np.flatnonzero(np.isin(shard.cells.groups, members))
    # Not `zeros`, whose pages the threads would all fault in at once.
    out = np.full((len(groups) if len(weights) else COMPONENTS, len(pairs)), 0.0)
    arguments = Mixture(shard.memory["estimates"], shard.memory["variances"], groups, pairs, weights, out)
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


def _record(shard: Shard, members: np.ndarray, pairs: np.ndarray, weights: np.ndarray) -> None:
    groups, probability = _launch(shard, members, pairs, weights)
    shard.memory["given_present"][np.ix_(groups, pairs)] = probability


def _in_chunks(cohort: Cohort, members: np.ndarray, pairs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Parts of `pairs`, each with its log-likelihoods as components x pairs."""
    for first in range(0, len(pairs), _CHUNK):
        part = slice(first, first + _CHUNK)
        yield part, cohort.total(_log_likelihood, members, pairs[part])["log_likelihood"]


def _posterior(logs: np.ndarray, weights: np.ndarray) -> Posterior:
    count = logs.shape[1]
    output = np.empty(logs.shape, np.float32), np.empty(count), np.empty((2, count))
    arguments = Posterior(logs, weights, np.array([_MEANS, _SQUARES]), *output)
    threads.launch(posterior.work, np.arange(0, count, TILE), 1e4 * TILE, arguments)
    return arguments


def _sample(cohort: Cohort, members: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs to learn from, and how many each stands for. The strongest all count, and the rest are much alike."""
    same_sign, any_sign = cohort.total(_strength, members)["strength"]
    order = np.argsort(-(same_sign**2 + any_sign * np.abs(any_sign) / 2), kind="stable")
    strongest, stride = order[: _SAMPLE // 2], (count - 1) // (_SAMPLE // 2)
    rest = order[_SAMPLE // 2 :][stride // 2 :: stride]
    return np.concatenate([strongest, rest]), np.repeat([1.0, stride], [len(strongest), len(rest)])


def _learn(chunks: Iterable[tuple[slice, np.ndarray]], counts: np.ndarray) -> tuple[np.ndarray, float]:
    """The components' weights among present pairs, and the share of pairs that are present, by EM."""
    weights, share, alive = np.full(COMPONENTS, 1 / COMPONENTS), 0.1, np.ones(COMPONENTS, bool)
    likelihood, absent = np.empty((COMPONENTS, len(counts)), np.float32), np.empty(len(counts))
    for part, logs in chunks:
        # Under equal weights the posterior is the likelihood, on a scale of each pair's own.
        flat = _posterior(logs, weights)
        likelihood[:, part], absent[part] = flat.posterior, np.exp(-flat.log_factor.clip(-200, 200)) / COMPONENTS
    strips = np.arange(-(-len(counts) // STRIP))
    everything = (1 + _PSEUDO_SHARE) * float(counts.sum()) + _PSEUDO_PAIRS
    sums, cost = np.empty((len(strips), COMPONENTS)), 20.0 * STRIP * COMPONENTS
    for step in range(150):
        if step % 15 == 14:  # most components die early, and would only cost time
            alive &= weights > min(1e-4, weights[alive].max() / 2)
            cost = 20.0 * STRIP * int(alive.sum())
        threads.launch(
            explained.work, strips, cost, Explained(likelihood, absent, counts, share, weights * alive, sums)
        )
        weights = sums.sum(0) + 1e-3 / COMPONENTS
        found = float(weights.sum())
        believed = found**2 / (found + _CHANCE_PAIRS) + 0.1
        weights, share = weights / found, min(believed / everything, _MAX_SHARE)
    return weights, share


def weigh(cohort: Cohort, members: np.ndarray, genes: int, wanted: np.ndarray | None = None) -> Pairs:
    """Weigh the evidence of one pool's groups.

    For the pairs in the mask `wanted`, each group's probability given that the pair is present goes to the shards'
    "given_present".
    """
    count = genes * (genes - 1) // 2
    pairs = np.arange(count)
    chunks: Iterable[tuple[slice, np.ndarray]] = _in_chunks(cohort, members, pairs)
    if count <= _SAMPLE:
        chunks = list(chunks)
        weights, share = _learn(chunks, np.ones(count))
    else:
        sample, counts = _sample(cohort, members, count)
        weights, share = _learn(_in_chunks(cohort, members, sample), counts)
    log_factor, moments = np.empty(count), np.empty((2, count))
    for part, logs in chunks:
        result = _posterior(logs, weights)
        log_factor[part], moments[:, part] = result.log_factor, result.means
        if wanted is not None and wanted[part].any():
            cohort.each(_record, members, pairs[part][wanted[part]], result.posterior.compress(wanted[part], axis=1))
    return Pairs(special.expit(log_factor + pair_prior(log_factor, share, genes)), *moments)
