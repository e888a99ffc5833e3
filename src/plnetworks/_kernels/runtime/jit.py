"""How kernels are compiled, and the few operations that numba lacks. All of them also run as plain Python."""

import math
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import compiler, targetconfig
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from .cache import cached

# Numba's stubs know neither its settings nor the options used here.
njit: Any = numba.njit
config: Any = numba.config

# NaN and infinity keep their meaning, because failures are detected by them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
LANES = 8


def _known(**options: Any) -> dict[str, Any]:
    """Those of some undocumented options that this release of numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS |= _known(no_cfunc_wrapper=True)
_HELPER_OPTIONS = _OPTIONS | {"nopython": True} | _known(no_cpython_wrapper=True, _nrt=False)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and cache on disk where any cache folder can be written."""
    return cached(partial(njit, **_OPTIONS | options), function)


class _Unfinished(JITCodeLibrary):
    """A helper's code, which waits to be optimised within a kernel.

    Numba would optimise it and make machine code of it, and then again inside each caller, at every level.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function for kernels to call. It may not allocate, and so counts no references, which threads fight over.

    Called from Python, it runs as Python.
    """

    @cache
    def compiled(*kinds: Any) -> Any:
        flags: Any = compiler.Flags()
        target = cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, _HELPER_OPTIONS | options)
        flags.no_compile, library = True, _Unfinished(target.codegen(), function.__qualname__)
        with targetconfig.ConfigStack().enter(flags.copy()):
            return compiler.compile_extra(cpu_target.typing_context, target, function, kinds, None, flags, {}, library)

    @wraps(function)
    def typer(*kinds: Any) -> Any:
        return compiled(*kinds).signature

    @primitive(function, typer)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = compiled(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    return function


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """A helper for inner loops. A call would copy every field of every array that it is given."""
    return helper(function, forceinline=True, **options)


def primitive(function: Callable[..., Any], typer: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate the LLVM generator that stands for a Python function in kernels. `typer` gives the result's type."""
    extending.type_callable(function)(lambda context: typer)
    return extending.lower_builtin(function, types.VarArg(types.Any))


def _fetch_add(array: np.ndarray, index: int, amount: int) -> int:
    """Add to an int64 entry, and return what it held. Compiled, this is atomic."""
    array[index] += amount
    return int(array[index]) - amount


@primitive(_fetch_add, lambda array, index, amount: types.int64(array, types.int64, types.int64))
def _generate_fetch_add(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "monotonic")


@helper
def stopped(queue: np.ndarray) -> bool:
    """Whether the launch was interrupted or has failed. A queue is (next position, stop flag, task, task, ...)."""
    return _fetch_add(queue, 1, 0) != 0


@helper
def next_task(queue: np.ndarray) -> int:
    """Take a task that no other thread has taken, or -1 when none is left."""
    position = _fetch_add(queue, 0, 1) + 2
    return queue[position] if position < len(queue) and not stopped(queue) else -1


def add_lanes(out: np.ndarray, weight: float, vector: np.ndarray, start: int) -> None:
    """Add `weight * vector` to `out`, over the LANES entries from `start`, in one vector instruction.

    Both are contiguous, and both float32 or both float64.
    """
    out[start : start + LANES] += weight * vector[start : start + LANES]


def _type_add_lanes(out: Any, weight: Any, vector: Any, start: Any) -> Any:
    return types.none(out, out.dtype, vector, types.int64) if out.dtype == vector.dtype else None


@primitive(add_lanes, _type_add_lanes)
def _generate_add_lanes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes, zeros = ir.VectorType(args[1].type, LANES), ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    arrays = (context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 2))
    target, source = (builder.bitcast(builder.gep(data, [args[3]]), lanes.as_pointer()) for data in arrays)
    first = builder.insert_element(ir.Constant(lanes, None), args[1], ir.IntType(32)(0))
    step = builder.fmul(builder.shuffle_vector(first, first, zeros), builder.load(source, align=4), flags=["contract"])
    builder.store(builder.fadd(builder.load(target, align=4), step, flags=["contract"]), target, align=4)
    return context.get_dummy_value()


# In a kernel, `np.exp` calls libm for each entry, which takes 13 to 16 times as long as these two. NumPy's own
# vectorises, but cannot be called from a kernel.
# exp(x) = 2^k exp(r), with k = round(x / log 2) and a Taylor series in r. Adding a rounder leaves k in the low bits of
# the sum, from where a shift moves it to the exponent. Reassociation would cancel the rounder against itself.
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
