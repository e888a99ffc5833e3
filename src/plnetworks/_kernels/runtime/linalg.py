"""BLAS and LAPACK for kernels, on C-contiguous float32 or float64 matrices.

Numba's `np.dot` and `np.linalg` allocate, cannot add to their output, and lack the symmetric routines. A plain product
is as quick there, but a cross-product or an inverse takes 1.2 to 1.8 times as long, and all are slower to compile.
These call SciPy's libraries by name, which keeps kernels cacheable, and from Python they let go of the interpreter's
lock. Fortran sees each matrix transposed, so its "U" is our lower triangle.

SciPy's integers have 32 bits or 64, depending on its build. Each is passed alone and by reference, so 64 bits serve
both where the low ones come first in memory.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .jit import helper, primitive

if sys.byteorder != "little":
    raise ImportError("plnetworks needs a little-endian processor, such as x86-64 or ARM.")

_N, _T, LOWER = ord("N"), ord("T"), ord("U")


def _routine(library: str, name: str) -> Any:
    """A Fortran routine that takes a tuple, and returns LAPACK's `info`.

    Scalars go by reference, and the first array decides the precision.
    """
    addresses = {kind: get_cython_function_address(f"scipy.linalg.cython_{library}", kind + name) for kind in "sd"}
    for kind, address in addresses.items():
        binding.add_symbol(f"plnetworks_{kind}{name}", address)

    def call(arguments: tuple[Any, ...]) -> int:
        real, info = next(a.dtype for a in arguments if isinstance(a, np.ndarray)), np.zeros((), np.int64)
        arrays = [
            a if isinstance(a, np.ndarray) else np.array(a, real if isinstance(a, float | np.floating) else np.int64)
            for a in ((*arguments, info) if library == "lapack" else arguments)
        ]
        routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(addresses["s" if real == "f4" else "d"])
        routine(*(array.ctypes.data for array in arrays))
        return int(info)

    def typer(arguments: Any) -> Any:
        reals = {kind.dtype for kind in arguments if isinstance(kind, types.Array)}
        return types.int64 if reals in ({types.float32}, {types.float64}) else None

    @primitive(call, typer)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real = next(kind.dtype for kind in signature.args[0] if isinstance(kind, types.Array))
        pointers, info = [], cgutils.alloca_once_value(builder, ir.IntType(64)(0))
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, args[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                scalar = real if isinstance(kind, types.Float) else types.int64
                pointers.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, scalar)))
        if library == "lapack":
            pointers.append(info)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        symbol = f"plnetworks_{'s' if real == types.float32 else 'd'}{name}"
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(info)

    return call


_gemm, _syrk = _routine("blas", "gemm"), _routine("blas", "syrk")
potrf, potri, _posv = _routine("lapack", "potrf"), _routine("lapack", "potri"), _routine("lapack", "posv")


@helper
def product(
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    alpha: float,
    beta: float,
    transpose_left: bool,
    transpose_right: bool,
) -> None:
    """Set `out` to alpha L R + beta `out`, where L and R are `left` and `right` or their transposes.

    Each matrix may be a block of a larger one, such as `matrix[:rows, first:last]`, but not a view such as `matrix.T`.
    """
    (rows, width), inner = out.shape, left.shape[0] if transpose_left else left.shape[1]
    step_left = max(left.strides[0] // left.itemsize, left.shape[1], 1)
    step_right = max(right.strides[0] // right.itemsize, right.shape[1], 1)
    step_out = max(out.strides[0] // out.itemsize, width, 1)
    first, second = _T if transpose_right else _N, _T if transpose_left else _N
    _gemm(
        (first, second, width, rows, inner, 1.0 * alpha, right, step_right, left, step_left, 1.0 * beta, out, step_out)
    )


@helper
def multiply(left: np.ndarray, rows: int, right: np.ndarray, out: np.ndarray) -> None:
    """Set the first rows of `out` to those of `left` times `right`."""
    inner, width = right.shape
    _gemm((_N, _N, width, rows, inner, 1.0, right, width, left, inner, 0.0, out, width))


@helper
def add_gram(matrix: np.ndarray, rows: int, keep: float, out: np.ndarray) -> None:
    """Set the lower triangle of `out` to `keep` times itself, plus the cross-product of the first rows of `matrix`."""
    p = len(out)
    _syrk((LOWER, _N, p, rows, 1.0, matrix, p, keep, out, p))


@helper
def log_determinant(matrix: np.ndarray) -> float:
    """The log-determinant, or NaN where the matrix is not positive definite. Overwrites the lower triangle."""
    p = len(matrix)
    if potrf((LOWER, p, matrix, p)) != 0:
        return np.nan
    total = 0.0
    for j in range(p):
        total += 2 * np.log(np.float64(matrix[j, j]))
    return total


@helper
def mirror(matrix: np.ndarray) -> None:
    """Copy the lower triangle to the upper, in bands that stay in cache."""
    p = len(matrix)
    for band in range(0, p, 16):
        for j in range(min(band + 16, p)):
            for i in range(max(band, j + 1), min(band + 16, p)):
                matrix[j, i] = matrix[i, j]


@helper
def invert(matrix: np.ndarray) -> float:
    """Replace a lower triangle by that of the inverse, and return the log-determinant. Both are NaN on failure."""
    p, determinant = len(matrix), log_determinant(matrix)
    if np.isnan(determinant) or potri((LOWER, p, matrix, p)) != 0:
        for i in range(p):
            for j in range(i + 1):
                matrix[i, j] = np.nan
    return determinant


@helper
def solve(matrix: np.ndarray, size: int, vector: np.ndarray) -> bool:
    """Solve the leading size x size system in place, from its lower triangle. False if it is not positive definite."""
    return _posv((LOWER, size, 1, matrix, matrix.shape[1], vector, size)) == 0
