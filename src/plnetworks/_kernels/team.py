"""The `prange` loop that runs a kernel on each of numba's threads."""

from typing import Any

import numba
import numpy as np
from numba.core import types

from .jit import intrinsic, kernel


@intrinsic
def _call(context: Any, address: Any, queue: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = context.call_conv.get_function_type(types.none, signature.args[1:])
        function = builder.inttoptr(args[0], shape.as_pointer())
        context.call_conv.call_function(builder, function, types.none, signature.args[1:], args[1:])
        return context.get_dummy_value()

    return types.none(address, queue, arguments), generate


def _loop(threads: int, address: int, queue: np.ndarray, arguments: tuple[Any, ...]) -> None:
    for _ in numba.prange(threads):
        _call(address, queue, arguments)


_team = kernel(_loop, parallel=True)
_addresses: dict[tuple[Any, ...], int] = {}


def run_team(work: Any, threads: int, queue: np.ndarray, arguments: tuple[Any, ...]) -> None:
    """Run `work(queue, arguments)` once on each thread.

    The loop calls it by address. By name, numba would optimise all of it twice more, which doubles the compile time.
    """
    # All that numba tells arrays apart by, which is quicker to look up than their numba types.
    kinds = work, *((a.dtype, a.ndim, a.flags.num) if isinstance(a, np.ndarray) else type(a) for a in arguments)
    if kinds not in _addresses:
        signature = (numba.typeof(queue), numba.typeof(arguments))
        work.compile(signature)
        compiled = work.overloads[signature]
        _addresses[kinds] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    before = numba.get_num_threads()
    if before == threads:
        _team(threads, _addresses[kinds], queue, arguments)
        return
    numba.set_num_threads(threads)
    try:
        _team(threads, _addresses[kinds], queue, arguments)
    finally:
        numba.set_num_threads(before)
