"""Whether each gene follows its neighbours in each group, as it does in the shared network.

One pair in one group holds next to no evidence, but all of a gene's links together hold plenty. The shared network
predicts the gene's score from its neighbours', and t is the correlation of the two in the group. With the e that the
other groups lead one to expect, t ~ N(e, 1/n + (τ e)²) if the gene is coupled there, and N(0, 1/n) if it is not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ..._kernels import sampled
from ..._parallel.cohort import Held, Shard
from .. import tuning
from ..core.batches import side_by_side
from ..core.summaries import ByGroup
from .newton import Graph
from .scores import Scores, heaviness


@dataclass(frozen=True)
class Neighbours:
    """How a network predicts each gene. Row j of each p x p matrix is about gene j."""

    #: The weights B_ji of the neighbours' scores, and B_ji R_ij for the latent correlations R.
    weights: sparse.csr_matrix
    shares: sparse.csr_matrix
    #: How far B_ji follows the noise of the cells that it was fitted to, times the variance that is left to gene j.
    overfit: sparse.csr_matrix

    @classmethod
    def of(cls, graph: Graph, reliability: np.ndarray, freedom: np.ndarray | float = 0.0) -> "Neighbours":
        """The regressions in M^-1 (see `newton`), along the edges. `freedom` is each pair's share from the data."""
        edge, share = graph.values != 0, reliability.clip(tuning.LEAST_RELIABILITY)
        pairs, (covariance, posterior, _), gain = graph.pairs[edge], graph.covariances(share), graph.gains(share)[1]
        left = sparse.diags(1 / (1 / (1 - share) - gain**2 * posterior.diagonal()))
        weights = pairs.at(posterior) * pairs.outer(gain)
        shares, freedom = (
            weights * pairs.at(covariance) * pairs.outer(graph.scale),
            np.broadcast_to(freedom, edge.shape),
        )
        return cls(*(left @ pairs.sparse(own.astype(share.dtype)) for own in (weights, shares, freedom[edge])))


@dataclass(frozen=True)
class Agreement(ByGroup):
    """K x p: t, its expectation under the network, and its sampling variance, which grows where few cells carry it."""

    seen: np.ndarray
    expected: np.ndarray
    noise: np.ndarray
    #: K x 1: n.
    freedom: np.ndarray


def agreement(
    shard: Shard, held: Held[Scores], neighbours: dict[int, Neighbours], pools: np.ndarray, influence: np.ndarray
) -> tuple[np.ndarray, Agreement]:
    """For a shard's groups. `influence` (K x p) is the root of one cell's weight in the fit of the network.

    A group that has helped to fit the weights would vouch for them even if it were noise, so that part is taken out.
    """
    scores = shard[held]

    def of_group(k: int) -> np.ndarray:
        group, values, root = scores.groups[k], scores.values[k], np.sqrt(scores.readings.reliability[k])
        own, freedom = neighbours[pools[group]], max(scores.readings.freedom[k], 1)
        predicted = sampled.times(values, own.weights)
        seen = np.einsum("cj,cj->j", predicted, values) / freedom
        seen -= influence[group] * (own.overfit @ influence[group])
        spread = np.sqrt(np.einsum("cj,cj->j", predicted, predicted) / freedom + 1e-12)
        predicted *= values
        heavy = heaviness(np.einsum("cj,cj->j", predicted, predicted) / freedom / spread**2, seen / spread)
        return np.array([seen / spread, root * (own.shares @ root) / spread, heavy / freedom])

    found = np.array(list(side_by_side(of_group, range(len(scores.groups)), scores.genes)), dtype=float)
    return scores.groups, Agreement(found[:, 0], found[:, 1], found[:, 2], scores.readings.freedom.clip(1)[:, None])


@dataclass(frozen=True)
class Couplings(ByGroup):
    """K x p: the posterior of the groups' genes."""

    #: The probability that the gene is coupled.
    coupled: np.ndarray
    #: The mean of t / e beyond noise, and the probability that the gene is far looser or tighter than elsewhere.
    strength: np.ndarray
    differs: np.ndarray

    @classmethod
    def unseen(cls, expressed: np.ndarray) -> "Couplings":
        """Where there is nothing to compare with."""
        return cls(expressed, expressed, np.zeros(expressed.shape))

    @property
    def kept(self) -> np.ndarray:
        """The share of its links that a gene keeps. Faint doubts are dropped: they would unravel a strong programme."""
        kept = self.coupled**2 / (self.coupled**2 + (1 - self.coupled) ** 2)
        return np.where(kept > tuning.NEGLIGIBLE, kept, 0)


