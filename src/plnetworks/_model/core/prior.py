"""What a prior must do."""

from typing import Protocol

from .job import Job
from .result import Fit


class Prior(Protocol):
    """A way from the cells to each group's network, with the evidence for its edges."""

    #: The value of the option `prior`.
    name: str
    #: The fields of `Options` that it uses. To set another is an error.
    options: frozenset[str]
    #: If false, every group is a pool of its own.
    borrows: bool
    #: Whether `size_factors="total"` leaves out dominant genes. The published estimator takes plain totals.
    robust_totals: bool

    def fit(self, job: Job) -> Fit:
        """Every group's network."""
