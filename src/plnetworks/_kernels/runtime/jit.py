"""How kernels are compiled and cached. All of them also run as plain Python."""

import hashlib
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba import extending, types

# Numba's stubs know neither its settings nor the options used here.
njit: Any = numba.njit
config: Any = numba.config
intrinsic: Any = extending.intrinsic

# NaN and infinity keep their meaning, because failures are detected by them.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def _cache_folder(source: Path) -> Path:
    """A folder that is named after all the kernels' source.

    Numba checks only the file that defines a kernel, not those of the functions and NamedTuples that it uses, and pip
    leaves numba's files behind in an upgrade.
    """
    digest = hashlib.sha256()
    for path in sorted(source.rglob("[!.]*.py")):  # an editor's lock is a hidden, dangling link
        digest.update(path.read_bytes())
    name = f"plnetworks-{digest.hexdigest()[:12]}"
    if config.CACHE_DIR or not os.access(source, os.W_OK):
        return Path(config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), name)
    for earlier in (source / "__pycache__").glob("plnetworks-*"):
        if earlier.name != name:
            shutil.rmtree(earlier, ignore_errors=True)
    return source / "__pycache__" / name


_FOLDER = _cache_folder(Path(__file__).parents[1])


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`njit`, without the interpreter's lock, and cached in the folder above if that can be written."""
    jit = {"nogil": True} | _OPTIONS | options
    before, config.CACHE_DIR = config.CACHE_DIR, str(_FOLDER)
    try:
        with suppress(RuntimeError):  # no folder at all can be written
            cached = njit(function, cache=True, **jit)
            if config.DISABLE_JIT or Path(cached.stats.cache_path).is_relative_to(_FOLDER):
                return cached
    finally:
        config.CACHE_DIR = before
    return njit(function, **jit)


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function for kernels to call. Called from Python, it runs as Python."""
    return extending.register_jitable(**_OPTIONS | options)(function)


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """A helper for inner loops. A call would copy every field of every array that it is given."""
    return helper(function, forceinline=True, **options)


class Kernel(NamedTuple):
    """Work that falls into independent, numbered tasks, for `threads.launch`."""

    #: `task(number, arguments, stop)` does one. If it may take long, it returns early once `stop[0]` is set.
    task: Any
    #: `loop(numbers, arguments, stop, queue)` does many under `prange`, on `queue[0]` threads: see `next_task`.
    loop: Any


def parallel(task: Any) -> Callable[[Callable[..., None]], Kernel]:
    """Compile the `prange` loop over a `compiled` task, by `njit(parallel=True)`."""
    return lambda loop: Kernel(task, compiled(loop, parallel=True))


@intrinsic
def next_task(context: Any, address: Any, done: Any) -> Any:
    """Give the int64 at an address, and add 1 to it, atomically. Without `done`, numba would call it only once."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer = args[1].type
        return builder.atomic_rmw("add", builder.inttoptr(args[0], integer.as_pointer()), integer(1), "acq_rel")

    return types.int64(types.uintp, types.int64), generate
