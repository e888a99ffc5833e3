"""Each group's own network: the EM's optimum under a normal prior around its pool's centre.

The prior mean M is the centre, in which the group's uncoupled genes are independent of the rest. A partial correlation
is N(M_ij, a (|M_ij| + mean |M|)), so strong edges vary most. A novel pair has a wide variance besides.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._kernels.glasso.lasso import CAP
from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard, by_group
from .. import tuning
from ..core import em
from ..core.batches import batches
from ..core.estep import real_type
from ..core.job import Job
from ..core.matrices import Matrices, matrices_on
from ..core.options import breakdown
from ..core.pairs import Pairs
from ..core.result import Network, criteria, with_size_terms
from ..core.summaries import PairEstimates
from .ascent import Ascent, NormalPrior
from .centres import definite, estimates, weigh
from .climb import Latents, climb
from .coupling import Couplings, Novel


@dataclass(frozen=True)
class Own:
    """One group's fit, as yet without evidence."""

    network: Network
    #: The pairs that were free, and on them the partial correlations and their `centres.estimates`.
    pairs: Pairs
    values: np.ndarray
    estimates: PairEstimates
    #: The cells, and each gene's reliability given the other genes.
    cells: int
    reliability: np.ndarray
    #: 2 x rounds: the objective, and the change.
    trace: np.ndarray


@dataclass(frozen=True)
class _Order:
    """What a shard is told about a batch of groups."""

    #: By pool: Ω and the diagonal of its inverse. The rest is by group.
    centres: Mapping[int, tuple[sparse.csr_matrix, np.ndarray]]
    pools: np.ndarray
    coupled: Mapping[int, np.ndarray]
    novel: Mapping[int, Novel]
    reliability: Mapping[int, np.ndarray]
    slopes: np.ndarray
    allowed: np.ndarray | bool
    schedule: em.Schedule


