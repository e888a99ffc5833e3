"""Each group's own network around its pool's.

With the share c of its links that each gene keeps (`coupling`), a pair whose shared partial correlation is r is

    N(c_i c_j r, c_i c_j (a |r| + (b r)²) + c_i c_j (1 - c_i c_j) r²),

so strong edges vary most, and absent ones stay absent. With a small probability it departs from that by a normal of
its own. That probability is higher between genes with many departing pairs, so a group can gain a programme.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .. import tuning
from ..core import em
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from ..inference.presence import log_ratio
from .newton import Expansion, Graph, NormalPrior, Observed, Step, braked, least_z, newton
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


def fit_own(
    shared: Graph,
    scores: np.ndarray,
    freedom: int,
    reliability: np.ndarray,
    kept: np.ndarray,
    known: np.ndarray | float,
    schedule: em.Schedule,
) -> tuple[Own, em.Run]:
    """From one group's scores (cells x p), their q², and c. `known` (p x p) is added to the log odds of an edge."""
    genes, real, n = len(kept), scores.dtype, max(freedom, 1)
    kept, cells, factor = kept.astype(real), np.full(genes, n, real), scores / real.type(np.sqrt(n))
    observed = Observed(reliability, cells, factor if len(factor) < genes else factor.T @ factor)
    level = kept * np.log(shared.scale)
    graph = Graph(shared.pairs, shared.values * shared.pairs.outer(kept), np.exp(level))
    expansion: Expansion | None = Expansion.at(graph, observed)
    assert expansion is not None
    pairs = expansion.candidates(cells)
    pairs = pairs if len(pairs) == pairs.possible else pairs | shared.pairs
    graph, size, share = graph.on(pairs), np.abs(shared.on(pairs).values), pairs.outer(kept)
    centre, squares = graph.values, np.square(factor)
    usual = share * (tuning.OWN_FLOOR * size + (tuning.OWN_SD**2 + 1 - share) * size**2)
    heavy = heaviness(n * pairs.at(squares.T @ squares), pairs.at(factor.T @ factor))
    with np.errstate(divide="ignore"):
        given = np.where(pairs.outer(reliability > 0), pairs.at(known), -np.inf)
    rare, extra, departs = tuning.OWN_EDGES / (pairs.possible + genes), np.zeros_like(usual), np.zeros(genes)
    most, rounds, found = 1.0, 1, list[Own]()
    last: Step | None = None

    def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
        nonlocal graph, expansion, extra, departs, most, last, rounds
        here, expansion = expansion or Expansion.at(graph, observed), None
        prior = NormalPrior(centre, usual + extra, level, tuning.SPREAD_SD / 2)
        moved = newton(graph, here, prior, cells, schedule.tol, most)
        graph, away, noise = moved.graph, moved.estimates.values + centre, moved.estimates.variances * heavy + usual
        # Neither falls again: once a programme is fitted, each of its pairs alone says little.
        departs = np.maximum(departs, _departing_genes(pairs, away**2 / noise))
        odds = special.logit(rare + tuning.MOST_LIKELY * pairs.outer(departs)) + given
        chance = departure(away, noise, odds)
        added = (np.where(chance > tuning.NEGLIGIBLE, chance * tuning.OWN_EDGE_SD**2, 0) - extra).clip(0).astype(real)
        extra = extra + added
        promise = float((away**2 / moved.estimates.variances) @ (added / (extra + noise))) / (2 * n)
        unit = Graph(pairs, graph.values, here.variances**-0.5)
        found[:] = [Own(unit, moved.estimates, heavy, odds, departs, n * moved.gain)]
        # A pair that has just been set free is fitted, however little that gains for each gene.
        ready = not (added > tuning.OWN_EDGE_SD**2 / 4).any()
        most, last, rounds = most if last is None else braked(most, moved, last, rounds), moved, rounds + 1
        return em.Round(np.array([(moved.progress + promise) / genes]), newton=True, ready=ready)

    run = em.run(step, 1, schedule, "groups")
    return found[0], run
