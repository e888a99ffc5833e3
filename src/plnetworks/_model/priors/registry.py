"""The priors by name. A new one is a file in this folder, and a line here."""

from .auto import Auto
from .consensus import Consensus
from .joint import Joint
from .protocol import Prior
from .separate import Separate

_LISTED: list[Prior] = [
    Auto(),
    Consensus(),
    Joint(),
    Separate(),
]
PRIORS = {prior.name: prior for prior in _LISTED}
