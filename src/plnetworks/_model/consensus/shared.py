"""The network that a pool's groups share, learned from the groups in which each gene takes part.

Each partial correlation has a normal prior around 0, which spreads weight over a programme of correlated genes, and a
light lasso. A round weighs the genes' couplings at the present network, pools the scores by them, and takes a Newton
step. A pool also counts other pools' cells, by the weights of `distance.lending`.
"""

from dataclasses import dataclass

import numpy as np

from ..._parallel.cohort import Cohort, Held, Shard
from .. import tuning
from ..core import em
from ..core.options import Problem
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from .coupling import Agreement, Couplings, Neighbours, agreement, expressed, typical, weigh
from .newton import Brake, Expansion, Graph, NormalPrior, Observed, Step, budget, least_z, newton
from .scores import Readings, Scores, heaviness


def _grams(
    shard: Shard, held: Held[Scores], pools: np.ndarray, weights: np.ndarray, power: int
) -> dict[int, np.ndarray]:
    scores, here = shard[held], pools[shard.cells.groups]
    own = weights[scores.groups]
    return {pool: scores.gram(np.flatnonzero(here == pool).tolist(), own, power) for pool in np.unique(here).tolist()}


class Pooling:
    """The scores of all groups as one sample for each pool. A gene's score has the weight q x what it keeps."""

    def __init__(self, problem: Problem, readings: Readings, lent: np.ndarray, kept: np.ndarray) -> None:
        real = readings.reliability.dtype
        self._pools, self._lent, self._kept = problem.pools, lent.astype(real), kept.astype(real)
        self._weights = np.sqrt(readings.reliability) * self._kept
        #: Pools x K: the cells that each group counts as.
        self._cells = (lent[:, problem.pools] * readings.freedom).astype(real)
        squares = self._weights.astype(float) ** 2
        total = (self._cells @ squares).clip(1e-30)
        #: Pools x p: the fields of `Observed`, and the factor that standardises the weighted scores.
        self.reliability = (self._cells @ (squares * readings.reliability) / total).astype(real)
        self.cells = (total**2 / (self._cells @ squares**2).clip(1e-30)).clip(1).astype(real)
        self._scale = (total**-0.5 * (total > 1e-12)).astype(real)
        #: K x p: as `coupling.agreement` takes it.
        self.influence = self._weights * self._scale[problem.pools]

    def _sums(self, cohort: Cohort, scores: Held[Scores], power: int) -> list[np.ndarray]:
        grams, sums = cohort.total(_grams, scores, self._pools, self._weights, power), []
        for lent, scale, cells in zip(self._lent, self._scale, self._cells, strict=True):
            total = sum(lent[pool] * grams[pool] for pool in sorted(grams))
            # Two genes that are coupled in different groups would seem less correlated than where both are.
            kept = self._kept / np.sqrt(cells @ self._kept**2).clip(1e-12)
            overlap = (kept.T * cells) @ kept
            np.fill_diagonal(overlap, 1)
            overlap.clip(tuning.LEAST_OVERLAP, out=overlap)
            overlap **= -power
            overlap *= scale**power
            overlap *= scale[:, None] ** power
            sums.append(np.multiply(overlap, total, out=overlap))
        return sums

    def observed(self, cohort: Cohort, scores: Held[Scores]) -> list[Observed]:
        """Each pool's sample."""
        return [Observed(*own) for own in zip(self.reliability, self.cells, self._sums(cohort, scores, 1), strict=True)]

    def heaviness(
        self, cohort: Cohort, scores: Held[Scores], pairs: list[Pairs], observed: list[Observed]
    ) -> list[np.ndarray]:
        """For each pool's pairs: how many times the variance of normal scores the cells show."""
        return [
            heaviness(own.at(fourth) * own.outer(np.sqrt(seen.cells)), own.at(seen.moments))
            for own, fourth, seen in zip(pairs, self._sums(cohort, scores, 2), observed, strict=True)
        ]


