"""The linear model between groups, as arrays."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Contrast:
    """A linear model y = a_block + x'β with one row a group, and the combinations of β that are reported."""

    #: Groups x terms, centred and without intercepts. The condition has no effect if the last `tested` have none.
    terms: np.ndarray
    tested: int
    #: Each group's block: its donor in a paired test, and otherwise 0.
    blocks: np.ndarray
    #: Each group's level of the condition, from 0. A number counts as two levels, split at its mean.
    strata: np.ndarray
    #: Changes x terms. Each row d gives a reported difference d'β, such as a level less the reference.
    changes: np.ndarray
    #: The terms at the reference, averaged over the groups' covariates. None for an interaction, which has no value.
    reference: np.ndarray | None
    #: For a slope, the range of the condition: the change is for one unit, and the two values are at its ends.
    span: float | None = None


def rank(terms: np.ndarray, blocks: np.ndarray) -> int:
    """How many independent terms (the columns) there are beside the blocks' intercepts."""
    members = blocks[:, None] == np.unique(blocks)
    within = terms - members @ (members.T @ terms / members.sum(0)[:, None])
    lengths = np.linalg.norm(terms, axis=0)
    return int(np.linalg.matrix_rank(within / np.where(lengths > 0, lengths, 1), tol=1e-5)) if terms.size else 0
