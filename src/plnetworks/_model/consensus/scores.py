"""Each count as a noisy reading of its gene's log rate. The priors are set from the moments of these, before the EM.

A score z is the posterior mean of the log rate given that count alone, standardised within the group. To first order
in the correlations, z_j = q_j x_j + (1 - q_j²)^½ e_j, for the standardised log rate x and independent noise e. The
reliability q² is the mean share of the posterior precision that comes from the count. So Σ z z' estimates q_i q_j R_ij.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..._kernels.dense import factorise, gram, scaled
from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard
from ..._sums import add_up
from .. import tuning
from ..core.basis import OFFSET
from ..core.batches import side_by_side
from ..core.estep import Posterior
from ..core.summaries import ByGroup, Parameters


@dataclass(frozen=True)
class Readings(ByGroup):
    """What each group's genes say one by one."""

    #: K: the cells less the terms that were regressed out.
    freedom: np.ndarray
    #: K x p: q², which is 0 for an isolated gene; the sum of the counts; and that for each unit of size.
    reliability: np.ndarray
    counts: np.ndarray
    rate: np.ndarray
    #: K x p: by how many standard errors the counts vary more than Poisson counts do.
    dispersion: np.ndarray


def standardise(values: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, int]:
    """Cells x genes less their regression on cells x terms, and the degrees of freedom, which each Σ z² equals."""
    basis = linalg.orth(terms, 1e-6).astype(values.dtype)
    freedom, floor = len(basis) - basis.shape[1], 1e-8 * np.einsum("cj,cj->j", values, values)
    values = values - basis @ (basis.T @ values)
    squares = np.einsum("cj,cj->j", values, values)
    values *= np.sqrt(np.divide(freedom, squares, out=np.zeros_like(squares), where=squares > floor))
    return values, freedom


class Scores:
    """The scores of a shard's groups, free of the design and of the size. Groups go by their position in the shard."""

    def __init__(self, shard: Shard, held: Held[Posterior], parameters: Parameters) -> None:
        posterior, cells = shard[held], shard.cells
        own, self.groups, self.genes = parameters.take(cells.groups), cells.groups, posterior.genes
        posterior.update(own, posterior.everyone, tuning.WARM_PASSES)
        self.log_sizes = [cells.log_offsets[rows].mean(1) for rows in cells.slices]
        self.terms = [posterior.design.features[rows, :OFFSET] for rows in cells.slices]

        def read(k: int) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
            reliability = posterior.reliability(k, own.diagonal[k]).mean(0, dtype=float)
            scores = posterior.standardised(k, own.diagonal[k]).astype(np.float32, copy=False)
            scores = standardise(scores * ~posterior.census.isolated[k], self.terms[k])[0]
            # One odd cell must not carry a pair.
            scores, freedom = standardise(scores.clip(-tuning.MOST_SCORE, tuning.MOST_SCORE), self.terms[k])
            counts, size = cells.counts[cells.rows(k)], special.softmax(self.log_sizes[k]).astype(np.float32)
            total = counts.sum(0).clip(1e-30)
            pearson = ((1 / size) @ (counts * (counts - 1))) / total - (total - 1)  # 0 on average for Poisson counts
            # A handful of counts is far from normal: two in one cell would seem clear.
            enough = np.interp(posterior.census.detected[k], tuning.DETECTED_CELLS, (0, 1))
            z = enough * pearson / np.sqrt(2 * len(size))
            return scores, freedom, reliability * scores.any(0), z

        found = threads.each(read, posterior.everyone, 20.0 * cells.counts.size / len(cells.groups))
        #: Cells x genes for each group.
        self.values: list[np.ndarray] = [part[0] for part in found]
        freedom, reliability, dispersion = (np.array([part[i] for part in found]) for i in (1, 2, 3))
        counts = posterior.census.mean_counts * cells.n_cells[:, None]
        rate = counts / np.array([[np.exp(size).sum()] for size in self.log_sizes])
        self.readings = Readings(freedom, reliability.astype(np.float32), counts, rate, dispersion)


