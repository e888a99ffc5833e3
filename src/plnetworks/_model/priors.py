"""The priors by name. A new one is a file in this folder, and a line here."""

from .auto import Auto
from .consensus.consensus import Consensus
from .core.prior import Prior
from .spike_slab.joint import Joint
from .spike_slab.separate import Separate

_LISTED: list[Prior] = [
    Auto(),
    Consensus(),
    Joint(),
    Separate(),
]
PRIORS = {prior.name: prior for prior in _LISTED}
