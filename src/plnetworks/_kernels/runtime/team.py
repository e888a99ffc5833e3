"""The `prange` loop that runs a kernel on each of numba's threads.

The loop knows the kernel and its arguments only by their addresses. So it is compiled once for all kernels, numba does
not optimise each of them twice more inside it, and an error, which `prange` would drop, finds its way out. This leans
on numba's calling convention and compile results. Should they change, `prepare` gives None and plain threads take over.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from .jit import kernel

_WORD = ir.IntType(64)
_RUNNER = ir.FunctionType(ir.VoidType(), [_WORD])
_LOOP = (types.int64,) * 3


def _call(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> Any:
    """Call a compiled function that returns None, and give its status."""
    function = builder.inttoptr(address, context.call_conv.get_function_type(types.none, kinds).as_pointer())
    return context.call_conv.call_function(builder, function, types.none, kinds, values)[0]


@intrinsic
def _run(context: Any, runner: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _RUNNER.as_pointer()), [args[1]])
        return context.get_dummy_value()

    return types.none(runner, frame), generate


@intrinsic
def _hand_over(context: Any, loop: Any, threads: Any, work: Any, queue: Any, arguments: Any) -> Any:
    """Call the loop with a frame that holds the last three arguments, and a runner that makes the call from it.

    The first thread to fail stops the queue and leaves its status, which is raised here once all have returned.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        frame = cgutils.alloca_once(builder, ir.LiteralStructType([_WORD, *(value.type for value in args[2:])]))
        runner = ir.Function(builder.module, _RUNNER, builder.module.get_unique_name("runner"))
        runner.linkage, inner = "internal", ir.IRBuilder(runner.append_basic_block())
        slot, address, *values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(runner.args[0], frame.type)), 4)
        status = _call(context, inner, address, signature.args[3:], values)
        packed = cgutils.make_anonymous_struct(inner, status)
        with inner.if_then(status.is_error):
            stop = inner.gep(context.make_array(queue)(context, inner, values[0]).data, [_WORD(1)])
            with inner.if_then(inner.icmp_signed("==", inner.atomic_rmw("xchg", stop, _WORD(1), "seq_cst"), _WORD(0))):
                inner.store(packed, inner.inttoptr(slot, packed.type.as_pointer()))
        inner.ret_void()

        failure = cgutils.alloca_once_value(builder, packed.type(None))
        builder.store(cgutils.make_anonymous_struct(builder, [builder.ptrtoint(failure, _WORD), *args[2:]]), frame)
        own = _call(context, builder, args[0], _LOOP, [args[1], *(builder.ptrtoint(x, _WORD) for x in (runner, frame))])
        for outcome in (own, own._make(cgutils.unpack_tuple(builder, builder.load(failure), len(own)))):
            with builder.if_then(outcome.is_error):
                context.call_conv.return_status_propagate(builder, outcome)
        return context.get_dummy_value()

    return types.none(loop, threads, work, queue, arguments), generate


def _each_thread(threads: int, runner: int, frame: int) -> None:
    for _ in numba.prange(threads):
        _run(runner, frame)  # type: ignore[call-arg]


@kernel
def _team(loop: int, threads: int, work: int, queue: np.ndarray, arguments: tuple[Any, ...]) -> None:
    _hand_over(loop, threads, work, queue, arguments)  # type: ignore[call-arg]


_loop = kernel(_each_thread, parallel=True)
_addresses: dict[tuple[Any, ...], tuple[int, int] | None] = {}


def _address(function: Any, signature: tuple[Any, ...]) -> int:
    function.compile(signature)
    compiled = function.overloads[signature]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    if not address or compiled.signature.return_type != types.none:
        raise TypeError(f"{function} cannot be called by its address.")
    return address


def _kind(value: Any) -> Any:
    """All that numba tells arguments apart by, which is quicker to look up than their numba types."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def prepare(work: Any, threads: int, queue: np.ndarray, arguments: tuple[Any, ...]) -> Callable[[], None] | None:
    """Compile, and give a function that runs `work(queue, arguments)` once on each thread. None where that fails."""
    key = work, _kind(arguments)
    if key not in _addresses:
        try:
            signature = numba.typeof(queue), numba.typeof(arguments)
            found = _address(_loop, _LOOP), _address(work, signature)
            _team.compile(_LOOP + signature)
            _addresses[key] = found
        except (AttributeError, LookupError, NumbaError, TypeError, ValueError):
            _addresses[key] = None  # a fault of the kernel itself will be raised again on a plain thread
    if (addresses := _addresses[key]) is None:
        return None

    def run() -> None:
        before = numba.get_num_threads()
        if before != threads:
            numba.set_num_threads(threads)
        try:
            _team(addresses[0], threads, addresses[1], queue, arguments)
        finally:
            if before != threads:
                numba.set_num_threads(before)

    return run
