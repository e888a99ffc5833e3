"""Every group's unshrunk partial correlations, with their variances.

Each is a Newton step on the group's scores from one working network, as in `inference.unshrunk`, whose symbols are used
here. A comparison of groups asks more of the step than the evidence for an edge does: its errors must not depend on a
group's depth, and a change in one edge must not show in the pairs around it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Held, Shard, by_group, holding
from .. import tuning
from ..consensus.newton import Expansion, Graph, NormalPrior, newton
from ..consensus.scores import Scores, read_scores
from ..consensus.shared import fit_shared
from ..core import em
from ..core.estep import new_posterior
from ..core.job import Job
from ..core.options import Options, Problem
from ..core.pairs import Pairs
from ..core.scoring import Quadratic, inverse
from ..core.summaries import PairEstimates
from ..inference.unshrunk import blinded, newton_estimates, without_size
from .estimates import Estimates


def partial_estimates(cohort: Cohort, problem: Problem, varies: np.ndarray, tick: Callable[..., None]) -> Estimates:
    """The pairs go row by row above the diagonal. A pair is missing unless both its genes vary, by `varies` (K x p).

    All groups step from one network fitted to them all, so what is left of its shrinkage knows nothing of the
    condition. A network that borrowed within conditions would make their groups look alike, and them look different.
    """
    problem = replace(problem, pools=np.zeros(len(problem.n_cells), np.int64))
    schedule = em.Schedule(tuning.START_TOL, 50, tick)
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        job = Job(cohort, posterior, problem, Options(), schedule.part(0, 0.2))
        with read_scores(job) as (scores, readings, _):
            shared = fit_shared(
                cohort, scores, problem, readings, np.ones((1, 1)), schedule.part(0.2, 0.6), couple=False
            )
            schedule.report("estimates", 0.6)
            found = by_group(cohort, _estimates, scores, shared.graphs[0], varies)
    values, variances = np.array([own.values for own in found]), np.array([own.variances for own in found])
    # The share of the standard error that is Poisson noise: without it, that is 1 / sqrt(n).
    poisson = np.maximum(1 - 1 / np.sqrt(variances * problem.n_cells[:, None].astype(np.float32)), 0)
    return Estimates(values, variances, None, problem.n_cells, tuning.PARTIAL_BIAS * poisson, leak=tuning.PARTIAL_LEAK)


def _estimates(shard: Shard, held: Held[Scores], graph: Graph, varies: np.ndarray) -> dict[int, PairEstimates]:
    scores, precision, genes = shard[held], graph.pairs.dense(graph.values, 1), len(graph.scale)
    # A = Θ is noisiest where Θ is large, as in strong edges, and those have stepped together already. So it is eased
    # there. It stays Θ where that is small, so that a change in a whole programme is not put down to single pairs.
    easing = inverse(np.eye(genes, dtype=precision.dtype) + precision / tuning.EASED_FROM)

    def estimate(k: int) -> PairEstimates:
        own = scores.readings.take(np.array(k))
        covariance, posterior, _ = graph.covariances(own.reliability)
        means, cells = scores.values[k] @ (posterior * graph.gains(own.reliability)[1]).T, max(int(own.freedom), 1)
        expected, seen = covariance - posterior, own.reliability > 0
        quadratic = Quadratic.of(means, cells, expected)
        transform = without_size(precision, quadratic, (seen / own.spread / graph.scale).astype(precision.dtype))
        step = _step_of_edges(graph, blinded(quadratic, covariance, transform), covariance)
        quadratic = replace(quadratic, gradient=quadratic.gradient + expected @ step @ expected)
        seen &= varies[scores.groups[k]]
        found, _ = newton_estimates(precision + step, quadratic, means, seen, easing @ transform)
        unit = Pairs.every(genes).outer((1 + step.diagonal()) ** -0.5)
        return PairEstimates(found.values * unit, found.variances * unit**2)

    return dict(zip(scores.groups.tolist(), threads.each(estimate, range(len(scores.groups)), genes**3), strict=True))


def _step_of_edges(graph: Graph, quadratic: Quadratic, covariance: np.ndarray) -> np.ndarray:
    """A joint step Δ (p x p) in the diagonal of Θ and in its edges, each of which may change by about its own size.

    Δ moves the gradient by about E Δ E, with E the expectation of T. At low counts E is far from Σ, so a changed edge
    would show in the pairs around it if each stepped alone. So would the change that it makes in its genes' variances
    given all others. A joint step of all pairs would cure that too, but be much noisier.
    """
    expansion = Expansion(
        quadratic.gradient, quadratic.curvature, quadratic.expected.diagonal(), covariance.diagonal(), 0, 0
    )
    prior = NormalPrior(graph.values, graph.values**2, np.log(graph.scale), tuning.SPREAD_SD)
    moved = newton(graph, expansion, prior, np.full_like(graph.scale, quadratic.cells), tuning.START_TOL).graph
    root = graph.scale / moved.scale
    return graph.pairs.dense(moved.values * graph.pairs.outer(root) - graph.values, root**2 - 1)
