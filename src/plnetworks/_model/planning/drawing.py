"""New groups and new counts from a fit with p genes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, special

from ..._input.gene_sets import GeneSet
from .. import tuning
from ..model import FittedModel

#: Nearly singular precision matrices give rare log rates that no Poisson sampler takes
MAX_LOG_RATE = 30
#: A group's log rates, at a size of 1 and pooled over covariates, are N(mean, B B'): the mean (p) and B (p x p).
Law = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Template:
    """A fitted group, with cells from which new ones take their design (cells x terms) and offsets (x 1, or x p)."""

    model: FittedModel
    group: int
    design: np.ndarray
    log_offsets: np.ndarray

    def effects(self, design: np.ndarray) -> np.ndarray:
        """Cells x genes: x'β."""
        return design @ np.nan_to_num(self.model.networks[self.group].coefficients).T

    @cached_property
    def level(self) -> np.ndarray:
        """The log of mean exp(x'β). Around the mean of x'β, a new donor's rare cells would get absurd rates."""
        some = self.design[:: len(self.design) // tuning.CACHED + 1]
        return special.logsumexp(self.effects(some), axis=0) - np.log(len(some))

    def law(self) -> Law:
        """The group's own."""
        factor = linalg.cholesky(self.model.networks[self.group].precision.toarray())
        return self.level, linalg.lapack.dtrtri(factor, overwrite_c=True)[0]

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many of the cells, each as often as any other but for a random remainder."""
        return np.sort(np.resize(rng.permutation(len(self.design)), count))

    def draw(self, rows: np.ndarray, law: Law, depth: float, rng: np.random.Generator) -> np.ndarray:
        """Rows x genes: Poisson counts. Depth multiplies all rates alike, unlike a cell's size, which has slopes."""
        offsets, (mean, root) = self.log_offsets[rows], law
        log_rates = rng.standard_normal((len(rows), len(root))) @ root.T + (mean + np.log(depth)) + offsets
        log_rates += self.effects(self.design[rows]) - self.level
        log_rates += self.model.networks[self.group].size_effects(
            offsets.mean(1) - self.log_offsets.mean(), self.model.slopes
        )
        return rng.poisson(np.exp(np.minimum(log_rates, MAX_LOG_RATE))).astype(np.float32)


def new_donors(pilot: Sequence[Law], rng: np.random.Generator) -> Iterator[Law]:
    """Groups whose B, and the square roots of whose expected rates, are normal with the pilot's mean and covariance.

    Any B gives a covariance. On the log scale, a gene that is off in some donors would reach absurd rates in others.
    """
    count, levels = len(pilot), np.exp([mean / 2 + np.square(root).sum(1) / 4 for mean, root in pilot])
    while True:
        normal = rng.standard_normal(count)
        shares = 1 / count + (normal - normal.mean()) / np.sqrt(count - 1)
        root = reduce(np.add, (share * own for share, (_, own) in zip(shares, pilot, strict=True)))
        yield np.log(np.square(shares @ levels)) - np.square(root).sum(1) / 2, root


def changed(law: Law, members: GeneSet, change: float, measure: str) -> Law:
    """The group with a set's rates, or the correlations R within it, times 1 + change. Variances stay as they are.

    Correlations become R' through the map R'^½ R^-½ of the set's log rates, which leaves the pairs outside it alone.
    A group that cannot have the whole change gets nearly the most that it can.
    """
    mean, root = law
    if measure == "activity":
        return mean + np.log1p(change) * np.bincount(members.genes, np.sign(members.weights), len(mean)), root
    root, spreads = root.copy(), np.linalg.norm(root[members.genes], axis=1, keepdims=True)
    vectors, values, rest = linalg.svd(root[members.genes] / spreads, full_matrices=False)
    factor = min(1 + change, max(0.99 / max(1 - values[-1] ** 2, 1e-12), 1))
    root[members.genes] = spreads * ((vectors * np.sqrt(1 + factor * (values**2 - 1))) @ rest)
    return mean, root
