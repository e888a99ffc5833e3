"""From a pool's estimates to probabilities, by a mixture whose weights are learned from all of its pairs.

A pair is absent in all groups, or present in one of the ways that `_kernels.evidence.mixture` lists.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._kernels.evidence import mixture
from ..._kernels.runtime import threads
from .. import tuning
from ..core.summaries import PairEstimates
from .structure import learn_weights, pair_prior, representatives


def _shares(estimates: PairEstimates) -> np.ndarray:
    """The shares of the groups that may have an edge. One group has it or not."""
    return np.array(tuning.SHARES if len(estimates.values) > 1 else [1.0])


def _launch(estimates: PairEstimates, pairs: np.ndarray, posterior: np.ndarray, out: np.ndarray) -> np.ndarray:
    arguments = mixture.Mixture(
        estimates=estimates.values.take(pairs, axis=1),
        variances=estimates.variances.take(pairs, axis=1),
        shares=_shares(estimates),
        sizes=np.array(tuning.SIZES),
        spread=tuning.SIZE_SPREAD,
        posterior=posterior,
        out=out,
    )
    cost = 1e4 * mixture.TILE * len(estimates.values)
    threads.launch(mixture.work, np.arange(0, len(pairs), mixture.TILE), cost, arguments)
    return out


def likelihoods(estimates: PairEstimates, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Components x pairs: the likelihood over the pair's highest. And the log of that highest over an absent pair's."""
    components = 3 * len(_shares(estimates)) * len(tuning.SIZES)
    logs = _launch(estimates, pairs, np.empty((0, 0), np.float32), np.empty((components, len(pairs))))
    top = logs.max(0)
    logs -= top
    # The floor keeps float32 clear of subnormal numbers, which are slow.
    return np.exp(np.maximum(logs, -40, dtype=np.float32)), top


def _strength(estimates: PairEstimates) -> np.ndarray:
    """For each pair, a quick measure of its evidence, whether or not the groups agree in sign."""
    same_sign, any_sign = np.zeros((2, estimates.values.shape[1]), np.float32)
    for values, variances in zip(estimates.values, estimates.variances, strict=True):
        z = values / np.sqrt(variances)
        same_sign += z
        any_sign += z * z - 1
    return same_sign**2 + any_sign * np.abs(any_sign) / 2


@dataclass(frozen=True)
class Weighed:
    """The posterior of a pool's pairs."""

    #: For each pair: the probability that it is present, and its mean square over the groups if so.
    present: np.ndarray
    mean_square: np.ndarray
    #: 2 x groups x pairs: the probability of a positive and of a negative edge, if the pair is present.
    signed: np.ndarray


def weigh(estimates: PairEstimates, genes: int, wanted: np.ndarray, odds: np.ndarray | float = 0.0) -> Weighed:
    """Weigh the estimates (groups x pairs) of one pool. `odds` is added to each pair's learned log prior odds.

    `signed` is filled in for the pairs of the mask `wanted` alone.
    """
    (groups, count), (sample, counts) = estimates.values.shape, representatives(_strength(estimates))
    learned = likelihoods(estimates, sample)
    weights, share = learn_weights(*learned, counts)
    squares = np.outer(_shares(estimates), np.tile(tuning.SIZES, 3) ** 2).ravel() * (1 + tuning.SIZE_SPREAD**2)
    log_factor, mean_square, signed = np.empty(count), np.empty(count), np.zeros((2 * groups, count), np.float32)
    for first in range(0, count, tuning.MIXTURE_PAIRS):
        pairs = np.arange(first, min(first + tuning.MIXTURE_PAIRS, count))
        posterior, top = learned if len(sample) == count else likelihoods(estimates, pairs)
        posterior *= weights.astype(np.float32)[:, None]
        total = posterior.sum(0)
        log_factor[pairs], mean_square[pairs] = np.log(total) + top, squares.astype(np.float32) @ posterior / total
        own = wanted[pairs]
        posterior = posterior.compress(own, axis=1) / total[own]
        signed[:, pairs[own]] = _launch(estimates, pairs[own], posterior, np.zeros((2 * groups, own.sum())))
    present = special.expit(log_factor + pair_prior(log_factor, share, genes, tuning.DEGREE_RIDGE) + odds)
    return Weighed(present, mean_square, signed.reshape(2, groups, count))
