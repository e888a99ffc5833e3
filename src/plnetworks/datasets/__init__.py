"""Real and simulated raw counts."""

from ._jackson2020 import jackson2020
from ._kang2018 import kang2018
from ._pbmc68k import pbmc68k
from ._simulate import simulate
from ._simulate_from import simulate_from
from ._smillie2019 import smillie2019

__all__ = ["jackson2020", "kang2018", "pbmc68k", "simulate", "simulate_from", "smillie2019"]
