"""Plots."""

from ._convergence import convergence
from ._differential_edges import differential_edges
from ._edge_frequency import edge_frequency
from ._matrix import matrix
from ._network import network
from ._selection import selection

__all__ = ["convergence", "differential_edges", "edge_frequency", "matrix", "network", "selection"]
