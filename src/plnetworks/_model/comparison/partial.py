"""What the test between conditions works on: every group's unshrunk partial correlations, with their variances.

Each is a Newton step from one working network, as in `inference.unshrunk`, whose symbols are used here. A comparison of
groups asks more of the step than the evidence for an edge does: its errors must not depend on a group's depth.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Held, Shard, by_group, holding
from .. import tuning
from ..consensus.scores import read_scores
from ..consensus.shared import fit_shared
from ..core import em
from ..core.estep import Posterior, new_posterior
from ..core.job import Job
from ..core.options import Options, Problem
from ..core.scoring import Quadratic, inverse, ridge_step, solver
from ..core.summaries import Moments, PairEstimates, Parameters
from ..inference.unshrunk import blinded, newton_scores, without_size


def blind_estimates(cohort: Cohort, problem: Problem, tick: Callable[..., None]) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and their variances, as groups x pairs, row by row above the diagonal.

    All groups step from one network fitted to them all, so what is left of its shrinkage knows nothing of the
    condition. A network that borrowed within conditions would make their groups look alike, and them look different.
    A pair with an isolated gene gets the estimate 0 and an infinite variance.
    """
    problem = replace(problem, pools=np.zeros(len(problem.n_cells), np.int64))
    schedule = em.Schedule(tuning.WORKING_TOL, 50, tick)
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        job = Job(cohort, posterior, problem, Options(), schedule.part(0, 0.2))
        with read_scores(job, keep=True) as (scores, readings, margins):
            shared = fit_shared(
                cohort, scores, problem, readings, np.ones((1, 1)), schedule.part(0.2, 0.6), couple=False
            )
        schedule.report("estimates", 0.6)
        graph, alone = shared.graphs[0], margins.parameters
        parameters = replace(alone, diagonal=alone.diagonal / graph.scale**2, shift=0 * alone.shift)
        found = by_group(cohort, _estimates, posterior, parameters, graph.pairs.dense(graph.values, 1))
    return np.array([own.values for own in found]), np.array([own.variances for own in found])


def _estimates(
    shard: Shard, held: Held[Posterior], parameters: Parameters, precision: np.ndarray
) -> dict[int, PairEstimates]:
    posterior, own, covariance = shard[held], parameters.take(shard.cells.groups), inverse(precision)
    # A = Θ is noisiest where Θ is large, as in strong edges, and those have stepped together already. So it is eased
    # there. It stays Θ where that is small, so that a change in a whole programme is not put down to single pairs.
    easing = inverse(np.eye(len(precision), dtype=precision.dtype) + precision / tuning.EASED_FROM)
    # Scores would do for the network, but their bias depends on the depth, which makes false differences.
    posterior.update(
        own, posterior.everyone, tuning.FIRST_PASSES, solver=solver(precision)[None], source=0 * posterior.everyone
    )

    def estimate(k: int) -> PairEstimates:
        seen, (residual, reliability) = ~posterior.census.isolated[k], posterior.standardised(k, own.diagonal[k])
        quadratic = Quadratic.at(precision, covariance, Moments.of(residual, reliability))
        transform = without_size(precision, quadratic, (np.sqrt(own.diagonal[k]) * seen).astype(precision.dtype))
        step, quadratic = _step_of_edges(precision, covariance, quadratic, transform)
        return newton_scores(precision + step, quadratic, residual, seen, easing @ transform).estimates(tuning.HEAVY)

    found = threads.each(estimate, posterior.everyone, posterior.cube)
    return dict(zip(shard.cells.groups.tolist(), found, strict=True))


def _step_of_edges(
    precision: np.ndarray, covariance: np.ndarray, quadratic: Quadratic, transform: np.ndarray
) -> tuple[np.ndarray, Quadratic]:
    """A joint step Δ in the clear edges of Θ, and the quadratic with the gradient that it leaves.

    Δ moves the gradient by E (Δ - ΔΣΔ) E, with E the expectation of T. At low counts E is far from Σ, so a changed edge
    would show in the pairs around it if each stepped alone. A joint step of all pairs would cure that too, but be much
    noisier.
    """
    expected = quadratic.expected
    variance = (np.abs(precision) > tuning.CLEAR_EDGE) * precision.dtype.type(tuning.CLEAR_EDGE_SD**2)
    np.fill_diagonal(variance, 0)
    step = ridge_step(blinded(quadratic, covariance, transform), variance)
    paths = step @ covariance @ step
    np.fill_diagonal(paths, 0)  # it is mostly the square of the step's noise
    return step, replace(quadratic, gradient=quadratic.gradient + expected @ (step - paths) @ expected)