def shrinkage(graph: Graph, correlated: float) -> tuple[float, float]:
    """The prior's standard deviation, and its lasso in standard errors, as the present network suggests them.

    They follow the isolation: the sum of the squared partial correlations over that of the squared correlations. It is
    about a half where edges stand alone, and falls toward 0 in programmes, whose many weak edges add up. Programmes get
    a narrow prior, so that their pairs share the weight and other cells would share it alike. Edges that stand alone
    get a wide one, and the lasso takes over the work of keeping noise out.
    """
    total, genes = float(np.square(graph.values, dtype=float).sum()), graph.pairs.genes
    isolation = min(total / max(correlated, total, 1e-30), tuning.MOST_ISOLATED)
    # A gene's partial correlations share a bounded sum of squares, so each gets less where it has many partners.
    partners = min(genes, 2 * budget(genes) / genes)
    variance = (tuning.PROGRAMME_NORM**2 + (tuning.ISOLATED_NORM * isolation) ** 2) / partners
    # Under a wide prior, more than a few dozen pairs of noise for each gene would bring Θ near to singular.
    lightest, heaviest = tuning.LASSO_RANGE[0], max(tuning.LASSO_RANGE[1], least_z(genes, tuning.PAIRS_A_GENE * genes))
    lasso = np.clip(isolation / tuning.ISOLATED_FROM * heaviest, lightest, heaviest)
    return variance**0.5, max(float(lasso), least_z(genes))


@dataclass(frozen=True)
class _State:
    """A pool after a round. Arrays are on the pairs of the step's graph."""

    step: Step
    #: Each pair's share of the data's word.
    freedom: np.ndarray
    #: What `shrinkage` gave, and `Expansion.correlated`.
    spread: float
    lasso: float
    correlated: float = 0.0
    #: The mean square of the step in standard errors.
    change: float = np.inf
    brake: Brake = Brake()

    @classmethod
    def independent(cls, genes: int, real: np.dtype) -> "_State":
        nothing = np.empty(0, real)
        graph, estimates = (
            Graph(Pairs(genes, np.empty(0, np.int64)), nothing, np.ones(genes, real)),
            PairEstimates(nothing, nothing),
        )
        return cls(Step(graph, nothing, estimates, 0, 0), nothing, *shrinkage(graph, 0))


