"""What a prior must do, and the priors by name."""

from typing import Protocol

from .auto import Auto
from .consensus.consensus import Consensus
from .core.job import Job
from .model import FittedModel
from .spike_slab.joint import Joint
from .spike_slab.separate import Separate


class Prior(Protocol):
    """A way from the cells to each group's network, with the evidence for its edges."""

    #: The value of the option `prior`.
    name: str
    #: The fields of `Options` that it uses. To set another is an error.
    options: frozenset[str]
    #: If false, every group is a pool of its own.
    borrows: bool

    def fit(self, job: Job) -> FittedModel:
        """Every group's network."""


_LISTED: list[Prior] = [
    Auto(),
    Consensus(),
    Joint(),
    Separate(),
]
PRIORS = {prior.name: prior for prior in _LISTED}
