"""The linear model between groups, as arrays."""

from dataclasses import dataclass, replace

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
    #: Where groups are not independent, ever coarser units within the blocks, each with a random effect: every group's
    #: sample (its donor in its condition), and its donor.
    nested: tuple[np.ndarray, ...] = ()

    def adjusted_for(self, levels: np.ndarray) -> "Contrast":
        """The model with an effect for each level of another label of the groups."""
        others = (levels[:, None] == np.unique(levels)[1:]) * 1.0
        padding = (others.shape[1], 0)
        return replace(
            self,
            terms=np.column_stack([others - others.mean(0), self.terms]),
            changes=np.pad(self.changes, ((0, 0), padding)),
            reference=None if self.reference is None else np.pad(self.reference, padding),
        )

    @property
    def is_estimable(self) -> bool:
        """Whether the tested terms are independent of the others, and of the blocks."""
        return rank(self.terms, self.blocks) == rank(self.terms[:, : -self.tested], self.blocks) + self.tested

    @property
    def freedom(self) -> int:
        """The number of groups beyond those that the blocks and the terms fit exactly."""
        return len(self.blocks) - len(np.unique(self.blocks)) - rank(self.terms, self.blocks)


def rank(terms: np.ndarray, blocks: np.ndarray) -> int:
    """How many independent terms (the columns) there are beside the blocks' intercepts."""
    members = blocks[:, None] == np.unique(blocks)
    within = terms - members @ (members.T @ terms / members.sum(0)[:, None])
    lengths = np.linalg.norm(terms, axis=0)
    return int(np.linalg.matrix_rank(within / np.where(lengths > 0, lengths, 1), tol=1e-5)) if terms.size else 0