def _lasso_as_normal(now: np.ndarray, estimate: np.ndarray, threshold: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The prior variance, over the estimate's, that stands for the lasso and the ridge near the values Θ_ij = `now`.

    A lasso acts as a normal prior whose precision grows as the pair's size falls. That size is taken part of the way
    to where soft thresholding would put it: with the whole way, the pairs of a programme would swing together.
    """
    size, now = (np.abs(estimate - now) - threshold).clip(0) / (2 + ridge), np.abs(now)
    size = np.where(size * now > 0, now + (size - now) * now / (now + 2 * threshold / (2 + ridge) + 1e-30), size)
    return size / (size * ridge + threshold + 1e-30)


def _advance(last: _State, observed: Observed, favour: np.ndarray | float, tol: float) -> _State:
    """A Newton step. The lasso is divided by `favour`."""
    graph, expansion = last.step.graph, Expansion.at(last.step.graph, observed)
    # While programmes are still building up, their edges would seem to stand alone.
    steady = expansion.correlated <= tuning.BUILDING * last.correlated + 1e-3
    spread, lasso = shrinkage(graph, expansion.correlated) if steady else (last.spread, last.lasso)
    pairs = expansion.candidates(observed.cells, favour)
    graph = graph.on(pairs | graph.pairs[graph.values != 0])
    found, pairs = expansion.estimates(graph, observed.cells), graph.pairs
    threshold, ridge = lasso * np.sqrt(found.variances) / pairs.at(favour).clip(1e-20), found.variances / spread**2
    estimate = pairs.taken(last.step.graph.pairs, last.step.estimates.values, found.values)
    ratio = _lasso_as_normal(graph.values, estimate, threshold, ridge)
    freedom = (ratio > 0) / (1 + ridge)
    # A larger spread loosens the prior of a poorly measured gene's pairs, and noise alone would reward that.
    level = -(tuning.LEVEL_SD**2) * (1 - observed.reliability) * pairs.by_gene(freedom * (1 - freedom))
    prior = NormalPrior(np.zeros_like(graph.values), found.variances * ratio, level, tuning.LEVEL_SD)
    step = newton(graph, expansion, prior, observed.cells, tol, last.brake.most)
    change = (2 * step.progress * float(observed.cells.mean()) + float(step.moved @ step.moved) / spread**2) / max(
        len(pairs), 1
    )
    return _State(step, freedom, spread, lasso, expansion.correlated, change, last.brake.after(step))


@dataclass(frozen=True)
class Shared:
    """Every pool's network, and the couplings of the groups."""

    graphs: list[Graph]
    #: On each graph's pairs, with the variances that the cells show.
    estimates: list[PairEstimates]
    #: The standard deviation of each pool's prior.
    spreads: list[float]
    #: Pools x p: q², and the rate at which each gene's links were learned. Pools x 2 x p: the sum of `typical`.
    reliability: np.ndarray
    rate: np.ndarray
    typical: np.ndarray
    couplings: Couplings
    #: K x p: `coupling.expressed`.
    on: np.ndarray
    run: em.Run


def fit_shared(
    cohort: Cohort,
    scores: Held[Scores],
    problem: Problem,
    readings: Readings,
    lent: np.ndarray,
    schedule: em.Schedule,
    *,
    favour: np.ndarray | float = 1.0,
    couple: bool = True,
) -> Shared:
    """Fit every pool's Θ, from independent genes. Without `couple`, every expressed gene counts as coupled."""
    members, genes, real = problem.members, problem.genes, readings.reliability.dtype
    seen, cells = readings.reliability.astype(float), lent[:, problem.pools] * readings.freedom
    rate = cells @ (seen * readings.rate) / (cells @ seen + 1e-30)
    on = expressed(readings.rate, rate[problem.pools]) * ~readings.isolated
    couplings, usual = Couplings.unseen(on), np.zeros((2, *on.shape))
    pooling = Pooling(problem, readings, lent, couplings.kept)
    observed, states = pooling.observed(cohort, scores), [_State.independent(genes, real)] * len(members)
    rounds, settled = 0, not couple or len(members) == len(problem.pools)

    def weighed() -> tuple[Couplings, np.ndarray]:
        """The couplings at the present networks, and `typical`."""
        neighbours = {
            pool: Neighbours.of(own.step.graph, pooling.reliability[pool], own.freedom)
            for pool, own in enumerate(states)
        }
        found = Agreement.joined(cohort.each(agreement, scores, neighbours, problem.pools, pooling.influence))
        usual, parts = typical(found, readings.freedom, couplings.kept), []
        for pool, own in enumerate(members):
            others = usual[:, own].sum(1, keepdims=True) - usual[:, own]
            parts.append(
                (
                    own,
                    weigh(found.take(own), others, neighbours[pool], on[own]) if len(own) > 1 else couplings.take(own),
                )
            )
        return Couplings.joined(parts), usual

    def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
        nonlocal couplings, pooling, observed, rounds, settled
        rounds += 1
        if not settled and rounds >= tuning.COUPLING_ROUNDS[0]:
            before, couplings = couplings.kept, weighed()[0]
            calm = np.square(couplings.kept - before).mean() < schedule.tol / 30
            settled = calm or rounds >= tuning.COUPLING_ROUNDS[1]
            pooling = Pooling(problem, readings, lent, couplings.kept)
            observed.clear()
            observed = pooling.observed(cohort, scores)
        for pool in np.flatnonzero(running).tolist():
            states[pool] = _advance(states[pool], observed[pool], favour, schedule.tol)
        # The first steps have the prior of an empty network.
        return em.Round(np.array([own.change for own in states]), newton=True, ready=settled and rounds > 2)

    run = em.run(step, len(members), schedule, "consensus")
    graphs, estimates = [own.step.graph for own in states], []
    heavy = pooling.heaviness(cohort, scores, [graph.pairs for graph in graphs], observed)
    for own, factor, seen in zip(states, heavy, pooling.reliability > 0, strict=True):
        variances = np.where(own.step.graph.pairs.outer(seen), own.step.estimates.variances * factor, np.inf)
        estimates.append(PairEstimates(own.step.estimates.values, variances))
    observed.clear()
    if couple:  # they may have settled on a rough network, and a projection compares with the final one
        couplings, usual = weighed()
    usual = np.array([usual[:, own].sum(1) for own in members])
    return Shared(
        graphs, estimates, [own.spread for own in states], pooling.reliability, rate, usual, couplings, on, run
    )
