"""The `prange` loop that runs a kernel on each of numba's threads.

The loop knows the kernel and its arguments only by their addresses. So it is compiled once for all kernels, and numba
does not optimise each of them twice more inside it.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from .jit import intrinsic, kernel

_WORD = ir.IntType(64)
_RUNNER = ir.FunctionType(ir.VoidType(), [_WORD])
_LOOP = (types.int64,) * 3


def _call(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> None:
    function = builder.inttoptr(address, context.call_conv.get_function_type(types.none, kinds).as_pointer())
    context.call_conv.call_function(builder, function, types.none, kinds, values)


@intrinsic
def _run(context: Any, runner: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _RUNNER.as_pointer()), [args[1]])
        return context.get_dummy_value()

    return types.none(runner, frame), generate


@intrinsic
def _hand_over(context: Any, loop: Any, threads: Any, work: Any, queue: Any, arguments: Any) -> Any:
    """Call the loop with a frame that holds the last three arguments, and a runner that makes the call from it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        frame = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, args[2:]))
        runner = ir.Function(builder.module, _RUNNER, builder.module.get_unique_name("runner"))
        runner.linkage, inner = "internal", ir.IRBuilder(runner.append_basic_block())
        address, *values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(runner.args[0], frame.type)), 3)
        _call(context, inner, address, signature.args[3:], values)
        inner.ret_void()
        _call(context, builder, args[0], _LOOP, [args[1], *(builder.ptrtoint(x, _WORD) for x in (runner, frame))])
        return context.get_dummy_value()

    return types.none(loop, threads, work, queue, arguments), generate


def _each_thread(threads: int, runner: int, frame: int) -> None:
    for _ in numba.prange(threads):
        _run(runner, frame)


@kernel
def _team(loop: int, threads: int, work: int, queue: np.ndarray, arguments: tuple[Any, ...]) -> None:
    _hand_over(loop, threads, work, queue, arguments)


_loop = kernel(_each_thread, parallel=True)
_addresses: dict[tuple[Any, ...], tuple[int, int]] = {}


def _address(function: Any, signature: tuple[Any, ...]) -> int:
    function.compile(signature)
    compiled = function.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def run_team(work: Any, threads: int, queue: np.ndarray, arguments: tuple[Any, ...]) -> None:
    """Run `work(queue, arguments)` once on each thread."""
    before = numba.get_num_threads()
    # All that numba tells arrays apart by, which is quicker to look up than their numba types.
    kinds = work, *((a.dtype, a.ndim, a.flags.num) if isinstance(a, np.ndarray) else type(a) for a in arguments)
    if kinds not in _addresses:
        _addresses[kinds] = _address(_loop, _LOOP), _address(work, (numba.typeof(queue), numba.typeof(arguments)))
    loop, address = _addresses[kinds]
    if before != threads:
        numba.set_num_threads(threads)
    try:
        _team(loop, threads, address, queue, arguments)
    finally:
        if before != threads:
            numba.set_num_threads(before)
