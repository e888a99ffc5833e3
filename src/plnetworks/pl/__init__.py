"""Plots."""

from ._along import along
from ._changes import changes
from ._check_fit import check_fit
from ._convergence import convergence
from ._differential_edges import differential_edges
from ._differential_modules import differential_modules
from ._edge_frequency import edge_frequency
from ._enrichment import enrichment
from ._explore import explore
from ._groups import groups
from ._matrix import matrix
from ._modules import modules
from ._network import network
from ._power import power
from ._preservation import preservation
from ._rewiring import rewiring
from ._selection import selection

__all__ = [
    "along",
    "changes",
    "check_fit",
    "convergence",
    "differential_edges",
    "differential_modules",
    "edge_frequency",
    "enrichment",
    "explore",
    "groups",
    "matrix",
    "modules",
    "network",
    "power",
    "preservation",
    "rewiring",
    "selection",
]
