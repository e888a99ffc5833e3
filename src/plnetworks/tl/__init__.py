"""Tools."""

from ._hubs import hubs
from ._modules import modules

__all__ = ["hubs", "modules"]
