"""The values that pass between the stages of a fit. There are K groups, p genes, and F features (see `basis`)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class ByGroup:
    """Arrays whose first axis runs over the same groups."""

    def take(self, groups: np.ndarray) -> Self:
        """The rows of some groups."""
        return replace(self, **{field.name: getattr(self, field.name)[groups] for field in fields(self)})

    @classmethod
    def joined(cls, parts: list[tuple[np.ndarray, Any]]) -> Self:
        """One value from each shard's (positions of its groups, value), in the order of the groups."""
        if len(parts) == 1:
            return parts[0][1]
        order = np.argsort(np.concatenate([groups for groups, _ in parts]))
        return cls(*(np.concatenate([getattr(part, field.name) for _, part in parts])[order] for field in fields(cls)))


@dataclass(frozen=True)
class Census(ByGroup):
    """What the counts say before any fit."""

    #: K x p: whether the gene is all zero or constant, the number of cells that have it, and its mean count.
    isolated: np.ndarray
    detected: np.ndarray
    mean_counts: np.ndarray
    #: K x 2F x F: the features of the cells in which each is least and greatest.
    extremes: np.ndarray
    #: K: the intercept at which an isolated gene's rate is zero in every cell, which makes it missing data.
    missing: np.ndarray


@dataclass(frozen=True)
class Parameters(ByGroup):
    """The genes' parameters for an E-step, and how each cell's last residual r carries over to them."""

    #: K x F x p: the coefficients of the prior mean.
    coefficients: np.ndarray
    #: K x p: Ω_jj.
    diagonal: np.ndarray
    #: K x F x p and K x p: r starts at scale * (r - features @ shift).
    shift: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True)
class Correlated:
    """What an E-step takes when the posterior has correlations R. Several groups may share one Θ and R."""

    #: K: each group's row of the solvers and of `cross`, which holds Θ∘R - I.
    network: np.ndarray
    cross: np.ndarray | Sequence[np.ndarray]
    #: K x p: a factor on the posterior variances before the first pass, and one on the counts.
    stretch: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class GeneMoments(ByGroup):
    """Means over each group's cells after an E-step, in the rows that `_kernels.estep.admm` names.

    Those that were not asked for have no rows.
    """

    #: K x rows x p.
    bound: np.ndarray
    scores: np.ndarray
    #: K x rows x F x p.
    products: np.ndarray


@dataclass(frozen=True)
class PairEstimates:
    """Partial correlations with the shrinkage undone. The last axis runs over pairs, row by row above the diagonal."""

    values: np.ndarray
    #: Their sampling variances: infinite where there is no estimate, and the value is then 0.
    variances: np.ndarray
