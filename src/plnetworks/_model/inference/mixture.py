"""From a pool's estimates to probabilities, by a mixture whose weights are learned from all of its pairs.

A pair is absent in all groups, or present as one of the components. A component is the share of the groups that have
the edge, and a shape: a size m, with the sign always +, always -, or drawn in each group. An edge's partial correlation
is normal around ±m, and its estimate normal around that. Components run over the shares, the signs, then the sizes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._kernels.runtime import threads
from .. import tuning
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from .structure import learn_weights, pair_prior, representatives

#: Estimates that are worked on at once, so that their densities stay in the cache.
_TILE = 2**14


def _shares(estimates: PairEstimates) -> np.ndarray:
    """The shares of the groups that may have an edge. One group has it or not."""
    return np.array(tuning.SHARES if len(estimates.values) > 1 else [1.0], np.float32)


def _tiles(estimates: PairEstimates, pairs: np.ndarray) -> list[np.ndarray]:
    return np.array_split(pairs, max(min(len(pairs) * len(estimates.values) // _TILE, len(pairs)), 1))


def _densities(estimates: PairEstimates, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The estimates' densities with an edge (signs x sizes x groups x pairs) and without one (groups x pairs).

    Each estimate's are divided by about the largest. The third array is the log of that over the density without.
    """
    values, variances = estimates.values[:, pairs], np.minimum(estimates.variances[:, pairs], 1e30)
    sizes = np.array(tuning.SIZES, np.float32)[:, None, None]
    weight, absent = -0.5 / (variances + (tuning.SIZE_SPREAD * sizes) ** 2), -0.5 * values**2 / variances
    present = np.empty((3, *weight.shape), np.float32)
    logs = np.multiply((values - np.array([sizes, -sizes])) ** 2, weight, out=present[:2])
    top = np.maximum(logs.max((0, 1)), absent)
    # The floor keeps float32 clear of subnormal numbers, which are slow.
    np.exp(np.maximum(logs - top, -40), out=logs)
    logs *= np.sqrt(-2 * variances * weight)
    present[2] = (logs[0] + logs[1]) / 2
    return present, np.exp(np.maximum(absent - top, -40)), top - absent


def likelihoods(estimates: PairEstimates, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Components x pairs: the likelihood over the pair's highest. And the log of that highest over an absent pair's."""

    def of_tile(tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        present, absent, top = _densities(estimates, tile)
        logs = np.array([np.log(share * present + (1 - share) * absent).sum(2) for share in _shares(estimates)])
        highest = logs.max((0, 1, 2))
        return np.exp(np.maximum(logs - highest, -40)).reshape(-1, len(tile)), top.sum(0, dtype=float) + highest

    found, top = zip(
        *threads.each(of_tile, _tiles(estimates, pairs), len(pairs) * len(estimates.values) / 2), strict=True
    )
    return np.hstack(found), np.hstack(top)


def signs(estimates: PairEstimates, pairs: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """2 x groups x pairs: the probability of a positive and of a negative edge, given weights (components x pairs)."""
    weights = posterior.reshape(len(_shares(estimates)), 3, len(tuning.SIZES), 1, len(pairs))

    def of_tile(tile: np.ndarray) -> np.ndarray:
        present, absent, _ = _densities(estimates, pairs[tile])
        factor = np.zeros_like(present)
        for share, weight in zip(_shares(estimates), weights[..., tile], strict=True):
            factor += weight / (present + (1 / share - 1) * absent)
        return ((factor[:2] + factor[2] / 2) * present[:2]).sum(1)

    return np.concatenate(
        threads.each(of_tile, _tiles(estimates, np.arange(len(pairs))), len(pairs) * len(estimates.values) / 2), axis=2
    )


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
    groups, count = estimates.values.shape
    sample, counts = representatives(_strength(estimates), genes)
    learned = likelihoods(estimates, sample)
    weights, share = learn_weights(*learned, counts)
    squares = np.outer(_shares(estimates), np.tile(tuning.SIZES, 3) ** 2).ravel() * (1 + tuning.SIZE_SPREAD**2)
    log_factor, mean_square, signed = np.empty(count), np.empty(count), np.zeros((2, groups, count), np.float32)
    for first in range(0, count, tuning.FREE_PAIRS):
        pairs = np.arange(first, min(first + tuning.FREE_PAIRS, count))
        posterior, top = learned if len(sample) == count else likelihoods(estimates, pairs)
        posterior *= weights.astype(np.float32)[:, None]
        total = posterior.sum(0)
        log_factor[pairs], mean_square[pairs] = np.log(total) + top, squares.astype(np.float32) @ posterior / total
        own = wanted[pairs]
        posterior = posterior.compress(own, axis=1) / total[own]
        signed[..., pairs[own]] = signs(estimates, pairs[own], posterior)
    present = special.expit(log_factor + pair_prior(log_factor, share, Pairs.every(genes)) + odds)
    return Weighed(present, mean_square, signed)