def expressed(rate: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The prior probability that a gene is on, from its rate and the rate at which its links were learned.

    Far below that, its counts are ambient, or too few to show that it has lost its links.
    """
    return special.expit(4 * np.log(rate / (tuning.OFF_RATE * usual + 1e-30) + 1e-30))


def typical(found: Agreement, freedom: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """2 x K x p: each group's terms of the regression of t on its expectation, which corrects for shrinkage."""
    weight = freedom[:, None] * kept * found.expected
    return np.array([weight * found.seen, weight * found.expected])


def _custom(found: Agreement, others: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """K x p: the probability that a gene has links elsewhere, and that it has them in this group alone.

    The network takes up a programme even from one group. That group has then gained it, and the rest have lost nothing.
    It takes three groups to tell. The sums are as in `typical`, and a reference's are taken as they are.
    """

    def shown(sums: np.ndarray) -> np.ndarray:
        return special.expit(2 * (sums[0] / np.sqrt(sums[1].clip(1e-12)) - tuning.CLEAR_Z))

    def only(one: np.ndarray, rest: np.ndarray, least: float) -> np.ndarray:
        """That one group shows the links, and the rest do not though they have the cells to."""
        here, there = 1 / one[1].clip(1e-12), 1 / rest[1].clip(1e-12)
        z = (one[0] * here - (rest[0] * there).clip(0)) / np.sqrt(here + there)
        return special.expit(2 * (z - least)) * (1 - shown(rest))

    if others.shape[1] < 3:
        return shown(others), 0.0
    terms = found.expected / found.noise * np.array([found.seen, found.expected])
    rest, (second, first) = terms.sum(1, keepdims=True) - terms, np.argsort(terms[0], axis=0)[-2:]
    top = np.take_along_axis(terms, np.where(np.arange(len(found.seen))[:, None] == first, second, first)[None], 1)
    return shown(rest) * (1 - only(top, rest - top, tuning.CLEAR_Z)), only(terms, rest, tuning.DEPARTING_Z)


def weigh(found: Agreement, others: np.ndarray, neighbours: Neighbours, on: np.ndarray) -> Couplings:
    """The couplings of a pool's groups. `others` is the sum of `typical` without the group, and `on` is `expressed`.

    The share of uncoupled genes is learned three times, each without the gene itself: for the gene over the groups, for
    the group over its genes, and for the gene's neighbours in the group, which is what finds a programme.
    """
    seen, n, information = found.seen, found.freedom, others[1].clip(1e-12)
    # Where a few cells carry a programme, a small group may just have none of them. So the pool's excess is added.
    noise = found.noise + ((n**2 * found.noise).sum(0) / n.sum() - 1).clip(0) / n
    mean = (found.expected * others[0] / information).clip(0)
    mean *= mean**2 / (mean**2 + found.expected**2 / information + 1e-30)  # links that no other group shows count less

    def log_density(centre: np.ndarray | float, spread: np.ndarray | float) -> np.ndarray:
        return -((seen - centre) ** 2 / (noise + spread**2) + np.log(noise + spread**2)) / 2

    same = log_density(mean, tuning.COUPLING_SD * mean)
    evidence = same - log_density(0, 0)
    rates, weights = np.array(tuning.UNCOUPLED_RATES)[:, None, None], np.array(tuning.UNCOUPLED_WEIGHTS)[:, None, None]
    logs, usual = np.logaddexp(np.log(rates), np.log1p(-rates) + evidence.clip(-30, 30)), (rates * weights).sum()
    near = neighbours.shares.maximum(0)
    near = (sparse.diags(tuning.NEIGHBOURS / (np.ravel(near.sum(1)) + 1e-30)) @ near).minimum(1)
    sums = [
        logs.sum(1, keepdims=True) - logs,
        logs.sum(2, keepdims=True) - logs,
        np.array([(near @ own.T).T for own in logs]),
    ]
    odds = sum(special.logit((rates * special.softmax(own + np.log(weights), 0)).sum(0)) for own in sums)
    odds -= 2 * special.logit(usual)
    with np.errstate(divide="ignore"):
        coupled = special.expit(evidence + special.logit(on * special.expit(-odds)))
    # Beside a few small groups, a large one would seem tight for what they fail to show.
    doubt = found.expected / np.sqrt(information)
    wider = log_density(mean, np.hypot(mean, doubt)) - log_density(mean, np.hypot(tuning.COUPLING_SD * mean, doubt))
    tight = special.expit(wider + special.logit(usual)) * (seen > mean)
    spread = (tuning.COUPLING_SD**2 + tight) * mean
    strength = coupled * (1 + spread * (seen - mean) / (noise + doubt**2 + spread * mean))
    # A gene with no links elsewhere has none to lose, whatever the rest of its group does.
    loose, (linked, alone) = special.expit(odds - evidence), _custom(found, others)
    strength = np.maximum(strength.clip(0) + on * loose * (1 - linked), 2 * alone)
    return Couplings(coupled, strength, 1 - (1 - loose * linked) * (1 - tight) * (1 - alone))
