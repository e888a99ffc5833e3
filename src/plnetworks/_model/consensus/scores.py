"""Each count as a noisy reading of its gene's latent log rate, which is all that the networks are fitted to.

A score z is the posterior mean of the log rate given that count alone, standardised within the group. To first order
in the correlations, z_j = q_j x_j + (1 - q_j²)^½ e_j, for the standardised log rate x and independent noise e. The
reliability q² is the mean share of the posterior precision that comes from the count. So Σ z z' estimates q_i q_j R_ij.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._kernels.estep.admm import VARIANCE
from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard, holding
from .. import tuning
from ..core.basis import OFFSET
from ..core.batches import side_by_side
from ..core.estep import Posterior
from ..core.job import Job
from ..core.margins import Margins, fit_margins
from ..core.result import user_coefficients
from ..core.summaries import ByGroup, Parameters


@dataclass(frozen=True)
class Readings(ByGroup):
    """What each group's genes say one by one."""

    #: K: the cells less the terms that were regressed out, and the ELBO of independent genes.
    freedom: np.ndarray
    elbo: np.ndarray
    #: K x p: q², which is 0 for an isolated gene; the standard deviation of the log rate; counts for each unit of size.
    reliability: np.ndarray
    spread: np.ndarray
    rate: np.ndarray
    #: As in `Network`.
    isolated: np.ndarray
    coefficients: np.ndarray


def standardise(values: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, int]:
    """Cells x genes less their regression on cells x terms, and the degrees of freedom, which each Σ z² equals."""
    basis = linalg.orth(terms, 1e-6).astype(values.dtype)
    freedom, floor = len(basis) - basis.shape[1], 1e-8 * np.einsum("cj,cj->j", values, values)
    values = values - basis @ (basis.T @ values)
    squares = np.einsum("cj,cj->j", values, values)
    values *= np.sqrt(np.divide(freedom, squares, out=np.zeros_like(squares), where=squares > floor))
    return values, freedom


def heaviness(fourth: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The mean of z_i² z_j² over that of normal scores, but at least 1: two rare genes may just not have met."""
    return np.maximum(fourth / (1 + 2 * correlation**2), 1)


class Scores:
    """The scores of a shard's groups, which go by their position in it.

    They are free of the design, and of the log size and its square: in real cells, genes depend on size in ways that
    differ between groups, and that would link them.
    """

    def __init__(self, shard: Shard, held: Held[Posterior], parameters: Parameters) -> None:
        posterior, cells = shard[held], shard.cells
        own, self.groups, self.genes = parameters.take(cells.groups), cells.groups, posterior.genes
        bound = posterior.update(own, posterior.everyone, tuning.WARM_PASSES, bound=True).bound
        self.log_sizes = [cells.log_offsets[rows].mean(1) for rows in cells.slices]
        self.terms = [
            np.column_stack([posterior.design.features[rows, :OFFSET], (size - size.mean()) ** 2])
            for rows, size in zip(cells.slices, self.log_sizes, strict=True)
        ]

        def read(k: int) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
            residual, reliability = posterior.standardised(k, own.diagonal[k])
            scores = standardise(residual * ~posterior.census.isolated[k], self.terms[k])[0]
            # One odd cell must not carry a pair.
            scores, freedom = standardise(scores.clip(-tuning.MOST_SCORE, tuning.MOST_SCORE), self.terms[k])
            return scores, freedom, reliability.mean(0, dtype=float) * scores.any(0), np.square(residual).mean(0)

        found = threads.each(read, posterior.everyone, 20.0 * cells.counts.size / len(cells.groups))
        #: Cells x genes for each group.
        self.values: list[np.ndarray] = [part[0] for part in found]
        freedom, reliability, squares = (np.array([part[i] for part in found]) for i in (1, 2, 3))
        exposure = np.array([np.exp(size).mean() for size in self.log_sizes])
        trace = (squares + own.diagonal * bound[:, VARIANCE]).sum(1)
        self.readings = Readings(
            freedom=freedom,
            elbo=posterior.elbo(bound, trace, np.log(own.diagonal).sum(1)),
            reliability=reliability.clip(max=1 - tuning.LEAST_RELIABILITY).astype(posterior.real),
            spread=own.diagonal**-0.5,
            rate=posterior.census.mean_counts / exposure[:, None],
            isolated=posterior.census.isolated,
            coefficients=np.array([user_coefficients(posterior, k, each) for k, each in enumerate(own.coefficients)]),
        )

    def gram(self, members: Sequence[int], weights: np.ndarray, power: int = 1) -> np.ndarray:
        """The p x p sum of y y' over some groups' cells, with y = (z x the group's row of `weights`) ** power."""
        # Small groups go together, and large ones are cut, in a way that the number of threads does not change.
        rows, chunks, filled = max(tuning.CHUNK_CELLS, self.genes // 4), list[list[tuple[int, int]]](), np.inf
        for k in members:
            for first in range(0, len(self.values[k]), rows):
                if filled >= rows:
                    chunks.append([])
                    filled = 0
                chunks[-1].append((k, first))
                filled += min(rows, len(self.values[k]) - first)

        def of_chunk(chunk: list[tuple[int, int]]) -> np.ndarray:
            values = np.vstack([self.values[k][first : first + rows] * weights[k] for k, first in chunk]) ** power
            return values.T @ values

        parts = side_by_side(of_chunk, chunks, self.genes)
        total = next(parts)
        for part in parts:
            total += part
        return total


def _readings(shard: Shard, held: Held[Scores], posterior: Held[Posterior]) -> tuple[np.ndarray, Readings]:
    shard[posterior].close()
    return shard.cells.groups, shard[held].readings


@contextmanager
def read_scores(job: Job) -> Iterator[tuple[Held[Scores], Readings, Margins]]:
    """Fit the genes one by one, and hold the scores. The cells' posterior is let go."""
    margins = fit_margins(job.cohort, job.posterior, job.problem, job.schedule)
    with holding(job.cohort, Scores, job.posterior, margins.parameters) as scores:
        yield scores, Readings.joined(job.cohort.each(_readings, scores, job.posterior)), margins