def narrowed(shard: Shard, held: Held[Scores], genes: np.ndarray | slice) -> Scores:
    """The scores of some genes."""
    scores = copy(shard[held])
    own, scores.values = scores.readings, [values[:, genes] for values in scores.values]
    by_gene = own.reliability, own.counts, own.rate, own.dispersion
    scores.readings = Readings(own.freedom, *(each[:, genes] for each in by_gene))
    scores.genes = scores.readings.counts.shape[1]
    return scores


def readings_of(shard: Shard, held: Held[Scores]) -> tuple[np.ndarray, Readings]:
    """The shard's groups, and their readings."""
    return shard.cells.groups, shard[held].readings


@dataclass(frozen=True)
class Sample:
    """The scores of several groups as one sample."""

    #: p x p: their correlations. p: the genes' q², and the cells that each counts as.
    correlations: np.ndarray
    reliability: np.ndarray
    cells: np.ndarray

    @property
    def ridge(self) -> float:
        """What steadies the inverse of the correlations: their own diagonal again, and the variance of their noise."""
        return 1 + len(self.cells) / float(self.cells.mean())

    def precision(self) -> np.ndarray:
        """That inverse."""
        matrix = self.correlations.copy()
        np.fill_diagonal(matrix, 1 + self.ridge)
        factorise(matrix, invert=True)
        return matrix

    @cached_property
    def neighbours(self) -> np.ndarray:
        """How far each gene counts among another's NEIGHBOURS, by its part in predicting that one: p x p."""
        near = self.precision()
        near *= self.correlations
        near.clip(max=0, out=near)
        near *= tuning.NEIGHBOURS / (near.sum(1, keepdims=True) - 1e-30)
        return near.clip(max=1, out=near)

    def noise(self, precision: np.ndarray) -> np.ndarray:
        """p: an entry of that `precision` has the standard error v_i v_j.

        The residuals seem smaller than they are, by the share of the cells that the regression on the genes has left.
        """
        diagonal = precision.diagonal()
        left = (self.cells.mean() - len(diagonal) + self.ridge * diagonal.sum()) / self.cells.mean()
        spread = diagonal - self.ridge * np.einsum("ij,ij->i", precision, precision)
        return np.sqrt(spread.clip(1e-30) / np.sqrt(self.cells) / left).astype(precision.dtype)


@dataclass(frozen=True)
class Sums:
    """Over the cells of some groups, in which each gene's scores have a weight w."""

    #: p x p: of w_i w_j z_i z_j. 3 x p: of w², w² q² and w⁴.
    products: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, scores: Scores, k: int, products: np.ndarray, kept: np.ndarray) -> "Sums":
        """For one group with these Σ z z', at w = q x `kept`."""
        reliability = scores.readings.reliability[k]
        weight = (np.sqrt(reliability) * kept).astype(np.float32)
        powers = np.array([np.ones(len(weight)), reliability, weight**2]) * weight**2
        return cls(scaled(products, weight), scores.readings.freedom[k] * powers)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.products + other.products, self.weights + other.weights)

    def sample(self, without: "Sums | None" = None) -> Sample:
        """These cells, or those that are left. A gene of which next to nothing is left has no correlations."""
        products, (total, signal, fourth) = self.products, self.weights
        if without is not None:
            products, (total, signal, fourth) = products - without.products, self.weights - without.weights
        seen = total > tuning.NEGLIGIBLE**2 * self.weights[0] + 1e-12
        total, scale = np.where(seen, total, np.inf), (seen / np.sqrt(total.clip(1e-12))).astype(np.float32)
        cells = np.where(seen, total, 0) ** 2 / fourth.clip(1e-30)
        return Sample(scaled(products, scale, None if without is None else products), signal / total, cells.clip(1))


def pooled_sums(shard: Shard, held: Held[Scores], pools: np.ndarray, kept: np.ndarray) -> dict[int, Sums]:
    """Each pool's sums. `kept` is K x p."""
    scores = shard[held]

    def of_group(k: int) -> dict[int, Sums]:
        group, values = scores.groups[k], scores.values[k]
        return {int(pools[group]): Sums.of(scores, k, gram(values), kept[group])}

    return add_up(side_by_side(of_group, range(len(scores.groups)), scores.genes))
