"""The linear model between groups, as arrays."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Contrast:
    """A linear model with one row a group. Each block of groups has an intercept of its own."""

    #: Groups x terms, without intercepts. The last `tested` terms are the condition's.
    terms: np.ndarray
    tested: int
    #: Each group's block: its donor in a paired test, and otherwise 0.
    blocks: np.ndarray


def rank(terms: np.ndarray, blocks: np.ndarray) -> int:
    """How many independent terms (the columns) there are beside the blocks' intercepts."""
    members = blocks[:, None] == np.unique(blocks)
    within = terms - members @ (members.T @ terms / members.sum(0)[:, None])
    lengths = np.linalg.norm(terms, axis=0)
    return int(np.linalg.matrix_rank(within / np.where(lengths > 0, lengths, 1), tol=1e-5)) if terms.size else 0
