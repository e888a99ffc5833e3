"""Tools."""

from ._differential_edges import differential_edges
from ._hubs import hubs
from ._modules import modules
from ._simultaneous_networks import simultaneous_networks

__all__ = ["differential_edges", "hubs", "modules", "simultaneous_networks"]