def loosened(matrices: Matrices, centre: np.ndarray, variances: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The precision matrix whose covariances are k_i k_j times the centre's, and whose `variances` are the centre's.

    With D for what the diagonal gets back, it is D^-½ (I - K N K) D^-½ for N = (K² + D^½ Ω D^½)^-1, by Woodbury's
    identity. That inverse is of a matrix as sparse as Ω.
    """
    root = np.sqrt((1 - kept**2).clip(tuning.NEGLIGIBLE**2) * variances)
    inner = centre * matrices.outer(root)
    matrix = inner.copy()
    matrices.diagonal(matrix)[:] += kept**2
    matrices.factorise(matrix, invert=True)
    inner *= matrix  # its rows add up to 1 - k² N_jj, without the loss of digits
    diagonal = (matrices.pairs.by_gene(matrices.at(inner)) + matrices.diagonal(inner)) / root**2
    return matrices.of(-matrices.at(matrix) * matrices.pairs.outer(kept / root), diagonal)


def _variances(centre: sparse.csr_matrix, real: type) -> np.ndarray:
    """The diagonal of its inverse."""
    pairs, values = Pairs.of(centre)
    matrices = matrices_on(pairs)
    matrices.factorise(matrix := matrices.of(values.astype(real), centre.diagonal()), invert=True)
    return matrices.diagonal(matrix).copy()


def _start(order: _Order, group: int, cells: int, real: type) -> Ascent:
    (centre, variances), coupled, novel = order.centres[order.pools[group]], order.coupled[group], order.novel[group]
    kept: np.ndarray = np.where(coupled > tuning.NEGLIGIBLE, coupled, 0).astype(real)
    (usual, entries), reliability = Pairs.of(centre), order.reliability[group]
    matrices = matrices_on(pairs := usual | novel.pairs)
    matrix = loosened(
        matrices, matrices.of(pairs.taken(usual, entries).astype(real), centre.diagonal()), variances, kept
    )
    free, diagonal = pairs.outer(reliability > 0) & pairs.at(order.allowed), matrices.diagonal(matrix)
    values = matrices.at(matrix) * free
    unit = values / pairs.outer(np.sqrt(diagonal))
    size = np.abs(unit) + np.abs(unit).sum() / max(free.sum(), 1) + tuning.NEGLIGIBLE**2
    variance = tuning.OWN_VARIANCE * size * pairs.outer(kept > 0)
    partners = novel.pairs.outer(np.sqrt(novel.pairs.by_gene(novel.probability).clip(1)))  # which share the norm
    variance += tuning.PARTIAL_NORM**2 * pairs.taken(novel.pairs, novel.probability / partners)
    mean, variance = (
        np.r_[unit, np.log(diagonal)],
        np.r_[variance * free, np.full(len(kept), (2 * tuning.GROUP_SD) ** 2)],
    )
    prior, start = NormalPrior(pairs, mean[None], variance[None].astype(real), np.eye(1)), np.r_[values, diagonal][None]
    return Ascent(matrices, prior, definite(matrices, start), reliability[None], np.array([cells]))


def _fit(shard: Shard, held: Held[Latents], order: _Order) -> dict[int, Own]:
    """Those of the shard's groups that are in the order."""
    latents, posterior = shard[held], shard[held].posterior
    here = {k: group for k, group in enumerate(shard.cells.groups.tolist()) if group in order.coupled}
    ascents = threads.each(lambda k: _start(order, here[k], shard.cells.n_cells[k], posterior.real), here)
    if not ascents:
        return {}
    run = climb(
        ascents, [[k] for k in here], lambda trials: latents.expect(trials, posterior.everyone), order.schedule, ""
    )
    for a in run.failed:
        raise breakdown(shard.cells.names[list(here)[a]])
    by_position = dict(zip(here, ascents, strict=True))
    found = threads.each(lambda k: estimates(by_position[k], latents.fourth_moments(k, by_position[k].matrices)), here)
    elbos = latents.plain_elbo(by_position)

    def finish(a: int) -> Own:
        k, pairs, values = list(here)[a], ascents[a].pairs, ascents[a].point.unit[0].astype(float)
        isolated, diagonal = posterior.census.isolated[k], latents.diagonal[k]
        coefficients, size_terms = with_size_terms(posterior, k, latents.coefficients[k], order.slopes)
        precision = pairs.sparse(values * pairs.outer(np.sqrt(diagonal)), np.where(isolated, CAP, diagonal))
        terms, cells = np.isfinite(coefficients[0]).sum(), shard.cells.n_cells[k]
        ebic = float(criteria(elbos[k], np.count_nonzero(values), pairs.genes, terms, cells)["ebic"])
        network = Network(
            precision, coefficients, isolated, float(elbos[k]), ebic, bool(run.converged[a]), size_terms=size_terms
        )
        trace = run.trace.loc[run.trace["pool"] == a, ["objective", "change"]].to_numpy().T
        held = PairEstimates(found[a].values[0], found[a].variances[0])
        return Own(network, pairs, -values.astype(np.float32), held, int(cells), ascents[a].reliability[0], trace)

    return dict(zip(here.values(), threads.each(finish, range(len(here))), strict=True))


def fit_groups(
    job: Job,
    latents: Held[Latents],
    centres: Sequence[sparse.csr_matrix],
    couplings: Couplings,
    reliability: np.ndarray,
    slopes: np.ndarray,
) -> list[Own]:
    """Every group's network around its pool's precision matrix. `reliability` is K x p, from the scores."""
    problem, fits, allowed = job.problem, list[Own](), np.asarray(job.options.p0) > 0
    # A group's step is in its own posterior's standard deviations, and the centre's matter more.
    schedule = em.Schedule(job.schedule.tol * tuning.OWN_TOL, job.schedule.max_iter)
    variances = threads.each(lambda centre: _variances(centre, real_type(job.schedule.tol)), centres)
    job.cohort.each(weigh, latents, np.ones(reliability.shape))
    for batch in batches(len(problem.pools), problem.genes, lambda share: job.schedule.report("groups", share)):
        coupled, own = ({k: each[k] for k in batch} for each in (couplings.coupled, reliability))
        novel = {k: couplings.novel[k] for k in batch}
        needed = {pool: (centres[pool], variances[pool]) for pool in problem.pools[batch].tolist()}
        fits += by_group(
            job.cohort, _fit, latents, _Order(needed, problem.pools, coupled, novel, own, slopes, allowed, schedule)
        )
    return [replace(own, trace=own.trace / [[1], [tuning.OWN_TOL]]) for own in fits]
