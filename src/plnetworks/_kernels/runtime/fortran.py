"""SciPy's BLAS and LAPACK, for kernels and for Python, in float32 or float64 and without the interpreter's lock.

Kernels call the routines by name, which keeps them cacheable. SciPy's integers have 32 bits or 64, depending on its
build. Each is passed alone and by reference, so 64 bits serve both where the low ones come first in memory.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types

if sys.byteorder != "little":
    raise ImportError("plnetworks needs a little-endian processor, such as x86-64 or ARM.")


def routine(library: str, name: str, letters: str) -> Any:
    """The function `call(arrays, arguments)`, which returns LAPACK's `info`. Both are tuples.

    `letters` says of each argument whether it is an integer or character (i), a real (r), or the address
    `array.ctypes.data` (A) of one of the `arrays`. Those must share a type, which decides the precision.
    """
    module, count = f"scipy.linalg.cython_{library}", len(letters) + (library == "lapack")
    addresses = {prefix: extending.get_cython_function_address(module, prefix + name) for prefix in "sd"}
    for prefix, address in addresses.items():
        binding.add_symbol(f"plnetworks_{prefix}{name}", address)
    functions = {key: ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(own) for key, own in addresses.items()}

    def call(arrays: tuple[np.ndarray, ...], arguments: tuple[Any, ...]) -> int:
        prefix, real = ("s", ctypes.c_float) if arrays[0].itemsize == 4 else ("d", ctypes.c_double)
        box: dict[str, Any] = {"A": int, "i": ctypes.c_int64 * 1, "r": real * 1}
        boxes = [box[kind](value) for kind, value in zip(letters + "i", (*arguments, 0), strict=True)]
        functions[prefix](*boxes[:count])
        return boxes[-1][0]

    def typer(arrays: Any, arguments: Any) -> Any:
        if {array.dtype for array in arrays} not in ({types.float32}, {types.float64}):
            return None
        kinds = {"i": types.int64, "r": arrays[0].dtype, "A": types.uintp}
        return types.int64(arrays, types.Tuple([kinds[letter] for letter in letters]))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, boxes = ir.IntType(8).as_pointer(), []
        values = [builder.extract_value(args[1], i) for i in range(len(letters))]
        for kind, value in zip(letters + "i", [*values, ir.IntType(64)(0)], strict=True):
            if kind == "A":
                boxes.append(builder.inttoptr(value, pointer))
            else:
                with builder.goto_entry_block():
                    boxes.append(builder.alloca(value.type))
                builder.store(value, boxes[-1])
        symbol = f"plnetworks_{'s' if signature.args[0][0].dtype == types.float32 else 'd'}{name}"
        shape = ir.FunctionType(ir.VoidType(), [pointer] * count)
        function = builder.module.globals.get(symbol) or ir.Function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(box, pointer) for box in boxes[:count]])
        return builder.load(boxes[-1])

    extending.type_callable(call)(lambda context: typer)
    extending.lower_builtin(call, types.Any, types.Any)(generate)
    return call
