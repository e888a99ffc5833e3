"""New groups and new counts from a fit with p genes.

A group is held as the log of each gene's expected rate, and a p x p root B of its log rates' covariance B B'.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._input.gene_sets import GeneSet
from ..model import FittedModel

# nearly singular precision matrices give rare log rates that no Poisson sampler takes
MAX_LOG_RATE = 30


class Donor(NamedTuple):
    """The law of one group's cells, at its mean size and covariates."""

    level: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, model: FittedModel, cells: "Template") -> "Donor":
        """A fitted group."""
        network = model.networks[cells.group]
        root = linalg.lapack.dtrtri(linalg.cholesky(network.precision.toarray()), overwrite_c=True)[0]
        return cls(np.nan_to_num(network.coefficients) @ cells.design.mean(0) + np.square(root).sum(1) / 2, root)

    @property
    def mean(self) -> np.ndarray:
        """The mean of each gene's log rate."""
        return self.level - np.square(self.root).sum(1) / 2


class Template(NamedTuple):
    """What new cells take from those of a fitted group."""

    group: int
    #: Cells x terms, and cells x 1 or cells x genes.
    design: np.ndarray
    log_offsets: np.ndarray

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many of the cells, each as often as any other but for a random remainder."""
        return np.sort(np.resize(rng.permutation(len(self.design)), count))

    def means(self, model: FittedModel, rows: np.ndarray) -> np.ndarray:
        """Rows x genes: the means of the log rates."""
        offsets, coefficients = self.log_offsets[rows], np.nan_to_num(model.networks[self.group].coefficients)
        centred = offsets.mean(1) - self.log_offsets.mean()
        return offsets + self.design[rows] @ coefficients.T + np.outer(centred, model.slopes)


def new_donors(pilot: Sequence[Donor], rng: np.random.Generator) -> Iterator[Donor]:
    """Groups whose square roots of rates, and whose B, are jointly normal with the pilot's mean and covariance.

    Any B gives a covariance. On the log scale, a gene that is off in some donors would reach absurd rates in others.
    """
    count = len(pilot)
    while True:
        normal = rng.standard_normal(count)
        shares = 1 / count + (normal - normal.mean()) / np.sqrt(count - 1)
        rates = np.square(shares @ np.exp([donor.level / 2 for donor in pilot]))
        root = reduce(np.add, (share * donor.root for share, donor in zip(shares, pilot, strict=True)))
        yield Donor(np.log(rates), root)


def changed(donor: Donor, members: GeneSet, change: float, measure: str) -> Donor:
    """The group with a set's rates, or the correlations R within it, times 1 + change. Variances stay as they are.

    Correlations become R' through the map R'^½ R^-½ of the set's log rates, which leaves all other pairs but those with
    one gene in the set. A group that cannot have the whole change gets nearly the most that it can.
    """
    level, root = donor.level.copy(), donor.root.copy()
    if measure == "activity":
        level[members.genes] += np.sign(members.weights) * np.log1p(change)
        return Donor(level, root)
    spreads = np.linalg.norm(root[members.genes], axis=1, keepdims=True)
    vectors, values, rest = linalg.svd(root[members.genes] / spreads, full_matrices=False)
    factor = min(1 + change, 0.99 / max(1 - values[-1] ** 2, 1e-12)) if change > 0 else 1 + change
    root[members.genes] = spreads * ((vectors * np.sqrt(1 + factor * (values**2 - 1))) @ rest)
    return Donor(level, root)


def draw_counts(means: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cells x genes: Poisson counts whose log rates are N(means, B B')."""
    log_rates = means + rng.standard_normal((len(means), root.shape[1])) @ root.T
    return rng.poisson(np.exp(np.minimum(log_rates, MAX_LOG_RATE))).astype(np.float32)
