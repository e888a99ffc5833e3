"""Each group's own network around its pool's.

With the share c of its links that each gene keeps (`coupling`), a pair whose shared partial correlation is r is

    N(c_i c_j r, c_i c_j a |r| + c_i c_j (1 - c_i c_j) r²),

so strong edges vary most, and absent ones stay absent. With a small probability it departs from that by a normal of
its own. That probability is higher between genes with many departing pairs, so a group can gain a programme.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from ..._kernels import sampled
from .. import tuning
from ..core import em
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from ..inference.presence import log_ratio
from .newton import Brake, Expansion, Graph, NormalPrior, Observed, least_z, newton
from .scores import heaviness


@dataclass(frozen=True)
class Own:
    """One group's fit. Arrays are on the pairs of `graph`."""

    #: Its scale is that at which each log rate has a variance of 1.
    graph: Graph
    #: With the variance of normal scores, and how many times that its cells show.
    estimates: PairEstimates
    heaviness: np.ndarray
    #: The log prior odds that a pair departs.
    odds: np.ndarray
    #: p: the probability that a gene has more departing pairs than chance gives.
    departs: np.ndarray
    #: The log-likelihood of the scores, less that of independent genes.
    gain: float


def departure(values: np.ndarray, variances: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """The probability that an estimate's mean is a normal of its own, and not 0."""
    return special.expit(odds + log_ratio(values, variances, 0, variances + tuning.OWN_EDGE_SD**2))


def _departing_genes(pairs: Pairs, squares: np.ndarray) -> np.ndarray:
    """`Own.departs`, from the pairs' z². Only what exceeds a level counts, below which a pair may not be among them."""
    level = max(least_z(pairs.genes), 2.0)
    tails = 2 * stats.norm.sf(level), 2 * level * stats.norm.pdf(level)
    mean = (1 - level**2) * tails[0] + tails[1]
    square = (3 - 2 * level**2 + level**4) * tails[0] + (3 - level**2) * tails[1]
    excess = pairs.by_gene((squares - level**2).clip(0)) - pairs.genes * mean
    # Among few genes the sum is skewed, so it is given the spread of some more.
    z = (excess - max(np.median(excess), 0)) / np.sqrt((pairs.genes + 30) * square)
    return special.expit(2 * (z - tuning.DEPARTING_Z))


class OwnFit:
    """From one group's scores (cells x p), their q², and c. `known` (p x p) is added to the log odds of an edge."""

    def __init__(
        self,
        shared: Graph,
        scores: np.ndarray,
        freedom: int,
        reliability: np.ndarray,
        kept: np.ndarray,
        known: np.ndarray | float,
    ) -> None:
        genes, real, n = len(kept), scores.dtype, max(freedom, 1)
        kept, cells, factor = kept.astype(real), np.full(genes, n, real), scores / real.type(np.sqrt(n))
        self._observed = Observed(reliability, cells, factor if len(factor) < genes else factor.T @ factor)
        level = kept * np.log(shared.scale)
        graph = Graph(shared.pairs, shared.values * shared.pairs.outer(kept), np.exp(level))
        self._first = [Expansion.at(graph, self._observed)]
        pairs = self._first[0].candidates(cells) | shared.pairs
        size, share = np.abs(shared.on(pairs).values), pairs.outer(kept)
        usual = share * (tuning.OWN_VARIANCE * size + (1 - share) * size**2)
        self._graph = graph.on(pairs)
        self._prior = NormalPrior(self._graph.values, usual, level, tuning.SPREAD_SD / 2)
        fourth, second = (sampled.dots(*pairs.ends, own, own) for own in (np.square(factor).T, factor.T))
        self._heavy = heaviness(n * fourth, second)
        self._given = np.where(pairs.outer(reliability > 0), pairs.at(known), -np.inf)
        #: What departing pairs add to the prior's variance, and `Own.departs`.
        self._extra, self._departs = np.zeros_like(usual), np.zeros(genes)
        self._brake = Brake()

    def run(self, schedule: em.Schedule) -> tuple[Own, em.Run]:
        """Take steps to the end."""
        run = em.run(lambda running, plain: self._step(schedule.tol), 1, schedule, "groups")
        return self._found, run

    def _step(self, tol: float) -> em.Round:
        pairs, cells, usual = self._graph.pairs, self._observed.cells, self._prior.variance
        here = self._first.pop() if self._first else Expansion.at(self._graph, self._observed)
        prior = replace(self._prior, variance=usual + self._extra)
        step = newton(self._graph, here, prior, cells, tol, self._brake.most)
        self._graph, self._brake, n = step.graph, self._brake.after(step), float(cells[0])
        away, noise = step.estimates.values + prior.centre, step.estimates.variances * self._heavy + usual
        # Neither falls again: once a programme is fitted, each of its pairs alone says little.
        self._departs = np.maximum(self._departs, _departing_genes(pairs, away**2 / noise))
        rate = tuning.OWN_EDGES / (pairs.possible + pairs.genes) + tuning.MOST_LIKELY * pairs.outer(self._departs)
        odds = special.logit(rate) + self._given
        chance = departure(away, noise, odds)
        added = (np.where(chance > tuning.NEGLIGIBLE, chance * tuning.OWN_EDGE_SD**2, 0) - self._extra).clip(0)
        self._extra += added
        unit = Graph(pairs, step.graph.values, here.variances**-0.5)
        self._found = Own(unit, step.estimates, self._heavy, odds, self._departs, n * step.gain)
        # A pair that has just been set free is fitted, however little that gains for each gene.
        ready = not (added > tuning.OWN_EDGE_SD**2 / 4).any()
        return em.Round(np.array([step.progress / pairs.genes]), newton=True, ready=ready)
