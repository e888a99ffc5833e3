"""How kernels are compiled, and the few operations that numba lacks."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import event, types

from .cache import cached
from .pipeline import LinkedOnly

# Numba's stubs know neither the options used here, nor that a kernel calls an intrinsic without its first argument.
njit: Any = numba.njit
intrinsic: Any = extending.intrinsic

# NaN and infinity keep their meaning, because failures are detected by them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "no_cfunc_wrapper": True}
LANES = 8


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and cache on disk where any cache folder can be written."""
    return cached(partial(njit, **_OPTIONS | options), function)


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only kernels call. It may not allocate, and so counts no references, which threads fight over."""
    return njit(no_cpython_wrapper=True, _nrt=False, pipeline_class=LinkedOnly, **_OPTIONS | options)(function)


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """A helper for inner loops. A call would copy every field of every array that it is given."""
    return helper(function, forceinline=True, **options)


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if one of our kernels is not in the cache and starts to compile."""

    class Listener(event.Listener):
        said = False

        def on_start(self, started: event.Event) -> None:
            if not self.said and started.data["dispatcher"].py_func.__module__.startswith("plnetworks."):
                self.said = True
                callback()

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@intrinsic
def _fetch_add(context: Any, array: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "monotonic")

    return types.int64(array, types.int64, types.int64), generate


@helper
def stopped(queue: np.ndarray) -> bool:
    """Whether the caller was interrupted. A queue is (next position, stop flag, task, task, ...)."""
    return _fetch_add(queue, 1, 0) != 0


@helper
def next_task(queue: np.ndarray) -> int:
    """Take a task that no other thread has taken, or -1 when none is left."""
    position = _fetch_add(queue, 0, 1) + 2
    return queue[position] if position < len(queue) and not stopped(queue) else -1


@intrinsic
def add_lanes(context: Any, out: Any, weight: Any, vector: Any, start: Any) -> Any:
    """Add `weight * vector` to `out`, over the LANES entries from `start`, in one vector instruction."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, zeros = ir.VectorType(ir.DoubleType(), LANES), ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        arrays = (context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 2))
        target, source = (builder.bitcast(builder.gep(data, [args[3]]), lanes.as_pointer()) for data in arrays)
        first = builder.insert_element(ir.Constant(lanes, None), args[1], ir.IntType(32)(0))
        product = builder.fmul(
            builder.shuffle_vector(first, first, zeros), builder.load(source, align=8), flags=["contract"]
        )
        builder.store(builder.fadd(builder.load(target, align=8), product, flags=["contract"]), target, align=8)
        return context.get_dummy_value()

    return types.none(out, types.float64, vector, types.int64), generate


@intrinsic
def _power_of_two(context: Any, shifted: Any) -> Any:
    """2 ** k, from the float k + _ROUNDER, whose low bits hold k."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        exponent = builder.add(builder.bitcast(args[0], word), word(1023))
        return builder.bitcast(builder.shl(exponent, word(52)), ir.DoubleType())

    return types.float64(types.float64), generate


_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_T = tuple(1 / math.factorial(k) for k in range(13))


def _exp(x: float) -> float:
    """exp(x) to a relative 1e-15 on [-200, 200], and constant outside. Unlike libm's, it vectorises."""
    x = -200.0 if x < -200.0 else x
    x = 200.0 if x > 200.0 else x
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = _T[2] + r * _T[3] + r2 * (_T[4] + r * _T[5])
    middle = _T[6] + r * _T[7] + r2 * (_T[8] + r * _T[9])
    high = _T[10] + r * _T[11] + r2 * _T[12]
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * _power_of_two(shifted)


# Reassociation would cancel _ROUNDER against itself.
exp = inlined(_exp, fastmath={"contract"})
