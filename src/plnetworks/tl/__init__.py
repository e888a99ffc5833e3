"""Tools."""

from ._hubs import hubs
from ._modules import modules
from ._simultaneous_networks import simultaneous_networks

__all__ = ["hubs", "modules", "simultaneous_networks"]
