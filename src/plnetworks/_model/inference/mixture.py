"""From a pool's estimates to probabilities, by a mixture whose weights are learned from all of its pairs.

A pair is absent in all groups, or present as one of the components. A component is the share of the groups that have
the edge, and a shape: a size m, with the sign always +, always -, or drawn in each group. An edge's partial correlation
is normal around ±m, and its estimate normal around that. Components run over the shares, the signs, then the sizes.
A network that groups share counts as one group.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._kernels.runtime import threads
from .. import tuning
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from .structure import learn_weights, pair_prior, representatives

#: Estimates that are worked on at once, so that their densities stay in the cache.
TILE = 2**14


@dataclass(frozen=True)
class Components:
    """The components, for some estimates (groups x pairs). Methods take the positions of a few pairs."""

    estimates: PairEstimates

    @property
    def shares(self) -> np.ndarray:
        """The shares of the groups that may have an edge. One group has it or not."""
        return np.array(tuning.SHARES if len(self.estimates.values) > 1 else [1.0], np.float32)

    def _densities(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The estimates' densities with an edge (signs x sizes x groups x pairs) and without one (groups x pairs).

        Each estimate's are divided by about the largest. The third array is the log of that over the density without.
        """
        values, null = self.estimates.values.take(pairs, 1), np.minimum(self.estimates.variances.take(pairs, 1), 1e30)
        sizes = np.array(tuning.SIZES, np.float32)[:, None, None]
        weight, absent = -0.5 / (null + (tuning.SIZE_SPREAD * sizes) ** 2), -0.5 * values**2 / null
        present = np.empty((3, *weight.shape), np.float32)
        logs = np.multiply((values - np.array([sizes, -sizes])) ** 2, weight, out=present[:2])
        top = np.maximum(logs.max((0, 1)), absent)
        # The floor keeps float32 clear of subnormal numbers, which are slow.
        np.exp(np.maximum(logs - top, -40), out=logs)
        logs *= np.sqrt(-2 * null * weight)
        present[2] = (logs[0] + logs[1]) / 2
        return present, np.exp(np.maximum(absent - top, -40), dtype=np.float32), top - absent

    def likelihoods(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Components x pairs: the likelihood over the pair's highest. And the log of that over an absent pair's."""
        present, absent, top = self._densities(pairs)
        logs = np.array([np.log(share * present + (1 - share) * absent).sum(2) for share in self.shares])
        highest = logs.max((0, 1, 2))
        return np.exp(np.maximum(logs - highest, -40)).reshape(-1, len(pairs)), top.sum(0, dtype=float) + highest

    def signs(self, pairs: np.ndarray, posterior: np.ndarray) -> np.ndarray:
        """2 x groups x pairs: the probability of a positive and of a negative edge, given the components'."""
        present, absent, _ = self._densities(pairs)
        weights = posterior.reshape(len(self.shares), 3, len(tuning.SIZES), 1, len(pairs))
        factor = np.zeros_like(present)
        for share, weight in zip(self.shares, weights, strict=True):
            factor += weight / (present + (1 / share - 1) * absent)
        return ((factor[:2] + factor[2] / 2) * present[:2]).sum(1)


def _strength(estimates: PairEstimates) -> np.ndarray:
    """For each pair, a quick measure of its evidence, whether or not the groups agree in sign."""
    z = estimates.values / np.sqrt(estimates.variances)
    any_sign = np.einsum("kp,kp->p", z, z) - len(z)
    return z.sum(0) ** 2 + any_sign * np.abs(any_sign) / 2


@dataclass(frozen=True)
class Weighed:
    """The posterior of a pool's pairs."""

    #: For each pair: the probability that it is present, and its mean square over the groups if so.
    present: np.ndarray
    mean_square: np.ndarray
    #: Groups x pairs: the probability that the group has the edge, with the sign that was asked about.
    probability: np.ndarray


def weigh(
    pairs: Pairs,
    estimates: PairEstimates,
    sign: np.ndarray,
    odds: np.ndarray | float = 0.0,
    *,
    most: float = 1.0,
) -> Weighed:
    """Weigh a pool's estimates, or each of several pools'. They and the fit's `sign` are groups (x pools) x pairs.

    A pair's prior probability is learned, up to `most`, and then `odds` is added to its log odds. Pairs that are not
    given count as absent. A sign may be 0.
    """
    shape, groups, count = sign.shape[1:], len(sign), sign[0].size
    values, variances, sign = (own.reshape(groups, count) for own in (estimates.values, estimates.variances, sign))
    components = Components(PairEstimates(values, variances))

    def tiled(function: Callable[[np.ndarray], tuple[np.ndarray, ...]], some: np.ndarray) -> tuple[np.ndarray, ...]:
        if len(some) * groups < TILE:
            return function(some)
        tiles = np.array_split(some, min(len(some) * groups // TILE + 1, len(some)))
        return tuple(map(np.hstack, zip(*threads.each(function, tiles, len(some) * groups / 2), strict=True)))

    sample, counts = representatives(_strength(components.estimates).reshape(-1, len(pairs)), groups)
    likelihood, tops = tiled(components.likelihoods, (sample + np.arange(0, count, len(pairs))[:, None]).ravel())
    by_pool = likelihood.reshape(-1, *sample.shape).swapaxes(0, 1)
    weights, share = learn_weights(by_pool, tops.reshape(sample.shape), counts, pairs)
    sizes = np.tile(np.array(tuning.SIZES, np.float32), 3)
    squares = np.outer(components.shares, sizes**2).ravel() * (1 + tuning.SIZE_SPREAD**2)

    def judge(tile: np.ndarray) -> tuple[np.ndarray, ...]:
        posterior, top = (
            (likelihood.take(tile, 1), tops[tile]) if sample.size == count else components.likelihoods(tile)
        )
        posterior *= weights.T.take(tile // len(pairs), 1)
        total, asked, has = posterior.sum(0), sign.take(tile, 1), np.zeros((groups, len(tile)), np.float32)
        posterior /= total
        edges = np.flatnonzero(asked.any(0))
        signed, asked = components.signs(tile[edges], posterior.take(edges, 1)), asked.take(edges, 1)
        # The probability of an edge, which fades where the other sign is the likelier.
        has[:, edges] = np.minimum(signed.sum(0), 2 * np.where(asked > 0, *signed)) * (asked != 0)
        return np.log(total) + top, squares @ posterior, has

    log_factor, mean_square, has = tiled(judge, np.arange(count))
    prior = np.minimum(pair_prior(log_factor.reshape(-1, len(pairs)), share, pairs).ravel(), special.logit(most))
    present = special.expit((log_factor + prior).reshape(shape) + odds)
    return Weighed(present, mean_square.reshape(shape), has.clip(max=1).reshape(-1, *shape) * present)
