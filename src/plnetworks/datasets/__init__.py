"""Real and simulated raw counts."""

from ._pbmc68k import pbmc68k
from ._simulate import simulate

__all__ = ["pbmc68k", "simulate"]
