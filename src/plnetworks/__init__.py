"""Sparse gene networks for each donor or condition, from raw single-cell counts."""

from importlib.metadata import version

from . import datasets, get, pl, pp, tl

__all__ = ["datasets", "get", "pl", "pp", "tl"]
__version__ = version("plnetworks")
