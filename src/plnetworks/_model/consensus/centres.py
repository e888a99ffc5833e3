"""The network that a pool's groups lie around: the EM's optimum with those groups held to one Θ.

Each partial correlation is normal around 0. The variance is small, so that the pairs of a programme share its weight
as other cells would share it too, but for a pair that stands alone. A gene counts in a group as far as it is coupled.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from ..._kernels.dense import gram, scaled
from ..._parallel.cohort import Held, Shard
from .. import tuning
from ..core import em
from ..core.estep import real_type
from ..core.job import Job
from ..core.matrices import Matrices, matrices_on
from ..core.options import breakdown
from ..core.pairs import Pairs
from ..core.summaries import PairEstimates
from .ascent import Ascent, Moments, NormalPrior, Trial, is_definite, safe_length
from .climb import Latents, climb
from .scores import Sample


def budget(genes: int) -> int:
    """How many pairs a network may have. It keeps the result from growing as genes²."""
    return tuning.FREE_PAIRS + tuning.PAIRS_A_GENE * genes


def definite(matrices: Matrices, values: np.ndarray) -> np.ndarray:
    """Vectors of precision matrices, whose pairs are drawn toward 0 if the zeros elsewhere leave one indefinite."""
    if all(is_definite(matrices, own) for own in values):
        return values
    diagonal = values * (np.arange(values.shape[1]) >= len(matrices.pairs))
    return diagonal + (values - diagonal) * safe_length(matrices, diagonal, values - diagonal)


def _variances(pairs: Pairs, sample: Sample, ridge: np.ndarray) -> np.ndarray:
    """The prior variances of the partial correlations, given their `ridge` estimates from the scores.

    A gene's have a bounded sum of squares, which its partners share. But a clear pair outside the large programmes is
    about as large as it seems. Shrunk, it would leak into the pairs around it.
    """
    apart = sample.correlations.copy()
    np.fill_diagonal(apart, 0)
    # The mean square eigenvalue of what a gene correlates with: under 1 in a sparse network, and 10 in a programme.
    square = gram(apart)
    embedded = np.einsum("ij,ij->i", square, square) / square.diagonal().clip(1e-30)
    clear = ((ridge * (1 + sample.ridge)) ** 2 - tuning.CLEAR_Z**2 / pairs.outer(np.sqrt(sample.cells))).clip(0)
    alone = np.minimum(tuning.ALONE * clear / pairs.outer(1 + embedded) ** 2, tuning.OWN_EDGE_SD**2)
    # Pairs that were chosen as the strongest hold more than their share of the noise, and count as that many.
    partners = max(pairs.genes - 1, 1) * stats.chi2.sf(
        stats.chi2.isf(max(len(pairs), 1) / max(pairs.possible, 1), 1), 3
    )
    return tuning.PARTIAL_NORM**2 / partners + alone


def start(samples: Sequence[Sample], likeness: np.ndarray, job: Job) -> Ascent:
    """The prior of all pools, at their ridge estimates. Among many genes, only the strongest pairs are free."""
    genes, p0, precisions = job.problem.genes, job.options.p0, [own.precision() for own in samples]
    favour = -1 / np.log2(np.clip(p0, 1e-30, 1 - tuning.NEGLIGIBLE), dtype=np.float32) * (np.asarray(p0) > 0)
    for matrix in precisions:
        scaled(matrix, matrix.diagonal() ** -0.5, out=matrix)
    if genes * (genes - 1) // 2 <= budget(genes):
        pairs = Pairs.every(genes)
    else:
        cells = np.array([own.cells.mean() for own in samples], np.float32)
        squares = sum(np.square(matrix) * share for matrix, share in zip(precisions, cells / cells.sum(), strict=True))
        # With many cells, the last pairs of the budget would be tiny, and would only fill the factorisations.
        large = int(np.count_nonzero(squares > tuning.NEGLIGIBLE**2) - genes) // 2
        pairs = Pairs.largest(np.multiply(squares, favour), min(max(large, tuning.FREE_PAIRS), budget(genes)))
        del squares

    ones = np.ones((len(samples), genes))  # Ω is relative to that of independent genes
    ridge = np.array([pairs.at(matrix) for matrix in precisions])
    variances = np.array([_variances(pairs, *own) * pairs.at(favour) for own in zip(samples, ridge, strict=True)])
    variance = np.hstack([variances, ones * (2 * tuning.GROUP_SD) ** 2])
    values = np.hstack([ridge * (variances > 0), ones])
    real, reliability = real_type(job.schedule.tol), np.array([own.reliability for own in samples])
    prior = NormalPrior(pairs, np.zeros(variance.shape, real), variance.astype(real), likeness)
    matrices, cells = matrices_on(pairs), np.array([own.cells.max() for own in samples])
    return Ascent(matrices, prior, definite(matrices, values.astype(real)), reliability, cells)


def estimates(ascent: Ascent, fourth: np.ndarray) -> PairEstimates:
    """Networks x pairs: each partial correlation after a Newton step of its own, with no prior and all others held.

    `fourth` is from `Latents.fourth_moments`. The variance is that of normal values, or more where few cells carry the
    pair. The observed one alone would be too small where two rare genes never meet.
    """
    pairs, n = ascent.pairs, ascent.cells[:, None]
    crossed, observed = ascent.observed[:, : len(pairs)] ** 2, ascent.observed[:, len(pairs) :]
    information = n * (pairs.outer(ascent.expected.clip(0)) + crossed)
    known, noise = information > 1e-10, np.maximum(n * (pairs.outer(observed) + crossed), fourth - n * crossed)
    scores, information[~known] = ascent.scores(information), np.inf
    values = (ascent.point.unit + scores / information) * known
    variances = np.where(known, np.maximum(noise / information, 1) / information, np.inf)
    # The fit itself moves with all the other pairs, as far as the prior lets it. Between programmes that is far more.
    free, prior = n * pairs.outer(ascent.reliability), ascent.prior.variance[:, : len(pairs)]
    variances = np.maximum(variances, free * ((prior + 1 / information) / (free * prior + 1)) ** 2)
    return PairEstimates(-values.astype(np.float32), variances.astype(np.float32))


def _tempered(found: PairEstimates, pairs: Pairs, samples: Sequence[Sample]) -> PairEstimates:
    """Where only some pairs are free, each z falls toward that of the ridge estimate, in which all are.

    A programme's weight falls on those of its pairs that happen to be free, which would make them seem sure.
    """
    if len(pairs) == pairs.possible:
        return found
    ridge = []
    for own in samples:
        matrix = own.precision()
        ridge.append(np.abs(pairs.at(matrix)) / pairs.outer(own.noise(matrix)))
    z = np.abs(found.values) / np.sqrt(found.variances) + 1e-30
    kept = 1 - (1 - len(pairs) / pairs.possible) * (1 - ridge / z).clip(0)
    return PairEstimates((found.values * kept).astype(np.float32), found.variances)


def weigh(shard: Shard, held: Held[Latents], weight: np.ndarray) -> None:
    """`Latents.weigh`, from the weights of all groups."""
    shard[held].weigh(weight[shard.cells.groups])


def _expect(shard: Shard, held: Held[Latents], trials: Mapping[int, Trial], pools: np.ndarray) -> dict[int, Moments]:
    return shard[held].expect(trials, pools[shard.cells.groups])


def _fourth(shard: Shard, held: Held[Latents], matrices: Matrices, pools: np.ndarray) -> dict[int, np.ndarray]:
    return shard[held].pooled_fourth_moments(matrices, pools[shard.cells.groups])


def fit_centres(
    job: Job, latents: Held[Latents], ascent: Ascent, samples: Sequence[Sample], stage: str = "centres"
) -> tuple[em.Run, PairEstimates]:
    """Climb to the end, and give each pool's `estimates`."""
    cohort, pools, names = job.cohort, job.problem.pools, range(len(job.problem.members))
    run = climb([ascent], [names], lambda trials: cohort.total(_expect, latents, trials, pools), job.schedule, stage)
    if run.failed:
        raise breakdown(None)
    fourth = cohort.total(_fourth, latents, ascent.matrices, pools)
    found, pairs = estimates(ascent, np.array([fourth[pool] for pool in names])), ascent.pairs
    for variances, unit, reliability in zip(found.variances, ascent.point.unit, ascent.reliability, strict=True):
        # The bound leaves part of a path through a noisily measured gene to the pair at its ends.
        paths = ascent.matrices.sandwich(pairs.dense(unit**2, 0))
        variances += paths(np.concatenate([0 * unit, (1 - reliability) ** 2], dtype=unit.dtype))[: len(pairs)]
    return run, _tempered(found, pairs, samples)
