"""Exponentials that vectorise. In a kernel, `np.exp` calls libm for each entry, which takes 13 to 16 times as long.

exp(x) = 2^k exp(r), with k = round(x / log 2) and a Taylor series in r. Adding a rounder leaves k in the low bits of
the sum, from where a shift moves it to the exponent.
"""

import math
from functools import partial

import numpy as np

from .runtime.jit import inlined

# Reassociation would cancel the rounder against itself.
_in_order = partial(inlined, fastmath={"contract"})
_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_T = tuple(1 / math.factorial(k) for k in range(13))


@_in_order
def exp(x: float) -> float:
    """exp(x) to a relative 1e-15 on [-200, 200], and constant outside. Unlike libm's, it vectorises."""
    x = -200.0 if x < -200.0 else x
    x = 200.0 if x > 200.0 else x
    shifted = np.float64(x) * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = _T[2] + r * _T[3] + r2 * (_T[4] + r * _T[5])
    middle = _T[6] + r * _T[7] + r2 * (_T[8] + r * _T[9])
    high = _T[10] + r * _T[11] + r2 * _T[12]
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power


_LIMIT_32, _ROUNDER_32, _LOG2_E_32 = np.float32(80), np.float32(1.5 * 2**23), np.float32(1 / math.log(2))
_LN2_HIGH_32, _LN2_LOW_32 = np.float32(355 / 512), np.float32(math.log(2) - 355 / 512)
_T_32 = tuple(np.float32(term) for term in _T[:8])


@_in_order
def exp32(value: float) -> np.float32:
    """exp(value) in float32, to a relative 2e-7 on [-80, 80], and constant outside: never subnormal or infinite."""
    x, t = np.float32(value), _T_32
    x = -_LIMIT_32 if x < -_LIMIT_32 else x
    x = _LIMIT_32 if x > _LIMIT_32 else x
    shifted = x * _LOG2_E_32 + _ROUNDER_32
    k = shifted - _ROUNDER_32
    r = x - k * _LN2_HIGH_32 - k * _LN2_LOW_32
    r2 = r * r
    power = np.int32((np.float32(shifted).view(np.int32) + 127) << 23).view(np.float32)
    return (t[0] + (r + r2 * (t[2] + r * t[3] + r2 * (t[4] + r * t[5] + r2 * (t[6] + r * t[7]))))) * power
